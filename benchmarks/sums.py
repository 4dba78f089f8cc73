"""The table of sums in docs/network.md: python -m benchmarks.sums DATA_FOLDER CORPUS_FOLDER

Groups of real series are added up. Each part and each sum is forecast alone, and then as a site would forecast them.
Errors are over all 48 hours of each forecast. It takes about a minute.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import repeat
from pathlib import Path

import click
import numpy as np
import pandas as pd

from benchmarks.real_series import real_series, rows_of
from benchmarks.tables import markdown
from feedercast.config import Config
from feedercast.forecast import Forecaster
from feedercast.forecast.result import MEDIAN, P10, P90
from feedercast.series import DAY, HOUR, WEATHER, Calendar, Series
from feedercast.site import Tree
from feedercast.site.add_up import added_up, is_untrusted
from feedercast.validation import CONTEXT, validated

FILE_GROUPS = {
    "GEFCom2012 zones": ("gefcom2012_zone01", "gefcom2012_zone09", "gefcom2012_zone10"),
    "Alliander substations": ("liander_pid287", "liander_pid435"),
    "WPD primary substations": ("wpd_stentaway", "wpd_staplegrove"),
    "Enercoop plants, wind and sun": ("enercoop_wind_1", "enercoop_solar_3"),
}
CORPUS_GROUPS = {
    "New Zealand grid exits": ("nz_ASB0661", "nz_BAL0331", "nz_BLN0331", "nz_BPE0331", "nz_BRB0331"),
    "Cambridge buildings": ("cam_b1", "cam_b12", "cam_b14", "cam_b28", "cam_b30"),
    "Fontana solar homes": tuple(f"fontana_home{number:02}_net" for number in (1, 2, 3, 8, 9, 10)),
    "regions of Brazil": ("br_N", "br_NE", "br_S", "br_SE"),
}
FORECASTS = 50  # of each group
STRIDE = 29 * HOUR  # between origins, so that they fall at all times of day


def groups(data: Path, corpus: Path) -> Iterator[tuple[str, Calendar, list[Series]]]:
    for title, names in FILE_GROUPS.items():
        found = real_series(data, names)
        yield title, found[0].calendar, [each.series for each in found]
    listed = {row["series"]: row for row in rows_of(corpus / "series.csv")}
    for title, names in CORPUS_GROUPS.items():
        calendar = Calendar(listed[names[0]]["timezone"], 60, listed[names[0]]["country"])
        yield title, calendar, [_from_parquet(corpus / listed[name]["file"], name) for name in names]


def _from_parquet(path: Path, name: str) -> Series:
    rows = pd.read_parquet(path, filters=[("series", "==", name)]).set_index("time").asfreq("h")
    weather = {column: rows[column].to_numpy(np.float64) for column in WEATHER if column in rows}
    return Series.of(int(rows.index[0].timestamp()), HOUR, rows["load"].to_numpy(np.float64), weather)


def with_sum(parts: list[Series]) -> list[Series]:
    """The parts over the span that they share, and then their sum. All have the first one's weather, as in one site."""
    start, end = max(each.start for each in parts), min(each.end for each in parts)
    parts = [each.between(start, end) for each in parts]
    parts = [replace(each, inputs=parts[0].inputs) for each in parts]
    signed = {str(number): each.kw for number, each in enumerate(parts)}
    return [*parts, replace(Series.of(start, HOUR, sum(signed.values()), parts[0].inputs), parts=signed)]


def scores(calendar: Calendar, meters: list[Series]) -> list[str]:
    """The row of one group, whose last meter is the sum of the others."""
    names = [str(number) for number in range(len(meters))]
    feed = {"topic": "meter", "format": "number", "kind": "power", "unit": "kW"}
    tables = [*({"id": name, **feed} for name in names[:-1]), {"id": names[-1], "sum": names[:-1]}]
    tree = Tree(Config.model_validate({"site": {"id": "sums", "timezone": "UTC"}, "meter": tables}))
    forecasters = [Forecaster(calendar, explain=False) for _ in meters]
    last = meters[0].end - 3 * DAY
    alone, added, actual = [], [], []
    for origin in range(last - (FORECASTS - 1) * STRIDE, last + 1, STRIDE):
        own = dict(zip(names, map(Forecaster.forecast, forecasters, meters, repeat(origin)), strict=False))
        if all(own.values()):
            newest = (validated(each.between(origin - CONTEXT, origin), calendar) for each in meters)
            untrusted = [name for name, each in zip(names, newest, strict=True) if is_untrusted(each)]
            alone.append([each.kw for each in own.values()])
            added.append([each.kw for each in added_up(own, tree, untrusted=untrusted).values()])
            actual.append([each.between(origin, origin + 2 * DAY).kw for each in meters])
    # Axes: forecast, meter, lead, and for the first two, quantile.
    alone_kw, added_kw, actual_kw = map(np.array, (alone, added, actual))
    error_alone, error_added = (np.nanmean(np.abs(kw[..., MEDIAN] - actual_kw), (0, 2)) for kw in (alone_kw, added_kw))
    sum_kw, ratios = actual_kw[:, -1], error_added / error_alone
    plain = np.nanmean(np.abs(alone_kw[:, :-1, :, MEDIAN].sum(axis=1) - sum_kw)) / error_alone[-1]
    inside = [(kw[:, -1, :, P10] <= sum_kw) & (sum_kw <= kw[:, -1, :, P90]) for kw in (alone_kw, added_kw)]
    return [
        *(f"{ratio - 1:+.1%}" for ratio in (plain, ratios[-1], ratios[:-1].mean())),
        *(f"{each[~np.isnan(sum_kw)].mean():.0%}" for each in inside),
    ]


@click.command()
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("corpus", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(data: Path, corpus: Path) -> None:
    header = ("Parts", "Sum, medians only added", "Sum", "Each part", "80% band, alone", "80% band")
    found = groups(data, corpus)
    markdown(header, ([f"{len(parts)} {title}", *scores(days, with_sum(parts))] for title, days, parts in found))


if __name__ == "__main__":
    main()
