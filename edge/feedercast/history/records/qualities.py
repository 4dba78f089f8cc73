"""Reading a table's column of quality marks."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from feedercast.history.cells.qualities import quality_in_words, read_marks
from feedercast.history.detect.table import Column, Table
from feedercast.history.notes import quoted
from feedercast.series.slots import Mask, Quality

_MOST_MARKS = 1000


class QualityReader:
    """Reads one column of marks. `given` is the user's --quality-marks, such as "3=estimated,9=missing"."""

    def __init__(self, table: Table, column: int, given: str | None) -> None:
        self._table, self._column = table, column
        self._counts: Counter[str] = Counter()  # of the rows that have a value
        self._marks = set(table.head[column])
        is_plain = all(quality_in_words(mark) is not None for mark in table.samples[column])
        if not (is_plain and table.samples[column]):  # the first rows may all be bad, and so not show the scheme
            for block in table.blocks():
                self._marks.update(block.columns[column] if len(self._marks) < _MOST_MARKS else ())
        self._levels = read_marks(self._marks, table.names[column])
        self._given: dict[str, Quality] = {}
        for entry in given.split(",") if given else ():
            mark, _, level = entry.rpartition("=")
            if level.strip().upper() not in Quality.__members__:
                raise table.notes.refusal(
                    f"cannot read {quoted(entry)} in --quality-marks: give MARK=measured, estimated or missing"
                )
            self._given[mark.strip().lower()] = Quality[level.strip().upper()]

    def read(self, cells: Column, valued: Mask) -> NDArray[np.uint8]:
        """Each row's `Quality`. A mark that is not known counts as measured. `valued` rows have a number."""
        if new := set(cells) - self._levels.keys():
            self._levels |= read_marks(new | self._marks, self._table.names[self._column])
        if len(self._counts) < _MOST_MARKS:
            self._counts.update(cell for cell, has_value in zip(cells, valued.tolist(), strict=True) if has_value)
        levels = {cell: Quality.MEASURED if (level := self._level(cell)) is None else level for cell in set(cells)}
        return np.array([levels[cell] for cell in cells], np.uint8)

    def report(self) -> None:
        """Tell the user what the marks did, and refuse those that are not known, unless they are the usual one."""
        notes, name = self._table.notes, quoted(self._table.names[self._column])
        marks = [mark for mark, _ in self._counts.most_common()]
        for level, fate in ((Quality.ESTIMATED, "count as estimated"), (Quality.MISSING, "are read as gaps")):
            if found := [mark for mark in marks if self._level(mark) is level]:
                count = sum(self._counts[mark] for mark in found)
                notes.assume(f"values that {name} marks {quoted(*found)} {fate}: {count} (--quality-marks)")
        if unknown := [mark for mark in marks[1:] if self._level(mark) is None]:
            example = ",".join(f"{mark.strip()[:60]}=missing" for mark in unknown[:3])
            raise notes.refusal(
                f'{name} has the unknown marks {quoted(*unknown)}: give --quality-marks "{example}", or =estimated or '
                "=measured; or --quality-column none if it says nothing of the values"
            )

    def _level(self, mark: str) -> Quality | None:
        return self._given.get(mark.strip().lower(), self._levels[mark])
