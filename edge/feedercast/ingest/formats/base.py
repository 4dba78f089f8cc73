"""What a wire format has to provide, and the last step that they all share: from raw values to a reading."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from feedercast.config.feed import Feed
from feedercast.config.site import Site
from feedercast.ingest.formats.json_paths import ABSENT, Disowned
from feedercast.ingest.no_value_codes import (
    BEYOND_ANY_METER,
    PATTERNS,
    WRAP_RATIO,
    is_no_value,
    is_out_of_place,
    unsigned_range,
)
from feedercast.ingest.payload import PayloadError, check_count, quote, to_number
from feedercast.ingest.reading import Reading, Refusal
from feedercast.messages import Message

Result = Reading | Refusal
Row = tuple[float | None, Sequence[object]]  # a time, and a raw value for each of the meter's terms

RETAINED = Refusal("retained", "a retained message with no time of its own may be of any age")

_RECENT_READINGS = 8
_new_reading = tuple.__new__  # twice as fast as `Reading(...)`, and on the path of every reading

_SECOND_SOURCE_SECONDS = 900  # a source that follows another sooner is a second meter, not the first renamed


class Decoder(ABC):
    """Picks one meter's readings out of messages. `parse` and `decode` may raise `PayloadError`."""

    reports_changes_only = False
    has_relative_times = False  # which count from when the message was sent

    def __init__(self, feed: Feed, site: Site) -> None:
        self.feed = feed
        self.topic_filter = feed.topic
        self.names = [term.removeprefix("-") for term in feed.terms]
        self.gone = (math.nan,) * len(feed.signs)
        self.command: Message | None = None  # set by `decode` for the router to send to plant
        self._recent: deque[tuple[float, ...]] = deque(maxlen=_RECENT_READINGS)
        self._wrapped_at = 0.0  # see `unsigned_range`
        self._is_counter = feed.kind == "counter"
        self._sudden_above = 0.0  # a smaller value has not wrapped
        self._has_failed = False  # whether the last value was refused
        self._latest_time: float | None = None  # of the last that was not

    @staticmethod
    @abstractmethod
    def parse(payload: bytes) -> Any:
        """Turn a payload into a document for `decode`. It is done once, however many meters share the message."""

    @abstractmethod
    def decode(self, document: Any, message: Message, now: float | None) -> list[Result]:
        """This meter's readings and refusals in `document`, which is from `parse` and must not be changed.

        `now` is the time of arrival in seconds since the epoch, or None where that dates nothing.
        """

    def concerns(self, topic: str) -> bool:
        """Whether a payload that cannot be parsed is this meter's loss, on a topic that `topic_filter` matches."""
        return True

    def state(self) -> dict[str, Any]:
        """What must outlast a restart, fit for JSON."""
        recent = [list(values) for values in self._recent]
        return {"recent": recent, "wrapped_at": self._wrapped_at, "failed": self._has_failed, "at": self._latest_time}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take up what `state` gave before a restart."""
        self._recent.extend(map(tuple, state["recent"]))
        self._wrapped_at = state.get("wrapped_at", 0)
        self._has_failed, self._latest_time = state.get("failed", False), state.get("at")

    def names_in(self, document: Any) -> Iterable[str]:
        """What `value` could be set to, so as to find a number in this document."""
        return ()

    def results(self, rows: list[Row]) -> list[Result]:
        """The readings and refusals that several rows make, in time order."""
        check_count(len(rows))
        rows.sort(key=lambda row: row[0] or 0)
        return [result for time, raws in rows for result in self.result(time, raws)]

    def result(self, time: float | None, raws: Sequence[object]) -> list[Result]:
        """The reading that a raw value for each term makes, or a refusal. A `time` of None means on arrival."""
        values = tuple(map(to_number, raws))
        largest = 0.0
        for value in values:
            if (size := abs(value)) > largest:
                largest = size
            if (size in PATTERNS or not size < BEYOND_ANY_METER or value > self._sudden_above) and (
                refusal := self._fault(raws, values)
            ):
                return self.refused(refusal, time)
        self._recent.append(values)
        self._wrapped_at, self._sudden_above = 0, WRAP_RATIO * largest
        self._has_failed, self._latest_time = False, time
        return [_new_reading(Reading, (time, values))]

    def refused(self, refusal: Refusal, time: float | None) -> list[Result]:
        """The refusal of a value, and the end of the power before it, which would else stand right through the fault.

        A meter that is polled may fail once, as it may lose a message. A `time` of None means on arrival.
        """
        has_failed = refusal.reason != "incomplete"  # some meters send all of their values only now and then
        fails_again, self._has_failed = has_failed and self._has_failed, has_failed
        ends = self.feed.kind == "power" and (fails_again or self.reports_changes_only or self.feed.holds_long)
        if time == self._latest_time:  # a point that goes bad may keep the time of its last good value
            time = None
        return [refusal, Reading(time, self.gone)] if ends else [refusal]

    def _fault(self, raws: Sequence[object], values: tuple[float, ...]) -> Refusal | None:
        for index, (raw, value) in enumerate(zip(raws, values, strict=True)):
            if raw is ABSENT:
                return Refusal("incomplete", f"{quote(self.names[index])} did not come with the other values")
            if isinstance(raw, PayloadError):
                return raw.refusal
            if isinstance(raw, Disowned):
                return Refusal("bad-quality", f"the meter gives its quality as {quote(raw.quality)}")
            if not math.isfinite(value):
                return Refusal("not-a-number", f"{'null' if raw is None else quote(raw)} is not a number")
            if is_no_value(value):
                return Refusal("no-value", f"{value} is what a Modbus register holds when it has no value")
            recent = [each[index] for each in self._recent]
            if is_out_of_place(value, recent, counter=self._is_counter):
                return Refusal("no-value", f"{value} is a code for no value, and unlike recent readings")
            if refusal := self._unsigned(value, recent):
                return refusal
        return None

    def _unsigned(self, value: float, recent: list[float]) -> Refusal | None:
        if self._is_counter or abs(value * self.feed.factor) <= (self.feed.max_kw or 0):
            return None
        if not (top := unsigned_range(value, recent, self._wrapped_at)):
            return None
        self._wrapped_at, self._sudden_above = top, 0
        cure = "read the register as signed, or if the value is real, set max_kw above it"
        return Refusal("unsigned", f"{value:.11g} looks like {value - top:.6g} read as unsigned: {cure}")


class Sample(NamedTuple):
    """One raw value of one of the meter's terms, at a time in seconds since the epoch if it has one."""

    term: int  # which of the meter's values
    source: str  # in full, where the meter's keys may name only part of it
    time: float | None
    raw: object


