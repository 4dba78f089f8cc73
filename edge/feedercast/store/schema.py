"""The store's tables, and bringing an earlier format's up to them.

Format 2 added tables, and a checksum inside state rows. Format 3 adds tables and the column `crc` (see `checksums`),
and drops the table `learnt`, a cache. A table gets a checksum by ending with that column. Writers leave it NULL, and
triggers fill it.
"""

import sqlite3
from contextlib import closing
from dataclasses import dataclass

from feedercast.store import (
    changes,
    forecasts,
    ledger,
    outbox,
    published,
    reading_doubts,
    readings,
    retained,
    settings,
    slots,
    weather,
)

_PARTS = (slots, readings, reading_doubts, weather, forecasts, ledger, outbox, settings, changes, published, retained)
_SCHEMA = """
CREATE TABLE site (timezone TEXT NOT NULL, step_minutes INTEGER NOT NULL, crc INTEGER);
CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
CREATE TABLE imports (meter TEXT NOT NULL, since INTEGER NOT NULL, until INTEGER NOT NULL, crc INTEGER);
""" + "".join(part.SCHEMA for part in _PARTS)


@dataclass(frozen=True)
class Table:
    """One table of the present format."""

    name: str
    columns: tuple[str, ...]
    key: tuple[str, ...]  # by which SQLite orders the rows

    @property
    def has_checksum(self) -> bool:
        """Whether its rows end with one."""
        return self.columns[-1] == "crc"


def _describe() -> tuple[dict[str, str], dict[str, Table]]:
    """The statement that makes each table and index, and each table's columns, by name."""
    with closing(sqlite3.connect(":memory:")) as model:
        model.executescript(_SCHEMA)
        statements = dict(model.execute("SELECT name, sql FROM sqlite_master WHERE name NOT LIKE 'sqlite%'"))
        tables = {}
        for name, statement in statements.items():
            if columns := dict(model.execute("SELECT name, pk FROM pragma_table_info(?)", (name,))):
                primary_key = sorted((column for column in columns if columns[column]), key=columns.__getitem__)
                key = primary_key if statement.endswith("WITHOUT ROWID") else ["rowid"]
                tables[name] = Table(name, tuple(columns), tuple(key))
    return statements, tables


_STATEMENTS, TABLES = _describe()


def upgrade(connection: sqlite3.Connection) -> None:
    """Add all that an empty store, or one of an earlier format, lacks. The caller commits."""
    connection.execute("DROP TABLE IF EXISTS learnt")
    for statement in _missing_statements(connection):
        connection.execute(statement)
    for table in _tables_without_checksum(connection):
        connection.execute(f"ALTER TABLE {table.name} ADD COLUMN crc INTEGER")
        if table.name != "forecasts":  # most of the file, and all replaced within `keep_forecast_days`
            connection.execute(_sealing(table))


def disguise(connection: sqlite3.Connection) -> None:
    """Let this connection read a store of an earlier format as one of this, without writing to it."""
    for table in _tables_without_checksum(connection):
        connection.execute(f"CREATE TEMP VIEW {table.name} AS SELECT *, NULL AS crc FROM main.{table.name}")
    for statement in _missing_statements(connection):
        connection.execute(statement.replace("CREATE TABLE", "CREATE TEMP TABLE"))


def seal_writes(connection: sqlite3.Connection) -> None:
    """Give every row that this connection writes its checksum. The triggers are its own, and not in the file."""
    for table in TABLES.values():
        if table.has_checksum:
            this_row = " AND ".join(f"{column} = NEW.{column}" for column in table.key)
            for name, write in (("insert", "INSERT"), ("update", f"UPDATE OF {', '.join(table.columns[:-1])}")):
                connection.execute(
                    f"CREATE TEMP TRIGGER {table.name}_{name} AFTER {write} ON main.{table.name}"
                    f" BEGIN {_sealing(table)} WHERE {this_row}; END"
                )


def columns_in(connection: sqlite3.Connection, table: Table) -> tuple[str, ...]:
    """The table's columns as this store has them; none if it lacks the table."""
    return tuple(name for (name,) in connection.execute("SELECT name FROM pragma_table_info(?)", (table.name,)))


def _sealing(table: Table) -> str:
    return f"UPDATE {table.name} SET crc = checksum({', '.join(table.columns[:-1])})"


def _missing_statements(connection: sqlite3.Connection) -> list[str]:
    present = {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}
    return [statement for name, statement in _STATEMENTS.items() if name not in present]


def _tables_without_checksum(connection: sqlite3.Connection) -> list[Table]:
    checked = (table for table in TABLES.values() if table.has_checksum)
    return [table for table in checked if columns_in(connection, table) == table.columns[:-1]]
