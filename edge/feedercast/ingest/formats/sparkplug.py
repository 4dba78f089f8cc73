"""Sparkplug B (Eclipse Sparkplug 3.0): following one meter through its node's births, data and deaths.

A node reports only what changes, so a value stands until something ends it. Whatever casts doubt on it therefore has
to end it: a death, a new birth of the node, a bad quality, or messages lost on the way.
"""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from feedercast.config.feed import Feed
from feedercast.config.site import Site
from feedercast.ingest.formats.base import Decoder, Result
from feedercast.ingest.formats.json_paths import ABSENT
from feedercast.ingest.formats.sparkplug_wire import Metric, Payload, parse_payload, rebirth_request, signed
from feedercast.ingest.no_value_codes import is_no_value
from feedercast.ingest.payload import quote, to_number
from feedercast.ingest.reading import Reading, Refusal
from feedercast.ingest.topics import covers, is_wild
from feedercast.messages import Message
from feedercast.series.calendar import HOUR

_VERBS = ("NBIRTH", "NDATA", "NDEATH", "DBIRTH", "DDATA", "DDEATH")
_TICK = 0.001  # Sparkplug's times are in milliseconds
_LONG_SILENCE_SECONDS = 900
_MAX_OTHER_SOURCES = 256
_MARGIN = 0.25  # how far outside its recent range a value may lie and still vouch for its alias
_NO_BIRTH = Refusal("no-birth", "data whose birth was missed: restart the node, or set rebirth = true")
_UNSURE_ALIAS = Refusal(
    "no-birth", "lost messages may have held a birth with new aliases: restart the node, or set rebirth = true"
)
_LOST = Refusal("lost-messages", "the node's sequence has a gap")
_RETAINED = Refusal("retained", "Sparkplug messages are never retained, and this one may be of any age")


@dataclass
class _Session:
    """What is known of the meter's source. Lists have an entry for each of the meter's terms."""

    datatypes: list[int | None]
    values: list[float | None]  # as they stand now
    past_values: list[float | None]  # as they stood at `past_time`, for historical data to carry on from
    source: str | None = None  # "group/node[/device]", the first to offer the metric
    born: bool = False
    born_at: float = 0
    aliases: dict[str, int] = field(default_factory=dict)
    strangers: list[str] = field(default_factory=list)  # sources born without the metric
    node: str | None = None  # whose `bd_seq`, `seq` and `heard_at` these are
    bd_seq: int | None = None
    seq: int | None = None
    heard_at: float = 0
    standing: bool = False
    latest_time: float = 0  # of a live reading
    ended_at: float = 0
    past_time: float = 0
    doubted_at: float = 0  # the last message heard before some were lost, until the meter's value is sent again
    unsure_aliases: list[str] = field(default_factory=list)  # those that a birth that was lost may have changed
    metric_times: dict[str, list[float]] = field(default_factory=dict)  # by term: its last, and that payload's time


