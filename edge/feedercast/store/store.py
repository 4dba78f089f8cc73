"""What the gateway remembers, in one SQLite file. Nothing here commits but `Store.commit`."""

import json
import sqlite3
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Any, Self, TypeVar

from feedercast.config import Config
from feedercast.errors import StoreError
from feedercast.store import database
from feedercast.store.changes import Changes
from feedercast.store.forecasts import Forecasts, OutsideForecasts
from feedercast.store.ledger import Ledger
from feedercast.store.outbox import Outbox
from feedercast.store.published import Published
from feedercast.store.reading_doubts import ReadingDoubts
from feedercast.store.readings import Readings
from feedercast.store.settings import Settings
from feedercast.store.slots import Slots
from feedercast.store.weather import WeatherPoints

_Restored = TypeVar("_Restored")
_CHECKED = b'{"crc32":'


class Store:
    """The tables of one site's store, on one connection. Open it with `write`, `read` or `scratch`."""

    def __init__(self, connection: sqlite3.Connection, config: Config) -> None:
        self.connection, self._site = connection, config.site
        self.slots = Slots(connection, config.site.calendar)
        self.readings = Readings(connection)
        self.weather = WeatherPoints(connection)
        self.forecasts = Forecasts(connection, config.site.calendar.step)
        self.outside = OutsideForecasts(connection)
        self.ledger = Ledger(connection)
        self.outbox = Outbox(connection)
        self.settings = Settings(connection)
        self.changes = Changes(connection)
        self.reading_doubts = ReadingDoubts(connection, self.slots, self.changes, config.site.calendar.step)
        self.published = Published(connection)
        self.damaged_keys: list[str] = []  # of the state rows that were set aside, until the engine has recorded that

    @classmethod
    @contextmanager
    def write(cls, config: Config) -> Iterator[Self]:
        """The site's store, made if there is none. What is not committed is discarded."""
        with database.explained(config.site), closing(database.open_writable(config.site)) as connection:
            yield cls(connection, config)

    @classmethod
    @contextmanager
    def read(cls, config: Config) -> Iterator[Self]:
        """The site's store as it stands now, while the daemon runs or not."""
        if not (path := database.path_of(config.site)).exists():
            raise StoreError(f"{path}: there is no store yet: run the daemon or import some history first")
        with database.explained(config.site), closing(database.open_readable(config.site)) as connection:
            yield cls(connection, config)

    @classmethod
    @contextmanager
    def scratch(cls, config: Config) -> Iterator[Self]:
        """A private copy of the site's store, or an empty one if there is none."""
        with database.explained(config.site), closing(database.open_copy(config.site)) as connection:
            yield cls(connection, config)

    def commit(self) -> None:
        """Make all changes since the last commit durable, together."""
        self.connection.commit()

    def data_version(self) -> int:
        """A number that changes when another process commits."""
        return int(self.connection.execute("PRAGMA data_version").fetchone()[0])

    def state(self, key: str) -> Any:
        """A JSON value that `put_state` kept, or None. A damaged one is set aside, and counts as none."""
        row = self.connection.execute("SELECT CAST(value AS BLOB) FROM state WHERE key = ?", (key,)).fetchone()
        try:
            return _parsed(row[0]) if row else None
        except ValueError:
            self._set_aside(key)
            return None

    def site_time(self) -> float:
        """Now, in seconds since 1970: by the system clock, or by the readings where the site keeps time by them."""
        saved = (self.state("site") or {}).get("now") if self._site.clock == "data" else None
        return saved or time.time()

    def restore(self, key: str, make: Callable[[Any], _Restored]) -> _Restored:
        """What `make` builds from a state row. If it cannot use the row, that is set aside and it is given None."""
        saved = self.state(key)
        try:
            return make(saved)
        except (AttributeError, LookupError, TypeError, ValueError):
            made = make(None)
            self._set_aside(key)
            return made

    def put_state(self, key: str, value: object) -> None:
        """Keep a JSON value under `key`. Nothing is written to the disk if it has not changed."""
        text = json.dumps(value, separators=(",", ":"))
        if isinstance(value, dict) and value:
            text = f"{_CHECKED.decode()}{zlib.crc32(text[1:].encode())},{text[1:]}"
        self.connection.execute(
            "INSERT INTO state VALUES (?, ?) ON CONFLICT DO UPDATE SET value = excluded.value"
            " WHERE value != excluded.value",
            (key, text),
        )

    def _set_aside(self, key: str) -> None:
        self.damaged_keys.append(key)
        if not self.connection.execute("PRAGMA query_only").fetchone()[0]:
            self.connection.execute("UPDATE OR REPLACE state SET key = 'damaged/' || key WHERE key = ?", (key,))

    def note_import(self, meter: str, since: int, until: int) -> None:
        """Record for the daemon, which may be running, that these slots have changed."""
        self.connection.execute("INSERT INTO imports VALUES (?, ?, ?, NULL)", (meter, since, until))

    def take_imports(self) -> list[tuple[str, int, int]]:
        """Remove and return what `note_import` left: (meter, since, until), in seconds since 1970."""
        if not self.connection.execute("SELECT 1 FROM imports").fetchone():
            return []
        return self.connection.execute("DELETE FROM imports RETURNING meter, since, until").fetchall()


def _parsed(text: bytes) -> Any:
    """A state row's value. An object starts with the CRC-32 of the rest of its text, unless format 1 wrote it."""
    head, _, rest = text.partition(b",")
    if not head.startswith(_CHECKED):
        return json.loads(text)
    if int(head.removeprefix(_CHECKED)) != zlib.crc32(rest):
        raise ValueError("it does not match its checksum")
    return json.loads(b"{" + rest)
