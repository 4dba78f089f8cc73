"""Writing the archive's files. Each is replaced whole, so a reader or a kill finds the old one or the new."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import compute, dataset, parquet

from feedercast.files import sync
from feedercast_exporter.centre.archive.layout import FORMAT, FORMAT_FILE, ArchiveError, Table, check_format

_PARTIAL = "_partial"  # outside every table's folder
_ROWS_A_GROUP = 8192  # a few leads of a day's forecasts; a reader skips the groups that it does not need


def create(folder: Path) -> None:
    """Make `folder` an archive, unless it is one."""
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / FORMAT_FILE).exists():
        _replace(folder, FORMAT_FILE, lambda path: path.write_text(json.dumps({"format": FORMAT}) + "\n"))
    check_format(folder)


def add_rows(folder: Path, table: Table, file: str, rows: Sequence[pa.Table]) -> None:
    """Merge rows, oldest first, into the file that `table.file` names. To do so twice changes nothing."""
    merged = _one_for_each_key(table, pa.concat_tables([*_stored(folder / file, table), *rows]))
    _replace(folder, file, lambda path: parquet.write_table(merged, path, **write_options(table)))


def write_options(table: Table) -> dict[str, object]:
    """How pyarrow is to write a table's files. Few floats repeat, so a dictionary of them only costs time and room."""
    repeating = [column.name for column in table.schema if not pa.types.is_floating(column.type)]
    return {"compression": "zstd", "use_dictionary": repeating, "row_group_size": _ROWS_A_GROUP}


def _stored(path: Path, table: Table) -> list[pa.Table]:
    if not path.exists():
        return []
    try:
        with parquet.ParquetFile(path) as file:
            return [file.read(use_threads=False).cast(table.schema)]
    except (pa.ArrowException, OSError, ValueError) as error:
        raise ArchiveError(f"{path} is damaged ({error!s:.100}): restore it from a backup, or move it away") from None


def _one_for_each_key(table: Table, rows: pa.Table) -> pa.Table:
    """The sort is stable, so the row that stands is the last of its key."""
    ranks = {f"rank {number}": each for number, each in enumerate((*map(compute.field, table.key), *table.precedence))}
    ranked = dataset.dataset(rows).to_table(columns=ranks, use_threads=False)
    order = compute.sort_indices(ranked, [(name, "ascending") for name in ranks])
    is_last = np.arange(len(rows)) == len(rows) - 1
    for name in table.key:
        column = rows[name].take(order)
        is_last[:-1] |= compute.not_equal(column[:-1], column[1:]).to_numpy()
    return rows.take(order.filter(pa.array(is_last)))


def _replace(folder: Path, file: str, write: Callable[[Path], object]) -> None:
    partial = folder / _PARTIAL
    try:
        write(partial)
        sync(partial)
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        partial.replace(folder / file)
    finally:
        partial.unlink(missing_ok=True)
    for parent in Path(file).parents:
        sync(folder / parent)
