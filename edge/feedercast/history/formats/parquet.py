"""Parquet files, which pyarrow reads a batch of rows at a time."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from feedercast.history.cells.numbers import exact_number
from feedercast.history.formats.text import Row
from feedercast.history.limits import MAX_COLUMNS, MAX_FILE_BYTES, MAX_VALUES
from feedercast.history.notes import Notes

_BATCH_CELLS = 1 << 15


def rows(path: Path, file_timezone: str | None, notes: Notes) -> Iterator[Row]:
    """The columns' names and then each row, as a CSV file would have them. Lists and raw bytes are left out."""
    try:
        import pyarrow as arrow
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise notes.refusal("is Parquet, which needs a library: pip install 'feedercast[parquet]'") from None
    try:
        with ParquetFile(path) as file:
            _check_size(file.metadata, notes)
            if not file_timezone:
                yield from _clock_of_int96(file, notes)
            kept = [place for place, column in enumerate(file.schema_arrow) if not arrow.types.is_nested(column.type)]
            yield [file.schema_arrow[place].name.replace("__index_level_0__", "index") for place in kept]
            for batch in file.iter_batches(_BATCH_CELLS // (len(kept) + 1), use_threads=False):
                yield from map(list, zip(*(_cells(arrow, batch.column(place)) for place in kept), strict=True))
    except (arrow.ArrowException, OSError, ValueError, OverflowError) as error:
        raise notes.refusal(f"is damaged ({str(error)[:200]}): export it again") from None


def _clock_of_int96(file: Any, notes: Notes) -> Iterator[Row]:
    """A title that names the clock of INT96 times, if there are any, as that old type does not state one.

    Spark and Hive write them in UTC. Impala and pandas write whatever clock they were given.
    """
    if any(file.schema.column(place).physical_type == "INT96" for place in range(file.metadata.num_columns)):
        if "impala" in (file.metadata.created_by or "") or b"ARROW:schema" in (file.metadata.metadata or {}):
            raise notes.refusal("has INT96 times, which may be UTC or local: give --file-timezone UTC, or their zone")
        yield ["Time zone UTC"]


def _check_size(metadata: Any, notes: Notes) -> None:
    groups = (metadata.row_group(number) for number in range(metadata.num_row_groups))
    if metadata.num_columns > MAX_COLUMNS:
        raise notes.refusal(f"has over {MAX_COLUMNS} columns: keep those that matter")
    if metadata.num_rows * metadata.num_columns > MAX_VALUES:
        raise notes.refusal(f"has over {MAX_VALUES} cells: split it")
    if sum(group.total_byte_size for group in groups) > MAX_FILE_BYTES:
        raise notes.refusal(f"is larger than {MAX_FILE_BYTES >> 30} GB when unpacked: split it")


def _cells(arrow: Any, column: Any) -> list[str]:
    kind, zone = column.type, ""
    if arrow.types.is_timestamp(kind):  # one that has a zone is stored in UTC
        column, zone = column.cast(arrow.timestamp(kind.unit)), "Z" * bool(kind.tz)
    try:
        texts = column.cast(arrow.string()).to_pylist()
    except (arrow.ArrowInvalid, arrow.ArrowNotImplementedError):  # bytes that are no text, such as a UUID
        return [""] * len(column)
    cells = [cell + zone if cell else "" for cell in texts]
    return list(map(exact_number, cells)) if arrow.types.is_floating(kind) or arrow.types.is_decimal(kind) else cells
