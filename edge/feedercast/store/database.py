"""The SQLite file: its format, opening it, and getting it back after damage."""

import os
import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from itertools import count
from pathlib import Path

from feedercast.config.site import Site
from feedercast.errors import StoreError
from feedercast.store import (
    changes,
    forecasts,
    ledger,
    outbox,
    published,
    reading_doubts,
    readings,
    settings,
    slots,
    weather,
)

FORMAT_VERSION = 2
"""Format 2 adds tables to format 1, and a checksum to state rows. It changes nothing that format 1 holds."""
_APPLICATION_ID = 0x46434153  # "FCAS"
_PARTS = (slots, readings, reading_doubts, weather, forecasts, ledger, outbox, settings, changes, published)
_SCHEMA = """
CREATE TABLE site (timezone TEXT NOT NULL, step_minutes INTEGER NOT NULL);
CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
CREATE TABLE learnt (meter TEXT PRIMARY KEY, state BLOB NOT NULL);
CREATE TABLE imports (meter TEXT NOT NULL, since INTEGER NOT NULL, until INTEGER NOT NULL);
""" + ";".join(part.SCHEMA for part in _PARTS)
# These are bulky, and either short-lived or rebuilt from the rest: copying them would only wear the card.
_NOT_BACKED_UP = ("readings", "forecasts", "learnt", "outbox", "published")
_LEAST_BACKUP_SHARE = 0.75  # of what the last backup holds
_LOCK_WAIT_SECONDS = 30
_RESTORED_AT_START = "the daemon restores it when it starts"


class DamagedStoreError(StoreError):
    """The file is not the database that was written."""


class StoreMismatchError(StoreError):
    """The store is sound, but not one that this configuration or release can use. Waiting will not help."""


class StoreGridError(StoreMismatchError):
    """The store was made for another time zone or step."""


def path_of(site: Site) -> Path:
    """Where the site's store is."""
    return site.state_dir / "feedercast.db"


def backup_path_of(site: Site) -> Path:
    """Where the backup of the site's store is."""
    return site.state_dir / "feedercast.backup.db"


@contextmanager
def explained(site: Site) -> Iterator[None]:
    """Turn the failures of SQLite and of the state folder into the cause and the cure."""
    try:
        yield
    except sqlite3.DatabaseError as error:
        place = path_of(site)
        match getattr(error, "sqlite_errorcode", 0) & 0xFF:
            case sqlite3.SQLITE_CORRUPT | sqlite3.SQLITE_NOTADB:
                raise DamagedStoreError(f"{place} is damaged ({error}): {_RESTORED_AT_START}") from None
            case sqlite3.SQLITE_FULL:
                raise StoreError(f"{place}: the disk is full: free some space") from None
            case sqlite3.SQLITE_READONLY | sqlite3.SQLITE_CANTOPEN | sqlite3.SQLITE_PERM:
                raise StoreError(f"{place}: read-only ({error}): check the mount and the folder's owner") from None
            case sqlite3.SQLITE_IOERR:
                raise StoreError(f"{place}: {error}: check that the disk is sound, writable and not full") from None
            case sqlite3.SQLITE_BUSY:
                raise StoreError(f"{place} is locked by another program: let it finish") from None
        raise
    except OSError as error:
        if not error.filename or not Path(error.filename).is_relative_to(site.state_dir):
            raise
        raise StoreError(f"{error.filename}: {error.strerror}: state_dir must be a writable folder with room") from None


def make_folder(site: Site) -> Path:
    """Make the state folder if there is none, and return it."""
    site.state_dir.mkdir(parents=True, exist_ok=True)
    return site.state_dir


def check_fit(site: Site) -> None:
    """Raise if there is a sound store that this site cannot use. Other faults are left for whoever opens it."""
    try:
        with explained(site):
            if path_of(site).exists():
                open_readable(site).close()
    except StoreMismatchError:
        raise
    except StoreError:
        return


