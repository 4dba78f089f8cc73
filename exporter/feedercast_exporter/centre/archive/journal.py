"""The archive's own SQLite file: rows that wait for their Parquet files, and the marks of what it holds.

A message is acknowledged once its rows are committed here, and they leave once their file has been replaced. So after a
kill some may be added twice, which changes nothing, and none is lost.
"""

import json
import secrets
import sqlite3
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import pyarrow as pa
from pydantic_core import from_json, to_json

from feedercast_exporter.centre.archive import files
from feedercast_exporter.centre.archive.layout import INSTANT, METERS, METERS_A_PART, TABLES, Table
from feedercast_exporter.centre.archive.reader import Archive
from feedercast_exporter.centre.archive.rows import Rows
from feedercast_exporter.centre.views import MAX_METERS_A_SITE

FILE = "_journal.db"
MAX_METERS = 50_000
_SCHEMA = """
PRAGMA auto_vacuum = FULL;
PRAGMA journal_mode = WAL;
PRAGMA journal_size_limit = 8000000;
PRAGMA synchronous = FULL;
PRAGMA temp_store = MEMORY;
CREATE TABLE IF NOT EXISTS client (id TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS meters (number INTEGER PRIMARY KEY, row TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS waiting (number INTEGER PRIMARY KEY, file TEXT NOT NULL, rows BLOB NOT NULL);
CREATE INDEX IF NOT EXISTS waiting_by_file ON waiting (file);
CREATE TABLE IF NOT EXISTS marks (
    meter INTEGER NOT NULL, kind TEXT NOT NULL, key INTEGER NOT NULL, mark INTEGER NOT NULL,
    PRIMARY KEY (meter, kind, key)
) WITHOUT ROWID;
"""
_ROWS_A_BATCH, _BATCHES_A_WRITE = 10_000, 25  # as Python's objects, and as Arrow's arrays


@dataclass
class Meter:
    """A meter's number in the journal, and its row of `meters`."""

    number: int
    row: dict[str, Any] = field(default_factory=dict)


