"""Writing the clean file, which reads back exactly."""

import csv
import io
import math
from collections.abc import Iterable
from typing import TextIO

import numpy as np

from feedercast.history.notes import printable
from feedercast.series.slots import Floats, Quality, Series

_SLOTS_AT_ONCE = 8192


def write_csv(series: Series, stream: TextIO, *, quality: bool) -> None:
    """Write `time,load[,inputs...][,event][,quality]`: UTC, kW at full precision, and an empty cell for a gap."""
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(encoding="utf-8")  # whatever the locale
    events = bool(series.event.any())
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(["time", "load", *map(inert, series.inputs), *["event"] * events, *["quality"] * quality])
    words = np.array([str(level) for level in Quality])
    for start in range(series.start, series.end, _SLOTS_AT_ONCE * series.step):
        part = series.between(start, min(start + _SLOTS_AT_ONCE * series.step, series.end))
        columns: list[Iterable[object]] = [np.datetime_as_string(part.times.astype("datetime64[s]"), timezone="UTC")]
        columns += [_cells(values) for values in (part.kw, *part.inputs.values())]
        marks = np.where(part.excluded, "exclude", np.where(part.event, "1", "0"))
        columns += [marks.tolist()] * events + [words[part.quality].tolist()] * quality
        writer.writerows(zip(*columns, strict=True))


def _cells(values: Floats) -> list[str]:
    return ["" if math.isnan(value) else repr(value + 0.0).removesuffix(".0") for value in values.tolist()]


def inert(name: str) -> str:
    """A spreadsheet runs a cell that starts like a formula; an apostrophe keeps it text."""
    return "'" * printable(name).lstrip().startswith(("=", "+", "-", "@")) + printable(name)
