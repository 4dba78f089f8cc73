"""From a file, whatever its format, to sheets of text cells. The content decides the format, not the name."""

import gzip
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, cast
from xml.etree.ElementTree import ParseError

from feedercast.history.formats import green_button, html, nem12, parquet
from feedercast.history.formats.text import (
    SAMPLE_BYTES,
    WESTERN,
    Opener,
    Row,
    delimited_rows,
    find_encoding,
    find_separator,
    open_text,
)
from feedercast.history.limits import MAX_FILE_BYTES, MAX_SHEETS
from feedercast.history.notes import NoTableError, Notes
from feedercast.history.options import FileOptions, Kind

WORKBOOK_CONTENTS = "xl/workbook.xml"
_DAMAGE = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, ParseError, NotImplementedError, UnicodeError)
_NEM12_HEAD_ROWS = 10  # within which its first 200 and 300 records stand
_CSV = (".csv", ".tsv")
_TOO_LARGE = f"larger than {MAX_FILE_BYTES >> 30} GB"


@dataclass(frozen=True)
class Sheet:
    """A text file, a workbook's sheet or a page's table. Its rows can be streamed any number of times."""

    name: str  # empty if the file cannot hold several
    notes: Notes
    source: Callable[[], Iterator[Row]]
    separator: str = ""
    is_encoding_guessed: bool = False
    may_stack: bool = True  # it was laid out for people, and so may hold one table below another
    kind: Kind | None = None  # of its values, if the format settles that
    rows_above: int = 0  # if it is such a table: the rows of the whole sheet that come before it
    title: Sequence[Row] = ()  # and the lines of the sheet's title that hold for it too

    def rows(self) -> Iterator[Row]:
        """The rows from the first. Raises `HistoryError` if the file turns out to be damaged."""
        try:
            yield from self.source()
        except _DAMAGE as error:
            raise self.notes.refusal(f"is damaged ({error}): export it again") from None


def open_sheets(path: Path, options: FileOptions, notes: Notes, files: ExitStack) -> list[Sheet]:
    """The file's sheets, which can be read until `files` is closed."""
    try:
        if not path.is_file():
            path = copy_of_pipe(path, files)
        if path.stat().st_size > MAX_FILE_BYTES:
            raise notes.refusal(f"is {_TOO_LARGE}: split it")
        with path.open("rb") as file:
            magic = file.read(4)
        if magic == b"PK\3\4":
            return _archive_sheets(files.enter_context(zipfile.ZipFile(path)), options, notes)
        if magic.startswith(b"\x1f\x8b"):
            return _text_sheets("", _gunzipped(path, notes), options, notes)
        if magic == b"PAR1":
            return [Sheet("", notes, partial(parquet.rows, path, options.file_timezone, notes), may_stack=False)]
        if magic == b"%PDF":
            raise notes.refusal("is a PDF, which has no table that can be read: ask for CSV or .xlsx")
        if magic == b"\xd0\xcf\x11\xe0":
            raise notes.refusal("is an old or password-protected Excel file: save it as plain .xlsx or CSV")
        return _text_sheets("", lambda: path.open("rb"), options, notes)
    except _DAMAGE as error:
        raise notes.refusal(f"is damaged ({error}): export it again") from None
    except OSError as error:
        raise notes.refusal(f"{error.strerror or error}: check the path and its permissions") from None


def copy_of_pipe(path: Path, files: ExitStack) -> Path:
    """A pipe can be read only once."""
    copy = Path(files.enter_context(TemporaryDirectory())) / "piped"
    with path.open("rb") as pipe, copy.open("wb") as file:
        while file.tell() <= MAX_FILE_BYTES and (chunk := pipe.read(1 << 20)):
            file.write(chunk)
    return copy


