"""A copy of the retained messages that the broker has taken, from which they are sent again if it loses them."""

import sqlite3
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress

from feedercast.messages import Outgoing

SCHEMA = """
CREATE TABLE retained (
    topic TEXT PRIMARY KEY,
    payload BLOB NOT NULL  -- compressed with zlib
);
"""


class Retained:
    """The last message on each retained topic."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection

    def keep(self, numbers: Iterable[int]) -> None:
        """Copy the retained ones among these messages of the outbox, in order. An empty payload clears its topic."""
        for number in numbers:
            query = "SELECT topic, payload FROM outbox WHERE id = ? AND retain"
            for topic, payload in self._db.execute(query, (number,)).fetchall():
                if payload:
                    self._db.execute("REPLACE INTO retained VALUES (?, ?)", (topic, zlib.compress(payload, 1)))
                else:
                    self._db.execute("DELETE FROM retained WHERE topic = ?", (topic,))

    def messages(self) -> Iterator[Outgoing]:
        """Each that is sound, unless a later one on its topic waits in the outbox."""
        query = "SELECT topic FROM retained WHERE topic NOT IN (SELECT topic FROM outbox WHERE retain) ORDER BY rowid"
        for (topic,) in self._db.execute(query).fetchall():
            (packed,) = self._db.execute("SELECT payload FROM retained WHERE topic = ?", (topic,)).fetchone()
            with suppress(zlib.error, TypeError):
                yield Outgoing(topic, zlib.decompress(packed), retain=True, supersedes=True)
