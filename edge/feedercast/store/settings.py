"""The settings that shape each meter's slots, each with the time from which it holds."""

import json
import sqlite3
from contextlib import suppress
from typing import Any

SCHEMA = """
CREATE TABLE settings (
    meter TEXT NOT NULL,
    since REAL NOT NULL,  -- 0 for the first, which also holds for all that came before
    keys TEXT NOT NULL,   -- JSON: the configuration's keys and their values
    crc INTEGER,
    PRIMARY KEY (meter, since)
) WITHOUT ROWID;
"""
Keys = dict[str, Any]


class Settings:
    """Each meter's settings over time. Times are seconds since 1970."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection

    def all(self) -> dict[str, list[tuple[float, Keys]]]:
        """By meter, (since, keys) in time order. A damaged row is passed over."""
        found: dict[str, list[tuple[float, Keys]]] = {}
        for meter, since, text in self._db.execute("SELECT meter, since, CAST(keys AS BLOB) FROM settings ORDER BY 2"):
            with suppress(ValueError, TypeError):
                keys = dict(json.loads(text))
                found.setdefault(meter, []).append((since, keys))
        return found

    def put(self, meter: str, since: float, keys: Keys) -> None:
        """Let these keys hold from `since` on, in place of any that held then or later."""
        self._db.execute("DELETE FROM settings WHERE meter = ? AND since >= ?", (meter, since))
        self._db.execute("INSERT INTO settings VALUES (?, ?, ?, NULL)", (meter, since, json.dumps(keys)))
