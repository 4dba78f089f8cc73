"""Text files: from bytes to text, and from CSV and its relatives to rows."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import IO, TextIO

from feedercast.history.cells.kind import Cell, kind_of
from feedercast.history.limits import MAX_LINE_CHARACTERS, MAX_TITLE_ROWS
from feedercast.history.notes import NoTableError, Notes

_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
_WRAPPED = re.compile(r'"((?:[^"]|"")*+)"\s*')
_SAMPLE_LINES = MAX_TITLE_ROWS + 30

Row = list[str]
Opener = Callable[[], IO[bytes]]
TextOpener = Callable[[], TextIO]

SAMPLE_BYTES = 1 << 17
WESTERN = "cp1252"
GIVE_ENCODING = "give --encoding its code page, such as cp932, gbk or cp1251"
# No other code page is guessed: headings are too short to tell them apart, and a wrong guess would lose a unit.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", WESTERN]
_UNMARKED_UTF16 = ["utf_16_le", "utf_16_be"]  # nearly any bytes pass for these, but a table in them has zero bytes
# What other alphabets look like in the Western code page: runs of accents and signs, which no Western word has.
_GARBLED = re.compile(r"[^\0-\xa0]{3}|(?<![A-Za-z])[^\0-\xa0]{2}(?![a-z]{3})|[^\0-\xa0]{2}[kKM]?W")


def find_separator(sample: str, given: str | None, notes: Notes) -> str:
    """The separator under which the most cells are times and numbers."""
    if given:
        separator = _NAMES.get(given.lower(), given)
        if len(separator) != 1 or separator in '"\r\n\0':
            raise notes.refusal(f"{given!r} cannot separate cells: give --separator one character, tab or space")
        return separator
    if declared := re.match(r'(?i)"?sep=([,;|\t])', sample):
        return declared[1]
    lines = [_unwrapped(line) for line in sample.split("\n") if line.strip()][:_SAMPLE_LINES]
    scores = {separator: _values_found(lines, separator) for separator in ";\t|,"}  # last, as numbers have commas
    best = max(scores, key=lambda separator: scores[separator])
    return " " if not scores[best] and _values_found(lines, " ") else best


def delimited_rows(text: TextOpener, separator: str, notes: Notes) -> Iterator[Row]:
    """The text's rows, split into cells at `separator`."""
    with text() as stream:
        reader, line = csv.reader(_lines(stream, notes), delimiter=separator, skipinitialspace=True), 0
        try:
            for row in reader:
                # A cell may hold several lines, but a stray quote would swallow rows in the same way.
                if (last := reader.line_num) > line + 1 and re.search(
                    rf"\n.*\d\d:\d\d.*{re.escape(separator)}.*\d", "".join(row)
                ):
                    raise csv.Error
                line = last
                yield row
        except csv.Error:
            raise notes.refusal(f"line {line + 1} opens a quote that is not closed: remove it") from None


def _lines(stream: TextIO, notes: Notes) -> Iterator[str]:
    while line := stream.readline(MAX_LINE_CHARACTERS):
        if len(line) == MAX_LINE_CHARACTERS:
            raise notes.refusal(f"has a line of over {MAX_LINE_CHARACTERS} characters: check that it is a table")
        yield _unwrapped(line) if line[0] == '"' else line


def _unwrapped(line: str) -> str:
    """A spreadsheet that did not split a row saves it as one quoted cell."""
    wrapped = _WRAPPED.fullmatch(line)
    return wrapped[1].replace('""', '"') if wrapped and re.search("[,;\t]", wrapped[1]) else line


def _values_found(lines: Iterable[str], separator: str) -> int:
    found = 0
    with suppress(csv.Error):
        for row in csv.reader(lines, delimiter=separator, skipinitialspace=True):
            kinds = [kind_of(cell) for cell in row[:40]]
            values = len(kinds) - kinds.count(Cell.TEXT) - kinds.count(Cell.EMPTY)
            found += values if values > 1 or (len(row) > 1 and Cell.DATE in kinds) else 0
    return found


class NumberedRow(Row):
    """A row that is made from line `number` of a file which is not a table itself."""

    def __init__(self, cells: Row, number: int) -> None:
        super().__init__(cells)
        self.number = number


def find_encoding(opener: Opener, given: str | None, notes: Notes) -> str:
    """What the file marks or the user says; or else Unicode or `WESTERN`."""
    from charset_normalizer import from_bytes  # loaded only for a file

    with opener() as file:
        sample, is_cut = file.read(SAMPLE_BYTES), bool(file.read(1))
    while is_cut and sample[-1:] >= b"\x80":  # end on a whole character, in steps that suit UTF-32
        sample = sample[:-4]
    choices = _ENCODINGS + _UNMARKED_UTF16 * (0 in sample)
    found = from_bytes(sample, cp_isolation=choices, threshold=float("inf"), preemptive_behaviour=False).best()
    if given and not (found and found.bom):
        try:
            b"time".decode(given, "replace")
        except (LookupError, ValueError):
            raise notes.refusal(f"there is no encoding {given!r}: give --encoding a name such as cp1251") from None
        return given
    if found is None:
        raise notes.refusal(f"is neither Unicode nor Western text: {GIVE_ENCODING}", NoTableError)
    return "utf_8_sig" if found.encoding == "utf_8" else found.encoding


def is_garbled(text: str, *, is_guessed: bool) -> bool:
    """Whether words in `text` were lost in decoding it. `is_guessed` says that it was only taken to be `WESTERN`."""
    return "\ufffd\ufffd" in text or (is_guessed and bool(_GARBLED.search(text)))


def open_text(opener: Opener, encoding: str) -> TextIO:
    """A byte that does not decode spoils only its own cell, which is then no number and no time."""
    return io.TextIOWrapper(opener(), encoding, errors="replace")
