"""The tables and the picture in docs/accuracy.md: python -m benchmarks.accuracy DATA PEERS

DATA holds `series.csv` (name, timezone, country, latitude, longitude, test_days) and a clean file for each series.
PEERS holds Chronos-2's forecasts, in the folders chronos, chronos-14-days and outlook. Each bundle and each score is
kept as it is made, so a second run goes on where the first stopped: delete the results to start again.
"""

import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import click
import numpy as np

from benchmarks import protocols
from benchmarks.protocols import Case, Scores, cases_in, geometric_mean, with_peer
from benchmarks.real_series import rows_of
from benchmarks.tables import markdown
from feedercast.forecast import Forecaster
from feedercast.history import read_history
from feedercast.series import DAY, WEATHER, Calendar

HERE = Path(__file__).parent
Rows = Iterator[tuple[str, str]]
BESIDE_CHRONOS = {
    "Trained": protocols.trained,
    "No bundle": protocols.untrained,
    "14 days of history": protocols.fortnight,
    "Days 3 to 14": protocols.outlook,
}


def mean_of(cases: list[Case], protocol: Callable[[Case], Scores], score: str) -> np.ndarray:
    """Over the series: the geometric mean of a ratio, or the plain mean of a share."""
    values = [case.scores(protocol)[score] for case in cases]
    return geometric_mean(values) if score in ("mae", "pinball") else np.mean(values, axis=0)


def beside_chronos(cases: list[Case]) -> Rows:
    for label, protocol in BESIDE_CHRONOS.items():
        if some := with_peer(cases, protocol):
            worst = max(case.scores(protocol)[score] for case in some for score in ("mae", "pinball"))
            both = ", ".join(f"{mean_of(some, protocol, score):.3f}" for score in ("mae", "pinball"))
            yield f"{label}: MAE and pinball loss over Chronos-2's", f"{both}; worst series {worst:.2f}"
    ratios = [case.scores(protocols.three_days)["mae"] for case in cases]
    yield (
        "3 days of history: MAE over that of the same hour yesterday",
        f"{geometric_mean(ratios):.2f}; worst series {max(ratios):.2f}",
    )
    yield (
        "Trained: the 80% band's cover, and the share above p99",
        ", ".join(f"{mean_of(cases, protocols.trained, score):.1%}" for score in ("cover", "above_p99")),
    )


def beside_openstef(cases: list[Case]) -> Rows:
    peer = {row["series"]: row for row in rows_of(HERE / "openstef_best.csv")}
    ratios = [
        [case.scores(protocols.every_hour)["mae"][lead - 1] / float(peer[case.name][f"mae_{lead}"]) for lead in (1, 24)]
        for case in cases
        if case.name in peer
    ]
    if ratios:
        yield "MAE over OpenSTEF's, 1 and 24 hours ahead", "{:.3f}, {:.3f}".format(*geometric_mean(ratios))


def with_wrong_weather(cases: list[Case]) -> Rows:
    cases = [case for case in cases if any(name in WEATHER for name in case.series.inputs)]
    for score, label in {"cover": "the 80% band's cover", "above_p99": "the share above p99"}.items():
        if cases:
            shares = np.array([case.scores(protocols.wrong_weather)[score] for case in cases])[:, [23, 47]]
            figures = "{:.1%}, {:.1%}; series from {:.0%} to {:.0%}".format(*shares.mean(0), shares.min(), shares.max())
            yield f"With a usual error in the weather forecast: {label} at 24 and 48 hours", figures


def with_issued_weather(cases: list[Case]) -> Rows:
    for case in (case for case in cases if case.weather_forecasts.exists()):
        issued, measured = case.scores(protocols.issued_weather), case.scores(protocols.every_hour)
        yield (
            f"Real weather forecasts on `{case.name}`, at 24 hours: cover, and MAE over that with measured weather",
            f"{issued['cover'][23]:.1%}, {issued['mae'][23] / measured['mae'][23]:.2f}",
        )


def suns_part(cases: list[Case]) -> Rows:
    """A day ahead, once a week, from the net load alone of a site whose solar production is metered."""
    calendar = Calendar("Europe/Zurich", 60, "CH-AG", (), 47.4, 8.1)
    site = read_history(cases[0].folder / "aew_pv_site_b.csv", calendar)
    net, forecaster = replace(site, kw=site.inputs["bought"] - site.inputs["sold"], inputs={}), Forecaster(calendar)
    days = [
        (-forecast.parts["sun"][:24], site.between(origin, origin + DAY).inputs["produced"])
        for origin in range(site.start + 40 * DAY, site.end - 10 * DAY, 7 * DAY)
        if (forecast := forecaster.forecast(net, origin))
    ]
    sun, produced = np.hstack(days)
    yield (
        "The sun's part, with no weather: its correlation with metered production, and its share of it",
        f"{np.corrcoef(sun, produced)[0, 1]:.2f}, {sun.sum() / produced.sum():.0%}",
    )


