"""`feedercast backtest`, from a history file to its tables, its files and its page."""

import csv
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from feedercast.cli import cli
from feedercast.forecast.result import QUANTILE_NAMES
from feedercast.history.csv_writer import write_csv
from feedercast_exporter.commands.backtest_options import models_of
from feedercast_exporter.demo.simulator import simulate, simulated_calendar
from feedercast_exporter.evaluation import runs
from tests.manual import run_page
from tests.rig import DAY, HOUR, at, stamp

PLACE = {"timezone": "Europe/London", "holidays": "GB-ENG", "latitude": 52.5, "longitude": -1.9}
SITE = [f"--{name}={value}" for name, value in PLACE.items()]
SERIES = simulate(simulated_calendar(), 45)


def saved(path, series=SERIES):
    with path.open("w") as file:
        write_csv(series, file, quality=False)
    return path


def backtest(path, days, *options, status=0):
    arguments = ["backtest", path, "--test-days", days, *SITE, *options]
    result = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    return saved(tmp_path_factory.mktemp("backtest") / "load.csv")


@pytest.fixture(scope="module")
def trained(history):
    """The bundle that a plain three-day backtest trained, and the forecasts that it wrote."""
    bundle, forecasts, train = history.with_name("t1.fcast"), history.with_name("forecasts.csv"), runs.train

    def keeping(*arguments, **options):
        bundle.write_bytes(data := train(*arguments, **options))
        return data

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(runs, "train", keeping)
        backtest(history, 3, "--set", "epochs=1", "--forecasts", forecasts)
    return bundle, rows_of(forecasts)


def test_backtest_and_replay_give_the_same_forecasts(trained, make_site, tmp_path):
    bundle, rows = trained
    meter = {"kind": "energy", "unit": "kWh", "interval_minutes": 60, "model": bundle}
    site = make_site([meter], extra='[[weather]]\ntopic = "weather"', clock="data", **PLACE)
    start = SERIES.end - 6 * DAY
    past = replace(SERIES.between(SERIES.start, start), inputs={})
    site.run("import", saved(tmp_path / "past.csv", past), "--meter", "t1")
    live = SERIES.between(start, SERIES.end)
    weather = [
        {"time": stamp(t)} | {name: each[n] for name, each in SERIES.inputs.items()} for n, t in enumerate(SERIES.times)
    ]
    bodies = [(start, "weather", {"points": weather})]
    bodies += [(t, "meters/t1", {"ts": stamp(t), "kw": kw}) for t, kw in zip(live.times + HOUR, live.kw, strict=True)]
    lines = [json.dumps({"tst": stamp(t), "topic": topic, "payload": json.dumps(body)}) for t, topic, body in bodies]
    (tmp_path / "recording.jsonl").write_text("\n".join(lines))

    replayed = {}
    for line in map(json.loads, site.run("replay", tmp_path / "recording.jsonl").stdout.splitlines()):
        if line["topic"].endswith("forecast/rolling") and (body := json.loads(line["payload"]))["model"] == "default":
            replayed |= {(point["time"], lead): point for lead, point in enumerate(body["points"], 1)}
    assert len(rows) == 3 * 24 * 48
    np.testing.assert_allclose(
        [[float(row[name]) for name in QUANTILE_NAMES] for row in rows],
        [[replayed[row["time"], int(row["lead"])][name] for name in QUANTILE_NAMES] for row in rows],
        atol=0.00051,  # replay rounds to the watt
        rtol=0,
    )


def test_a_ready_bundle_scores_as_it_did_when_it_was_trained(trained, history, tmp_path):
    bundle, rows = trained
    backtest(history, 1, "--bundle", bundle, "--forecasts", tmp_path / "again.csv")
    assert rows_of(tmp_path / "again.csv") == [row | {"model": "t1.fcast"} for row in rows[-24 * 48 :]]


def test_a_bundle_is_refused_on_days_that_it_has_seen(trained, history):
    error = backtest(history, 4, "--bundle", trained[0], status=1).stderr
    assert f"trained on load up to {stamp(SERIES.end - 5 * DAY)}" in error
    assert "use --test-days 3 or fewer" in error


def test_events_and_gaps_are_not_scored_and_the_scores_follow_from_the_forecasts(tmp_path):
    kw, event = SERIES.kw.copy(), SERIES.event.copy()
    kw[-100:-97], kw[-50:-48], event[-50:-48] = np.nan, -9000, True
    path, forecasts = saved(tmp_path / "load.csv", replace(SERIES, kw=kw, event=event)), tmp_path / "forecasts.csv"
    models = ("--model", "adaptive", "--model", "last-value")
    scores = json.loads(backtest(path, 5, *models, "--json", "--forecasts", forecasts, "--leads", "24,1").stdout)

    assert forecasts.read_text().startswith("model,time,lead,actual,p05,p10,p30,p50,p70,p90,p95,p01,p99\n")
    rows = rows_of(forecasts)
    assert (len(rows), at(rows[0]["time"])) == (2 * 120 * 2, SERIES.end - 5 * DAY)
    for model in ("adaptive", "last-value"):
        for lead, contest in (("1", scores["next_hour"]), ("24", scores["by_lead"][23])):
            own = [row for row in rows if (row["model"], row["lead"]) == (model, lead) and row["actual"]]
            mae = np.mean([abs(float(row["p50"]) - float(row["actual"])) for row in own])
            ours, naive = (contest["scores"][name] for name in (model, contest["best_naive"]))
            assert (ours["slots"], len(own), ours["mae_kw"]) == (115, 115, pytest.approx(mae))
            assert ours["skill_percent"] == pytest.approx(100 * (1 - mae / naive["mae_kw"]), abs=1e-5)
    assert "2 inside events, 3 with no load" in " ".join(scores["caveats"])


