"""Raw readings, kept for as long as late data may still correct their slots."""

import sqlite3
from collections.abc import Iterator
from itertools import groupby

import numpy as np

from feedercast.series.slots import Floats
from feedercast.store.checksums import check

SCHEMA = """
CREATE TABLE readings (
    meter TEXT NOT NULL,
    slot INTEGER NOT NULL,
    chunk INTEGER NOT NULL,  -- one is added at each commit, so that no commit rewrites an earlier one
    packed BLOB NOT NULL,    -- little-endian float64: a time and its values, again and again
    crc INTEGER,
    PRIMARY KEY (meter, slot, chunk)
) WITHOUT ROWID;
"""
_PACKED = np.dtype("<f8")


class Readings:
    """Each meter's raw readings, grouped by the start of their slot in seconds since 1970."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection

    def append(self, meter: str, slot: int, rows: Floats) -> None:
        """Add readings to a slot. `rows` has a row for each: its time, then its values."""
        self._db.execute(
            "INSERT INTO readings SELECT :meter, :slot, coalesce(max(chunk) + 1, 0), :packed, NULL"
            " FROM readings WHERE meter = :meter AND slot = :slot",
            {"meter": meter, "slot": slot, "packed": rows.astype(_PACKED).tobytes()},
        )

    def by_slot(self, meter: str, width: int, start: float, end: float, *, first: bool = False) -> Iterator[Floats]:
        """Each slot's rows in time order. Of two with one time, the later to arrive stands, or else the `first`."""
        query = "SELECT * FROM readings WHERE meter = ? AND slot >= ? AND slot < ? ORDER BY slot, chunk"
        for _, chunks in groupby(self._db.execute(query, (meter, start, end)), key=lambda row: row[1]):
            packed = []
            for chunk in chunks:
                check("readings", chunk)
                packed.append(chunk[3])
            rows = np.frombuffer(b"".join(packed), _PACKED).reshape(-1, width)
            rows = rows[::-1] if first else rows
            rows = rows[np.argsort(rows[:, 0], kind="stable")]
            yield rows[np.append(rows[1:, 0] != rows[:-1, 0], True)]

    def before(self, meter: str, slot: int) -> int:
        """The nearest earlier slot that has readings, or `slot` itself if none has."""
        query = "SELECT coalesce(max(slot), ?) FROM readings WHERE meter = ? AND slot < ?"
        return int(self._db.execute(query, (slot, meter, slot)).fetchone()[0])

    def counts(self, meter: str, width: int, start: float, end: float) -> list[int]:
        """How many readings came for each slot that has any."""
        query = "SELECT sum(length(packed)) FROM readings WHERE meter = ? AND slot >= ? AND slot < ? GROUP BY slot"
        return [size // (width * _PACKED.itemsize) for (size,) in self._db.execute(query, (meter, start, end))]

    def slots(self, meter: str) -> list[int]:
        """The start of each slot that has readings, in order."""
        query = "SELECT DISTINCT slot FROM readings WHERE meter = ? ORDER BY slot"
        return [slot for (slot,) in self._db.execute(query, (meter,))]

    def prune(self, meter: str, before: float, spare: int | None = None) -> None:
        """Delete the readings of slots that start before `before`, except those of the slot `spare`."""
        self._db.execute("DELETE FROM readings WHERE meter = ? AND slot < ? AND slot IS NOT ?", (meter, before, spare))

    def forget_from(self, meter: str, slot: int) -> None:
        """Delete the readings of the slot that starts at `slot`, and of all later ones."""
        self._db.execute("DELETE FROM readings WHERE meter = ? AND slot >= ?", (meter, slot))
