"""The SQLite file: its format, opening it, checking it, backing it up, and giving back the room that a backlog took."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path

from feedercast.config.site import Site
from feedercast.errors import StoreError
from feedercast.files import sync
from feedercast.store import checksums, schema

FORMAT_VERSION = 3
_APPLICATION_ID = 0x46434153  # "FCAS"
# These are bulky, and either short-lived or rebuilt from the rest: copying them would only wear the card.
NOT_BACKED_UP = ("readings", "forecasts", "outbox", "published", "retained")
_BACKED_UP = [table for table in schema.TABLES if table not in NOT_BACKED_UP]
_LEAST_BACKUP_SHARE = 0.75  # of what the last backup holds
_LOCK_WAIT_SECONDS = 30
_LEAST_FREE_BYTES = 4 << 20
_LEAST_FREE_SHARE = 0.25  # the daily pruning frees less, and that room is soon used again


class DamagedStoreError(StoreError):
    """The file is not the database that was written."""

    def __init__(self, place: Path, cause: str) -> None:
        cure = "start or reload the daemon, which repairs it, or run `feedercast repair`"
        super().__init__(f"{place} is damaged ({cause}): {cure}")
        self.cause = cause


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


def repaired_path_of(site: Site) -> Path:
    """Where a repaired store waits, whole, for the moment in which the damaged one is moved away."""
    return site.state_dir / "feedercast.repaired.db"


@contextmanager
def explained(site: Site) -> Iterator[None]:
    """Turn the failures of SQLite and of the state folder into the cause and the cure."""
    try:
        yield
    except sqlite3.DatabaseError as error:
        place = path_of(site)
        match getattr(error, "sqlite_errorcode", 0) & 0xFF:
            case sqlite3.SQLITE_CORRUPT | sqlite3.SQLITE_NOTADB:
                raise DamagedStoreError(place, str(error)) from None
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
    site.state_dir.mkdir(mode=0o750, parents=True, exist_ok=True)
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
    if repaired_path_of(site).exists() and not path_of(site).exists():
        repaired_path_of(site).replace(path_of(site))
    with _opening(path_of(site)) as connection:
        if _is_blank(connection) and backup_path_of(site).exists():
            raise DamagedStoreError(path_of(site), "it is gone or empty")
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")  # an acknowledgement promises that a power cut loses nothing
        connection.execute("PRAGMA journal_size_limit = 8388608")
        _prepare(connection, site)
        schema.seal_writes(connection)
    return connection


def open_draft(site: Site, path: Path) -> sqlite3.Connection:
    """Make an empty store that is worth nothing until it is whole, so is written with no journal and no syncs."""
    with _opening(path) as connection:
        connection.execute("PRAGMA main.journal_mode = OFF")
        connection.execute("PRAGMA synchronous = OFF")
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
        schema.disguise(connection)
        connection.execute("PRAGMA query_only = ON")
    return connection


def open_copy(site: Site) -> sqlite3.Connection:
    """Open a temporary copy of the store, or an empty one if there is none."""
    with _opening("") as copy:  # SQLite's own temporary file, which it keeps in memory while it is small
        if path_of(site).exists():
            with closing(open_readable(site)) as original:
                original.backup(copy)
        _prepare(copy, site)
        schema.seal_writes(copy)
    return copy


def verify(connection: sqlite3.Connection) -> None:
    """Read every page, so that damage is found now and not by a forecast."""
    _check_structure(connection, "1")
    for table in schema.TABLES.values():
        if table.name != "forecasts":  # most of the file; each is checked when it is read
            check_rows(connection, table.name)


def check_rows(connection: sqlite3.Connection, table: str) -> None:
    """Raise if any row of a table fails its checksum."""
    if schema.TABLES[table].has_checksum:
        for row in connection.execute(f"SELECT * FROM {table}"):
            checksums.check(table, row)


def _check_structure(connection: sqlite3.Connection, scope: str) -> None:
    """`scope` is a table's name, or for the whole file the most faults to look for."""
    (verdict,) = connection.execute(f"PRAGMA integrity_check({scope})").fetchone()
    if verdict != "ok":
        raise checksums.damage(verdict.splitlines()[-1])


