"""Green Button: an Atom feed of the resources of NAESB's Energy Services Provider Interface (ESPI).

An IntervalBlock has the readings. Its links lead to a MeterReading, and from there to a UsagePoint (the meter) and a
ReadingType (the unit and the direction). The feed is read twice, first for the links and then for the readings,
since entries come in any order. The libraries for this format hold the whole feed in memory.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from xml.etree.ElementTree import Element

from feedercast.history.cells.times import spell_instant
from feedercast.history.formats.text import Row, TextOpener
from feedercast.history.formats.xml_elements import elements
from feedercast.history.limits import MAX_FEED_ENTRIES
from feedercast.history.notes import Notes
from feedercast.series.calendar import HOUR

_RESOURCES = ("UsagePoint", "MeterReading", "ReadingType")
_UNITS = {"72": "Wh", "38": "W", "71": "VAh", "61": "VA"}  # by uom, the most useful first
_DIRECTIONS = {"0": "delivered", "1": "delivered", "19": "received", "4": "net"}  # by flowDirection
_ELECTRICITY = ("0", "1", "2", "26")  # commodity: not stated, or metered on the secondary, primary or transmission side
_ESTIMATED = {"7", "8", "9", "10", "12", "13", "15"}  # edited, estimated, questionable, projected, mixed or normalised
_PER_INTERVAL = ("0", "4")  # accumulationBehaviour: not stated, or deltaData


@dataclass
class _Entry:
    """An Atom entry. `fields` has the texts of its resource's elements, by tag."""

    resource: str = ""
    title: str = ""
    links: dict[str, list[str]] = field(default_factory=dict)  # by relation
    fields: dict[str, str] = field(default_factory=dict)

    @property
    def addresses(self) -> list[str]:
        return self.links.get("self", []) + self.links.get("up", [])

    @property
    def identity(self) -> str:
        return self.links.get("self", [str(id(self))])[0]


@dataclass
class _Channel:
    """The readings of one meter that share a ReadingType, from `first` to `last` in seconds since 1970."""

    meter: str
    fields: dict[str, str]
    duration: int
    first: int
    last: int

    @property
    def direction(self) -> str:
        code = self.fields.get("flowDirection", "1")
        return _DIRECTIONS.get(code, f"direction {code}")

    @property
    def rank(self) -> tuple[int, int]:
        """Of channels that cover the same time, the one with the lowest rank is read."""
        return list(_UNITS).index(self.fields["uom"]), self.duration


def is_green_button(sample: str) -> bool:
    """Whether this text, which is XML, starts a Green Button feed."""
    return bool(re.search(r"<(\w+:)?(IntervalBlock|ReadingType|UsagePoint)\b", sample))


