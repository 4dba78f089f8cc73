"""How an archive finds what it lacks, and gets it. All three messages are packed.

What a gateway holds of a meter is of four kinds of item. Each has a key, and a mark that changes when the item does.

    days         a UTC day of slots that is over, by its start
    slots        a slot of the day that is not over, by its start
    forecasts    a rolling forecast, by its origin
    settlements  the newest revision under an event and rule

The gateway's `Summary` gives the sum of the marks of each kind. An archive whose own sum differs sends a `Request` with
the marks that it has, and the `Answer` brings some of the other items. Neither side remembers what the other has, so it
does not matter how or when something was lost.
"""

import struct
import zlib
from collections.abc import Iterable, Sequence
from typing import Any, Literal, NotRequired

from typing_extensions import TypedDict

from feedercast.messages.packed import Packed

SUMMARY_TOPIC, ANSWER_TOPIC, REQUEST_TOPIC = "packed/summary", "packed/answer", "resend"  # below the site
Kind = Literal["days", "slots", "forecasts", "settlements"]
ALL_KEYS = 0, 2**32  # the span of the keys of settlements


class MeterSummary(TypedDict):
    """A meter's rating, what is held of it, and its last 48 hours as `shorten_recent` gives them."""

    limit_kw: float | None
    export_limit_kw: float | None
    alarm_risk: float
    held: dict[Kind, tuple[int, int, int]]  # the first key, the end of the keys, and the `total` of the marks
    recent: NotRequired[dict[str, Any]]


class Summary(TypedDict):
    """What a gateway holds, once all the messages before this one are counted."""

    step_minutes: Literal[15, 30, 60]
    holidays: str | None
    meters: dict[str, MeterSummary]


class Request(TypedDict):
    """Asks for a meter's items of one kind, other than those with these marks."""

    meter: str
    kind: Kind
    marks: list[int]


class Slots(TypedDict):
    """Slots as columns, with each start in seconds since 1970. An input is null where it is not known."""

    time: list[int]
    kw: list[float | None]
    quality: list[Literal["measured", "estimated", "missing"]]
    flags: list[str]  # joined by commas
    event: list[bool]
    inputs: dict[str, list[float | None]]


class Item(TypedDict):
    """One item, with the key that suits its kind. `settlement` is the body of its message, with `issued`."""

    key: int
    mark: int
    slots: NotRequired[Slots]
    forecast: NotRequired[Packed]
    settlement: NotRequired[dict[str, Any]]


class Answer(TypedDict):
    """The newest of the items that were asked for. `unknown` has those of the request's marks that no item has."""

    meter: str
    kind: Kind
    items: list[Item]
    unknown: list[int]
    has_more: bool


def total(marks: Iterable[int]) -> int:
    """The sum of some marks, in 32 bits as they are."""
    return sum(marks) % 2**32


def slot_mark(time: int, kw: float | None, quality: str, is_in_event: bool) -> int:
    """A missing slot's is 0: to have none is as good."""
    return 0 if kw is None else zlib.crc32(struct.pack("<qd?", time, kw + 0.0, is_in_event) + quality.encode())


def forecast_mark(origin: int, median_kw: Sequence[float]) -> int:
    """A forecast may be issued again from its origin. Its median tells which it is, as packing leaves that alone."""
    return zlib.crc32(struct.pack(f"<q{len(median_kw)}f", origin, *(kw + 0.0 for kw in median_kw)))


def settlement_key_and_mark(event: str, rule: str, revision: int) -> tuple[int, int]:
    """The mark changes with each revision, and the key does not."""
    return zlib.crc32(f"{event}/{rule}".encode()), zlib.crc32(f"{event}/{rule}/{revision}".encode())
