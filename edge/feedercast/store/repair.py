"""Making a sound store of all that can be read from a damaged one. The backup fills only what cannot."""

import shutil
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from feedercast.config import Config
from feedercast.files import sync
from feedercast.series import DAY
from feedercast.store import database, schema
from feedercast.store.changes import Change
from feedercast.store.checksums import is_sound
from feedercast.store.schema import TABLES, Table
from feedercast.store.store import Store

Row = tuple[Any, ...]
_STRIDES = [2**power for power in range(33)]  # past a bad page, in a key's own unit: rows, days or seconds
_PAGE_BYTES, _PAGE_COUNT = 4096, slice(28, 32)  # SQLite's default, and that field of its header
_FAULTS = (sqlite3.DatabaseError, UnicodeDecodeError, MemoryError)  # the last two of a garbled name or length


def repair(config: Config, heartbeat: Callable[[], None] = lambda: None) -> str:
    """Replace the store, which nothing may have open, and set the damaged one aside. Returns what was done.

    A kill at any point leaves one or the other. `heartbeat` is called for each row, as a sign of progress.
    """
    site = config.site
    path, draft = database.path_of(site), database.path_of(site).with_suffix(".repairing")
    aside = next(name for n in count(1) if not (name := path.with_suffix(f".damaged-{n}.db")).exists())
    path.touch()
    draft.unlink(missing_ok=True)
    try:
        with database.explained(site), closing(database.open_draft(site, draft)) as connection:
            schema.seal_writes(connection)
            store = Store(connection, config)
            text = f"the store was damaged and is set aside as {aside.name}: {_fill(store, draft, config, heartbeat)}"
            store.changes.add(Change(time.time(), "repair", "", text))
            store.put_state("repairs", (store.state("repairs") or {}) | {aside.name: text})
            store.commit()
        sync(draft)
        draft.replace(database.repaired_path_of(site))
    finally:
        draft.unlink(missing_ok=True)
    for suffix in ("-wal", "-shm", ""):
        with suppress(FileNotFoundError):
            Path(f"{path}{suffix}").rename(f"{aside}{suffix}")
    database.repaired_path_of(site).replace(path)
    return text


def _fill(store: Store, draft: Path, config: Config, heartbeat: Callable[[], None]) -> str:
    """Fill the empty store at `draft` from the damaged one and the backup. Returns words on what it got."""
    path, backup_path = database.path_of(config.site), database.backup_path_of(config.site)
    tables = [table for table in TABLES.values() if table.name != "site"]
    has_room = shutil.disk_usage(path.parent).free >= 2 * path.stat().st_size
    if not has_room:
        tables.remove(TABLES["forecasts"])  # most of the file: better to lose them than to stop for want of room
    with ExitStack() as stack:
        source = stack.enter_context(closing(_Source(path, heartbeat)))
        if has_room and source.grid() is None:
            copy = stack.enter_context(_with_first_page_of(draft, path))
            source = stack.enter_context(closing(_Source(copy, heartbeat)))
        damaged = [table for table in tables if not source.copy(table, store.connection)]
    names = [table.name for table in damaged]
    to_rework = store.connection.execute(
        f"SELECT meter, min(slot) FROM readings WHERE (meter, slot / {DAY}) NOT IN (SELECT meter, day FROM slots)"
        " GROUP BY meter"
    ).fetchall()
    has_backup = False
    if backup_path.exists():
        with closing(_Source(backup_path, heartbeat)) as backup:
            if has_backup := backup.grid() == (config.site.timezone, config.site.step_minutes):
                for table in damaged:
                    backup.copy(table, store.connection)
    _reconcile(store, config, dict(to_rework), lost_readings="readings" in names)

    if len(damaged) == len(tables) and has_backup:
        return "the last backup is restored, and what came after it is missing"
    if len(damaged) == len(tables):
        return "there was no sound backup, so history starts again"
    where = f"part of its {', '.join(names).replace('_', ' ')}"
    if set(names) - set(database.NOT_BACKED_UP):
        rest = "the backup is restored" if has_backup else "there was no sound backup"
        return f"all is kept but {where}, for which {rest}"
    return f"all is kept but {where}" if names else "all that it held is kept"


@contextmanager
def _with_first_page_of(empty: Path, damaged: Path) -> Iterator[Path]:
    """A copy of a store whose first page is lost. That says where the tables start, as it does in an empty store."""
    with empty.open("rb") as file:
        first_page = bytearray(file.read(_PAGE_BYTES))
    first_page[_PAGE_COUNT] = bytes(4)  # so that SQLite goes by the file's length
    copy = damaged.with_suffix(".reading")
    try:
        with damaged.open("rb") as source, copy.open("wb") as target:
            target.write(first_page)
            source.seek(_PAGE_BYTES)
            shutil.copyfileobj(source, target)
        with suppress(FileNotFoundError):
            shutil.copyfile(f"{damaged}-wal", f"{copy}-wal")
        yield copy
    finally:
        for suffix in ("", "-wal", "-shm"):
            Path(f"{copy}{suffix}").unlink(missing_ok=True)


