"""What a settlement must know of a slot's readings, kept for as long as the slot, as the readings are not."""

import sqlite3
from dataclasses import dataclass
from typing import Literal

import numpy as np

from feedercast.series.slots import Series
from feedercast.store.changes import Changes
from feedercast.store.slots import Slots

SCHEMA = """
CREATE TABLE reading_doubts (
    meter TEXT NOT NULL,
    slot INTEGER NOT NULL,
    kind TEXT NOT NULL,
    kw_without REAL NOT NULL,  -- before any correction of the slot
    crc INTEGER,
    PRIMARY KEY (meter, slot, kind)
) WITHOUT ROWID;
"""
Kind = Literal["wild", "replaced"]
_MENDED_SHARE = 0.25  # a correction has mended a slot if it leaves no more than this of what the readings did to it


@dataclass(frozen=True)
class ReadingDoubt:
    """A slot whose load rests on wild readings, or on readings that replaced those first measured."""

    slot: int  # its start, in seconds since 1970
    kind: Kind
    kw: float  # its load as it is stored
    kw_without: float  # with the wild readings at their neighbours' level, or before the first replacement


class ReadingDoubts:
    """The doubts of each meter that has readings of its own. A span includes `start` but not `end`."""

    def __init__(self, connection: sqlite3.Connection, slots: Slots, changes: Changes, step: int) -> None:
        self._db, self._slots, self._changes, self._step = connection, slots, changes, step

    def between(self, meter: str, start: int, end: int) -> list[ReadingDoubt]:
        """The doubts that stand, in time order. One goes when its slot is imported, voided or put right."""
        query = "SELECT slot, kind, kw_without FROM reading_doubts WHERE meter = ? AND slot >= ? AND slot < ?"
        doubts = []
        for slot, kind, kw_without in self._db.execute(f"{query} ORDER BY slot, kind", (meter, start, end)).fetchall():
            kw = float(self._slots.load(meter, slot, slot + self._step).kw[0])
            scale = self.scale_of(meter, slot)
            is_off = abs(kw - kw_without) > _MENDED_SHARE * abs(kw / scale - kw_without)  # False if the slot is missing
            if is_off and not self._slots.imported(meter, slot, slot + self._step)[0]:
                doubts.append(ReadingDoubt(slot, kind, kw, kw_without * scale))
        return doubts

    def scale_of(self, meter: str, slot: int) -> float:
        """What corrections have multiplied a slot by; NaN if one has voided it."""
        return float(self._changes.corrected(meter, Series.of(slot, self._step, np.ones(1))).kw[0])

    def add(self, meter: str, slot: int, kind: Kind, kw_without: float) -> None:
        """Record a doubt, unless the slot has one of that kind. `kw_without` is before any correction."""
        self._db.execute(
            "INSERT OR IGNORE INTO reading_doubts VALUES (?, ?, ?, ?, NULL)", (meter, slot, kind, kw_without)
        )

    def of_kind(self, meter: str, kind: Kind, start: float, end: float) -> dict[int, float]:
        """What `add` was given, by slot, whether or not the doubts stand."""
        query = "SELECT slot, kw_without FROM reading_doubts WHERE meter = ? AND kind = ? AND slot >= ? AND slot < ?"
        return dict(self._db.execute(query, (meter, kind, start, end)))

    def forget(self, meter: str, start: float, end: float, kind: Kind | None = None) -> None:
        """Delete the doubts in a span: those of one kind, or all."""
        query = "DELETE FROM reading_doubts WHERE meter = ? AND slot >= ? AND slot < ? AND kind = coalesce(?, kind)"
        self._db.execute(query, (meter, start, end, kind))
