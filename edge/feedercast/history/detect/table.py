"""Finding the table in a sheet: its title, its header and its rows."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain, islice, zip_longest

from feedercast.history.cells.headings import CLOCK_NOTE, FIGURE, TIME, words
from feedercast.history.cells.kind import Cell, kind_of
from feedercast.history.cells.numbers import split_number
from feedercast.history.cells.times import parse_clock, period_number, split_stamp
from feedercast.history.formats.sheets import Sheet
from feedercast.history.formats.text import GIVE_ENCODING, NumberedRow, Row, is_garbled
from feedercast.history.limits import MAX_COLUMNS, MAX_TITLE_ROWS
from feedercast.history.notes import NoTableError, Notes, quoted

_HEAD_ROWS = 600
_BLOCK_CELLS = 1 << 15
_SAMPLES = 40
_MOST_CHOICES = 12
_UNIT = re.compile(
    r"[(\[].*[)\]]|[kmg]?(w|va|var)h?(/\w+)?|k?[va]|[°º]? ?[cf]|deg ?[cf]|%|-|w/m.|m/s|km/h|h?pa|mm|hz|utc|ts|units?"
    r"|[ymdhs\W]{5,}",
    re.IGNORECASE,
)

Column = Sequence[str]

_UNIT_IN_NAME = re.compile(r"(?i)[ _(\[]*\b[kmg]?wh?\b[ _)\]]*")
_FEWEST_PERIODS = 23
_PERIODS_IN_A_ROW = (24, 25, 48, 50, 96, 100)


@dataclass(frozen=True)
class Block:
    """A run of the table's rows, by column."""

    numbers: Sequence[int]  # each row's number in the sheet
    columns: Sequence[Column]


@dataclass(frozen=True)
class Table:
    """A header and the rows below it, which `blocks` streams any number of times. Columns count from 0."""

    names: Sequence[str]
    headings: Sequence[str]  # each name, with any unit or group that is written above or below it
    title: Sequence[Row]  # the rows above the header
    blocks: Callable[[], Iterator[Block]]
    notes: Notes
    separator: str
    is_encoding_guessed: bool = False
    by_day: bool = False  # the sheet has one row per day, and this is its long form

    @cached_property
    def head(self) -> Sequence[Column]:
        """The first rows, from which the layout is worked out."""
        return next(self.blocks()).columns

    @cached_property
    def samples(self) -> list[list[str]]:
        """For each column, some of the different things that it holds."""
        return [[cell for cell in dict.fromkeys(column) if cell.strip()][:_SAMPLES] for column in self.head]

    @cached_property
    def kinds(self) -> list[Cell]:
        """What each column mostly holds."""
        return [_commonest(column) for column in self.head]

    def suffix(self, column: int) -> str:
        """The unit that a column's cells have beside their numbers, if any."""
        counts = Counter(parts[1] for cell in self.samples[column] if (parts := split_number(cell)))
        return max(counts, key=lambda suffix: counts[suffix], default="")

    def find(self, wanted: str, option: str) -> int:
        """As `lookup`, but a column that is not there is refused, with advice on `option`."""
        column = self.lookup(wanted)
        if column is None:
            columns = range(len(self.names))
            close = [column for column in columns if words(wanted) in words(self.headings[column])]
            raise self.notes.refusal(
                f"has no one column {quoted(wanted)}: give {option} one of {self.choices(close or columns)}",
                NoTableError,
            )
        return column

    def spelling(self, column: int) -> str:
        """What a user can type for a column: its name, or its number where the name is shared or hard to type."""
        name = self.names[column]
        can_be_typed = len(name) <= 60 and name.isprintable() and "\ufffd" not in name
        return name if can_be_typed and self.names.count(name) == 1 else str(column + 1)

    def choices(self, columns: Sequence[int]) -> str:
        """These columns as a list in a message, each in a way that an option takes."""
        shown = [
            quoted(name)
            if (typed := self.spelling(column)) == (name := self.names[column])
            else f"{typed} ({quoted(name)})"
            for column in columns[:_MOST_CHOICES]
        ]
        return ", ".join(shown) + (f" and {len(columns) - len(shown)} more" if len(columns) > len(shown) else "")

    def lookup(self, wanted: str) -> int | None:
        """A column by its name, its number from 1, or words that only its heading has."""
        plain, columns = words(wanted), range(len(self.names))
        for found in (
            [column for column in columns if self.names[column] == wanted],
            [column for column in columns if words(self.names[column]) == plain],
            [column for column in columns if str(column + 1) == wanted.strip()],
            [column for column in columns if f" {plain} " in f" {words(self.headings[column])} "],
        ):
            if len(found) == 1:
                return found[0]
        return None


def fill_in(cells: Iterable[str], before: str = "") -> list[str]:
    """Give each empty cell the text before it, as a merged cell would show."""
    return [before := cell.strip() or before for cell in cells]