def _reconcile(store: Store, config: Config, to_rework: dict[str, int], *, lost_readings: bool) -> None:
    """Have the engine work out again what is lost or out of date, from what was kept.

    `to_rework` has, by meter, the first slot that has readings and was not read from the damaged store.
    """
    for meter in config.fed_meters:
        saved = store.state(f"meter/{meter.id}") or {}
        if lost_readings and saved.get("marks"):  # closed slots are then only filled, never rebuilt
            saved["marks"]["complete_since"] = saved.get("closed_until", 0)
        if saved:
            store.put_state(f"meter/{meter.id}", saved | {"rework_since": to_rework.get(meter.id)})
    store.connection.execute(  # a result whose revision is lost would never be settled again
        "DELETE FROM event_results WHERE json_valid(body) AND json_extract(body, '$.revision') > ("
        " SELECT coalesce(max(revision), 0) FROM settlements AS s"
        " WHERE (s.meter, s.event, s.rule) = (event_results.meter, event_results.event, event_results.rule))"
    )


class _Source:
    """A store or a backup, of any format and in any state, from which rows are taken one at a time."""

    def __init__(self, path: Path, heartbeat: Callable[[], None]) -> None:
        self._db, self._heartbeat = database.connect(path), heartbeat
        self._has_failed = False
        self._first("PRAGMA writable_schema = ON")  # so that a garbled or cut-off table does not hide the others

    def close(self) -> None:
        self._db.close()

    def grid(self) -> Row | None:
        """The time zone and the step in minutes for which it was made."""
        return self._first("SELECT timezone, step_minutes FROM site")

    def copy(self, table: Table, target: sqlite3.Connection) -> bool:
        """Add the table's sound rows to `target`, where it has none with their key. Says whether that was all."""
        self._has_failed = False
        insert = f"INSERT OR IGNORE INTO {table.name} VALUES ({', '.join('?' * len(table.columns))})"
        for key in self._keys(table):
            self._heartbeat()
            row = self._first(f"SELECT * FROM {table.name} WHERE {_compared(table.key, '=')}", key) or ()
            if table.has_checksum and len(row) == len(table.columns) - 1:  # of an earlier format
                row = (*row, None)
            if len(row) == len(table.columns) and (not table.has_checksum or is_sound(row)):
                target.execute(insert, row)
            else:
                self._has_failed = True
        return self._is_whole(table)

    def _is_whole(self, table: Table) -> bool:
        try:
            if not schema.columns_in(self._db, table):  # as in an earlier format, unless all is gone
                return self.grid() is not None and self._first("PRAGMA user_version") != (database.FORMAT_VERSION,)
        except _FAULTS:
            return False
        return self._first(f"PRAGMA integrity_check({table.name})") == ("ok",) and not self._has_failed

    def _keys(self, table: Table) -> Iterator[Row]:
        """Every key that can be reached: from both ends, and from beyond each place where a walk is stopped."""
        select = f"SELECT {', '.join(table.key)} FROM {table.name}"
        rising, falling = (f"ORDER BY {', '.join(f'{each} {way}' for each in table.key)}" for way in ("ASC", "DESC"))
        seen: set[Row] = set()
        waiting = [self._first(f"{select} {order} LIMIT 1") for order in (falling, rising)]
        while waiting:
            if (key := waiting.pop()) is None or key in seen:
                continue
            seen.add(key)
            yield key
            for sign, order, direction in (("<", falling, -1), (">", rising, 1)):
                neighbour = self._first(f"{select} WHERE {_compared(table.key, sign)} {order} LIMIT 1", key)
                waiting.append(neighbour)
                if neighbour is None:
                    for start in _beyond(key, direction):
                        where = _compared(table.key[: len(start)], sign)
                        waiting.append(self._first(f"{select} WHERE {where} {order} LIMIT 1", start))

    def _first(self, query: str, parameters: Row = ()) -> Row | None:
        try:
            row: Row | None = self._db.execute(query, parameters).fetchone()
        except _FAULTS:
            self._has_failed = True
            return None
        return row


def _compared(columns: tuple[str, ...], sign: str) -> str:
    return f"({', '.join(columns)}) {sign} ({', '.join('?' * len(columns))})"


def _beyond(key: Row, direction: int) -> list[Row]:
    """Starts of keys ever further from this one, made by moving its first number."""
    for index, value in enumerate(key):
        if isinstance(value, int | float):
            return [(*key[:index], float(value + direction * stride)) for stride in _STRIDES]
    return []
