"""Reading a table's columns of load, each row in the unit and with the quality that it states."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from feedercast.history.cells.numbers import is_blank, split_number
from feedercast.history.cells.units import BASE_UNITS, base_unit, kilo, unit_of_cell
from feedercast.history.detect.remark_columns import holds_only_units
from feedercast.history.detect.table import Block, Column, Table, fill_in
from feedercast.history.detect.value_columns import Value
from feedercast.history.notes import quoted
from feedercast.history.options import FileOptions
from feedercast.history.records.values import ValueReader, scaled
from feedercast.series.slots import Floats

TABLES_UNIT, NO_LOAD = 254, 255  # beside the places in `BASE_UNITS`
_MAY_BE_UNIT = re.compile("[WwAa瓦\u0442]")


class LoadReader:
    """Reads one column of load. A row's own unit stands beside its number, or in the column of units."""

    def __init__(self, table: Table, load: Value, numbers: ValueReader, options: FileOptions) -> None:
        self._table, self._load, self._numbers, self._options = table, load, numbers, options
        self._only_units = load.unit_column is not None and holds_only_units(table, load.unit_column)
        remarks = [] if load.unit_column is None else table.samples[load.unit_column]
        self._last_remark = next((cell for cell in remarks if not is_blank(cell)), "")
        self._counts: Counter[str] = Counter()
        # --unit corrects a table's one unit. It cannot stand for several.
        first_units = set(self._own_units(Block([], table.head))[1]) - {""}
        self._overruled = first_units if options.unit and len(first_units) == 1 else set()
        self._last_remark = next((cell for cell in remarks if not is_blank(cell)), "")

    def read(self, block: Block) -> tuple[Floats, list[int], NDArray[np.uint8]]:
        """The loads, the rows whose cell is neither a number nor a gap, and the unit that each load is now in.

        That is a place in `BASE_UNITS`, or else `TABLES_UNIT` or `NO_LOAD`.
        """
        load, cells = self._load, block.columns[self._load.column]
        bases = np.full(len(cells), TABLES_UNIT, np.uint8)
        if load.unit_column is None and not _MAY_BE_UNIT.search("".join(cells)):
            return *self._numbers.read(load, cells), bases
        cells, units = self._own_units(block)
        values, unread = self._numbers.read(replace(load, factor=1), cells)
        by_row = np.array(units)
        for unit in set(units):
            rows, base = by_row == unit, base_unit(unit)
            if not unit or unit in self._overruled:
                values[rows] = scaled(values[rows], load.factor)
            elif base:
                values[rows] = scaled(values[rows], kilo(unit, self._options.voltage_kv))
                is_tables = load.unit_column is None and base == base_unit(load.unit or "kW")
                bases[rows] = TABLES_UNIT if is_tables else BASE_UNITS.index(base)
            else:
                bases[rows] = NO_LOAD
            self._counts[unit] += int(np.count_nonzero(rows & ~np.isnan(values)))
        return values, [row for row in unread if bases[row] != NO_LOAD], bases

    def report(self) -> None:
        """Tell the user which units the rows stated. Raises `HistoryError` if none was a unit of load."""
        notes, name, given = self._table.notes, quoted(self._load.name), self._options.unit
        stated = sorted(unit for unit, count in self._counts.items() if unit and count)
        others = [unit for unit in stated if not base_unit(unit) and unit not in self._overruled]
        loads = [unit for unit in stated if unit not in others]
        if others and not loads and not self._counts[""]:
            raise notes.refusal(
                f"{name} is in {quoted(*others)}, which is no load: check --load-column, or give --unit"
            )
        if others:
            tell = notes.assume if all(map(unit_of_cell, others)) else notes.warn
            tell(f"rows in {quoted(*others)} are left out, as that is no unit of load")
        if self._load.unit_column is None and len(loads) < 2:
            return
        if self._overruled - {given}:
            notes.warn(f"{name} seems to be in {' or '.join(self._overruled)}, but is read as {given}, as --unit says")
        elif given and set(loads) - {given}:
            notes.warn(f"the rows of {name} state their own units, which stand in spite of --unit")
        elif self._load.unit and len(loads) == 1 and loads != [self._load.unit]:
            raise notes.refusal(f"{name} is headed {self._load.unit}, but its rows are in {loads[0]}: give --unit")
        if loads and not self._overruled:
            notes.assume(f"each row of {name} is in the unit that it states: {', '.join(loads)}")

    def _own_units(self, block: Block) -> tuple[Column, list[str]]:
        """The cells without their units, and each row's own unit or else an empty text."""
        cells, column = block.columns[self._load.column], self._load.unit_column
        units = [""] * len(cells)
        if column is not None:
            remarks = block.columns[column]
            if self._only_units:  # a unit that is written once stands for the rows below it
                gaps = {cell for cell in set(remarks) if is_blank(cell) and cell.strip().lower() != "none"}
                remarks = fill_in(("" if cell in gaps else cell for cell in remarks), self._last_remark)
                self._last_remark = remarks[-1]
            stated = {cell: unit_of_cell(cell, self._only_units) or cell * self._only_units for cell in set(remarks)}
            units = [stated[cell] for cell in remarks]
        if not _MAY_BE_UNIT.search("".join(cells)):
            return cells, units
        parts = {
            cell: (found[0], unit)
            for cell in set(cells)
            if (found := split_number(cell)) and (unit := unit_of_cell(found[1])) and base_unit(unit)
        }
        pairs = [parts.get(cell, (cell, unit)) for cell, unit in zip(cells, units, strict=True)]
        return [digits for digits, _ in pairs], [unit for _, unit in pairs]
