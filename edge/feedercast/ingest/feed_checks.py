"""What no single message shows of a feed: a value that never comes, sources that take turns, and one that is alive."""

import difflib
from collections.abc import Mapping
from itertools import islice
from math import inf, isnan
from typing import Any

from feedercast.config.feed import Feed
from feedercast.ingest.formats.base import Decoder, Result
from feedercast.ingest.payload import quote
from feedercast.ingest.reading import Reading, Refusal
from feedercast.ingest.topics import is_wild
from feedercast.series.calendar import DAY, HOUR

# Refusals that will go on until someone acts, and so are a problem in `status`.
_LASTING_REASONS = ("ambiguous", "short-sum", "unsigned", "no-birth", "decoder-failed")
_PROBLEM_SECONDS = 2 * HOUR  # for how long after the last such refusal; longer than any meter waits between readings
_EMPTY_MESSAGES = 3  # in a row, before the value is said to be missing
_SECOND_SOURCE_SECONDS = 900
_MAX_TOPICS, _MAX_NAMES = 16, 200
_RENEWALS_A_HOLD = 10  # often enough to bridge any gap between heartbeats, and few enough to cost nothing


class StandingValue:
    """The last power of a source that sends only changes, which is repeated while its heartbeat shows it to be alive.

    After a silence of over `hold_seconds` a change may have been missed, so only a new value stands again.
    """

    def __init__(self, feed: Feed) -> None:
        self.values: tuple[float, ...] | None = None
        self._hold_seconds = feed.hold_seconds
        self._own_time = self._heard_at = self._sent_at = self._renewed_at = -inf

    def follow(self, results: list[Result], now: float, *, is_retained: bool) -> list[Result]:
        """Take note of what a message held, and pass it on. A retained value stands from the next heartbeat."""
        for time, values in (result for result in results if isinstance(result, Reading)):
            if time is not None and time < self._own_time:  # it only fills in the past
                continue
            self.values = None if isnan(values[0]) else values
            self._own_time, self._heard_at = time or self._own_time, now
            self._sent_at = -inf if is_retained else now
            if time is not None and time < self._renewed_at and not is_retained:  # else the old value would follow it
                results = [*results, Reading(None, values)]
        return results

    def renew(self, now: float) -> list[Reading]:
        """At a heartbeat: the value again, if it stands and has not been sent lately."""
        if now - self._heard_at > self._hold_seconds:
            self.values = None
        self._heard_at = now
        if self.values is None or now - self._sent_at < self._hold_seconds / _RENEWALS_A_HOLD:
            return []
        self._sent_at = self._renewed_at = now
        return [Reading(None, self.values)]


class FeedChecks:
    """Watches what one meter's decoder makes of its messages. Times are seconds since the epoch."""

    def __init__(self, decoder: Decoder) -> None:
        self._decoder = decoder
        # A Sparkplug decoder hears many topics by design, and tells its sources apart itself.
        self.is_wild = is_wild(decoder.feed.topic) and decoder.feed.format != "sparkplug"
        self.found_at: float | None = None  # when a message last held the value, usable or not; set by the router
        self._empty = 0  # messages without it since then
        self._empty_since = self._empty_until = 0.0
        self._empty_after: float | None = None  # `found_at` as it was when they began
        self._names: dict[str, None] = {}  # what those held instead
        self._topics: dict[str, float] = {}  # under a wildcard: when each last gave a reading, the latest last
        self.sole_topic: str | None = None  # more readings from this one need no look
        self._conflict: tuple[float, str] = 0, ""  # when two topics last took turns, and the refusal's words
        self._refusals: dict[str, tuple[float, str]] = {}  # the time and words of the last, by lasting reason

    def passed_over(self, document: Any, now: float) -> None:
        """Note a message on the meter's topic that held no value for it."""
        if not self._empty or self._empty_after != self.found_at:
            self._names.clear()
            self._empty, self._empty_since, self._empty_after = 0, now, self.found_at
        self._empty, self._empty_until = self._empty + 1, now
        if self._lacks_value() and (not self._names or self._empty.bit_count() == 1):  # ever more seldom
            self._names |= dict.fromkeys(islice(self._decoder.names_in(document), _MAX_NAMES))

    def refused(self, refusal: Refusal, now: float) -> None:
        """Note a refusal, if it is of a lasting kind."""
        if refusal.reason in _LASTING_REASONS:
            self._refusals[refusal.reason] = now, refusal.detail

    def from_one_source(self, topic: str, results: list[Result], now: float) -> list[Result]:
        """The results of a message under a wildcard, or a refusal in their place while topics take turns.

        A source that moves to another topic for good is no fault.
        """
        if not isinstance(results[-1], Reading):
            return results
        other = next(reversed(self._topics), topic)
        self.sole_topic = None
        if other != topic and now - self._topics.get(topic, -inf) < DAY:
            cure = "name one in topic, or give each its own meter and add them with sum"
            self._conflict = now, f"both {quote(other)} and {quote(topic)} send its value: {cure}"
        if other != topic:
            self._topics[other] = self.found_at or now
        self._topics.pop(topic, None)
        self._topics[topic] = now
        if len(self._topics) > _MAX_TOPICS:
            del self._topics[next(iter(self._topics))]
        at, detail = self._conflict
        if detail and abs(now - at) < _SECOND_SOURCE_SECONDS:
            return [Refusal("ambiguous", detail)]
        self.sole_topic = topic
        return results

    def problems(self, now: float) -> list[str]:
        """What is wrong with the feed, as sentences with their cures."""
        problems = [
            detail
            for reason, (at, detail) in self._refusals.items()
            if abs(now - at) < _PROBLEM_SECONDS and (reason != "no-birth" or at == self.found_at)
        ]
        if self._empty >= _EMPTY_MESSAGES and self._empty_after == self.found_at and self._lacks_value():
            problems.append(self._missing_value())
        return problems

    def _lacks_value(self) -> bool:
        """Many meters send their value in only some messages, and a Sparkplug node only when it changes."""
        is_long = self._empty_until - self._empty_since > _PROBLEM_SECONDS
        return self.found_at is None or (is_long and not self._decoder.reports_changes_only)

    def _missing_value(self) -> str:
        """That the latest messages lack the value, with the likeliest cure."""
        feed, names = self._decoder.feed, self._decoder.names
        wanted = next((name for name in names if name not in self._names), names[0])
        alike = sorted(
            self._names, key=lambda name: -difflib.SequenceMatcher(None, wanted.lower()[:99], name.lower()[:99]).ratio()
        )
        cure = f"set value to what they have, such as {', '.join(map(quote, alike[:3]))}"
        if not alike:
            cure = "check value, " + ("measurement, tags and topic" if feed.format == "influx" else "format and topic")
        return f"the latest messages on {quote(feed.topic)} have no {quote(wanted)}: {cure}"

    def state(self) -> dict[str, Any]:
        """What must outlast a restart, fit for JSON."""
        refusals = {reason: list(last) for reason, last in self._refusals.items()}
        topics = [list(each) for each in self._topics.items()]
        return {"found_at": self.found_at, "topics": topics, "conflict": list(self._conflict), "refusals": refusals}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take up what `state` gave before a restart."""
        self.found_at, self._conflict = state["found_at"], tuple(state["conflict"])
        self._topics, self._refusals = dict(state["topics"]), dict(state["refusals"])