class SparkplugDecoder(Decoder):
    """Reads metrics by name or alias from one node or device, and ends their value when it comes into doubt."""

    parse = staticmethod(parse_payload)
    reports_changes_only = True

    def __init__(self, feed: Feed, site: Site) -> None:
        super().__init__(feed, site)
        self._site = site
        levels = feed.topic.split("/")
        group, _, node, *device = levels[1:] if len(levels) > 4 or levels[-1] != "#" else _expanded(levels)
        self._sources = "/".join([group, node, *device])
        # All of the node's messages: its death is its devices' too, and one sequence numbers them all.
        self.topic_filter = f"spBv1.0/{group}/+/{node}/#"
        self._terms = {name: term for term, name in enumerate(self.names)}
        count = len(self.names)
        self._session = _Session([None] * count, [None] * count, [None] * count)

    def concerns(self, topic: str) -> bool:
        """Whether the topic is a birth, data or a death of this meter's node or device."""
        verb, _, source = _split(topic)
        return verb in _VERBS and covers(self._sources, source) and self._session.source in (None, source)

    def decode(self, document: Payload, message: Message, now: float | None) -> list[Result]:
        """The readings that a birth or data gives, and a reading of NaN where the held value ends."""
        verb, node, source = _split(message.topic)
        if verb not in _VERBS:
            return []
        if message.retain:
            return [_RETAINED] if self.concerns(message.topic) else []
        results: list[Result] = []
        session = self._session
        if session.source is None or f"{session.source}/".startswith(f"{node}/"):
            results += self._follow_node(verb, node, source, document, now)
        if covers(self._sources, source) and not verb.endswith("DEATH"):
            results += self._read(verb.endswith("BIRTH"), source, document, now)
        if session.doubted_at and session.heard_at - session.doubted_at > _LONG_SILENCE_SECONDS:
            results += [_LOST, *self._end(session.doubted_at)]  # what was lost may have been its last change
        if _NO_BIRTH in results or _UNSURE_ALIAS in results:
            self._ask_for_rebirth(node, now)
        return sorted(results, key=lambda result: result.time or 0 if isinstance(result, Reading) else 0)

    def names_in(self, document: Payload) -> Iterable[str]:
        """The metrics' names."""
        return (metric.name for metric in document.metrics if metric.name)

    def state(self) -> dict[str, Any]:
        """The recent values, and the aliases, types and sequence numbers since the last birth."""
        return super().state() | {"session": asdict(self._session)}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take up what `state` gave before a restart."""
        super().restore(state)
        self._session = _Session(**asdict(_Session(**state["session"])))  # a copy, as it will be changed

    def _follow_node(self, verb: str, node: str, source: str, payload: Payload, now: float | None) -> list[Result]:
        session, results = self._session, []
        if session.node != node:
            session.node, session.bd_seq, session.seq = node, None, None
        if verb == "NDEATH":
            # A will from an earlier connection can come after the birth of the next.
            theirs, ours = _bd_seq(payload), session.bd_seq
            stale = theirs is not None and ours is not None and 0 < (ours - theirs) % 256 < 128
            return [] if stale else self._take_death(payload, now)
        time = payload.time if payload.time and self._is_believable(payload.time, now) else now or 0
        if verb == "NBIRTH":
            session.bd_seq = _bd_seq(payload)
            if session.source == source:
                self._forget_birth()  # the same message gives its new value
            else:
                results += self._take_death(payload, now)
        elif (
            payload.seq is not None and session.seq is not None and (lost := (payload.seq - session.seq) % 256 - 1) > 0
        ):
            self._ask_for_rebirth(node, now)
            is_long = time - session.heard_at > _LONG_SILENCE_SECONDS
            # A node's birth starts the sequence again at 0, so to hide one takes at least `seq` lost messages.
            if is_long or payload.seq < 4 * lost:
                session.unsure_aliases = list(session.aliases)
            if session.source and is_long:
                session.bd_seq = None
                results += [_LOST, *self._end(session.heard_at)]
            elif session.standing and self.feed.kind == "power":
                session.doubted_at = session.doubted_at or session.heard_at
        if verb == "DDEATH" and session.source == source:
            results += self._take_death(payload, now)
        session.seq, session.heard_at = payload.seq, time
        return results

    def _read(self, birth: bool, source: str, payload: Payload, now: float | None) -> list[Result]:
        session = self._session
        named = [metric for metric in payload.metrics if metric.name in self._terms]
        if named and session.source is None:
            session.source = source
        if session.source not in (None, source):
            detail = f"both {quote(session.source)} and {quote(source)} have the metric: name one in topic"
            return [Refusal("ambiguous", detail)] if named else []
        if birth and (missing := self._terms.keys() - {metric.name for metric in named}):
            session.strangers = [*session.strangers[1 - _MAX_OTHER_SOURCES :], source]
            refusal = Refusal("no-metric", f"the birth of {quote(source)} has no metric {quote(min(missing))}")
            return [refusal, *self._take_death(payload, now)] if session.source or not is_wild(self._sources) else []
        if birth:
            self._forget_birth()
            session.born, session.born_at, session.strangers = True, payload.time or 0, []
            for metric in named:
                term = self._terms[str(metric.name)]
                session.datatypes[term] = metric.datatype or session.datatypes[term]
                session.aliases |= {metric.alias: term} if metric.alias else {}
        elif not (session.born or named or source in session.strangers):
            return [_NO_BIRTH] if any(metric.name is None for metric in payload.metrics) else []
        return self._readings(birth, payload, now)

    def _readings(self, birth: bool, payload: Payload, now: float | None) -> list[Result]:
        results: list[Result] = []
        changes: dict[tuple[float, bool], dict[int, object]] = {}
        for metric in payload.metrics:
            term = self._terms.get(metric.name) if metric.name else self._session.aliases.get(metric.alias or "")
            if term is None or (metric.raw is ABSENT and not birth):
                continue
            if not (time := self._time(metric, term, birth, payload)):
                results += [Refusal("no-time", "the metric has no timestamp"), *self._end(now or 0)]
            elif (raw := self._raw(metric, term)) is ABSENT:
                results += [_NO_BIRTH, *self._end(now or 0)]
            elif not metric.name and not self._is_sure(metric, term, raw):
                results += [_UNSURE_ALIAS, *self._end(self._session.latest_time)]
            else:
                changes.setdefault((time, metric.historical), {})[term] = raw
        for (time, historical), changed in sorted(changes.items()):
            results += self._historical(time, changed) if historical else self._live(time, changed, now)
        return results

    def _is_sure(self, metric: Metric, term: int, raw: object) -> bool:
        """Whether an alias still means this term. After a gap, only a value like those before it can show that."""
        session = self._session
        if metric.alias not in session.unsure_aliases:
            return True
        value, recent = to_number(raw), [values[term] for values in self._recent]
        low, high = min(recent, default=0), max(recent, default=0)
        if (
            value
            and low - _MARGIN * abs(low) <= value <= high + _MARGIN * abs(high)
            and metric.datatype in (None, session.datatypes[term])
        ):
            session.unsure_aliases.remove(metric.alias)
        return metric.alias not in session.unsure_aliases

    def _time(self, metric: Metric, term: int, birth: bool, payload: Payload) -> float:
        """0 if there is none."""
        time, born_at = metric.time or payload.time or 0, self._session.born_at
        if metric.historical:
            return time
        # Tahu's Python library gives every metric the time at which the node's program started.
        last, first_sent_at = self._session.metric_times.get(str(term), (0, 0))
        if time != last:
            self._session.metric_times[str(term)] = [time, first_sent_at := payload.time or 0]
        if payload.time and not birth and payload.time > first_sent_at:
            return payload.time
        if birth:  # its metrics may bear the time of their last change, long ago
            return max(time, payload.time or 0)
        # A device whose clock lags its node's may date a change before the birth that it follows.
        return born_at + _TICK if 0 < born_at - time < _LONG_SILENCE_SECONDS else time

    def _raw(self, metric: Metric, term: int) -> object:
        """ABSENT for an integer whose type, and so whose sign, is not known."""
        if type(metric.raw) is not int:
            return None if metric.raw is ABSENT else metric.raw
        datatype = metric.datatype or self._session.datatypes[term]
        return signed(metric.raw, datatype) if datatype else ABSENT

    def _live(self, time: float, changed: dict[int, object], now: float | None) -> list[Result]:
        session = self._session
        results = self.result(time, _update(session.values, changed))
        session.doubted_at = 0
        if not self._is_believable(time, now):  # it will be refused, yet the value before it has ended
            return results + self._end(now or 0)
        if time >= session.latest_time and isinstance(reading := results[0], Reading):
            if time <= session.ended_at:  # the end was timed by our clock, and the node's is behind it
                session.ended_at += _TICK
                results.append(Reading(session.ended_at, reading.values))
            session.standing, session.latest_time = True, time
        return results

    def _historical(self, time: float, changed: dict[int, object]) -> list[Result]:
        session = self._session
        if time < session.past_time:
            session.past_values = [None] * len(self.names)
        session.past_time = time
        return self.result(time, _update(session.past_values, changed))

    def _take_death(self, payload: Payload, now: float | None) -> list[Result]:
        """A will was written when the node connected, so its own time counts only if it is later than the data."""
        told = payload.time or 0
        results = self._end(told if told > self._session.latest_time and self._is_believable(told, now) else now or 0)
        self._forget_birth()
        return results

    def _end(self, time: float) -> list[Result]:
        """The standing value ends here. A counter is not interrupted: it goes on counting unheard."""
        session = self._session
        session.doubted_at = 0
        if not session.standing:
            return []
        session.past_values, session.past_time = session.values, session.latest_time
        session.values, session.standing = [None] * len(self.names), False
        if self.feed.kind != "power":
            return []
        session.ended_at = max(time, session.latest_time + _TICK, session.ended_at + _TICK)
        return [Reading(session.ended_at, self.gone)]

    def _forget_birth(self) -> None:
        session = self._session
        session.born, session.aliases, session.datatypes = False, {}, [None] * len(self.names)
        session.unsure_aliases = []

    def _is_believable(self, time: float, now: float | None) -> bool:
        if now is None or self._site.clock == "data":
            return True
        return -self._site.late_hours * HOUR <= time - now <= self._site.max_skew_seconds

    def _ask_for_rebirth(self, node: str, now: float | None) -> None:
        if self.feed.rebirth:
            self.command = Message("spBv1.0/{}/NCMD/{}".format(*node.split("/")), rebirth_request(now or 0))


def _expanded(levels: list[str]) -> list[str]:
    """The levels after the namespace of a filter that ends early in "#"."""
    return [*levels[1:-1], *["+"] * (5 - len(levels)), "#"]


def _split(topic: str) -> tuple[str, str, str]:
    """The verb, "group/node" and "group/node[/device]"."""
    _, group, verb, node, *device = topic.split("/")
    return verb, f"{group}/{node}", "/".join([group, node, *device])


def _bd_seq(payload: Payload) -> int | None:
    return next((metric.raw for metric in payload.metrics if metric.name == "bdSeq" and type(metric.raw) is int), None)


def _update(standing: list[float | None], changed: Mapping[int, object]) -> list[object]:
    """Apply changes to the values that stand, and return each term's raw value."""
    raws = [changed.get(term, ABSENT if value is None else value) for term, value in enumerate(standing)]
    standing[:] = [None if is_no_value(value) else value for value in map(to_number, raws)]
    return raws