def _archive_sheets(archive: zipfile.ZipFile, options: FileOptions, notes: Notes) -> list[Sheet]:
    members = archive.infolist()
    if sum(member.file_size for member in members) > MAX_FILE_BYTES:
        raise notes.refusal(f"is {_TOO_LARGE} when unpacked: split it")
    if len(members) > MAX_SHEETS * 4 or any(member.flag_bits & 1 for member in members):
        raise notes.refusal("is encrypted or holds too many files: unpack it first")
    if WORKBOOK_CONTENTS in archive.namelist():
        from feedercast.history.formats.workbook import Workbook  # openpyxl is loaded only for a workbook

        book = Workbook(archive, notes)
        return [_sheet_of_workbook(name, partial(book.rows, name), notes) for name in book.sheets]
    is_document = bool({"content.xml", "[Content_Types].xml"} & set(archive.namelist()))
    names = [member.filename for member in members if not (member.is_dir() or member.filename.startswith("__MACOSX"))]
    has_csv = any(name.lower().endswith(_CSV) for name in names)
    sheets = []
    for name in [] if is_document else names:
        is_csv, about = name.lower().endswith(_CSV), notes.about(f"{notes.place}, {name}")
        with archive.open(name) as file:
            if has_csv and not is_csv and file.read(64).lstrip(b"\xef\xbb\xbf \r\n")[:1] in b"<[{":
                continue  # the same readings again, as XML or JSON
        try:
            sheets += _text_sheets(name, partial(archive.open, name), options, about)
        except NoTableError:
            if is_csv:
                raise
            about.assume("is passed over, as it holds no table that can be read")
    if not sheets:
        raise notes.refusal("is an archive with no CSV in it, and no .xlsx workbook: save the table as one of those")
    return sheets


def _sheet_of_workbook(name: str, rows: Callable[[], Iterator[Row]], notes: Notes) -> Sheet:
    """A NEM12 file is still one after a spreadsheet has saved it."""
    notes = notes.about(f"{notes.place}, sheet {name}")
    if nem12.find_separator("\n".join(",".join(row) + "," for row in islice(rows(), _NEM12_HEAD_ROWS)), notes):
        return Sheet(name, notes, nem12.Nem12(rows, notes).rows, may_stack=False, kind="energy")
    return Sheet(name, notes, rows)


def _text_sheets(name: str, opener: Opener, options: FileOptions, notes: Notes) -> list[Sheet]:
    encoding = find_encoding(opener, options.encoding, notes)
    if is_guessed := encoding == WESTERN and not options.encoding:
        notes.assume(f"not Unicode, so read as {WESTERN} (--encoding)")
    text = partial(open_text, opener, encoding)
    with text() as stream:
        sample = stream.read(SAMPLE_BYTES)
    is_markup = sample.lstrip().startswith("<")
    if is_markup and green_button.is_green_button(sample):
        return [Sheet(name, notes, green_button.Feed(text, notes).rows, may_stack=False)]
    if is_markup and (numbers := html.find_tables(text, notes)):
        return [
            Sheet(
                str(number),
                notes.about(f"{notes.place}, table {number}"),
                partial(html.rows, text, number, notes),
                is_encoding_guessed=is_guessed,
            )
            for number in numbers
        ]
    if re.match(r'\s*(<\?xml|<!(?i:doctype)|<(?i:html)|\[?\s*\{\s*")', sample):
        raise notes.refusal(
            "is JSON, or markup that is neither Green Button nor a table: export it as CSV or .xlsx", NoTableError
        )
    if separator := nem12.find_separator(sample, notes):
        records = partial(delimited_rows, text, separator, notes)
        return [Sheet(name, notes, nem12.Nem12(records, notes).rows, may_stack=False, kind="energy")]
    separator = find_separator(sample, options.separator, notes)
    return [Sheet(name, notes, partial(delimited_rows, text, separator, notes), separator, is_guessed)]


def _gunzipped(path: Path, notes: Notes) -> Opener:
    """A gzip file does not reliably state its unpacked size, so it is unpacked once to measure it."""
    with gzip.open(path) as file:
        while file.read(1 << 20):
            if file.tell() > MAX_FILE_BYTES:
                raise notes.refusal(f"is {_TOO_LARGE} when unpacked: split it")
    return lambda: cast("IO[bytes]", gzip.open(path))
