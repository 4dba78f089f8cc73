"""History files, as utilities and spreadsheets save them, read into slots."""

import csv
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from feedercast.errors import HistoryError
from feedercast.history.clean import write_csv
from feedercast.history.options import FileOptions, Tell
from feedercast.series.calendar import Calendar
from feedercast.series.slots import Floats, Quality, Series, quality_of

__all__ = ["FileOptions", "read_history", "read_meters", "write_csv"]


def read_history(
    path: Path | Sequence[Path], calendar: Calendar, options: FileOptions | None = None, tell: Tell | None = None
) -> Series:
    """One meter's slots, on the calendar's grid."""
    rows = []
    for one in [path] if isinstance(path, Path) else path:
        with one.open(newline="", encoding="utf-8-sig") as file:
            rows += list(csv.DictReader(file))
    moments = [datetime.fromisoformat(row["time"]) for row in rows]
    times = np.array([(m if m.tzinfo else m.replace(tzinfo=calendar.zone)).timestamp() for m in moments], np.int64)
    interval = int(np.median(np.diff(times)))
    if interval > calendar.step:
        raise HistoryError(f"{path}: its rows are further apart than the step: use a longer --step")
    start = calendar.floor(int(times.min()))
    slots = (times - start) // calendar.step

    def mean(name: str) -> tuple[Floats, Floats]:
        values = np.array([float(row[name] or "nan") for row in rows])
        coverage = np.bincount(slots, ~np.isnan(values)) * (interval / calendar.step)
        total = np.bincount(slots, np.nan_to_num(values)) * (interval / calendar.step)
        return np.where(coverage >= 0.5, total / np.maximum(coverage, 0.5), np.nan), coverage

    kw, coverage = mean("load")
    quality = quality_of(coverage)
    if "quality" in rows[0]:
        np.minimum.at(quality, slots, np.array([Quality[row["quality"].upper()] for row in rows], np.uint8))
    event = mean("event")[0] > 0 if "event" in rows[0] else np.zeros(len(kw), np.bool_)
    inputs = {name: mean(name)[0] for name in rows[0] if name not in ("time", "load", "event", "quality")}
    return Series(start, calendar.step, kw, quality, event, inputs)


def read_meters(
    path: Path | Sequence[Path], calendar: Calendar, options: FileOptions | None = None, tell: Tell | None = None
) -> dict[str, Series]:
    """Each meter's slots, by the file's name for it."""
    return {(path if isinstance(path, Path) else path[0]).stem: read_history(path, calendar, options, tell)}
