"""Giving the disk back the room that a backlog of messages took in the store's file."""

import sqlite3

_LEAST_FREE_BYTES = 4 << 20
_LEAST_FREE_SHARE = 0.25  # the daily pruning frees less, and that room is soon used again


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