class Feed:
    """A Green Button file."""

    def __init__(self, text: TextOpener, notes: Notes) -> None:
        self._text, self._notes = text, notes

    def rows(self) -> Iterator[Row]:
        """A table with one row for each reading of electric power or energy."""
        yield ["start", "end", "meter", "register", "value", "unit", "quality"]
        try:
            channels, number, channel = self._channels, 0, None
            for element in self._elements("IntervalReading", "interval"):
                if (tag := _tag(element)) == "entry":
                    number += 1
                elif tag == "interval":
                    start = int(element.findtext("{*}start") or 0)
                elif number in channels:
                    channel, better = channels[number]
                    duration = int(_text(element, "duration") or channel.duration)
                    start = int(_text(element, "start") or start)
                    if not any(other.first <= start <= other.last for other in better):
                        yield _row(element, channel, start, duration)
                    start += duration  # a reading with no period of its own follows the one before
        except (ValueError, OverflowError, OSError, UnboundLocalError):
            raise self._notes.refusal(
                "has an IntervalReading whose time or value is damaged: export it again"
            ) from None

    @cached_property
    def _channels(self) -> dict[int, tuple[_Channel, list[_Channel]]]:
        """By the number of each entry to be read: its channel, and those that are read instead where they reach."""
        entries = self._entries()
        owners = {
            (entry.resource, link): entry
            for entry in entries
            for link in entry.links.get("related", []) + entry.links.get("self", [])
        }
        points = [entry for entry in entries if entry.resource == "UsagePoint"]
        types = [entry for entry in entries if entry.resource == "ReadingType"]
        titles = {point.identity: point.title for point in points}  # a feed may repeat a UsagePoint
        titled = len(set(titles.values()) - {""}) == len(titles)
        names = {key: title if titled else str(number) for number, (key, title) in enumerate(titles.items(), 1)}
        latest: dict[str, _Entry] = {}  # in a feed with no links, a block belongs to the resources above it
        channels: dict[tuple[str, int], _Channel] = {}
        by_entry = {}
        for number, entry in enumerate(entries):
            latest[entry.resource] = entry
            if entry.resource != "IntervalBlock":
                continue
            reading = _owner(owners, "MeterReading", entry) or latest.get("MeterReading") or _Entry()
            point = _owner(owners, "UsagePoint", reading) or latest.get("UsagePoint") or _Entry()
            linked = (owners.get(("ReadingType", link)) for link in reading.links.get("related", []))
            kind = next(filter(None, linked), None) or (types[0] if len(types) == 1 else latest.get("ReadingType"))
            if not kind:
                raise self._notes.refusal("has readings with no ReadingType, which gives their unit: export it again")
            is_electric = point.fields.get("kind", "0") == "0" and kind.fields.get("commodity", "0") in _ELECTRICITY
            if not is_electric or kind.fields.get("uom") not in _UNITS:
                self._notes.assume("readings that are not of electric power or energy are left out")
                continue
            duration = int(entry.fields["duration"] or kind.fields.get("intervalLength") or 0)
            first, last = int(entry.fields["first"]), int(entry.fields["last"])
            new = _Channel(names.get(point.identity, ""), kind.fields, duration, first, last)
            by_entry[number] = channel = channels.setdefault((point.identity, id(kind)), new)
            channel.first, channel.last = min(channel.first, first), max(channel.last, last)
        if not by_entry:
            raise self._notes.refusal("is Green Button, but has no readings of electricity: export the interval usage")
        rivals: dict[tuple[str, str], list[_Channel]] = {}
        for channel in channels.values():
            rivals.setdefault((channel.meter, channel.direction), []).append(channel)
        return {
            number: (own, [other for other in rivals[own.meter, own.direction][:50] if other.rank < own.rank])
            for number, own in by_entry.items()
        }

    def _entries(self) -> list[_Entry]:
        entries, block_start = [_Entry()], ""
        for element in self._elements("link", "title", "interval", "IntervalReading", *_RESOURCES):
            entry, tag = entries[-1], _tag(element)
            if tag == "entry":
                entries.append(_Entry())
                if len(entries) > MAX_FEED_ENTRIES:
                    raise self._notes.refusal(f"has over {MAX_FEED_ENTRIES} entries: export a shorter span")
            elif tag == "link":
                entry.links.setdefault(element.get("rel", ""), []).append(element.get("href", "").rstrip("/"))
            elif tag == "title":
                entry.title = (element.text or "").strip()
            elif tag == "interval":
                block_start = _text(element, "start")
            elif tag == "IntervalReading":
                start = int(_text(element, "start") or block_start)
                if entry.resource != "IntervalBlock":
                    entry.resource = "IntervalBlock"
                    entry.fields = {"duration": _text(element, "duration"), "first": str(start), "last": str(start)}
                entry.fields["first"] = str(min(start, int(entry.fields["first"])))
                entry.fields["last"] = str(max(start, int(entry.fields["last"])))
            else:
                entry.resource = tag
                own = element.findall("{*}ServiceCategory/*") if tag == "UsagePoint" else element
                entry.fields = {_tag(child): text for child in own if (text := (child.text or "").strip())}
        return entries

    def _elements(self, *tags: str) -> Iterator[Element]:
        with self._text() as stream:
            yield from elements(stream, *tags, ends_of="entry")


def _owner(owners: dict[tuple[str, str], _Entry], resource: str, entry: _Entry) -> _Entry | None:
    """The `resource` that links to this entry, or whose address begins the entry's own."""
    paths = [address.rsplit("/", levels)[0] for levels in range(3) for address in entry.addresses]
    return next((owners[resource, path] for path in paths if (resource, path) in owners), None)


def _row(reading: Element, channel: _Channel, start: int, duration: int) -> Row:
    fields, value = channel.fields, _text(reading, "value")
    unit, exponent = _UNITS[fields["uom"]], int(fields.get("powerOfTenMultiplier", 0))
    if value and duration > 0 and unit.endswith("h") and fields.get("accumulationBehaviour", "0") in _PER_INTERVAL:
        value = f"{float(value) * HOUR / duration:f}"
    if duration > 0 and fields.get("accumulationBehaviour", "0") in _PER_INTERVAL:
        unit = unit.removesuffix("h")
    codes = {(code.text or "").strip() for code in reading.iterfind("{*}ReadingQuality/{*}quality")}
    quality = "estimated" if (codes or {fields.get("defaultQuality", "")}) & _ESTIMATED else "measured"
    times = [spell_instant(instant) + "Z" for instant in (start, start + duration)]
    return [*times, channel.meter, channel.direction, value and f"{value}e{exponent}", unit, quality]


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _text(element: Element, tag: str) -> str:
    return (element.findtext(f".//{{*}}{tag}") or "").strip()