def open_writable(site: Site) -> sqlite3.Connection:
    """Open the store for durable writes, making it if there is neither a store nor a backup."""
    make_folder(site)
    with _opening(path_of(site)) as connection:
        if _is_blank(connection) and backup_path_of(site).exists():
            raise DamagedStoreError(f"{path_of(site)} is gone or empty: {_RESTORED_AT_START}")
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")  # an acknowledgement promises that a power cut loses nothing
        connection.execute("PRAGMA journal_size_limit = 8388608")
        _prepare(connection, site)
    return connection


def open_readable(site: Site) -> sqlite3.Connection:
    """Open one read-only snapshot of the store, even on a read-only disk."""
    path = path_of(site).absolute()
    # Reading a WAL file means making its side files. With no log there is no writer, so where they cannot be made,
    # the file can be read as it lies.
    frozen = not Path(f"{path}-wal").exists() and not os.access(path.parent, os.W_OK)
    with _opening(path.as_uri() + ("?immutable=1" if frozen else "?mode=rw")) as connection:
        connection.execute("PRAGMA temp_store = MEMORY")
        connection.execute("BEGIN")  # one snapshot for all that follows
        _check_format(connection, site)
        _add_missing_tables(connection, temporary=True)  # an older format is read as it lies
        connection.execute("PRAGMA query_only = ON")
    return connection


def open_copy(site: Site) -> sqlite3.Connection:
    """Open a temporary copy of the store, or an empty one if there is none."""
    with _opening("") as copy:  # SQLite's own temporary file, which it keeps in memory while it is small
        if path_of(site).exists():
            with closing(open_readable(site)) as original:
                original.backup(copy)
        _prepare(copy, site)
    return copy


def verify(connection: sqlite3.Connection, site: Site) -> None:
    """Read every page, so that damage is found now and not by a forecast."""
    (verdict,) = connection.execute("PRAGMA quick_check(1)").fetchone()
    if verdict != "ok":
        raise DamagedStoreError(f"{path_of(site)} is damaged ({verdict.splitlines()[-1]})")


def back_up(site: Site) -> None:
    """Replace the backup with a copy of what is committed, all at once. Refused if that holds much less."""
    draft = backup_path_of(site).with_suffix(".draft")
    with explained(site), _opening(path_of(site)) as live, closing(live):
        live.execute("BEGIN IMMEDIATE")  # the write lock keeps two processes from sharing the draft
        draft.unlink(missing_ok=True)
        try:
            _copy_lasting_tables(site, draft)
            _refuse_if_much_smaller(site, draft)
            with draft.open("rb") as file:
                os.fsync(file.fileno())
            draft.replace(backup_path_of(site))
        finally:
            draft.unlink(missing_ok=True)


def _refuse_if_much_smaller(site: Site, draft: Path) -> None:
    """Whatever made the store lose its history must not take the backup's too."""
    backup = backup_path_of(site)
    try:
        before = _days_held(site, backup) if backup.exists() else 0
    except sqlite3.DatabaseError:
        return  # a damaged backup is worth nothing
    if (days := _days_held(site, draft)) < _LEAST_BACKUP_SHARE * before - 2:
        raise StoreError(
            f"{backup} holds {before} days of load and the store only {days}, so it is kept as it is: "
            "move it elsewhere if the loss was meant"
        )


def _days_held(site: Site, path: Path) -> int:
    """Days of load over all meters, without those that `keep_days` lets go in any case."""
    query = "SELECT total(min(days, ?)) FROM (SELECT count(*) AS days FROM slots GROUP BY meter)"
    with _opening(path) as connection, closing(connection):
        return int(connection.execute(query, (site.keep_days,)).fetchone()[0])


def _copy_lasting_tables(site: Site, target: Path) -> None:
    with _opening(target) as copy, closing(copy):
        copy.execute("PRAGMA journal_mode = OFF")
        copy.execute("PRAGMA synchronous = OFF")
        _prepare(copy, site)
        copy.execute("ATTACH ? AS live", (str(path_of(site)),))
        copy.execute("BEGIN")
        for (table,) in copy.execute("SELECT name FROM main.sqlite_master WHERE type = 'table'").fetchall():
            if table not in _NOT_BACKED_UP:
                copy.execute(f'DELETE FROM main."{table}"')
                copy.execute(f'INSERT INTO main."{table}" SELECT * FROM live."{table}"')
        copy.commit()


