"""Slots and their inputs, packed a column and a UTC day to a row, so that a window is a few dozen rows."""

import sqlite3
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from feedercast.series.calendar import DAY, Calendar
from feedercast.series.slots import Floats, Mask, Series
from feedercast.store.checksums import check

SCHEMA = """
CREATE TABLE slots (
    meter TEXT NOT NULL,
    day INTEGER NOT NULL,  -- since 1970, in UTC
    kw BLOB NOT NULL,      -- a little-endian float64 for each slot that starts in that day, NaN if missing
    flags BLOB NOT NULL,   -- a byte for each: its quality, plus 4 if it was imported
    crc INTEGER,
    PRIMARY KEY (meter, day)
) WITHOUT ROWID;
CREATE TABLE inputs (
    meter TEXT NOT NULL,   -- empty for the site's weather, and # for that as it was forecast
    day INTEGER NOT NULL,
    name TEXT NOT NULL,
    value BLOB NOT NULL,   -- packed as kw is
    crc INTEGER,
    PRIMARY KEY (meter, day, name)
) WITHOUT ROWID;
"""
SITE = ""
ISSUED = "#"  # which is in no meter's id; its inputs are named for the weather and the lead: "temperature 24"
# Before a meter's id, it stands for that meter's own inputs as they were issued.
_QUALITY, _IMPORTED = 3, 4
_PACKED = np.dtype("<f8")


