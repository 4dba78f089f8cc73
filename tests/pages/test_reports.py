"""The reports, as they are read on a phone and on paper."""

import re
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from feedercast.cli import cli
from feedercast.errors import HistoryError
from feedercast.history.csv_writer import write_csv
from feedercast.series import Series
from feedercast_exporter.demo.simulator import simulate, simulated_calendar
from feedercast_exporter.evaluation.alarms import refuse_rating_in_another_unit
from feedercast_exporter.fleet.folder import Result
from feedercast_exporter.fleet.job import Job, Terms, work
from feedercast_exporter.fleet.table import Substation
from feedercast_exporter.report.fleet import fleet_page
from tests.browser import assert_fits_a_phone, chromium, printed_text

LONG = "<b>" + "w" * 60
SERIES = simulate(simulated_calendar(), 24)


@pytest.fixture(scope="module")
def page():
    with chromium() as browser:
        yield browser.new_page()


def run(tmp_path, command, series, *options):
    with (history := tmp_path / f"{LONG}.csv").open("w") as file:
        write_csv(series, file, quality=False)
    arguments = [command, history, "--timezone", "Europe/London", "--report", tmp_path / "report.html", *options]
    return CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)


def printed(page, html):
    """The report's text on paper, once it is known to fit a phone and A4 with no heading at the foot of a sheet."""
    page.set_content(html)
    assert page.locator("main b:text('www')").count() == 0
    assert_fits_a_phone(page)
    text = printed_text(page)
    last_lines = {sheet.strip().splitlines()[-1].strip() for sheet in text.split("\f") if sheet.strip()}
    assert not last_lines & set(page.locator("h2, h3").all_inner_texts())
    return " ".join(text.split())


@pytest.mark.slow
def test_the_backtests_report_states_its_rating_and_lists_a_missed_overload_first(page, tmp_path):
    kw, hours = SERIES.kw.copy(), np.arange(len(SERIES)) % 24
    limit_kw = round(kw.max() + 50)
    kw[hours == 18] = limit_kw + 300  # each evening's overload is foreseen, and a small one at night is not
    kw[-69], kw[-200:-195] = limit_kw + 5, np.nan
    options = ("--test-days", 12, "--model", "adaptive", "--limit-kw", limit_kw, "--alarm-risk", 0.3)
    assert run(tmp_path, "backtest", replace(SERIES, kw=kw), *options).exit_code == 0
    text = printed(page, (tmp_path / "report.html").read_text())
    assert f"The rating is {limit_kw} kW in either direction, and the alarm is raised from a risk of 30%" in text
    assert re.search(rf"hours of warning \w+ \S+ \S+ 1 {limit_kw + 5} missed", text)


def test_the_baselines_report_tells_every_rule_apart(page, tmp_path):
    assert run(tmp_path, "baselines", SERIES, "--events", 20).exit_code == 0
    assert "pays most nearly right" in printed(page, (tmp_path / "report.html").read_text())
    swatches = page.locator("figure:has(.side-by-side) .legend path").evaluate_all("all => all.map(p => p.outerHTML)")
    assert len(set(swatches)) == len(swatches) >= 10


@pytest.mark.parametrize("count", [3, 45])
def test_the_fleets_report_keeps_every_name_and_rating(page, count):
    def result(number):
        accuracy = {"mae_kw": 12.5, "skill_percent": 40 - 3 * number, "coverage_80_percent": 81}
        overload = {"expected_hours": number % 7 / 2, "observed_hours": number % 5 / 2}
        scores = {"scored_days": 28, "peak_kw": 410, "next_hour": accuracy, "day_ahead": accuracy, "overload": overload}
        keys = {"name": f"{LONG}{number}" if number % 2 else f"north-{number}", "limit_kw": 12_000 + number}
        return Result(
            **keys, model="default", scores=scores, warnings=[LONG][: number == 1], checksum="", fingerprint=""
        )

    text = printed(page, fleet_page(list(map(result, range(count))), {LONG: "no such file"}))
    assert all(f"12{number:03}" in text for number in range(count))


def test_a_backtest_refuses_a_rating_in_megawatts_before_it_starts(tmp_path):
    refused = run(tmp_path, "backtest", SERIES, "--test-days", 7, "--limit-kw", 1.4)
    assert (refused.exit_code, "the rating of 1.40 kW cannot be" in refused.stderr) == (1, True)


def test_a_fleet_refuses_a_rating_in_megawatts_before_it_trains():
    substation = Substation.model_construct(name="north", timezone="UTC", test_days=7, limit_kw=1.4)
    with pytest.raises(HistoryError, match=r"the rating of 1\.40 kW cannot be"):
        work(Job(substation, SERIES, Terms(max_minutes=None, retrain=False), fleet_network=None))


@pytest.mark.parametrize(
    ("peak_kw", "limit_kw", "export_limit_kw", "refusal"),
    [
        (751, 1.4, None, "in MW"),
        (751, 1_400_000, None, "in W"),
        (-751, 1.4, None, "in MW"),
        (-751, 1000, 0.6, "export rating"),
        (751, 300, None, None),  # badly overloaded
        (5, 1000, None, None),  # all but idle
        (0, 1000, None, None),
        (-751, 10, 800, None),  # a solar farm, with a small import
        (-751, 1000, 0, None),
        (751, 1000, 3.68, None),
    ],
)
def test_only_a_rating_that_is_plainly_in_another_unit_is_refused(peak_kw, limit_kw, export_limit_kw, refusal):
    series = Series.of(0, 3600, np.r_[np.linspace(0, peak_kw, 500), np.nan, 9e9 * np.sign(peak_kw)])
    if refusal:
        with pytest.raises(HistoryError, match=refusal):
            refuse_rating_in_another_unit(series, limit_kw, export_limit_kw)
    else:
        assert refuse_rating_in_another_unit(series, limit_kw, export_limit_kw) is None
