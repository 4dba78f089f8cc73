"""From an MQTT message to the readings or the weather that it holds."""

import json
import logging
import zlib
from collections.abc import Mapping
from functools import partial
from typing import Any

from feedercast.config import Config
from feedercast.config.feed import Feed, Input
from feedercast.config.meter import FedMeter
from feedercast.ingest.feed_checks import FeedChecks, StandingValue
from feedercast.ingest.formats.base import RETAINED, Decoder, Result
from feedercast.ingest.formats.registry import decoder_for
from feedercast.ingest.payload import PayloadError, parse_json, quote
from feedercast.ingest.reading import Reading, Refusal, WeatherPoint
from feedercast.ingest.topics import TopicTree, plan_subscriptions
from feedercast.ingest.weather.formats import WeatherDecoder, input_points, weather_decoder_for
from feedercast.messages import Message
from feedercast.series.slots import WEATHER

log = logging.getLogger(__name__)

REBIRTH_SECONDS = 300  # the least time between two commands on one topic

_MOST_ROUTES, _LONGEST_ROUTE = 1024, 256  # the topics whose meters are remembered, and the characters of each

_Routes = list[list[tuple[str, Decoder]]]  # the meters on a topic, grouped by format
_SOURCE_KEYS = {"topic", "format", "value", "time", "kind", "unit"}


