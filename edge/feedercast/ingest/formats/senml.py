"""SenML in JSON (RFC 8428): a list of records, in which base fields carry on to the records that follow."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from feedercast.config.feed import APPARENT, CURRENT, KILO, REACTIVE
from feedercast.ingest.formats.base import RETAINED, NamedDecoder, Result, Sample
from feedercast.ingest.payload import PayloadError, check_count, parse_json, quote, to_number
from feedercast.ingest.reading import Refusal
from feedercast.ingest.timestamps import from_epoch
from feedercast.messages import Message

_RELATIVE_BELOW = 2**28
_BASE_FIELDS = ("bn", "bt", "bu", "bv", "bs")
_VALUE_FIELDS = ("v", "s", "vs", "vb", "vd")
_VERSIONS = (*range(1, 11), 26)  # 26 is version 10 with secondary units such as kWh (RFC 9100)
_KILO = KILO | {"J": 1 / 3.6e6}
_POWER_UNITS = ("W", "kW", "MW")


class Record(NamedTuple):
    """A SenML record with its base fields applied. `time` is seconds since the epoch, or from now if under 2**28."""

    full_name: str
    unit: str | None
    time: float
    value: object
    total: object  # the "sum": the value's integral over time, in its unit times seconds


class SenmlDecoder(NamedDecoder):
    """Reads records by name, converted from their own unit to the meter's."""

    cure = "put the base name in value too"
    has_relative_times = True

    @staticmethod
    def parse(payload: bytes) -> dict[str, list[Record]]:
        """The records by name, both with and without their base name."""
        document = parse_json(payload)
        pack: list[Any] = document if isinstance(document, list) else [document]
        check_count(len(pack))
        base: dict[str, Any] = {}
        records: dict[str, list[Record]] = {}
        for entry in pack:
            _check(entry)
            base |= {key: entry[key] for key in _BASE_FIELDS if key in entry}
            if len(pack) > 1 and not entry.keys() & {"n", "t", *_VALUE_FIELDS}:  # it only sets base fields
                continue
            if not entry.keys() & _VALUE_FIELDS:  # then a base value or sum is the whole of it (section 4.5.4)
                entry = entry | {key: 0 for key in ("v", "s") if f"b{key}" in base}
            name = entry.get("n", "")
            record = Record(
                full_name=base.get("bn", "") + name,
                unit=entry.get("u", base.get("bu")),
                time=to_number(base.get("bt", 0)) + to_number(entry.get("t", 0)),
                value=_plus(entry.get("v", entry.get("vs", entry.get("vb"))), base.get("bv")),
                total=_plus(entry.get("s"), base.get("bs")),
            )
            for key in {name, record.full_name}:
                records.setdefault(key, []).append(record)
        return records

    def decode(self, document: dict[str, list[Record]], message: Message, now: float | None) -> list[Result]:
        """A reading for each time at which the meter's records come."""
        refusals: list[Result] = []
        samples = []
        for term, name in enumerate(self.names):
            for record in document.get(name, ()):
                time = _time(record, message, now) if self.feed.timed else record.time
                if isinstance(time, Refusal):
                    refusals.append(time)
                else:
                    samples.append(Sample(term, record.full_name, time, self._raw(record)))
        return refusals + self.gather(samples, now)

    def names_in(self, document: dict[str, list[Record]]) -> Iterable[str]:
        """The records' names."""
        return filter(None, document)

    def _raw(self, record: Record) -> object:
        """In the meter's configured unit, where the record names another of power or energy."""
        raw, unit, wants_power = record.value, record.unit, self.feed.kind == "power"
        for multipliers in (APPARENT, CURRENT, REACTIVE):
            if self.feed.unit in multipliers:
                if unit in _KILO:
                    raise PayloadError(f"{quote(record.full_name)} is in {unit}, not {self.feed.unit}", "wrong-unit")
                is_other = unit in multipliers and unit != self.feed.unit
                return to_number(raw) * multipliers[str(unit)] / multipliers[self.feed.unit] if is_other else raw
        if not wants_power and record.total is not None:
            if unit in _POWER_UNITS:
                return to_number(record.total) * _KILO[unit] / 3600 / _KILO[self.feed.unit]
            raw = record.total if raw is None else raw
        if unit == self.feed.unit or unit not in _KILO:
            return raw
        if (unit in _POWER_UNITS) != wants_power:
            raise PayloadError(f"{quote(record.full_name)} is in {unit}, which is no {self.feed.kind}", "wrong-unit")
        return to_number(raw) * _KILO[unit] / _KILO[self.feed.unit]


def _check(entry: object) -> None:
    if not isinstance(entry, dict):
        raise PayloadError(f"{quote(entry)} is no SenML record")
    if entry.get("bver", 10) not in _VERSIONS:
        raise PayloadError(f"SenML version {quote(entry['bver'])} is not known")
    for key, field in entry.items():
        if key.endswith("_"):
            raise PayloadError(f"the SenML field {quote(key)} must be understood, and is not")
        if key in ("bn", "n", "bu", "u") and not (isinstance(field, str) and len(field) <= 256):
            raise PayloadError(f"{key} is {quote(field)}, where SenML has a short text")


def _plus(raw: object, base: object) -> object:
    return raw if raw is None or base is None else to_number(raw) + to_number(base)


def _time(record: Record, message: Message, now: float | None) -> float | Refusal:
    time = record.time
    if time < _RELATIVE_BELOW:
        if message.retain:
            return RETAINED
        if now is None:
            return Refusal("no-time", "a time relative to now, in a backlog or before any reading has set the clock")
        time += now
    instant = from_epoch(time)
    return Refusal("bad-time", f"{record.time} is no SenML time") if instant is None else instant