class NamedDecoder(Decoder):
    """A decoder that picks samples by name, and refuses them where two sources have that name."""

    cure: str  # how to tell two sources apart

    def __init__(self, feed: Feed, site: Site) -> None:
        super().__init__(feed, site)
        self._latest: dict[int, tuple[str, float]] = {}
        # Given tags, the user has said which series are this meter, and only two at one instant conflict.
        self._second_source_seconds = 0 if feed.tags else _SECOND_SOURCE_SECONDS

    def gather(self, samples: Iterable[Sample], now: float | None) -> list[Result]:
        """Join the samples of each instant into a reading, unless they come from what must be two meters."""
        rows: dict[float | None, list[object]] = {}
        both = None
        for term, source, time, raw in samples:
            at = time or now or 0.0
            other, then = self._latest.get(term, (source, at))
            if other != source and abs(at - then) <= self._second_source_seconds:
                both = other, source
            self._latest[term] = source, at
            rows.setdefault(time, [ABSENT] * len(self.names))[term] = raw
        if both:
            return [Refusal("ambiguous", f"both {quote(both[0])} and {quote(both[1])} match: {self.cure}")]
        if self.feed.timed or not rows:
            return self.results(list(rows.items()))
        return self.result(None, rows[max(rows, key=lambda time: time or 0)])  # only the newest is of now
