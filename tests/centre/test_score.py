"""`feedercast score`, against pandas, against `backtest`, and against overloads that were counted by hand."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from feedercast.forecast import MEDIAN, QUANTILE_NAMES
from feedercast.series import Calendar, Series
from feedercast_exporter.centre.archive import Archive
from feedercast_exporter.centre.scorecard import scorecard
from feedercast_exporter.commands.score import command
from feedercast_exporter.evaluation.comparison import compare_models
from feedercast_exporter.evaluation.runs import Plan, run_model
from tests.centre.archives import Meter
from tests.rig import DAY, HOUR, at, feedercast

START = at("2026-03-20T00:00")


def daily_load(days, step=HOUR, seed=0):
    hours = np.arange(days * DAY // step) * step / HOUR
    return 200 + 80 * np.sin(2 * np.pi * hours / 24) + np.random.default_rng(seed).normal(0, 10, len(hours))


def rows_of(*arguments):
    result = CliRunner().invoke(command, [*map(str, arguments), "--csv"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return list(csv.DictReader(io.StringIO(result.stdout)))


def scores_of(folder, **leads):
    return scorecard(archive := Archive(folder), archive.meters(), leads).scores


def test_it_agrees_with_pandas_across_a_clock_change_with_gaps_flags_and_events(tmp_path):
    random, kw = np.random.default_rng(1), daily_load(20, 1800)
    is_missing, is_flagged, in_event = random.random((3, len(kw))) < 0.03
    measured = np.where(is_missing, np.nan, kw + 5000 * is_flagged - 90 * in_event)
    options = {"step": 1800, "timezone": "Europe/Oslo", "flags": np.where(is_flagged, "spike", ""), "event": in_event}
    meter, p50 = Meter(tmp_path, measured, START, **options), {}
    for name, lead in (("1h", HOUR), ("1d", DAY), ("7d", 7 * DAY + meter.times % DAY)):
        p50[name] = kw + random.normal(2, np.linspace(5, 15, len(kw)))
        meter.forecast(lead, p50[name])
    meter.forecast(1800, kw + 999).forecast(DAY + 1800, kw + 999).forecast(6 * DAY + meter.times % DAY, kw + 999)
    meter.forecast(7 * DAY + meter.times % DAY + HOUR, kw + 999)  # an outlook that a restart soon replaced

    times = pd.to_datetime(meter.times, unit="s", utc=True)
    load = pd.Series(np.where(is_missing | is_flagged | in_event, np.nan, kw), times)
    by_clock = load.tz_convert("Europe/Oslo").tz_localize(None)
    rows = rows_of(tmp_path, "--since", "2026-03-24", "--until", "2026-04-08T02:00+02:00")
    assert [row["lead"] for row in rows] == ["1h", "1d", "7d"]
    for row in rows:
        miss = (p50[row["lead"]] - load)["2026-03-24":"2026-04-07"].dropna()
        assert (int(row["slots"]), float(row["bias_kw"])) == (len(miss), pytest.approx(miss.mean()))
        assert float(row["mae_kw"]) == pytest.approx(miss.abs().mean())
        assert float(row["mae_percent"]) == pytest.approx(100 * miss.abs().sum() / load[miss.index].sum())
        assert float(row["coverage_80_percent"]) == pytest.approx(100 * (miss.abs() <= 12.8).mean())
        halves = miss[:"2026-03-31T11:59"].abs().mean(), miss["2026-03-31T12:00":].abs().mean()
        assert float(row["trend_percent"]) == pytest.approx(100 * (halves[1] / halves[0] - 1), abs=0.5)
    naive = {"1h": [load.shift(2)], "1d": [load.shift(48)]}
    for row in rows[:2]:
        naive[row["lead"]] += [by_clock.shift(days, "D").reindex(by_clock.index).set_axis(times) for days in (1, 7)]
        errors = [pd.concat([each - load, p50[row["lead"]] - load], axis=1) for each in naive[row["lead"]]]
        theirs, ours = min(each["2026-03-24":"2026-04-07"].dropna().abs().mean().tolist() for each in errors)
        assert float(row["skill_percent"]) == pytest.approx(100 * (1 - ours / theirs))


def test_it_agrees_with_backtest_on_the_same_slots(tmp_path):
    series = Series.of(START, HOUR, daily_load(45) + 30 * np.sin(np.arange(45 * 24) / 40))
    series.event[-50:-47] = True
    plan = Plan(series, Calendar(), series.end - 4 * DAY, series.end)
    run = run_model(plan, "yesterday", print)
    study, meter = compare_models("t1", plan, {"ours": run}), Meter(tmp_path, series.kw, START, event=series.event)
    for lead in (1, 24, 30):
        kw = np.pad(run.result.kw[:, lead - 1], ((41 * 24, 0), (0, 0)), constant_values=np.nan)
        meter.forecast(lead * HOUR, kw[:, MEDIAN], **dict(zip(QUANTILE_NAMES, kw.T, strict=True)))
    scores = scores_of(tmp_path, a=HOUR, b=DAY, c=30 * HOUR)
    for lead, ours in zip((1, 24, 30), scores, strict=True):
        theirs = study.by_lead[lead].standings["ours"]
        assert ours.skill_percent == pytest.approx(theirs.skill_percent, abs=0.5)  # it fills the event in
        for name in ("slots", "mae_kw", "bias_kw", "coverage_80_percent"):
            assert getattr(ours, name) == pytest.approx(getattr(theirs.scores, name))


@pytest.mark.parametrize(("sign", "lead"), [(1, DAY), (-1, DAY), (1, 7 * DAY)])
def test_overloads_are_caught_missed_and_falsely_called(tmp_path, sign, lead):
    kw, p50 = np.full((2, 6 * 24), 100.0)
    flags, event = np.full(len(kw), "", object), np.zeros(len(kw), bool)
    kw[[3, 5]], p50[6] = 410, 395  # one overload with a lull, which a call an hour late still catches
    kw[[10, 13]] = 410  # two that are missed
    kw[30], p50[32] = 410, 450  # one that is missed, and a call that is two hours out
    p50[46:50] = 450  # a false call on each side of midnight
    p50[60], kw[60] = 385, 410  # a risk of 12% is no call
    p50[70], event[70] = 450, True  # the event may be what prevented it
    p50[80], kw[80] = 450, np.nan
    kw[90], flags[90] = 9000, "spike"
    kw[100], p50[100] = 410, -450  # called, but in the other direction
    kw[120] = 500  # within that day's higher rating
    limit_kw = np.where(np.arange(len(kw)) < 120, 400.0, 600.0)
    meter = Meter(tmp_path, sign * kw, START, flags=flags, event=event, limit_kw=600)
    meter.forecast(HOUR, sign * kw, limit_kw=limit_kw)
    meter.forecast(lead, sign * p50, **({"limit_kw": limit_kw} if lead == DAY else {}))  # an outlook has no ratings
    (score,) = scores_of(tmp_path, lead=lead)
    assert (score.caught, score.missed, score.false_calls) == (1, 5, 4)


def test_nothing_was_missed_before_the_meter_had_its_rating(tmp_path):
    Meter(tmp_path, daily_load(2), START, limit_kw=100).forecast(HOUR, daily_load(2))
    assert scores_of(tmp_path, lead=HOUR)[0].missed == 0


def test_a_meter_is_scored_without_its_controlled_load_though_that_is_in_another_part(tmp_path):
    kw, battery_kw = daily_load(2), np.tile([50.0, -50.0], 24)
    Meter(tmp_path, kw + battery_kw, START, controlled=["battery"]).forecast(HOUR, kw + 3)
    Meter(tmp_path, battery_kw, START, meter="battery", part=1)
    assert scores_of(tmp_path, lead=HOUR)[0].mae_kw == pytest.approx(3)


def test_a_silent_controlled_meter_leaves_a_day_unscored_and_unlearnt_and_is_then_idle(tmp_path):
    kw, battery_kw, solar_kw = daily_load(4), np.tile([50.0, -50.0], 48), np.full(96, 7.0)
    battery_kw[48:] = 0
    controlled = ["battery", "-solar", "uninstalled"]
    Meter(tmp_path, kw + battery_kw - solar_kw, START, controlled=controlled).forecast(HOUR, kw + 3)
    Meter(tmp_path, np.where(np.arange(60) < 48, battery_kw[:60], np.nan), START, meter="battery")
    Meter(tmp_path, solar_kw, START, meter="solar")
    (score,) = scores_of(tmp_path, lead=HOUR)
    assert (score.slots, score.mae_kw) == (96 - 23, pytest.approx(3))
    kw[48:71] = np.nan
    np.testing.assert_allclose((archive := Archive(tmp_path)).series_as_forecast(archive.meters()[-1]).kw, kw)


def test_a_long_period_is_scored_in_groups_of_meters_with_the_same_result(tmp_path, monkeypatch):
    kw, start = daily_load(2), at("2026-03-31T00:00")
    Meter(tmp_path, kw, start, meter="battery")
    Meter(tmp_path, 2 * kw, start, controlled=["battery"]).forecast(HOUR, kw + 3)
    Meter(tmp_path, kw, start, site="b").forecast(HOUR, kw + 5)
    monkeypatch.setattr("feedercast_exporter.centre.scorecard._MONTHS_AT_ONCE", 0.01)  # one meter to a group
    assert [each.mae_kw for each in scores_of(tmp_path, lead=HOUR)] == pytest.approx([5, 3])


def test_the_worst_come_first_and_names_stay_text_in_the_table_the_csv_and_the_page(tmp_path):
    folder, kw, odd = tmp_path / "it's [a]*rch=ive?", daily_load(3), "=1+1'); <b>\x07"
    for part, (site, scale, miss_kw) in enumerate((("large", 10, 50), (odd, 1, 40), ("007", 1, 20))):
        meter = Meter(folder, scale * kw, START, site, part=part // 2, timezone="No/Where")
        meter.forecast(HOUR, scale * kw + 1).forecast(DAY, scale * kw + miss_kw)
    Meter(folder, kw, START, "silent")
    assert [row["site"] for row in rows_of(folder, "--leads", "1d")] == [f"'{odd}", "007", "large"]
    assert [row["lead"] for row in rows_of(folder, "--worst", 1, "--leads", "15m, 24h")] == ["15m", "24h"]
    said = feedercast("score", folder, "--worst", 2, "--report", tmp_path / "score.html")
    assert "007" in said.stdout
    assert not any(text in said.stdout for text in ("large", "\x07"))
    assert "No forecast made 7d ahead can be scored" in said.stderr
    assert "for 1 meter: silent/t1" in said.stderr
    page = (tmp_path / "score.html").read_text()
    assert "); &lt;b&gt;\\x07" in page
    assert "made 1d ahead missed the load by 10.0% at the median meter" in page


def test_what_cannot_be_scored_is_refused_with_its_cause(tmp_path):
    def refusal(*arguments):
        result = CliRunner().invoke(command, [str(tmp_path), *arguments])
        assert result.exit_code
        return result.output + str(result.exception)

    assert "is no archive" in refusal()
    meter = Meter(tmp_path, daily_load(1), START)
    assert "has no forecast of a slot" in refusal()
    meter.forecast(HOUR, daily_load(1))
    assert "widen --since" in refusal("--since", "2030-01-01")
    assert "is no time" in refusal("--since", "spring")
    assert all("is no lead" in refusal("--leads", leads) for leads in ("", "24", "0h", "1h,16d", "1h;"))
    next(tmp_path.glob("forecasts/*/*")).write_text("torn")
    assert ".parquet cannot be read" in refusal()
