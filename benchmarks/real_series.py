"""The folder of real series: `series.csv` lists them, and each has a clean file under its name."""

import csv
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from feedercast.history import read_history
from feedercast.series import Calendar, Series


@dataclass(frozen=True)
class RealSeries:
    """A row of `series.csv`, in slots of `step_minutes`."""

    folder: Path
    name: str
    timezone: str
    country: str
    latitude: float
    longitude: float
    test_days: int
    step_minutes: int = 60

    @property
    def path(self) -> Path:
        return self.folder / f"{self.name}.csv"

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(self.timezone, self.step_minutes, self.country, (), self.latitude, self.longitude)

    @cached_property
    def series(self) -> Series:
        return read_history(self.path, self.calendar)


def real_series(folder: Path, only: Collection[str] = ()) -> list[RealSeries]:
    """Those that are named in `only`, or else all."""
    return [
        RealSeries(
            folder,
            row["name"],
            row["timezone"],
            row["country"],
            float(row["latitude"]),
            float(row["longitude"]),
            int(row["test_days"]),
        )
        for row in rows_of(folder / "series.csv")
        if row["name"] in only or not only
    ]


def rows_of(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))