class Journal:
    """The journal of the archive in `folder`. Only `commit` and `write` commit; after an error, open it again."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._db = folder, sqlite3.connect(folder / FILE)
        self._db.executescript(_SCHEMA)
        self.sites: dict[str, dict[str, Meter]] = {}
        self._meter_count = 0
        if not self._db.execute("SELECT id FROM client").fetchone():
            self._db.execute("INSERT INTO client VALUES (?)", (f"archive-{secrets.token_hex(6)}",))
            known = Archive(folder).meters()  # of an archive whose journal was deleted: each keeps its part
            self._db.executemany("INSERT INTO meters VALUES (NULL, ?)", [(json.dumps(asdict(m)),) for m in known])
            self._db.commit()
        self.client_id: str = self._db.execute("SELECT id FROM client").fetchone()[0]
        for number, text in self._db.execute("SELECT number, row FROM meters"):
            self._remember(Meter(number, json.loads(text)))
        self.waiting_files = {file for (file,) in self._db.execute("SELECT DISTINCT file FROM waiting")}

    def meter(self, site: str, meter_id: str) -> Meter:
        """A meter, which is given a part if it is new. Raises `ValueError` if there are too many."""
        if meter := self.sites.get(site, {}).get(meter_id):
            return meter
        if len(self.sites.get(site, ())) >= MAX_METERS_A_SITE or self._meter_count >= MAX_METERS:
            raise ValueError(f"an archive takes {MAX_METERS_A_SITE} meters from a site, and {MAX_METERS:,} in all")
        meter = Meter(self._meter_count + 1, {"site": site, "meter": meter_id})
        self.describe(meter, {"part": self._meter_count // METERS_A_PART}, None)
        return self._remember(meter)

    def describe(self, meter: Meter, facts: dict[str, Any], issued: float | None) -> None:
        """Change some columns of a meter's row of `meters`."""
        if not facts.items() <= meter.row.items():
            meter.row |= facts
            self._db.execute("REPLACE INTO meters VALUES (?, ?)", (meter.number, json.dumps(meter.row)))
            self.add(meter, Rows(METERS, meter.row | {"issued": issued}))

    def add(self, meter: Meter, rows: Rows) -> None:
        """Keep rows until their file is written."""
        file = rows.table.file(meter.row["part"], rows.seconds)
        shared = {**rows.shared, "site": meter.row["site"], "meter": meter.row["meter"]}
        self._db.execute("INSERT INTO waiting VALUES (NULL, ?, ?)", (file, to_json((shared, rows.columns))))
        self.waiting_files.add(file)

    def mark(self, meter: Meter, kind: str, key: int, mark: int) -> None:
        """Note that an item is held, in place of any with its key."""
        self._db.execute("REPLACE INTO marks VALUES (?, ?, ?, ?)", (meter.number, kind, key, mark))

    def marks(self, meter: Meter, kind: str) -> dict[int, int]:
        """The marks of one kind, by their keys."""
        return dict(self._db.execute("SELECT key, mark FROM marks WHERE meter = ? AND kind = ?", (meter.number, kind)))

    def sum_of_marks(self, meter: Meter, kind: str, until: int) -> int:
        """The sum of those whose keys are before `until`."""
        query = "SELECT coalesce(sum(mark), 0) FROM marks WHERE meter = ? AND kind = ? AND key < ?"
        return int(self._db.execute(query, (meter.number, kind, until)).fetchone()[0])

    def forget_marks_before(self, meter: Meter, kind: str, key: int) -> None:
        """Forget the marks of items that the gateway no longer keeps. Their rows stay."""
        self._db.execute("DELETE FROM marks WHERE meter = ? AND kind = ? AND key < ?", (meter.number, kind, key))

    def forget_marks(self, meter: Meter, kind: str, keys: Iterable[int]) -> None:
        """The same, for some keys."""
        query = "DELETE FROM marks WHERE meter = ? AND kind = ? AND key = ?"
        self._db.executemany(query, [(meter.number, kind, key) for key in keys])

    def commit(self) -> None:
        """Make all that was added durable."""
        self._db.commit()

    def write(self, file: str) -> None:
        """Move the rows that wait for a file into it, or as many of the oldest as suit the memory."""
        table, batches, last_number = TABLES[file.partition("/")[0]], [], 0
        for batch, last_number in self._batches(table, file):  # noqa: B007
            batches.append(batch)
            if len(batches) == _BATCHES_A_WRITE:
                break
        files.add_rows(self._folder, table, file, batches)
        self._db.execute("DELETE FROM waiting WHERE file = ? AND number <= ?", (file, last_number))
        self._db.commit()
        if not self._db.execute("SELECT 1 FROM waiting WHERE file = ?", (file,)).fetchone():
            self.waiting_files.remove(file)

    def close(self) -> None:
        """What was not committed is discarded."""
        self._db.close()

    def _remember(self, meter: Meter) -> Meter:
        self.sites.setdefault(meter.row["site"], {})[meter.row["meter"]] = meter
        self._meter_count += 1
        return meter

    def _batches(self, table: Table, file: str) -> Iterator[tuple[pa.Table, int]]:
        """The waiting rows, oldest first, with the number of the last entry in each batch."""
        batch: dict[str, list[Any]] = {name: [] for name in table.schema.names}
        numbers = self._db.execute("SELECT number FROM waiting WHERE file = ? ORDER BY number", (file,)).fetchall()
        for (number,) in numbers:
            (text,) = self._db.execute("SELECT rows FROM waiting WHERE number = ?", (number,)).fetchone()
            shared, columns = from_json(text)
            count = max(map(len, columns.values()), default=1)
            for name, values in batch.items():
                values += columns.get(name) or [shared.get(name)] * count
            if len(batch["site"]) >= _ROWS_A_BATCH or number == numbers[-1][0]:
                yield _as_arrow(batch, table.schema), number
                batch = {name: [] for name in batch}


def _as_arrow(columns: dict[str, list[Any]], schema: pa.Schema) -> pa.Table:
    """Times come as seconds, of which Parquet has no type."""

    def in_seconds(kind: pa.DataType) -> pa.DataType:
        if pa.types.is_list(kind):
            return pa.list_(in_seconds(kind.value_type))
        if pa.types.is_struct(kind):
            return pa.struct({each.name: in_seconds(each.type) for each in kind})
        return pa.timestamp("s", "UTC") if kind == INSTANT else kind

    return pa.table(columns, pa.schema({each.name: in_seconds(each.type) for each in schema})).cast(schema)
