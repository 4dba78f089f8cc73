"""The figures for outside forecasts in docs/own-models.md: python -m benchmarks.outside DATA PEERS

DATA and PEERS are as for benchmarks.accuracy. Chronos-2's recorded forecasts are sent as they would have been issued,
and the mix is scored at their origins. There are 72 for each series, so where the test span is a year, the mix has
two or three of them to go by, and where it is four weeks, nearly three a day.
"""

import json
import os
import sqlite3
from collections.abc import Callable, Iterator
from datetime import datetime
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import click
import numpy as np

from benchmarks.real_series import RealSeries, real_series, rows_of
from benchmarks.tables import markdown
from feedercast.forecast import MEDIAN, Forecaster
from feedercast.series import DAY, HOUR, Floats, iso
from feedercast.site.outside import MeterOutside
from feedercast.store.forecasts import SCHEMA, OutsideForecasts

NAMES = ("p10", "p50", "p90")
DENSE_DAYS = 28  # test spans as short as this have a track record like that of a live sender
Issues = dict[int, Floats]  # by origin: (leads, NAMES)
NONSENSE: dict[str, Callable[[Floats, np.random.Generator], Floats]] = {
    "shuffled": lambda kw, random: random.permutation(kw),
    "zero": lambda kw, random: 0 * kw,
    "12 hours late": lambda kw, random: np.roll(kw, 12, axis=0),
    "half as high again": lambda kw, random: 1.5 * kw,
}


def recorded(peers: Path, name: str) -> Issues:
    issues: dict[int, list[list[float]]] = {}
    for row in rows_of(peers / "chronos" / f"{name}.csv"):
        origin = int(datetime.fromisoformat(row["origin"]).timestamp())
        issues.setdefault(origin, []).append([float(row[name]) for name in NAMES])
    return {origin: np.array(rows) for origin, rows in sorted(issues.items())}


def errors_kw(case: RealSeries, issues: Issues, since: int = 0) -> Floats:
    """The mean absolute errors of ours alone, the outside forecasts and the mix, at the origins from `since` on."""
    connection = sqlite3.connect(":memory:")
    connection.executescript(SCHEMA)
    outside, errors = MeterOutside(OutsideForecasts(connection), "meter", case.calendar), []
    forecaster = Forecaster(case.calendar, outside=lambda: outside.in_use(0), explain=False)
    for origin, kw in issues.items():
        points = [{"time": iso(origin + n * HOUR), **dict(zip(NAMES, row, strict=True))} for n, row in enumerate(kw)]
        outside.receive("chronos", json.dumps({"points": points}).encode(), origin, origin)
        if origin >= since and (mix := forecaster.forecast(case.series, origin)):
            after = case.series.between(origin, mix.end)
            medians = mix.without_outside().kw[:, MEDIAN], kw[:, NAMES.index("p50")], mix.kw[:, MEDIAN]
            errors.append(np.abs(medians - np.where(after.event, np.nan, after.kw)))
    means: Floats = np.nanmean(np.hstack(errors), axis=1)
    return means


def beside_chronos(cases: list[RealSeries], peers: Path) -> Iterator[list[str]]:
    ratios = []
    for case in cases:
        ours, theirs, mix = errors_kw(case, recorded(peers, case.name))
        ratios.append([ours / theirs, mix / theirs, mix / ours])
        yield [f"`{case.name}`", *(f"{each:.3f}" for each in ratios[-1])]
    is_dense = np.array([case.test_days <= DENSE_DAYS for case in cases])
    for label, chosen in {"three a day": is_dense, "fewer": ~is_dense, "all": is_dense | True}.items():
        if chosen.any():
            yield [f"Geometric mean, {label}", *(f"{each:.3f}" for each in np.exp(np.log(ratios)[chosen].mean(axis=0)))]


def with_nonsense(cases: list[RealSeries], peers: Path) -> Iterator[list[str]]:
    """Chronos-2's for 12 days, and then nonsense. It is scored from a day after the first nonsense, for a week."""
    for label, spoil in NONSENSE.items():
        ratios, random = [], np.random.default_rng(0)
        for case in cases:
            issues = recorded(peers, case.name)
            turn = min(origin for origin in issues if origin >= min(issues) + 12 * DAY)
            sent = {origin: kw if origin < turn else spoil(kw, random) for origin, kw in issues.items()}
            ours, _, mix = errors_kw(case, {at: kw for at, kw in sent.items() if at < turn + 8 * DAY}, turn + DAY)
            ratios.append(mix / ours)
        yield [label, f"{np.mean(ratios):.3f}", f"{max(ratios):.3f}"]


FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)


@click.command(help=__doc__)
@click.argument("data", type=FOLDER)
@click.argument("peers", type=FOLDER)
@click.option("--only", multiple=True, metavar="SERIES", help="Measure these series alone.")
def main(data: Path, peers: Path, only: tuple[str, ...]) -> None:
    cases = real_series(data, only)
    markdown(
        ["MAE", "Ours over Chronos-2's", "The mix over Chronos-2's", "The mix over ours"], beside_chronos(cases, peers)
    )
    if dense := [case for case in cases if case.test_days <= DENSE_DAYS]:
        markdown(["Nonsense", "The mix's MAE over ours", "Worst series"], with_nonsense(dense, peers))


if __name__ == "__main__":
    main()
