"""The factor, such as a current transformer's ratio, by which a meter's values may have to be multiplied.

Some exports that state it have applied it already, and others have not, so only the user can say.
"""

import math
import re
from collections.abc import Iterator

from feedercast.history.cells import headings as names
from feedercast.history.detect.table import Table
from feedercast.history.notes import quoted

_NUMBER = re.compile(r"\d[\d.,/:]*")
_ONE = re.compile(r"0*1([.,]0*|[/:]1)?[.,]?|0([.,]0*)?")  # zero stands for none


def find_multiplier(table: Table, given: str | None) -> tuple[float, int | None]:
    """What --multiplier says: a factor for every row, and the column that has a further one for each, if any."""
    if not given:
        _refuse_stated(table)
        return 1, None
    try:
        factor = float(given)
    except ValueError:
        return 1, table.find(str(given), "--multiplier a number, or")
    if not factor or not math.isfinite(factor):
        raise table.notes.refusal(f"cannot multiply by {given}: give --multiplier a number such as 40, or a column")
    return factor, None


def multiplier_columns(table: Table) -> list[int]:
    """The columns that are headed as multipliers."""
    return [column for column, name in enumerate(table.names) if name in names.MULTIPLIER]


def _refuse_stated(table: Table) -> None:
    for column in multiplier_columns(table):
        if any(_is_other_than_one(cell) for block in table.blocks() for cell in set(block.columns[column])):
            raise table.notes.refusal(
                f"has a multiplier in its column {quoted(table.names[column])}: give --multiplier that column's name "
                "to apply it, or 1 if the values include it"
            )
    for name, text in _in_title(table):
        if _is_other_than_one(text):
            raise table.notes.refusal(
                f"has a multiplier in its title, under {quoted(name)}: give --multiplier that number to apply it, "
                "or 1 if the values include it"
            )


def _in_title(table: Table) -> Iterator[tuple[str, str]]:
    """Each cell of the title that names a multiplier, and the text with its value: in it, beside it or below it."""
    for row, below in zip(table.title, [*table.title[1:], []], strict=False):
        for place, cell in enumerate(row):
            if word := names.MULTIPLIER.found_in(cell):
                own = cell.lower().rpartition(word.split()[-1])[2]
                texts = (own, *row[place + 1 : place + 2], *below[place : place + 1] * (len(below) == len(row) > 1))
                yield cell, next(filter(_NUMBER.search, texts), "")


def _is_other_than_one(text: str) -> bool:
    found = _NUMBER.search(text)
    return bool(found and not _ONE.fullmatch(found[0]))
