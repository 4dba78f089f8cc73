"""Messages that the broker has not yet acknowledged. They are committed with the change that they announce."""

import sqlite3
from collections.abc import Iterable

from feedercast.messages import Message, Outgoing

SCHEMA = """
CREATE TABLE outbox (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    topic TEXT NOT NULL,
    payload BLOB NOT NULL,
    retain INTEGER NOT NULL,
    supersedes INTEGER NOT NULL,
    crc INTEGER
);
CREATE INDEX outbox_superseded ON outbox (topic) WHERE supersedes;
"""
MAX_WAITING_SLOTS = 500_000


class Outbox:
    """The queue of messages to publish, numbered in the order in which they were added."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection

    def add(self, messages: Iterable[Outgoing], *, coalesce: bool) -> None:
        """Queue messages. With `coalesce`, one that supersedes takes the place of any that waits on its topic."""
        for message in messages:
            if coalesce and message.supersedes:
                self._db.execute("DELETE FROM outbox WHERE topic = ? AND supersedes", (message.topic,))
            self._db.execute("INSERT INTO outbox VALUES (NULL, ?, ?, ?, ?, NULL)", message)

    def after(self, number: int, limit: int) -> list[tuple[int, Message]]:
        """Up to `limit` messages that follow `number`, in order, each with its own number."""
        query = "SELECT id, topic, payload, retain FROM outbox WHERE id > ? ORDER BY id LIMIT ?"
        rows = self._db.execute(query, (number, limit))
        return [(number, Message(topic, payload, bool(retain))) for number, topic, payload, retain in rows]

    def remove(self, numbers: Iterable[int]) -> None:
        """Delete the messages that the broker has acknowledged."""
        self._db.executemany("DELETE FROM outbox WHERE id = ?", [(number,) for number in numbers])

    def trim(self) -> int:
        """Drop the oldest `load` messages past the limit, and say how many. Settlements are retained, and all stay."""
        return self._db.execute(
            "DELETE FROM outbox WHERE NOT retain"
            " AND id <= (SELECT id FROM outbox WHERE NOT retain ORDER BY id DESC LIMIT 1 OFFSET ?)",
            (MAX_WAITING_SLOTS,),
        ).rowcount

    def __len__(self) -> int:
        return int(self._db.execute("SELECT count(*) FROM outbox").fetchone()[0])
