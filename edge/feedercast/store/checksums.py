"""The checksum that ends a stored row. SQLite has none, so a flipped bit would otherwise read as another value."""

import sqlite3
import zlib
from collections.abc import Sequence


def checksum(*values: object) -> int:
    """The CRC-32 of a row's other columns, its key included."""
    return zlib.crc32(b"".join([value if type(value) is bytes else ascii(value).encode() for value in values]))


def is_sound(row: Sequence[object]) -> bool:
    """Whether a whole row is as it was written. One from before format 3 has no checksum, and is believed."""
    return row[-1] is None or row[-1] == checksum(*row[:-1])


def check(table: str, row: Sequence[object]) -> None:
    """Raise unless a whole row is sound."""
    if not is_sound(row):
        raise damage(f"a row of its {table} does not match its checksum")


def damage(what: str) -> sqlite3.DatabaseError:
    """The error that SQLite raises for damage that it finds itself, so that all damage is dealt with alike."""
    error = sqlite3.DatabaseError(what)
    error.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
    return error
