"""`train --step day` and `backtest --step day`."""

import csv
import json
from datetime import date, timedelta

import numpy as np
import pytest
from click.testing import CliRunner

from feedercast.cli import cli
from feedercast.errors import BundleError, HistoryError
from feedercast.forecast.bundles import load_bundle, open_model
from feedercast.history import FileOptions, read_history
from feedercast.series import HOUR, Calendar, Series
from feedercast_exporter.papers.daily.references import REFERENCES, reference_forecasts
from feedercast_exporter.papers.daily.totals import DailyTotals, totals_of

BERLIN, FIRST = Calendar("Europe/Berlin"), date(2024, 1, 1)  # a Monday
KWH = np.round(np.resize([1000, 1040, 1050, 1030, 990, 800, 700], 350) + np.random.default_rng(0).normal(0, 10, 350))


def write(path, kwh, header="date,energy_kwh", first=FIRST, clock=""):
    rows = (f"{first + timedelta(n)}{clock},{each}\n" for n, each in enumerate(kwh) if not np.isnan(each))
    path.write_text(f"{header}\n{''.join(rows)}")
    return path


@pytest.fixture
def history(tmp_path):
    return write(tmp_path / "days.csv", KWH)


def run(name, history, *options):
    return CliRunner().invoke(cli, [name, str(history), "--step=day", "--timezone=Europe/Berlin", *map(str, options)])


@pytest.mark.parametrize("clock", ["", "T00:00:00Z", " 12:00"])
def test_a_row_a_day_reads_back_across_clock_changes_and_gaps(tmp_path, clock):
    kwh = np.where(np.isin(np.arange(350), (40, 41, 200)), np.nan, KWH)
    series = read_history(write(tmp_path / "days.csv", kwh, clock=clock), BERLIN, FileOptions(daily=True))
    totals = totals_of(series, BERLIN)
    assert totals.first == FIRST
    assert totals.kwh == pytest.approx(kwh, nan_ok=True)
    assert totals.filled[[40, 200]] == pytest.approx(KWH[[33, 193]])


def test_a_register_that_is_read_each_midnight_gives_the_days_between(tmp_path):
    path = write(tmp_path / "days.csv", np.cumsum([50_000, *KWH]), "date,register_kwh")
    assert totals_of(read_history(path, BERLIN, FileOptions(daily=True)), BERLIN).kwh == pytest.approx(KWH)


def test_without_step_day_a_row_a_day_is_still_refused(history):
    with pytest.raises(HistoryError, match="coarser than the step"):
        read_history(history, BERLIN)


def test_slots_add_up_to_whole_local_days_only():
    series = Series.of(BERLIN.at(date(2024, 3, 29)) + HOUR, HOUR, np.full(6 * 24, 2.0))
    series.kw[80] = np.nan
    series.event[100] = True
    totals = totals_of(series, BERLIN)
    assert totals.first == date(2024, 3, 30)
    assert totals.kwh == pytest.approx([48, 46, np.nan, np.nan, 48], nan_ok=True)
    assert len(totals_of(series, BERLIN, until=BERLIN.at(date(2024, 4, 1)) - 1)) == 1


@pytest.mark.parametrize("name", REFERENCES)
def test_a_reference_follows_the_week_and_never_reads_its_future(name):
    totals, origins = DailyTotals(FIRST, KWH), np.array([300])
    kwh = reference_forecasts(name, totals.before(280), totals, origins, 10)
    changed = DailyTotals(FIRST, np.append(KWH[:300], 3 * KWH[300:]))
    assert reference_forecasts(name, changed.before(280), changed, origins, 10) == pytest.approx(kwh)
    assert kwh[0] == pytest.approx([KWH[299]] * 10 if name == "last-value" else KWH[300:310], abs=45)


def test_the_verdict_comes_first(history):
    said = run("backtest", history, "--test-days=14", "--model=last-value", "--horizon-days=1").stdout
    mae_kwh = np.abs(KWH[-14:] - KWH[-21:-7]).mean()
    assert said.startswith(f"Up to 1 day ahead, last-week has the least error: {mae_kwh:.1f} kWh a day.\n")


@pytest.mark.slow
def test_a_trained_bundle_forecasts_as_the_backtest_does(history, tmp_path):
    bundle, rows = tmp_path / "days.fcast", tmp_path / "forecasts.csv"
    settings = ("--set=epochs=25", "--set=batch_size=16", "--set=dense_units=32", "--horizon-days=7")
    trained = run("train", history, "-o", bundle, "--until=2024-11-18", *settings)
    assert trained.exit_code == 0, trained.output
    printed = dict(line.split() for line in trained.stdout.splitlines()[-7:])

    options = ("--test-days=28", "--model=plcnet", "--bundle", bundle, "--json", "--forecasts", rows)
    scores = {row["model"]: row for row in json.loads(run("backtest", history, *options, *settings).stdout)["scores"]}
    assert scores["plcnet"]["r2"] > 0.9
    assert scores["days.fcast"]["mae_kwh"] == pytest.approx(scores["plcnet"]["mae_kwh"], rel=1e-4)
    naive = [KWH[day] - KWH[day - 7] for origin in range(322, 350) for day in range(origin, min(origin + 7, 350))]
    assert scores["last-week"]["mae_kwh"] == pytest.approx(np.abs(naive).mean())
    first = [row for row in csv.DictReader(rows.read_text().splitlines()) if row["model"] == "plcnet"][:7]
    assert {row["date"]: float(row["forecast_kwh"]) for row in first} == pytest.approx(
        {day: float(kwh.replace(",", "")) for day, kwh in printed.items()}, abs=0.06
    )

    assert (
        "has seen what it would be tested on" in run("backtest", history, "--test-days=29", "--bundle", bundle).output
    )
    with pytest.raises(BundleError, match="forecasts daily totals"):
        open_model(load_bundle(bundle), BERLIN)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--test-days=28", "--model=cnn-gru"), "cnn-gru is not for daily totals"),
        (("--test-days=28", "--refit-days=7"), "--refit-days does not apply to --step day"),
        (("--test-days=28", "--set=horizon_hours=48"), "take --horizon-days"),
        (("--test-days=28", "--max-minutes=nan"), "give a number of minutes"),
        (("--test-days=340",), "there are 10 whole days to learn from"),
    ],
)
def test_what_cannot_be_done_is_refused_with_its_cause(history, options, cause):
    result = run("backtest", history, *options)
    assert result.exit_code
    assert cause in result.output
