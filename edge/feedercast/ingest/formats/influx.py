"""InfluxDB line protocol, which Telegraf sends by default: `measurement,tag=a field=1.5,other=2i timestamp`."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from feedercast.config.feed import Feed
from feedercast.config.site import Site
from feedercast.ingest.formats.base import NamedDecoder, Result, Sample
from feedercast.ingest.payload import PayloadError, check_count, parse_text, quote, to_number
from feedercast.ingest.reading import Refusal
from feedercast.ingest.timestamps import from_epoch
from feedercast.messages import Message

MAX_LINE_LENGTH = 1 << 16

_NAME = r"(?:[^\\ ,=]|\\.)+"
_TAG_VALUE = r"(?:[^\\ ,]|\\.)+"
_FIELD_VALUE = r'"(?:[^\\"]|\\.)*"|[^ ,"]+'
_FIELDS = rf"{_NAME}=(?:{_FIELD_VALUE})(?:,{_NAME}=(?:{_FIELD_VALUE}))*"
_LINE = re.compile(rf"({_TAG_VALUE})((?:,{_NAME}={_TAG_VALUE})*) +({_FIELDS})(?: +(-?\d+))?")
_TAG = re.compile(rf",({_NAME})=({_TAG_VALUE})")
_FIELD = re.compile(rf"({_NAME})=({_FIELD_VALUE})")
_ESCAPE = re.compile(r"\\([ ,=\\])")


class Line(NamedTuple):
    """One line of line protocol, with the escapes taken out of its names."""

    measurement: str
    tags: dict[str, str]
    fields: dict[str, str]  # as written, with their quotes or type suffix
    timestamp: str | None


class Batch(NamedTuple):
    """A message's lines: those that could be parsed, and the text of those that could not."""

    lines: list[Line]
    broken: list[str]


class InfluxDecoder(NamedDecoder):
    """Reads fields by name from the lines that have the meter's `measurement` and `tags`.

    InfluxDB's Python clients write line protocol and do not read it, so the parser is our own.
    """

    cure = "choose one with tags"

    def __init__(self, feed: Feed, site: Site) -> None:
        super().__init__(feed, site)
        self._tags = {key: str(value) for key, value in feed.tags.items()}.items()

    @staticmethod
    def parse(payload: bytes) -> Batch:
        """Split a payload into lines. Raises `PayloadError` if none is line protocol."""
        text = parse_text(payload)
        check_count(text.count("\n") + 1)
        batch = Batch([], [])
        for line in map(str.strip, text.split("\n")):
            if not line or line.startswith("#"):
                continue
            if len(line) <= MAX_LINE_LENGTH and (parts := _LINE.fullmatch(line)):
                tags = {_unescaped(key): _unescaped(value) for key, value in _TAG.findall(parts[2])}
                fields = {_unescaped(key): value for key, value in _FIELD.findall(parts[3])}
                batch.lines.append(Line(_unescaped(parts[1]), tags, fields, parts[4]))
            else:
                batch.broken.append(line)
        if not batch.lines:
            raise PayloadError(f"{quote(text)} is not line protocol")
        return batch

    def decode(self, document: Batch, message: Message, now: float | None) -> list[Result]:
        """A reading for each timestamp at which the meter's fields come."""
        ours = (line for line in document.broken if any(f"{name}=" in _unescaped(line) for name in self.names))
        refusals: list[Result] = [Refusal("malformed", f"{quote(line)} is not line protocol") for line in ours]
        samples = []
        for measurement, tags, fields, timestamp in filter(self._is_ours, document.lines):
            if not (raws := {term: _raw(fields[name]) for term, name in enumerate(self.names) if name in fields}):
                continue
            time = None if timestamp is None else from_epoch(to_number(timestamp))
            if time is not None or not self.feed.timed:
                series = ",".join([measurement, *map("=".join, sorted(tags.items()))])
                samples += [Sample(term, series, time, raw) for term, raw in raws.items()]
            elif timestamp is None:
                refusals.append(Refusal("no-time", 'the line has no timestamp: add one, or set time = "arrival"'))
            else:
                refusals.append(Refusal("bad-time", f"{quote(timestamp)} is no epoch"))
        return refusals + self.gather(samples, now)

    def names_in(self, document: Batch) -> Iterable[str]:
        """The fields of the lines that have the meter's measurement and tags."""
        return (name for line in filter(self._is_ours, document.lines) for name in line.fields)

    def _is_ours(self, line: Line) -> bool:
        return self.feed.measurement in (None, line.measurement) and self._tags <= line.tags.items()


def _unescaped(name: str) -> str:
    return _ESCAPE.sub(r"\1", name) if "\\" in name else name


def _raw(written: str) -> str:
    if written.startswith('"'):
        return written[1:-1]
    return written[:-1] if written[-1] in "iu" and written[:-1].removeprefix("-").isdigit() else written