def at_shorter_steps(cases: list[Case]) -> Rows:
    """Of the series that are recorded that often. Their forecasts are averaged to hours, as Chronos-2's are hourly."""
    for minutes in (30, 15):
        shorter = [replace(case, step_minutes=minutes) for case in cases if case.recorded_minutes <= minutes]
        hourly = [replace(case, step_minutes=60) for case in shorter]
        for label in ("Trained", "14 days of history") if shorter else ():
            here, there = (mean_of(some, BESIDE_CHRONOS[label], "mae") for some in (shorter, hourly))
            yield (
                f"{label}, {minutes}-minute slots: MAE over Chronos-2's",
                f"{here:.3f}; hourly {there:.3f}, on {len(shorter)} series",
            )


def by_series(cases: list[Case]) -> None:
    def row(case: Case) -> Iterator[str]:
        yield f"`{case.name}`"
        for protocol in BESIDE_CHRONOS.values():
            yield "{mae:.2f}, {pinball:.2f}".format(**case.scores(protocol)) if with_peer([case], protocol) else "-"
        yield f"{case.scores(protocols.trained)['cover']:.0%}"

    markdown(["Series", *BESIDE_CHRONOS, "80% band"], [list(row(case)) for case in cases])


def draw(cases: list[Case], path: Path) -> None:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    titles = ("Trained", "14 days of history")
    ratios = np.array([[case.scores(BESIDE_CHRONOS[title])["mae"] for title in titles] for case in cases])
    order = np.argsort(ratios[:, 0])
    names = [*(cases[place].name for place in order), "geometric mean"]
    with rc_context({"font.size": 9, "svg.hashsalt": "feedercast"}):
        figure = Figure(figsize=(7.2, 4.6), layout="constrained")
        figure.suptitle("Mean absolute error, as a share of Chronos-2's (shorter is better)", fontweight="bold")
        panels = figure.subplots(1, 2, sharey=True)
        for axes, title, values, mean in zip(panels, titles, ratios[order].T, geometric_mean(ratios), strict=True):
            bars = axes.barh(names, [*values, mean], 0.75, color=[*["#3f7cac"] * len(values), "#16324f"])
            axes.bar_label(bars, fmt="%.2f", label_type="center", color="white")
            axes.axvline(1, color="#c4452d")
            axes.set(title=title, xlim=(0, max(1.15, ratios.max())))
            axes.set_xticks([0, 0.5, 1], ["0", "0.5", "Chronos-2"])
            axes.tick_params(length=0)
            axes.spines[:].set_visible(False)
        panels[0].invert_yaxis()
        figure.savefig(path, dpi=130, metadata={"Date": None})


PARTS = {
    "chronos": beside_chronos,
    "openstef": beside_openstef,
    "weather": with_wrong_weather,
    "issued": with_issued_weather,
    "sun": suns_part,
    "steps": at_shorter_steps,
}
FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)


@click.command(help=__doc__)
@click.argument("data", type=FOLDER)
@click.argument("peers", type=FOLDER)
@click.option("--results", default=HERE / "results" / "accuracy", type=click.Path(path_type=Path))
@click.option("--only", multiple=True, metavar="SERIES", help="Measure these series alone.")
@click.option("--part", multiple=True, type=click.Choice(list(PARTS)), help="Make these rows alone.")
@click.option("--picture", type=click.Path(path_type=Path), help="Draw the ratios in this SVG or PNG file.")
def main(
    data: Path,
    peers: Path,
    results: Path,
    only: tuple[str, ...],
    part: tuple[str, ...],
    picture: Path | None,
) -> None:
    cases = cases_in(data, peers, results, only)
    if not cases:
        raise click.UsageError(f"{data / 'series.csv'} lists no such series")
    markdown(["Measure", "feedercast"], [row for name in part or PARTS for row in PARTS[name](cases)])
    if "chronos" in (part or PARTS):
        by_series(cases)
    if picture:
        draw(cases, picture)


if __name__ == "__main__":
    main()