def back_up(site: Site) -> None:
    """Replace the backup with a copy of what is committed, all at once. Refused if that is damaged or has lost much."""
    draft = backup_path_of(site).with_suffix(".draft")
    with explained(site), _opening(path_of(site)) as live, closing(live):
        live.execute("BEGIN IMMEDIATE")  # the write lock keeps two processes from sharing the draft
        for table in _BACKED_UP:
            _check_structure(live, table)
            check_rows(live, table)
        draft.unlink(missing_ok=True)
        try:
            _copy_lasting_tables(site, draft)
            _refuse_if_much_smaller(site, draft)
            sync(draft)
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
    with closing(open_draft(site, target)) as copy:
        copy.execute("ATTACH ? AS live", (str(path_of(site)),))
        copy.execute("BEGIN")
        copy.execute("DELETE FROM main.site")
        for table in _BACKED_UP:
            copy.execute(f"INSERT INTO main.{table} SELECT * FROM live.{table}")
        copy.commit()


def is_worth_shrinking(connection: sqlite3.Connection) -> bool:
    """Whether enough of the file is unused to repay writing the rest again."""
    free, pages, page_bytes = (
        connection.execute(f"PRAGMA {name}").fetchone()[0] for name in ("freelist_count", "page_count", "page_size")
    )
    return bool(free * page_bytes >= _LEAST_FREE_BYTES and free >= _LEAST_FREE_SHARE * pages)


def shrink(connection: sqlite3.Connection) -> None:
    """Write the file again without its unused pages, in one transaction. All else must be committed.

    That takes room for a copy. Without it the file stays as it is, and its unused pages still serve.
    """
    try:
        connection.execute("VACUUM")
        connection.execute("PRAGMA wal_checkpoint(PASSIVE)")
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode & 0xFF not in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_BUSY):
            raise


def connect(target: Path | str) -> sqlite3.Connection:
    """A connection to a file, or to a URI, whatever that holds."""
    connection = sqlite3.connect(target, _LOCK_WAIT_SECONDS, isolation_level="IMMEDIATE", uri=isinstance(target, str))
    connection.text_factory = partial(str, encoding="utf-8", errors="replace")  # garbled text then fails its checksum
    connection.create_function("checksum", -1, checksums.checksum)
    return connection


@contextmanager
def _opening(target: Path | str) -> Iterator[sqlite3.Connection]:
    """A connection that is closed if setting it up fails."""
    connection = connect(target)
    try:
        try:
            connection.execute("PRAGMA cache_size = -512")  # KiB; the kernel caches the rest, and can give it back
        except UnicodeDecodeError:  # of SQLite's complaint, which quotes the garbled text
            raise checksums.damage("its list of tables is garbled") from None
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
        schema.upgrade(connection)
        grid = site.timezone, site.step_minutes
        connection.execute("INSERT INTO site VALUES (?, ?, ?)", (*grid, checksums.checksum(*grid)))
        connection.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
    version = _check_format(connection, site)
    schema.upgrade(connection)
    if version != FORMAT_VERSION:
        connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
    connection.commit()
    for table in schema.TABLES.values():
        if schema.columns_in(connection, table) != table.columns:
            raise checksums.damage(f"its table of {table.name} has the wrong columns")


def grid_of(site: Site) -> tuple[str, int]:
    """The time zone, and the step in minutes, for which the site's store was made."""
    with explained(site), _opening(path_of(site)) as connection, closing(connection):
        with suppress(StoreGridError):
            _check_format(connection, site)
        timezone, step_minutes = connection.execute("SELECT timezone, step_minutes FROM site").fetchone()
    return timezone, step_minutes


def _check_format(connection: sqlite3.Connection, site: Site) -> int:
    """Raise unless this release and this site can use the store. Returns its format."""
    place = path_of(site)
    if _is_blank(connection):
        raise StoreError(f"{place}: the store is empty: run the daemon or import some history first")
    if connection.execute("PRAGMA application_id").fetchone() != (_APPLICATION_ID,):
        raise StoreMismatchError(f"{place} is another program's database: move it, or choose another state_dir")
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if version > FORMAT_VERSION:
        raise StoreMismatchError(f"{place} has format {version}, from a later release: upgrade feedercast")
    if not (row := connection.execute("SELECT * FROM site").fetchone()):
        raise checksums.damage("its time zone and step are gone")
    timezone, step_minutes, *crc = row
    if crc:
        checksums.check("site", row)
    if (timezone, step_minutes) != (site.timezone, site.step_minutes):
        raise StoreGridError(
            f"{place} was made for {timezone} at a step of {step_minutes} minutes, not {site.timezone} at"
            f" {site.step_minutes}: set those back, or run `feedercast convert`"
        )
    return int(version)
