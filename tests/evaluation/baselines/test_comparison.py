import json
import re
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from feedercast.cli import cli
from feedercast.config.response import Response
from feedercast.response.baselines.rules import rules_of
from feedercast.series.calendar import DAY, HOUR, Calendar
from feedercast.series.slots import Series
from feedercast_exporter.evaluation.baselines.comparison import Order, mispayments, scores, study
from feedercast_exporter.evaluation.baselines.trials import SimulatedGateway, Terms, Trial, gaming, starts, usual_rules
from tests.rig import at, stamp

MONDAY = at("2026-01-05T00:00Z")


def terms(*names, **options):
    rules = rules_of(Response())
    return Terms(Calendar(), {name: rules[name] for name in names}, **options)


def noisy(days):
    hours = np.arange(days * 24)
    return Series.of(
        MONDAY, HOUR, 100 + 20 * np.sin(hours * np.pi / 12) + np.random.default_rng(0).normal(0, 2, len(hours))
    )


def test_scores_worked_by_hand():
    score = scores([Trial(0, 2, np.array([100.0, 300.0]), {"r": np.array([130.0, 260.0])})])["r"]
    assert (score.bias_kw, score.mae_kw, score.bias_percent) == (-5, 35, -2.5)
    assert (score.mape_percent, score.rrmse_percent) == pytest.approx(((30 + 40 / 3) / 2, 1250**0.5 / 2))


@pytest.mark.parametrize(
    ("scheme", "order_kw", "expected"),
    [
        # Too high by 10 kW pays the idle case for 10 kWh. Too low by 4 kW costs the other case 4 kWh.
        (Order.scheme, 20, {"low": (0, 4 * 0.5 / 2), "high": (10 * 0.5 / 2, 0)}),
        (Order.scheme, -20, {"low": (4 * 0.5 / 2, 0), "high": (0, 10 * 0.5 / 2)}),
        # Half of the order earns nothing under the taper, and 80% earns half.
        (Response().schemes["gb-dno"], 20, {"high": (0, 0), "low": (0, 10 * 0.5 / 2)}),
    ],
)
def test_mispayments_worked_by_hand_are_ranked_by_the_schemes_money(scheme, order_kw, expected):
    trial = Trial(0, 1, np.array([100.0]), {"high": np.array([110.0]), "low": np.array([96.0])})
    found = mispayments([trial], Order(price_per_kwh=0.5, scheme=scheme), order_kw, HOUR)
    assert [(rule, (each.overpaid, each.underpaid)) for rule, each in found.items()] == list(expected.items())


def test_load_that_crosses_zero_has_no_mape():
    score = scores([Trial(0, 2, np.array([10.0, -10.0]), {"r": np.array([11.0, -9.0])})])["r"]
    assert (score.mape_percent, score.rrmse_percent) == (None, 10)


def test_a_thinned_sample_still_visits_every_hour_of_the_week():
    chosen = starts(Calendar(step_minutes=30), MONDAY + 1800, MONDAY + 364 * DAY, 400)
    assert len(chosen) <= 400
    assert {start % (7 * DAY) for start in chosen} == set(range(0, 7 * DAY, HOUR))


def test_growing_load_shows_each_rules_bias_and_event_days_are_left_alone():
    series = Series.of(MONDAY, HOUR, 100.0 + np.arange(20 * 24))
    series.event[17 * 24 + 10 : 17 * 24 + 12] = True
    series.kw[series.event] -= 50
    found = study("ramp", series, terms("average", "high-4-of-5", "mid-8-of-10"), lengths=[2])
    result = found.by_length[2]
    assert (result["average"].bias_kw, result["average"].mae_kw) == (0, 0.5)
    assert result["high-4-of-5"].mae_kw == pytest.approx(0, abs=1e-6)
    assert result["mid-8-of-10"].bias_kw == -result["mid-8-of-10"].mae_kw < -100
    assert result["average"].events == 5 * 24 - 1 - 2  # less one that runs into the event's day, and two off the end
    assert found.real[0].results["average"]["delivered_kwh"] == 100


def test_gaming_follows_each_rules_window():
    expected = {
        "high-5-of-10": [0.5, 1, 1],
        "high-4-of-5": [0, 1 / 3, 1],
        "10-in-10": [0, 1 / 3, 1],
        "daily-profile": [1, 1, 1],
        "average": [0.5, 0.5, 0.5],
        "mid-8-of-10": [0, 0, 0],
    }
    flat = Series.of(MONDAY, HOUR, np.full(30 * 24, 100.0))
    gains = gaming(flat, terms(*expected, stuck_hours=0), MONDAY + 14 * DAY + 8 * HOUR)
    assert gains == {rule: pytest.approx(each, abs=1e-5) for rule, each in expected.items()}


@pytest.mark.parametrize("notice_hours", [0, 4])
def test_the_model_never_sees_the_event_or_the_time_since_its_notice(notice_hours):
    series, start = noisy(20), MONDAY + 18 * DAY + 12 * HOUR
    spoilt = replace(series, kw=series.kw + 500 * (series.times >= start - notice_hours * HOUR))
    one, other = (
        SimulatedGateway(each, terms("model", notice_hours=notice_hours)).trial(start, 2) for each in (series, spoilt)
    )
    assert one.baselines["model"].tolist() == other.baselines["model"].tolist()


def run(tmp_path, days, *options, name="feeder"):
    series, path = noisy(days), tmp_path / f"{name}.csv"
    rows = (
        f"{stamp(t)},{kw},{int(n == 400)}\n"
        for n, (t, kw) in enumerate(zip(series.times.tolist(), series.kw, strict=True))
    )
    path.write_text("time,load,event\n" + "".join(rows))
    return CliRunner().invoke(cli, ["baselines", str(path), "--events", "20", *map(str, options)])


def test_the_command_judges_every_rule_that_reads_history_and_draws_a_safe_page(tmp_path):
    result = run(tmp_path, 21, "--json", "--report", tmp_path / "report.html", name="<script>$x$")
    document, page = json.loads(result.stdout), (tmp_path / "report.html").read_text()
    assert {(row["rule"], row["hours"]) for row in document["made_up"]} == {
        (rule, hours) for rule in usual_rules(rules_of(Response())) for hours in (1, 2, 4)
    }
    assert [each["state"] for each in document["real"]] == ["final"] * 10
    assert (page.count("<figure"), "<script" in page, "&lt;script&gt;$x$" in page) == (5, False, True)
    ranked = [row["rule"] for row in document["money"]]
    first_chart = page.partition("<figure")[2].partition("</figure>")[0]
    assert document["verdict"].startswith(f"{ranked[0]} pays most nearly right")
    assert re.findall('"name">([^<]+)<', first_chart) == ranked


def test_the_verdict_comes_before_the_tables(tmp_path):
    options = ("--rule", "zero", "--rule", "mid-8-of-10", "--hours", 3, "--payment", "gb-dno", "--order-kw", 30)
    text = " ".join(run(tmp_path, 21, *options).stdout.split())
    assert text.startswith("mid-8-of-10 pays most nearly right")
    assert "For 3-hour events, mid-8-of-10 is the most accurate rule" in text
    assert "under gb-dno" in text


@pytest.mark.parametrize("options", [("--order-kw", 0), ("--price-per-kwh", "nan"), ("--payment", "x")])
def test_a_bad_order_is_refused(tmp_path, options):
    assert run(tmp_path, 1, *options).exit_code == 2


def test_too_short_a_history_says_so(tmp_path):
    result = run(tmp_path, 10)
    assert (result.exit_code, "give a longer history" in result.stderr) == (1, True)
