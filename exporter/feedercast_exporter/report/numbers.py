"""Numbers and tables as people read them, in the terminal and in a report."""

import math
from collections.abc import Callable
from dataclasses import dataclass


def kilowatts(value: float) -> str:
    """kW or kWh to at least three significant figures, and never with an exponent."""
    size = abs(value)
    return f"{value:z,.{0 if size >= 100 or not size else min(2 - math.floor(math.log10(size)), 4)}f}"


def number(value: float | None, decimals: int | None = None) -> str:
    """A figure for a table: to `decimals`, or else as `kilowatts` but with no commas. None is a dash."""
    if value is None:
        return "-"
    return kilowatts(value).replace(",", "") if decimals is None else f"{value:z.{decimals}f}"


def counted(count: float, noun: str) -> str:
    """A number with its noun, such as `1 overload` or `2.5 hours`."""
    return f"{count:,g} {noun}{'' if count == 1 else 's'}"


@dataclass(frozen=True)
class Table:
    """A table of text, with a title and a note on how to read it."""

    title: str
    note: str
    header: list[str]
    rows: list[list[str]]


def tenths(value: float | None) -> str:
    """A number to one decimal, or a dash for None."""
    return number(value, 1)


def between(interval: tuple[float, float] | None, write: Callable[[float], str]) -> str:
    """An interval as "low to high", each end put in words by `write`; a dash for None."""
    return " to ".join(map(write, interval)) if interval else "-"
