"""Telling whether a cell holds a date, a time of day, a number, text or nothing."""

from enum import Enum, auto
from functools import lru_cache

from feedercast.history.cells.numbers import is_blank, split_number
from feedercast.history.cells.times import ORDERS, parse_clock, parse_date, period_number, split_stamp

_LONGEST_VALUE = 80


class Cell(Enum):
    """The kinds of thing that a cell can hold."""

    EMPTY = auto()
    DATE = auto()  # with or without a time of day
    CLOCK = auto()
    NUMBER = auto()
    TEXT = auto()


@lru_cache(maxsize=4096)
def kind_of(text: str) -> Cell:
    """What a cell looks like on its own. A time written as a bare number is a number."""
    if is_blank(text):
        return Cell.EMPTY
    if len(text) > _LONGEST_VALUE:
        return Cell.TEXT
    if text.strip().isdecimal():
        return Cell.NUMBER
    date, clock = split_stamp(text)
    if any(parse_date(date, order) for order in ORDERS) and (parse_clock(clock) or period_number(clock) is not None):
        return Cell.DATE
    if ":" in text and parse_clock(text):
        return Cell.CLOCK
    return Cell.NUMBER if split_number(text) else Cell.TEXT
