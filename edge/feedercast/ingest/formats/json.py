"""JSON of any shape, read by JMESPaths. Paths that give lists make a reading of each element."""

from collections.abc import Iterable, Mapping
from typing import Any
from zoneinfo import ZoneInfo

from feedercast.config.feed import Feed
from feedercast.config.site import Site
from feedercast.ingest.formats.base import Decoder, Result, Row
from feedercast.ingest.formats.json_paths import ABSENT, Disowned, PathRules, SumLengths, compile_path, number_paths
from feedercast.ingest.payload import PayloadError, check_count, parse_json, quote, to_number
from feedercast.ingest.reading import Refusal
from feedercast.ingest.timestamps import TimeReader, zone_of_format
from feedercast.messages import Message

_SHORT_LIST_SECONDS = 900  # for how long after a message with both import and export one may come alone


class JsonDecoder(Decoder):
    """Reads values, times and qualities by the JMESPaths in the meter's `value`, `time` and `quality`."""

    parse = staticmethod(parse_json)

    def __init__(self, feed: Feed, site: Site) -> None:
        super().__init__(feed, site)
        self._lengths = SumLengths(feed.fewest_entries)
        rules = PathRules(heed_quality=not feed.quality, heed_nulls=feed.holds_long, lengths=self._lengths)
        self._values = [compile_path(name, rules) for name in self.names]
        self._time = compile_path(feed.time) if feed.time else None
        self._quality = compile_path(feed.quality) if feed.quality else None
        self._good = {str(quality).lower() for quality in feed.good_quality}
        zone = ZoneInfo(feed.timezone or zone_of_format(feed.time_format or "") or site.timezone)
        self._times = TimeReader(zone, live=site.clock == "system", time_format=feed.time_format)
        self._is_net_power = feed.kind == "power" and sorted(feed.signs) == [-1, 1]
        self._both_came_at = 0.0

    def decode(self, document: Any, message: Message, now: float | None) -> list[Result]:
        """A reading for each value that the paths find; nothing if the message lacks the value."""
        raws = []
        plain = self._quality is None
        for path in self._values:
            try:
                raw = path(document)
            except PayloadError as error:  # which is refused at the reading's own time
                raw = error
            raws.append(raw)
            if raw is ABSENT or type(raw) is list:
                plain = False
        stamp = self._time(document) if self._time else None
        if plain or self._is_one_direction(raws):
            time = self._times.read(stamp, now) if self._time else None
            if time is not None or not self._time:
                if not plain:
                    return self._one_direction(time, raws, time or now or 0)
                self._both_came_at = time or now or 0
                return self.result(time, raws)
        if not isinstance(document, dict | list) and raws[0] is ABSENT:
            refusal = Refusal("not-a-number", f"the payload is {quote(document)}, with no keys to look in")
            return [refusal] if message.retain else self.refused(refusal, None)
        return self._decode_columns(raws, stamp, self._quality(document) if self._quality else ABSENT, now)

    def names_in(self, document: Any) -> Iterable[str]:
        """The path of each number in the document."""
        return number_paths(document)

    def _is_one_direction(self, raws: list[Any]) -> bool:
        """Whether only one of import and export came, as in an AMS meter's short list."""
        return self._is_net_power and not self._quality and raws.count(ABSENT) == 1 and list not in map(type, raws)

    def _one_direction(self, time: float | None, raws: list[Any], at: float) -> list[Result]:
        """While one direction has power the other has none, if the meter has lately sent both and kept to that."""
        if not self._recent:
            return []
        if abs(at - self._both_came_at) > _SHORT_LIST_SECONDS or any(map(all, self._recent)):
            return self.result(time, raws)  # which is refused as incomplete
        filled = [0 if raw is ABSENT else raw for raw in raws]
        return self.result(time, filled) if any(map(to_number, filled)) else []  # else the other may have any power

    def _decode_columns(self, raws: list[Any], stamp: object, quality: object, now: float | None) -> list[Result]:
        columns = [_listed(raw) for raw in raws]
        count = max(map(len, columns))
        check_count(count)
        entries = zip(*(_padded(column, count, "value", repeat=False) for column in columns), strict=True)
        present = {index: entry for index, entry in enumerate(entries) if entry.count(ABSENT) < len(entry)}
        if self.feed.holds_long:  # a point that goes bad may leave its value out
            marks = _listed(quality) if count <= 1 or isinstance(quality, list) else []
            bad = [index for index, mark in enumerate(marks) if mark is not ABSENT and not self._is_good(mark)]
            if len(marks) == max(count, 1):
                count, present = len(marks), dict.fromkeys(bad, (None,) * len(raws)) | present
        if not present:
            return []
        if len(present) > 1 and len(_listed(stamp)) <= 1:
            raise PayloadError(f"{len(present)} values for one time: pick one, or add them with sum()", "ambiguous")
        stamps = _padded(_listed(stamp), count, "time")
        qualities = _padded(_listed(quality), count, "quality")
        refusals: list[Result] = []
        rows: list[Row] = []
        for index, entry in present.items():
            time = self._times.read(stamps[index], now) if self._time else None
            if self._time and time is None:
                refusal = _time_refusal(stamps[index], self.feed.time_format)
                if count == 1:  # so the message is lost
                    raise (
                        entry[0] if isinstance(entry[0], PayloadError) else PayloadError(refusal.detail, refusal.reason)
                    )
                refusals.append(refusal)
            elif self._quality and not self._is_good(qualities[index]):
                rows.append((time, [Disowned(qualities[index])] * len(entry)))
            else:
                rows.append((time, entry))
        return refusals + self.results(self._unambiguous(rows))

    def _is_good(self, quality: object) -> bool:
        return str(quality).lower() in self._good

    def _unambiguous(self, rows: list[Row]) -> list[Row]:
        """An interval's energy may be corrected by a repeat. Two powers or counts at one instant are two meters."""
        if self.feed.kind != "energy":
            by_time = dict(rows)
            if any(by_time[time] != raws for time, raws in rows):
                raise PayloadError("different values for one time: make the path pick one meter", "ambiguous")
        return rows

    def state(self) -> dict[str, Any]:
        """The recent values, the sums' lengths, and the local times that settle the hour that autumn repeats."""
        times = {"trail": self._times.trail, "behind": self._times.behind, "both": self._both_came_at}
        return super().state() | times | {"sums": dict(self._lengths.seen)}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take up what `state` gave before a restart."""
        super().restore(state)
        self._times.trail, self._times.behind = state["trail"], state["behind"]
        self._both_came_at = state.get("both", 0)
        self._lengths.seen.update(state.get("sums", {}))


def _listed(found: object) -> list[object]:
    return found if isinstance(found, list) else [] if found is ABSENT else [found]


def _padded(column: list[object], count: int, key: str, *, repeat: bool = True) -> list[object]:
    if len(column) == count:
        return column
    if not column or (repeat and len(column) == 1):
        return (column or [ABSENT]) * count
    raise PayloadError(f"{key} gives {len(column)} entries for {count} values: use one filter in each", "ambiguous")


def _time_refusal(stamp: object, time_format: str | None) -> Refusal:
    if stamp is ABSENT or stamp is None:
        return Refusal("no-time", "the value came without its time: check the meter's time path")
    if time_format:
        return Refusal("bad-time", f"{quote(stamp)} does not fit time_format {quote(time_format)}")
    return Refusal("bad-time", f"{quote(stamp)} is neither ISO 8601 nor an epoch: set time_format")
