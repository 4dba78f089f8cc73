"""Farsi (2020) beyond the next hour: the daily case, and how much the paper's input windows can tell.

    python benchmarks/papers_farsi.py DATA [--seed N]

DATA holds germany_daily.csv and johor.csv. The first table is the daily case, learnt from 2012 to 2015 and scored on
2016 and 2017. The second gives the paper's windows to two other learners: a figure that neither comes near is not
just a matter of how a network was trained. Every figure is an R2.
"""

import os
from collections.abc import Iterator
from datetime import date
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import click
import holidays
import numpy as np
from papers import protocol
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression
from sklearn.metrics import r2_score

from feedercast.commands.terminal_table import text_table
from feedercast.history import read_history
from feedercast.history.options import FileOptions
from feedercast.series.calendar import HOUR, Calendar
from feedercast.series.slots import Floats
from feedercast_exporter.papers.daily.backtest import HORIZONS_DAYS, DailyBacktest
from feedercast_exporter.papers.daily.networks import NETWORKS, DailyNetwork
from feedercast_exporter.papers.daily.references import REFERENCES
from feedercast_exporter.papers.daily.totals import totals_of

GERMANY = Calendar("Europe/Berlin", 60, "DE")
TEST_DAYS = (date(2018, 1, 1) - date(2016, 1, 1)).days
PAPER = {  # for each of HORIZONS_DAYS. At one day these are table 2.3's: table 3.6 swaps the two LSTMs
    "plcnet": (0.913, 0.895, 0.892, 0.825),
    "plain-lstm": (0.832, 0.789, 0.780, 0.741),
    "serial-cnn-lstm": (0.798, 0.809, 0.797, 0.769),
    "sarima": (0.800,),
    "ets": (0.701,),
    "linear": (0.799,),
    "svr": (0.744,),
    "dense": (0.735,),
}
WINDOWS = (  # the series, slots read, slots forecast, and the paper's figure
    ("johor", 72, 24, "0.976"),
    ("johor", 168, 24, ""),
    ("johor", 96, 48, "0.966"),
    ("johor", 240, 240, "0.942"),
    ("germany_daily", 7, 1, "0.913"),
    ("germany_daily", 28, 1, ""),
    ("germany_daily", 7, 7, "0.895"),
)


def daily_rows(test: DailyBacktest, seed: int) -> Iterator[list[str]]:
    """Each model at each horizon: over all leads, over the first alone, and over all but national holidays."""
    runs = [
        test.of_network(DailyNetwork(name, days, {}, seed), lambda line: None)
        for name in NETWORKS
        for days in HORIZONS_DAYS
    ]
    runs += [run for name in REFERENCES for run in test.of_reference(name, HORIZONS_DAYS)]
    national = holidays.country_holidays("DE")
    holiday = np.array([test.totals.date_of(day) in national for day in range(len(test.totals))])
    for run in runs:
        days = run.kwh.shape[1]
        ordinary = ~np.isnan(run.actual_kwh) & ~holiday.take(test.origins[:, None] + np.arange(days), mode="clip")
        paper = dict(zip(HORIZONS_DAYS, PAPER.get(run.model, ()), strict=False)).get(days)
        ours = run.scores["r2"], run.scores["first_day_r2"], r2_score(run.actual_kwh[ordinary], run.kwh[ordinary])
        yield [run.model, str(days), *("" if r2 is None else f"{r2:.3f}" for r2 in (paper, *ours))]


def window_scores(load: Floats, first_test: int, read: int, ahead: int) -> Iterator[float]:
    """Of a linear regression, then of randomised trees: over all leads, and over the first alone."""
    rows = np.lib.stride_tricks.sliding_window_view(load, read + ahead)
    past, test = (
        some[~np.isnan(some).any(axis=1)] for some in (rows[: first_test - read - ahead + 1], rows[first_test - read :])
    )
    for learner in (LinearRegression(), ExtraTreesRegressor(30, min_samples_leaf=3, max_features=0.3, random_state=0)):
        forecast = learner.fit(past[:, :read], past[:, read:].squeeze()).predict(test[:, :read]).reshape(-1, ahead)
        yield r2_score(test[:, read:].ravel(), forecast.ravel())
        yield r2_score(test[:, read], forecast[:, 0])


@click.command(help=__doc__)
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--seed", default=0, show_default=True, help="Of the networks.")
def main(data: Path, seed: int) -> None:
    """Print both tables."""
    totals = totals_of(read_history(data / "germany_daily.csv", GERMANY, FileOptions(daily=True)), GERMANY)
    header = ["model", "days", "paper", "ours", "first day", "without holidays"]
    click.echo(text_table(header, list(daily_rows(DailyBacktest(totals, TEST_DAYS), seed))))
    johor, bounds = protocol(data, "johor")
    loads = {
        "johor": (johor.kw, (bounds[0] - johor.start) // HOUR),
        "germany_daily": (totals.kwh, len(totals) - TEST_DAYS),
    }
    rows = [
        [name, str(read), str(ahead), paper, *(f"{r2:.3f}" for r2 in window_scores(*loads[name], read, ahead))]
        for name, read, ahead, paper in WINDOWS
    ]
    header = ["series", "reads", "forecasts", "paper", "linear", "its first lead", "trees", "their first lead"]
    click.echo("\n" + text_table(header, rows))


if __name__ == "__main__":
    main()
