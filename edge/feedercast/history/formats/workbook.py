"""Excel workbooks (ECMA-376 SpreadsheetML), a row at a time.

openpyxl decodes the cells, the text and the number formats. Its `load_workbook` is not used, because that keeps
something of every row in memory, and refuses a whole workbook over a font, colour or view that it does not know.
"""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from functools import cached_property
from xml.etree.ElementTree import Element

from openpyxl.styles.numbers import is_date_format
from openpyxl.worksheet._reader import WorkSheetParser
from openpyxl.xml.constants import ARC_SHARED_STRINGS, ARC_STYLE, ARC_WORKBOOK, ARC_WORKBOOK_RELS, SHEET_MAIN_NS

from feedercast.history.cells.numbers import exact_number
from feedercast.history.cells.times import SERIAL_1970, spell_instant
from feedercast.history.formats.text import Row
from feedercast.history.formats.xml_elements import elements
from feedercast.history.limits import MAX_COLUMNS, MAX_SHARED_TEXT_BYTES, MAX_SHEETS
from feedercast.history.notes import Notes
from feedercast.series.calendar import DAY

_TIME_FORMATS = set(map(str, (*range(14, 23), *range(27, 37), *range(45, 48), *range(50, 59))))  # section 18.8.30
_SHOWN_UNIT = re.compile(r'(?:[#0,.]*[#0]|General)[\\ ]*" ?([kMG]?Wh?) ?"')  # a comma at the end would show thousands
_DAYS_TO_1904 = 1462
_MAX_ROWS = 1 << 20  # Excel's own


class Workbook:
    """An .xlsx file. `sheets` maps the visible sheets' names to their files in the archive."""

    def __init__(self, archive: zipfile.ZipFile, notes: Notes) -> None:
        self._archive, self._notes = archive, notes
        held = (ARC_WORKBOOK, ARC_SHARED_STRINGS, ARC_STYLE, ARC_WORKBOOK_RELS)
        if any(part.filename in held and part.file_size > MAX_SHARED_TEXT_BYTES for part in archive.infolist()):
            raise notes.refusal(f"holds over {MAX_SHARED_TEXT_BYTES >> 20} MB of text: save the sheet as CSV")
        targets = {link.get("Id"): link.get("Target", "") for link in self._elements(ARC_WORKBOOK_RELS, "Relationship")}
        self.sheets: dict[str, str] = {}
        self._first_day = 0
        for element in self._elements(ARC_WORKBOOK, "workbookPr", "sheet"):
            if element.get("date1904") in ("1", "true"):
                self._first_day = _DAYS_TO_1904
            elif element.tag.endswith("sheet") and element.get("state", "visible") == "visible":
                link = next((value for name, value in element.items() if name.endswith("}id")), "")
                self.sheets[element.get("name", "")] = posixpath.join("xl", targets.get(link, "")).lstrip("/")
        if len(self.sheets) > MAX_SHEETS:
            raise notes.refusal(f"has over {MAX_SHEETS} sheets: save the one with the load as CSV")

    def rows(self, sheet: str) -> Iterator[Row]:
        """Every row from the first, as text, so that row numbers in messages are the spreadsheet's."""
        parser, number = WorkSheetParser(None, self._strings, data_only=True), 0
        try:
            for element in self._elements(self.sheets[sheet], "row"):
                previous, number, parser.col_counter = number, int(element.get("r", number + 1)), 0
                yield from ([] for _ in range(previous + 1, min(number, _MAX_ROWS)))
                if not element.tag.startswith(f"{{{SHEET_MAIN_NS}}}"):  # Strict Open XML has another namespace
                    for child in element.iter():
                        child.tag = f"{{{SHEET_MAIN_NS}}}{child.tag.rpartition('}')[2]}"
                row: Row = []
                for cell in element:
                    if text := self._text(parser, cell):  # a column past the limit is refused with the table
                        row += [*[""] * (min(parser.col_counter - 1, MAX_COLUMNS) - len(row)), text]
                yield row
        except (ValueError, LookupError, OverflowError, TypeError, UnboundLocalError):
            raise self._notes.refusal(f"row {number} of sheet {sheet} is damaged: export it again") from None

    def _text(self, parser: WorkSheetParser, element: Element) -> str:
        """A cell as a CSV file would have it, with dates in ISO 8601."""
        if element.get("t") == "d" or element.findtext("*") in ("NaN", "nan", "INF", "-INF", "inf", "-inf"):
            element.set("t", "str")  # openpyxl would drop the date's offset, and refuse these numbers
        cell = parser.parse_cell(element)
        if not isinstance(value := cell["value"], int | float):
            return value or ""
        if cell["style_id"] in self._time_styles and 0 <= value < 100_000:
            if value < 2:
                seconds = round(value * DAY)
                return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
            return spell_instant((value + self._first_day - SERIAL_1970) * DAY).removesuffix("T00:00:00")
        return exact_number(str(value).lower().removesuffix(".0")) + self._shown_units.get(cell["style_id"], "")

    @cached_property
    def _strings(self) -> list[str]:
        items = self._elements(ARC_SHARED_STRINGS, "si")
        return ["".join(run.text or "" for run in item.findall("{*}t") + item.findall("{*}r/{*}t")) for item in items]

    @cached_property
    def _time_styles(self) -> set[int]:
        """The numbers of the styles that show a number as a date or a time."""
        return {
            style
            for style, (number, code) in enumerate(self._formats)
            if (is_date_format(code) and "#" not in code if code else number in _TIME_FORMATS)
        }

    @cached_property
    def _shown_units(self) -> dict[int, str]:
        """By a style's number, the unit that it shows after a number, with a space before it."""
        matches = {style: _SHOWN_UNIT.match(code) for style, (_, code) in enumerate(self._formats)}
        return {style: f" {found[1]}" for style, found in matches.items() if found}

    @cached_property
    def _formats(self) -> list[tuple[str, str]]:
        """For each style, its number format's id, and its code unless it is built in."""
        codes, numbers = {}, []
        for element in self._elements(ARC_STYLE, "numFmt", "cellXfs"):
            if code := element.get("formatCode", "")[:255]:
                codes[element.get("numFmtId", "")] = code
            numbers += [style.get("numFmtId", "0") for style in element]
        return [(number, codes.get(number, "")) for number in numbers]

    def _elements(self, part: str, *tags: str) -> Iterator[Element]:
        if part in self._archive.namelist():
            with self._archive.open(part) as file:
                yield from elements(file, *tags)