def find_table(sheet: Sheet) -> Table:
    """The sheet's table, found from its first rows. Raises `NoTableError` if it has none."""
    top = [[cell.strip() for cell in row] for row in islice(sheet.rows(), MAX_TITLE_ROWS)]
    if max(map(len, top), default=0) > MAX_COLUMNS:
        raise sheet.notes.refusal(f"has over {MAX_COLUMNS} columns: keep those that matter")
    first = _first_data_row(top)
    if first is None:
        where = f" in its first {MAX_TITLE_ROWS}, the limit for a title: remove the rows above the table"
        raise sheet.notes.refusal(
            f"has no rows of times and numbers{where if len(top) == MAX_TITLE_ROWS else ': check the file'}, "
            "or give --separator",
            NoTableError,
        )
    header, around, title = _split_header(top[:first], top[first])
    width = max(len(header), max(map(len, top[first:])))
    names = [" ".join(name.split()) for name in header] + [""] * (width - len(header))
    around = [[f"[{cell}]" if _UNIT.fullmatch(cell) and cell.isalpha() else cell for cell in row] for row in around]
    headings = [" ".join(filter(None, parts)) for parts in zip_longest(names, *around, fillvalue="")][:width]
    if garbled := [text for text in headings if is_garbled(text, is_guessed=sheet.is_encoding_guessed)]:
        raise sheet.notes.refusal(f"cannot read the heading {quoted(garbled[0])}: {GIVE_ENCODING}")
    counts = Counter(names)
    names = [
        (name if name and counts[name] == 1 else heading) or f"column {column + 1}"
        for column, (name, heading) in enumerate(zip(names, headings, strict=True))
    ]
    # A header that is shorter than its rows is the mark of decimal commas in a comma-separated file.
    limit = len(header) if header and sheet.separator in (",", " ") else None
    blocks = partial(_blocks, sheet, first, width, limit)
    return Table(
        names, headings, [*sheet.title, *title], blocks, sheet.notes, sheet.separator, sheet.is_encoding_guessed
    )