class Slots:
    """Each meter's slots and inputs. Times are seconds since 1970, and a span includes `start` but not `end`."""

    def __init__(self, connection: sqlite3.Connection, calendar: Calendar) -> None:
        self._db = connection
        self._step = calendar.step
        self._phase = calendar.ceil(0)
        self._unknown = np.full(DAY // calendar.step, np.nan, _PACKED).tobytes()

    def load(self, meter: str, start: int, end: int) -> Series:
        """A meter's load and its quality, with no events or inputs."""
        days, part = self._days(start, end)
        kw, flags = self._read(meter, days)
        return Series(start, self._step, kw[part], flags[part] & np.uint8(_QUALITY), np.zeros(len(kw), np.bool_)[part])

    def imported(self, meter: str, start: int, end: int) -> Mask:
        """For each slot of the span, whether it came from `feedercast import`."""
        days, part = self._days(start, end)
        return self._read(meter, days)[1][part] >= _IMPORTED

    def put(self, meter: str, series: Series, where: Mask, *, imported: bool = False) -> None:
        """Write the slots of `series` that `where` picks."""
        days, part = self._days(series.start, series.end)
        kw, flags = self._read(meter, days)
        kw[part][where] = series.kw[where]
        flags[part][where] = series.quality[where] | np.uint8(_IMPORTED * imported)
        kw, flags = kw.astype(_PACKED).reshape(len(days), -1), flags.reshape(len(days), -1)
        self._db.executemany(
            "REPLACE INTO slots VALUES (?, ?, ?, ?, NULL)",
            [(meter, days[row], kw[row].tobytes(), flags[row].tobytes()) for row in self._rows(part, where)],
        )

    def copy(self, source: str, target: str, series: Series, where: Mask) -> None:
        """Give `target` the slots that `where` picks of `series`, which is of `source`. Imported ones stay so."""
        imported = self.imported(source, series.start, series.end)
        self.put(target, series, where & imported, imported=True)
        self.put(target, series, where & ~imported)

    def span(self, meter: str) -> tuple[int, int] | None:
        """From the start of the first slot that is not missing to the end of the last."""
        edges = []
        for order, pick in (("ASC", 0), ("DESC", -1)):
            query = "SELECT * FROM slots WHERE meter = ? AND flags != zeroblob(length(flags))"
            if not (row := self._db.execute(f"{query} ORDER BY day {order} LIMIT 1", (meter,)).fetchone()):
                return None
            check("slots", row)
            _, day, _, flags, _ = row
            slot = int(np.flatnonzero(np.frombuffer(flags, np.uint8))[pick])
            edges.append(day * DAY + self._phase + slot * self._step)
        return edges[0], edges[1] + self._step

    def inputs(self, meter: str, start: int, end: int) -> dict[str, Floats]:
        """The columns kept for a meter, or for `SITE`, that have a row on any of these days."""
        days, part = self._days(start, end)
        return {name: values[part] for name, values in self._read_inputs(meter, days).items()}

    def put_inputs(self, meter: str, start: int, columns: Mapping[str, Floats]) -> None:
        """Write what is known in each column; a NaN leaves the stored value alone."""
        for name, new in columns.items():
            days, part = self._days(start, start + len(new) * self._step)
            values = self._read_inputs(meter, days).get(name, _unpack([self._unknown] * len(days)))
            changed = ~np.isnan(new) & (new != values[part])
            values[part][changed] = new[changed]
            rows = values.astype(_PACKED).reshape(len(days), -1)
            self._db.executemany(
                "REPLACE INTO inputs VALUES (?, ?, ?, ?, NULL)",
                [(meter, days[row], name, rows[row].tobytes()) for row in self._rows(part, changed)],
            )

    def issued_weather(self, start: int, end: int, meter: str = SITE) -> dict[tuple[str, int], Floats]:
        """The site's weather as it was forecast, or a meter's inputs known ahead, by name and lead in hours."""
        columns = ((key.rsplit(" ", 1), values) for key, values in self.inputs(ISSUED + meter, start, end).items())
        return {(name, int(lead_hours)): values for (name, lead_hours), values in columns}

    def put_issued_weather(self, name: str, lead_hours: int, start: int, values: Floats, meter: str = SITE) -> None:
        """Write the known values, as `put_inputs` does."""
        self.put_inputs(ISSUED + meter, start, {f"{name} {lead_hours}": values})

    def days(self, meter: str, since: int = 0) -> Iterator[Series]:
        """A meter's stored slots, a UTC day at a time, from the day that holds `since` on."""
        query = "SELECT day FROM slots WHERE meter = ? AND day >= ? ORDER BY day"
        for (day,) in self._db.execute(query, (meter, since // DAY)).fetchall():
            yield self.load(meter, day * DAY + self._phase, (day + 1) * DAY + self._phase)

    def newest_days(self, meter: str | None, count: int) -> int | None:
        """The start of the oldest of the newest `count` UTC days on which a meter, or any meter, has load."""
        days = "SELECT DISTINCT day FROM slots WHERE flags != zeroblob(length(flags))"
        days += " AND meter = :meter" if meter else " AND NOT instr(meter, ' ')"  # as in the alias of slots set aside
        days += " ORDER BY day DESC LIMIT :count"
        (day,) = self._db.execute(f"SELECT min(day) FROM ({days})", {"meter": meter, "count": count}).fetchone()
        return None if day is None else int(day) * DAY

    def meters(self) -> list[str]:
        """The id of every meter that has slots."""
        return [meter for (meter,) in self._db.execute("SELECT DISTINCT meter FROM slots")]

    def prune(self, meter: str, before: int) -> None:
        """Delete a meter's slots and inputs of the UTC days that end by `before`."""
        for table in ("slots", "inputs"):
            self._db.execute(f"DELETE FROM {table} WHERE meter = ? AND day < ?", (meter, before // DAY))

    def _days(self, start: int, end: int) -> tuple[range, slice]:
        """The days that hold these slots, and where the slots lie among those days' own."""
        first, count = start % DAY // self._step, max(0, (end - start) // self._step)
        return range(start // DAY, max(start, end - self._step) // DAY + 1), slice(first, first + count)

    def _rows(self, part: slice, where: Mask) -> list[int]:
        return sorted(set(((part.start + np.flatnonzero(where)) * self._step // DAY).tolist()))

    def _read(self, meter: str, days: range) -> tuple[Floats, NDArray[np.uint8]]:
        kw, flags = [self._unknown] * len(days), [bytes(DAY // self._step)] * len(days)
        for _, day, day_kw, day_flags, _ in self._checked_rows("slots", meter, days):
            kw[day - days.start], flags[day - days.start] = day_kw, day_flags
        return _unpack(kw), np.frombuffer(b"".join(flags), np.uint8).copy()

    def _read_inputs(self, meter: str, days: range) -> dict[str, Floats]:
        columns: dict[str, list[bytes]] = {}
        for _, day, name, value, _ in self._checked_rows("inputs", meter, days):
            if name not in columns:
                columns[name] = [self._unknown] * len(days)
            columns[name][day - days.start] = value
        return {name: _unpack(rows) for name, rows in sorted(columns.items())}

    def _checked_rows(self, table: str, meter: str, days: range) -> Iterator[tuple[Any, ...]]:
        query = f"SELECT * FROM {table} WHERE meter = ? AND day >= ? AND day < ?"
        for row in self._db.execute(query, (meter, days.start, days.stop)):
            check(table, row)
            yield row


def _unpack(rows: list[bytes]) -> Floats:
    return np.frombuffer(b"".join(rows), _PACKED).astype(np.float64)