class Router:
    """Knows which meters and weather sources listen to a topic, and decodes its messages for them.

    `now` is the time of arrival; under `clock = "data"`, the newest accepted reading's time, or None before the first.
    `saved` is an earlier `state()`.
    """

    def __init__(self, config: Config, saved: Mapping[str, object] | None = None) -> None:
        self._config = config
        self._root = config.root
        feeds = {
            channel_id(meter.id, name): feed for meter in config.fed_meters for name, feed in meter.channels.items()
        }
        feeds |= {meter.id: meter for meter in config.fed_meters}  # after the channels, as the load closes slots
        self._decoders = {name: decoder_for(feed.format)(feed, config.site) for name, feed in feeds.items()}
        self._fingerprints = {name: _fingerprint(decoder.feed) for name, decoder in self._decoders.items()}
        self._checks = {name: FeedChecks(decoder) for name, decoder in self._decoders.items()}
        self._failures: set[type[Exception]] = set()
        self._meters: TopicTree[tuple[str, Decoder]] = TopicTree()
        for name, decoder in self._decoders.items():
            self._meters.add(decoder.topic_filter, (name, decoder))
        self._standing: dict[str, StandingValue] = {}  # of the meters that have a heartbeat
        self._heartbeats: TopicTree[str] = TopicTree()
        for name, decoder in self._decoders.items():
            if decoder.feed.heartbeat:
                self._standing[name] = StandingValue(decoder.feed)
                self._heartbeats.add(decoder.feed.heartbeat, name)
        self._routes: dict[str, _Routes] = {}  # of the topics that were heard lately
        self._weather: TopicTree[WeatherDecoder] = TopicTree()
        for source in config.weather:
            self._weather.add(source.topic, weather_decoder_for(source.format))
        self._inputs: TopicTree[Input] = TopicTree()
        for each in config.input:
            self._inputs.add(each.topic, each)
        self._commanded: dict[str, float] = {}
        self._commands: list[Message] = []
        self._restore(saved or {})

    def subscriptions(self) -> dict[str, int]:
        """Topic filters with their QoS. None covers another, so that no message comes twice for that reason."""
        queued: list[str] = []
        unqueued: list[str] = []
        for decoder in self._decoders.values():
            (queued if decoder.feed.timed else unqueued).extend(
                filter(None, (decoder.topic_filter, decoder.feed.heartbeat))
            )
        return dict(
            plan_subscriptions(
                [*queued, *(each.topic for each in self._config.weather), *(each.topic for each in self._config.input)],
                unqueued,
            )
        )

    def readings(
        self, message: Message, now: float | None, *, may_have_waited: bool = False
    ) -> list[tuple[str, Result]]:
        """What the message holds for each meter and each `channel_id`, with the readings of each in time order.

        `may_have_waited` says that it may be from the broker's backlog, so that `now` is not when it was sent.
        """
        found: list[tuple[str, Result]] = []
        at = now or 0.0
        for group in self._routes.get(message.topic) or self._find(message.topic):
            try:
                document = group[0][1].parse(message.payload)
            except Exception as error:
                refusal = self._refusal(error)
                for name in (name for name, decoder in group if decoder.concerns(message.topic)):
                    self._checks[name].refused(refusal, at)
                    found += [(name, result) for result in _lost(self._decoders[name], refusal, message)]
                    if name in self._standing and not message.retain:
                        self._standing[name].values = None
                continue
            for name, decoder in group:
                checks = self._checks[name]
                is_undated = may_have_waited and decoder.has_relative_times and decoder.feed.timed
                try:
                    if not (results := decoder.decode(document, message, None if is_undated else now)):
                        if decoder.concerns(message.topic):
                            checks.passed_over(document, at)
                    else:
                        if checks.is_wild and checks.sole_topic != message.topic and not message.retain:
                            results = checks.from_one_source(message.topic, results, at)
                        checks.found_at = at
                except Exception as error:
                    results, checks.found_at = _lost(decoder, self._refusal(error), message), at
                if name in self._standing:
                    results = self._standing[name].follow(results, at, is_retained=message.retain)
                for result in results:
                    if type(result) is Refusal:
                        checks.refused(result, at)
                    elif message.retain and isinstance(result, Reading) and result.time is None:
                        result = RETAINED
                    found.append((name, result))
                if decoder.command:
                    self._queue(decoder.command, now)
                    decoder.command = None
        if self._standing and not (message.retain or may_have_waited or message.topic.startswith(self._root)):
            for name in self._heartbeats.match(message.topic):
                found += [(name, reading) for reading in self._standing[name].renew(at)]
        return found

    def weather(self, message: Message, now: float | None) -> list[WeatherPoint] | Refusal | None:
        """The message's weather in time order, in Celsius, W/m2, m/s and percent; None on any other topic."""
        decoders = self._weather.match(message.topic)
        if not decoders or message.topic.startswith(self._root):
            return None
        points = self._points(decoders[0], message, now, f"any of {', '.join(WEATHER)}")
        return points if isinstance(points, Refusal) else [point for point in points if point.values]

    def inputs(self, message: Message, now: float | None) -> list[tuple[Input, list[WeatherPoint] | Refusal]]:
        """Each input known ahead that is on the message's topic, with its points in time order. A gap has no value."""
        sources = self._inputs.match(message.topic) if message.payload else ()  # an empty one clears a retained one
        ours = message.topic.startswith(self._root)  # a wide wildcard brings our own messages back
        return [
            (each, self._points(partial(input_points, each.name), message, now, quote(each.name)))
            for each in sources
            if not ours or each.topic.startswith(self._root)
        ]

    def problems(self, meter_id: str, now: float) -> list[str]:
        """What is wrong with a meter's feed, as sentences with their cures. A sum has none."""
        if not isinstance(meter := self._config.meters[meter_id], FedMeter):
            return []
        problems = self._checks[meter_id].problems(now)
        for name in () if problems else meter.channels:  # which would fail with the load
            key = "reactive" if name == "kvar" else "currents"
            found = self._checks[channel_id(meter_id, name)].problems(now)
            problems += [f"{key}: {problem}".replace("set value", f"set {key}") for problem in found]
        return problems

    def commands(self) -> list[Message]:
        """Take what must be sent to plant, at QoS 0 and not retained."""
        commands, self._commands = self._commands, []
        return commands

    def state(self) -> dict[str, object]:
        """What must outlast a restart, fit for JSON."""
        meters = {name: [self._fingerprints[name], decoder.state()] for name, decoder in self._decoders.items()}
        checks = {name: checks.state() for name, checks in self._checks.items()}
        return {"meters": meters, "checks": checks, "commanded": dict(self._commanded)}

    def _points(
        self, decode: WeatherDecoder, message: Message, now: float | None, wanted: str
    ) -> list[WeatherPoint] | Refusal:
        try:
            points = decode(
                parse_json(message.payload), self._config.site.calendar.zone, None if message.retain else now
            )
        except Exception as error:
            return self._refusal(error)
        if not any(point.values for point in points):
            return Refusal("not-a-number", f"no number for {wanted}")
        return sorted(points, key=lambda point: point.time)

    def _restore(self, saved: Mapping[str, Any]) -> None:
        self._commanded.update(saved.get("commanded", {}))
        for name, (fingerprint, state) in saved.get("meters", {}).items():
            if self._fingerprints.get(name) == fingerprint:
                self._decoders[name].restore(state)
                if checks := saved.get("checks", {}).get(name):
                    self._checks[name].restore(checks)

    def _refusal(self, error: Exception) -> Refusal:
        """A defect in a decoder costs one message, and not the metering. Each kind of exception is logged once."""
        if isinstance(error, PayloadError):
            return error.refusal
        if type(error) not in self._failures:
            self._failures.add(type(error))
            log.error("a decoder failed", exc_info=error)
        return Refusal(
            "decoder-failed", f"its decoder failed ({type(error).__name__}: {quote(str(error))}): please report this"
        )

    def _find(self, topic: str) -> _Routes:
        groups: dict[type[Decoder], list[tuple[str, Decoder]]] = {}
        ours = topic.startswith(self._root)  # a wide wildcard brings our own messages back
        for route in self._meters.match(topic):
            if not ours or route[1].topic_filter.startswith(self._root):
                groups.setdefault(type(route[1]), []).append(route)
        if len(self._routes) >= _MOST_ROUTES:
            self._routes.clear()
        if groups and len(topic) <= _LONGEST_ROUTE:
            self._routes[topic] = list(groups.values())
        return list(groups.values())

    def _queue(self, command: Message, now: float | None) -> None:
        now = now or 0.0
        self._commanded = {topic: at for topic, at in self._commanded.items() if abs(now - at) < REBIRTH_SECONDS}
        if command.topic not in self._commanded:
            self._commanded[command.topic] = now
            self._commands.append(command)


def channel_id(meter_id: str, channel: str) -> str:
    """What the readings of one of a meter's `channels` go by. No meter's own id holds a space."""
    return f"{meter_id} {channel}"


def _lost(decoder: Decoder, refusal: Refusal, message: Message) -> list[Result]:
    """What follows from a message that could not be read. If only changes are sent, it may have held one."""
    return decoder.refused(refusal, None) if decoder.feed.holds_long and not message.retain else [refusal]


def _fingerprint(feed: Feed) -> int:
    """Changes when a meter is pointed at something else, so that what was learnt of the old source is dropped."""
    return zlib.crc32(json.dumps(feed.model_dump(include=_SOURCE_KEYS), sort_keys=True).encode())
