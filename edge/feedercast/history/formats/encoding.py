"""From bytes to text."""

import io
import re
from collections.abc import Callable
from typing import IO, TextIO

from feedercast.history.notes import NoTableError, Notes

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