def _commonest(column: Column) -> Cell:
    filled = [cell for cell in column if cell]
    counts = Counter(map(kind_of, filled[:: len(filled) // _SAMPLES + 1]))
    del counts[Cell.EMPTY]
    return max(counts, key=lambda kind: (counts[kind], kind is not Cell.TEXT), default=Cell.EMPTY)


def _first_data_row(top: list[Row]) -> int | None:
    """The first row that is laid out like most others. Titles hold dates and numbers too, but in other places."""
    shapes = [tuple(map(kind_of, row[:16])) for row in top]
    values = [shape for shape in shapes if sum(kind not in (Cell.TEXT, Cell.EMPTY) for kind in shape) > 1]
    values = values or [shape for shape in shapes if Cell.DATE in shape]
    if not values:
        return None
    usual = Counter(reversed(values)).most_common(1)[0][0]

    def fits(shape: tuple[Cell, ...], *, loosely: bool = False) -> bool:
        pairs = list(zip_longest(shape, usual, fillvalue=Cell.EMPTY))
        if any(theirs is Cell.DATE and ours is not Cell.DATE for ours, theirs in pairs):
            return False
        if loosely and (Cell.DATE in usual or pairs[0] == (Cell.NUMBER, Cell.NUMBER)):
            return True
        agree = all(ours is theirs or Cell.EMPTY in (ours, theirs) for ours, theirs in pairs)
        return agree and (shape == usual or sum(ours is theirs is not Cell.EMPTY for ours, theirs in pairs) > 1)

    first = next(number for number, shape in enumerate(shapes) if fits(shape))
    for number in reversed(range(first)):  # the first rows may have gaps, or a word for a number
        if fits(shapes[number], loosely=True):
            first = number
        elif any(top[number]):
            break
    return first


def _split_header(above: list[Row], first: Row) -> tuple[Row, list[Row], list[Row]]:
    """The row of names; the rows of units and groups around it; and the title."""
    is_before_blank = [not any(below) for row, below in zip_longest(above, above[1:], fillvalue=first) if any(row)]
    above = [row for row in above if any(row)]
    columns = [column for column, cell in enumerate(first) if cell]

    def score(number: int) -> tuple[float, int]:
        cells = [above[number][column] for column in columns if column < len(above[number])]
        return len({cell for cell in cells if cell}) - 0.6 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells), number

    near = [number for number in range(len(above))[-4:] if len(above[number]) > 1]
    if not near:
        return [], [], above
    if above[-1][0] in TIME and not _UNIT.fullmatch(above[-1][0]):  # a header such as "Time,kWh" looks like units
        facts = [number for number in near[:-1] if is_before_blank[number] or _states_a_fact(above[number])]
        near = [number for number in near if number > max(facts, default=-1)]
    # Lines such as "From;01.01.2024" are part of the title, though they fill as many cells as a narrow header.
    best = max(near, key=lambda number: (Cell.DATE not in map(kind_of, above[number]), score(number)))
    header, around, title = above[best], above[best + 1 :], above[:best]
    if title and len(groups := title[-1]) == len(header):
        named = list(filter(None, header))
        if len(set(named)) < len(named):  # repeated names need their group's, which is written once
            around.insert(0, fill_in(groups))
        elif len(header) > 2 and (sum(map(bool, groups)) > 2 or not all(header)):
            around.insert(0, groups)
    return header, around, title


def _states_a_fact(row: Row) -> bool:
    """Whether a row is a name and its value, such as "Account,12345678", which belongs to the title."""
    if len(cells := list(filter(None, row))) != 2:
        return False
    name, value = cells
    return name in FIGURE or name in CLOCK_NOTE or bool(re.search(r"^\d|\b(19|20)\d\d\b", value))


def _blocks(sheet: Sheet, first: int, width: int, limit: int | None) -> Iterator[Block]:
    rows, number = islice(sheet.rows(), first, None), sheet.rows_above + first + 1
    size = min(_HEAD_ROWS, 8 * _BLOCK_CELLS // width)
    while block := list(islice(rows, size)):
        if limit is not None and max(map(len, block)) > limit:
            _refuse_overflow(block, number, limit, sheet.notes)
        columns = list(islice(zip_longest(*block, fillvalue=""), width))
        lines = [row.number for row in block if isinstance(row, NumberedRow)] if not sheet.may_stack else []
        yield Block(
            lines or range(number, number + len(block)), columns + [("",) * len(block)] * (width - len(columns))
        )
        number, size = number + len(block), max(1, _BLOCK_CELLS // width)


def _refuse_overflow(block: list[Row], first: int, limit: int, notes: Notes) -> None:
    for number, row in enumerate(block, first):
        if any(cell.strip().isdecimal() for cell in row[limit:]) and kind_of(row[0]) is not Cell.TEXT:
            raise notes.refusal(
                f"row {number} has more cells than the header, as if a number held the separator: "
                "quote such numbers, name every column, or give --separator"
            )


def unpivot_days(table: Table) -> Table:
    """The same table with one row per period, in two last columns `hour` and `load`. Any other is left as it is."""
    clocks = _named_periods(table) or _serial_periods(table)
    if not clocks or _has_times_of_day(table):
        return table
    periods = list(clocks)
    others = [column for column in range(len(table.names)) if column not in clocks]

    def blocks() -> Iterator[Block]:
        for block in table.blocks():
            kept = [[cell for cell in block.columns[column] for _ in periods] for column in others]
            values = list(chain.from_iterable(zip(*(block.columns[column] for column in periods), strict=True)))
            numbers = [number for number in block.numbers for _ in periods]
            yield Block(numbers, [*kept, [*clocks.values()] * len(block.numbers), values])

    table.notes.assume(f"one row per day, from column {table.names[periods[0]]} to {table.names[periods[-1]]}")
    return replace(
        table,
        names=[*(table.names[column] for column in others), "hour", "load"],
        headings=[*(table.headings[column] for column in others), "hour", table.headings[periods[0]]],
        title=[*table.title, list(table.headings)],  # a total's heading may be all that names the unit
        blocks=blocks,
        by_day=True,
    )


def _named_periods(table: Table) -> dict[int, str]:
    """The columns that are headed by a time of day or a period's number."""
    names = {column: _UNIT_IN_NAME.sub("", table.names[column]) for column in _numeric(table)}
    clocks = {c: name for c, name in names.items() if name and (period_number(name) is not None or parse_clock(name))}
    return clocks if len(clocks) >= _FEWEST_PERIODS else {}


def _serial_periods(table: Table) -> dict[int, str]:
    """A day's worth of columns whose names differ only in a number, such as value_1 to value_48."""
    families = defaultdict(list)
    for column in _numeric(table):
        families[re.sub(r"\d+", "#", table.names[column], count=1)].append(column)
    columns = next((family for family in families.values() if len(family) in _PERIODS_IN_A_ROW), [])
    return {column: str(number) for number, column in enumerate(columns, 1)}


def _numeric(table: Table) -> list[int]:
    return [column for column, kind in enumerate(table.kinds) if kind in (Cell.NUMBER, Cell.EMPTY)]


def _has_times_of_day(table: Table) -> bool:
    """If it has, its numbered columns are meters."""
    timed = (cells for cells, kind in zip(table.samples, table.kinds, strict=True) if kind in (Cell.DATE, Cell.CLOCK))
    return any(len({split_stamp(cell)[1] for cell in cells}) > 3 for cells in timed)
