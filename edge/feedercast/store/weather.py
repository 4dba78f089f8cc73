"""Recent and coming weather, at the times for which it was given. Its slots are worked out from these."""

import sqlite3
from collections.abc import Iterable

SCHEMA = """
CREATE TABLE weather (
    name TEXT NOT NULL,
    time INTEGER NOT NULL,
    value REAL NOT NULL,
    observed INTEGER NOT NULL,  -- 0 for a forecast
    crc INTEGER,
    PRIMARY KEY (name, time)
) WITHOUT ROWID;
"""
Point = tuple[int, float, bool]  # time, value, and whether it was observed


class WeatherPoints:
    """Weather values by name and time, in seconds since 1970."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection

    def put(self, name: str, points: Iterable[Point]) -> None:
        """Store points of one quantity, in place of any at the same times."""
        self._db.executemany("REPLACE INTO weather VALUES (?, ?, ?, ?, NULL)", [(name, *point) for point in points])

    def drop_forecasts(self, name: str, first: int, last: int) -> None:
        """Delete the forecast points from `first` to `last` inclusive. Observations stay."""
        query = "DELETE FROM weather WHERE name = ? AND time BETWEEN ? AND ? AND NOT observed"
        self._db.execute(query, (name, first, last))

    def between(self, name: str, start: int, end: int) -> list[Point]:
        """The points of one quantity from `start` up to `end`, in time order."""
        query = "SELECT time, value, observed FROM weather WHERE name = ? AND time >= ? AND time < ? ORDER BY time"
        return self._db.execute(query, (name, start, end)).fetchall()

    def prune(self, before: int) -> None:
        """Delete every point earlier than `before`."""
        self._db.execute("DELETE FROM weather WHERE time < ?", (before,))
