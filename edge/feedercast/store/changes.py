"""The record of every change to a site's past or to its settings. Nothing is ever deleted from it."""

import sqlite3
from dataclasses import astuple, dataclass, replace
from typing import Literal

import numpy as np

from feedercast.series import Quality, Series, iso

SCHEMA = """
CREATE TABLE changes (
    number INTEGER PRIMARY KEY,
    time REAL NOT NULL,
    kind TEXT NOT NULL,
    meter TEXT NOT NULL,    -- empty for the whole site
    text TEXT NOT NULL,
    since INTEGER NOT NULL,
    until INTEGER NOT NULL,
    scale REAL NOT NULL,
    removed TEXT NOT NULL,
    crc INTEGER
);
"""
Kind = Literal["settings", "import", "scale", "void", "rename", "convert", "clock", "damage", "repair", "accept"]
_COLUMNS = "time, kind, meter, text, since, until, scale, removed"


@dataclass(frozen=True)
class Change:
    """One change. Times are seconds since 1970."""

    time: float  # when it was made
    kind: Kind
    meter: str  # empty for the whole site
    text: str  # what changed and why, for the operator
    since: int = 0  # with `until`, the slots that it touched, if any
    until: int = 0
    scale: float = 1.0  # what a "scale" multiplied them by
    removed: str = ""  # the slots that it took away, as CSV that `import` reads

    def applied(self, series: Series) -> Series:
        """The slots as this change leaves them, if it is a "scale" or a "void"."""
        inside = (series.times >= self.since) & (series.times < self.until)
        if self.kind == "scale":
            return replace(series, kw=np.where(inside, series.kw * self.scale + 0.0, series.kw))
        quality = np.where(inside, Quality.MISSING, series.quality).astype(np.uint8)
        return replace(series, kw=np.where(inside, np.nan, series.kw), quality=quality)


def as_csv(*spans: Series) -> str:
    """The slots that have a load, for `Change.removed`. A missing slot follows each run, to show the step."""
    lines = ["time,load,quality\n"]
    for span in spans:
        slots = zip(span.times.tolist(), span.kw.tolist(), map(Quality, span.quality), strict=True)
        rows = {time: f"{kw!r},{quality}" for time, kw, quality in slots if quality}
        rows = {time + span.step: f",{Quality.MISSING}" for time in rows} | rows
        lines += [f"{iso(time)},{rows[time]}\n" for time in sorted(rows)]
    return "".join(lines)


class Changes:
    """The table of changes, oldest first."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection

    def add(self, change: Change) -> None:
        """Put a change on record."""
        self._db.execute(f"INSERT INTO changes ({_COLUMNS}) VALUES (?, ?, ?, ?, ?, ?, ?, ?)", astuple(change))

    def all(self) -> dict[int, Change]:
        """Every change, by its number."""
        rows = self._db.execute(f"SELECT number, {_COLUMNS} FROM changes ORDER BY number")
        return {number: Change(*row) for number, *row in rows}

    def recent(self, since: float, most: int) -> list[Change]:
        """The newest `most` changes that were made at or after `since`, with no `removed`."""
        query = "SELECT time, kind, meter, text FROM changes WHERE time >= ? ORDER BY number DESC LIMIT ?"
        return [Change(*row) for row in self._db.execute(query, (since, most))][::-1]

    def last_time(self, kind: Kind) -> float:
        """When the newest change of this kind was made, or 0 if there is none."""
        return float(
            self._db.execute("SELECT coalesce(max(time), 0) FROM changes WHERE kind = ?", (kind,)).fetchone()[0]
        )

    def spans(self, kind: Kind, meter: str) -> list[tuple[int, int]]:
        """The `since` and `until` of each change of this kind to a meter."""
        query = "SELECT since, until FROM changes WHERE kind = ? AND meter = ?"
        return self._db.execute(query, (kind, meter)).fetchall()

    def cause_of(self, meter: str, since: int, until: int) -> Change | None:
        """The latest change to exactly this span of a meter's slots, with no `removed`."""
        query = "SELECT time, kind, meter, text FROM changes WHERE (meter, since, until) = (?, ?, ?)"
        row = self._db.execute(f"{query} ORDER BY number DESC", (meter, since, until)).fetchone()
        return Change(*row) if row else None

    def corrected(self, meter: str, series: Series) -> Series:
        """Slots that were just worked out from readings, with every correction applied, so that none is undone."""
        query = "SELECT time, kind, meter, text, since, until, scale FROM changes"
        query += " WHERE meter = ? AND kind IN ('scale', 'void') AND since < ? AND until > ? ORDER BY number"
        for row in self._db.execute(query, (meter, series.end, series.start)):
            series = Change(*row).applied(series)
        return series