def restore(site: Site) -> str:
    """Set a damaged store aside and put the backup in its place. Returns what was done."""
    path, backup = path_of(site), backup_path_of(site)
    aside = next(name for n in count(1) if not (name := path.with_suffix(f".damaged-{n}.db")).exists())
    for suffix in ("-wal", "-shm", ""):
        if Path(f"{path}{suffix}").exists():
            Path(f"{path}{suffix}").rename(f"{aside}{suffix}")
    done = f"the store was damaged and is set aside as {aside.name}"
    if not backup.exists():
        return f"{done}; there was no backup, so history starts again"
    try:
        with explained(site), _opening(backup) as good, closing(good):
            verify(good, site)
            with closing(sqlite3.connect(path)) as fresh:
                good.backup(fresh)
            if not _is_blank(good):
                return f"{done}; the last backup is restored, and what came after it is missing"
    except DamagedStoreError:
        pass
    backup.rename(aside.with_suffix(".backup.db"))
    return f"{done}; so was its backup, so history starts again"


@contextmanager
def _opening(target: Path | str) -> Iterator[sqlite3.Connection]:
    """A connection that is closed if setting it up fails."""
    connection = sqlite3.connect(target, _LOCK_WAIT_SECONDS, isolation_level="IMMEDIATE", uri=isinstance(target, str))
    try:
        connection.execute("PRAGMA cache_size = -512")  # KiB; the kernel caches the rest, and can give it back
        yield connection
    except BaseException:
        connection.close()
        raise


def _is_blank(connection: sqlite3.Connection) -> bool:
    return not connection.execute("SELECT 1 FROM sqlite_master").fetchone()


def _prepare(connection: sqlite3.Connection, site: Site) -> None:
    """Make a new store, or bring an older one to this format. One transaction does either, so a kill does no harm."""
    connection.execute("BEGIN IMMEDIATE")
    if _is_blank(connection):
        _add_missing_tables(connection)
        connection.execute("INSERT INTO site VALUES (?, ?)", (site.timezone, site.step_minutes))
        connection.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
    _check_format(connection, site)
    _add_missing_tables(connection)
    if connection.execute("PRAGMA user_version").fetchone() != (FORMAT_VERSION,):
        connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
    connection.commit()


def _add_missing_tables(connection: sqlite3.Connection, *, temporary: bool = False) -> None:
    present = {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}
    statement = ""
    for piece in _SCHEMA.split(";"):  # `executescript` would commit, and let another process in half-way
        statement += piece + ";"
        if sqlite3.complete_statement(statement):
            made = re.search(r"CREATE (TABLE|INDEX) (?:IF NOT EXISTS )?(\w+)", statement)
            if made and made[2] not in present:
                connection.execute(statement.replace("CREATE TABLE", "CREATE TEMP TABLE") if temporary else statement)
            statement = ""


def grid_of(site: Site) -> tuple[str, int]:
    """The time zone, and the step in minutes, for which the site's store was made."""
    with explained(site), _opening(path_of(site)) as connection, closing(connection):
        with suppress(StoreGridError):
            _check_format(connection, site)
        timezone, step_minutes = connection.execute("SELECT timezone, step_minutes FROM site").fetchone()
    return timezone, step_minutes


def _check_format(connection: sqlite3.Connection, site: Site) -> None:
    place = path_of(site)
    if _is_blank(connection):
        raise StoreError(f"{place}: the store is empty: run the daemon or import some history first")
    if connection.execute("PRAGMA application_id").fetchone() != (_APPLICATION_ID,):
        raise StoreMismatchError(f"{place} is another program's database: move it, or choose another state_dir")
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if version > FORMAT_VERSION:
        raise StoreMismatchError(f"{place} has format {version}, from a later release: upgrade feedercast")
    timezone, step_minutes = connection.execute("SELECT timezone, step_minutes FROM site").fetchone()
    if (timezone, step_minutes) != (site.timezone, site.step_minutes):
        raise StoreGridError(
            f"{place} was made for {timezone} at a step of {step_minutes} minutes, not {site.timezone} at"
            f" {site.step_minutes}: set those back, or run `feedercast convert`"
        )