def test_a_refit_changes_only_what_follows_it(history, tmp_path):
    medians = []
    for options in ((), ("--refit-days", 4)):
        backtest(history, 7, "--model", "linear", "--forecasts", tmp_path / "f.csv", "--leads", 1, *options)
        medians.append(np.array([float(row["p50"]) for row in rows_of(tmp_path / "f.csv")]))
    assert (medians[0] == medians[1]).tolist() == [True] * 96 + [False] * 72


def test_the_report_stands_alone_and_leads_with_the_verdict(tmp_path):
    kw = SERIES.kw.copy()
    kw[-300:-290] = np.nan
    path = saved(tmp_path / "<img src=x> $a$.csv", replace(SERIES, kw=kw))
    text = backtest(path, 28, "--model", "ets", "--model", "linear", "--report", tmp_path / "r.html").stdout
    for words in ("Next hour", "Day ahead", "By lead", "pinball", "95% intervals", "ets against linear", "no MAPE"):
        assert words in text
    page = (tmp_path / "r.html").read_text()
    assert not re.search(r'<script|<img|<link|href="[^#]', page)
    assert "&lt;img src=x&gt; $a$" in page
    assert page.index("A day ahead, ") < page.index("Measured weather stands in") < page.index("<svg")
    assert re.search(r">2025-04-29 12:00</td><td[^>]*>10</td>", page)


def test_a_dead_meter_still_gets_scores_and_a_report(tmp_path):
    path = saved(
        tmp_path / "load.csv", replace(SERIES, kw=np.zeros(len(SERIES))).between(SERIES.end - 5 * DAY, SERIES.end)
    )
    scores = json.loads(backtest(path, 1, "--model", "adaptive", "--json", "--report", tmp_path / "r.html").stdout)
    assert scores["day_ahead"]["scores"]["adaptive"]["skill_percent"] is None
    assert "Test slots flagged as doubtful: 24" in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize(
    ("days", "options", "status", "words"),
    [
        (43, (), 1, "use --test-days 42 or fewer"),
        (40, (), 1, "default, before the last 40 days: there are 3.0 days"),
        (7, ("--model", "last-year"), 1, "give at least 364"),
        (7, ("--leads", "1,49"), 2, "from 1 to 48"),
        (7, ("--day-ahead-at", "noon"), 2, "from 00:00 to 24:00"),
        (7, ("--report", "{history}"), 2, "already in use"),
        (7, ("--forecasts", "{history}.d/f.csv"), 2, "create its folder"),
        (7, ("--model", "adaptive", "--set", "epochs=1"), 2, "--set is for a model that is trained"),
    ],
)
def test_a_slip_is_named_with_its_cure(history, days, options, status, words):
    assert words in backtest(history, days, *(each.format(history=history) for each in options), status=status).stderr


def test_a_settings_file_adds_its_model(tmp_path):
    (path := tmp_path / "tuned.toml").write_text('model = "plcnet"\nepochs = 3\n')
    expected = {"adaptive": {}, "default": {"patience": 2}, "plcnet": {"epochs": 3, "patience": 2}}
    assert models_of(("adaptive", "default"), (path,), ("patience=2",)) == expected


def test_the_verdict_comes_first_and_the_alarms_chart_agrees_with_it(history, tmp_path):
    last = SERIES.kw[-7 * 24 :]
    limit = np.sort(last.reshape(7, 24).max(axis=1))[2:4].mean()  # passed on four evenings
    options = ("--model", "adaptive", "--limit-kw", limit, "--procure-days", 7, "--report", tmp_path / "r.html")
    said = backtest(history, 7, *options).stdout
    assert said.startswith("A day ahead, adaptive has")
    verdict = r"The alarm caught (\d) of 4 overloads.*It made (\d+) false call"
    caught, false_calls = map(int, re.search(verdict, " ".join(said.split())).groups())
    assert caught >= 3
    page = (tmp_path / "r.html").read_text()
    assert all(text in page for text in (f"caught ({caught})", f"missed ({4 - caught})", f"false call ({false_calls})"))
    assert re.search(r"Buying flexibility 7 days ahead.*p95 +normal", said, re.DOTALL)
    assert "unmet kWh" in page
    assert "add --limit-kw" in backtest(history, 7, "--procure-days", 7, status=2).stderr
    assert "--limit-kw: Input should be" in backtest(history, 7, "--limit-kw", "nan", status=2).stderr


def test_the_manuals_report_lists_each_flagged_span_with_its_kind_and_time(tmp_path):
    kw = SERIES.kw[-21 * 24 :].copy()
    kw[-200], kw[-250:-230] = 30_000, 222.2
    saved(tmp_path / "load.csv", replace(SERIES.between(SERIES.end - 21 * DAY, SERIES.end), kw=kw))
    run_page("docs/backtest.md", tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert f"spike from {stamp(SERIES.end - 200 * HOUR)} for 1 h" in page
    assert f"stuck from {stamp(SERIES.end - 250 * HOUR)} for 20 h" in page
