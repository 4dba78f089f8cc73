"""The last message on the topics that `feedercast forecast` shows, or that may have to be cleared."""

import json
import sqlite3
import zlib
from typing import Any

SCHEMA = """
CREATE TABLE published (
    meter TEXT NOT NULL,
    topic TEXT NOT NULL,    -- below the meter's own level
    payload BLOB NOT NULL,  -- JSON, compressed with zlib
    PRIMARY KEY (meter, topic)
);
"""
TOPICS = ("forecast/rolling", "forecast/peak", "forecast/outlook", "alarm", "headroom")


class Published:
    """Each meter's last message on each of `TOPICS`."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection

    def put(self, meter: str, topic: str, payload: bytes) -> None:
        """Keep a message in place of the last. An empty payload clears the topic."""
        self._db.execute("REPLACE INTO published VALUES (?, ?, ?)", (meter, topic, zlib.compress(payload, 1)))

    def last(self, meter: str, topic: str) -> Any:
        """The message as parsed JSON, or None if there is none, or it was cleared or is damaged."""
        query = "SELECT payload FROM published WHERE meter = ? AND topic = ?"
        row = self._db.execute(query, (meter, topic)).fetchone()
        try:
            return json.loads(zlib.decompress(row[0])) if row else None
        except (zlib.error, TypeError, ValueError):
            return None
