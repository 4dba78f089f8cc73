"""Sparkplug B's payload on the wire (Eclipse Sparkplug 3.0, chapter 6).

A meter needs a dozen of its fields, so the protocol buffer is read directly, and the gateway is spared a runtime.
"""

import struct
import zlib
from collections.abc import Iterator
from typing import NamedTuple

from feedercast.ingest.formats.json_paths import ABSENT, Disowned
from feedercast.ingest.payload import MAX_NESTING, MAX_PAYLOAD_BYTES, PayloadError, check_count, check_size
from feedercast.ingest.timestamps import from_epoch

# Each field's key: its number, shifted past the three bits that say how it is written.
_VARINT, _FIXED_64, _BYTES, _FIXED_32 = 0, 1, 2, 5
_PAYLOAD_TIME, _METRIC, _SEQ = 1 << 3, 2 << 3 | _BYTES, 3 << 3
_UUID, _BODY = 4 << 3 | _BYTES, 5 << 3 | _BYTES
_NAME, _ALIAS, _TIME, _DATATYPE = 1 << 3 | _BYTES, 2 << 3, 3 << 3, 4 << 3
_HISTORICAL, _NULL, _PROPERTIES = 5 << 3, 7 << 3, 9 << 3 | _BYTES
_INT, _LONG, _FLOAT, _DOUBLE = 10 << 3, 11 << 3, 12 << 3 | _FIXED_32, 13 << 3 | _FIXED_64
_BOOLEAN, _STRING, _TEMPLATE = 14 << 3, 15 << 3 | _BYTES, 18 << 3 | _BYTES
_PROPERTY_KEY, _PROPERTY_VALUE, _PROPERTY_INT, _PROPERTY_LONG = 1 << 3 | _BYTES, 2 << 3 | _BYTES, 3 << 3, 4 << 3
_PROPERTY_BOOLEAN = 7 << 3

_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}  # by datatype
_BOOLEAN_DATATYPE = 11
_GOOD_QUALITY = 192
_LONGEST_NAME = 1024


class Metric(NamedTuple):
    """One value, with its time in seconds since the epoch.

    A template's members are metrics of their own, named "instance/member".
    """

    name: str | None
    alias: str | None  # text, as a member's is its instance's alias followed by its own name
    time: float | None
    datatype: int | None
    historical: bool
    raw: object  # an integer is still unsigned; None is null, and ABSENT is no value at all


class Payload(NamedTuple):
    """A message's time in seconds since the epoch, its sequence number (0 to 255), and its metrics."""

    time: float | None
    seq: int | None
    metrics: list[Metric]


def parse_payload(payload: bytes) -> Payload:
    """Read a payload, compressed or not. Raises `PayloadError` if it is damaged or past a limit."""
    check_size(payload)
    numbers, blobs = _fields(payload)
    if blobs.get(_UUID) == [b"SPBV1.0_COMPRESSED"]:
        numbers, blobs = _fields(_inflated(blobs.get(_BODY, [b""])[-1]))
    metrics = []
    for blob in blobs.get(_METRIC, ()):
        for metric in _metrics(blob, None, 0):
            metrics.append(metric)
            check_count(len(metrics))
    return Payload(_seconds(numbers.get(_PAYLOAD_TIME)), numbers.get(_SEQ), metrics)


def signed(raw: int, datatype: int) -> int:
    """An integer as sent, made signed if its Sparkplug `datatype` is. Encoders differ in how far they extend a sign."""
    if (bits := _SIGNED_BITS.get(datatype)) is None:
        return raw
    return (raw + (1 << bits - 1)) % (1 << bits) - (1 << bits - 1)


def rebirth_request(now: float) -> bytes:
    """The payload of an NCMD that asks a node for a new birth. `now` is in seconds since the epoch."""
    metric = _blob(_NAME, b"Node Control/Rebirth") + bytes([_DATATYPE, _BOOLEAN_DATATYPE, _BOOLEAN, 1])
    return bytes([_PAYLOAD_TIME]) + _to_varint(max(int(now * 1000), 0)) + _blob(_METRIC, metric)


def _metrics(data: bytes, instance: Metric | None, depth: int) -> Iterator[Metric]:
    if depth > MAX_NESTING:
        raise PayloadError(f"templates nested more than {MAX_NESTING} deep", "too-large")
    numbers, blobs = _fields(data)
    name = blobs[_NAME][-1][:_LONGEST_NAME].decode(errors="replace") or None if _NAME in blobs else None
    alias = str(numbers[_ALIAS]) if _ALIAS in numbers else None
    time, historical, raw = _seconds(numbers.get(_TIME)), bool(numbers.get(_HISTORICAL)), _raw(numbers, blobs)
    if instance:
        alias = alias or _member(instance.alias, name)
        name, time, historical = _member(instance.name, name), time or instance.time, historical or instance.historical
        raw = instance.raw if isinstance(instance.raw, Disowned) else raw
    metric = Metric(name, alias, time, numbers.get(_DATATYPE) or None, historical, raw)
    yield metric
    for template in blobs.get(_TEMPLATE, ()):
        for member in _fields(template)[1].get(_METRIC, ()):
            yield from _metrics(member, metric, depth + 1)


def _member(instance: str | None, name: str | None) -> str | None:
    return f"{instance}/{name}"[:_LONGEST_NAME] if instance and name else None


def _raw(numbers: dict[int, int], blobs: dict[int, list[bytes]]) -> object:
    if _PROPERTIES in blobs and (quality := _quality(blobs[_PROPERTIES][-1])) != _GOOD_QUALITY:
        return Disowned(quality)
    if numbers.get(_NULL):
        return None
    for key, layout in ((_FLOAT, "<f"), (_DOUBLE, "<d")):
        if key in blobs:
            return struct.unpack(layout, blobs[key][-1])[0]
    if _STRING in blobs:
        return blobs[_STRING][-1].decode(errors="replace")
    if _BOOLEAN in numbers:
        return bool(numbers[_BOOLEAN])
    return numbers.get(_INT, numbers.get(_LONG, ABSENT))


def _quality(properties: bytes) -> int | None:
    _, blobs = _fields(properties)
    for key, value in zip(blobs.get(_PROPERTY_KEY, ()), blobs.get(_PROPERTY_VALUE, ()), strict=False):
        if key.lower() == b"quality":
            numbers, _ = _fields(value)
            return numbers.get(_PROPERTY_INT, numbers.get(_PROPERTY_LONG))
        if key == b"good" and _fields(value)[0].get(_PROPERTY_BOOLEAN) == 0:  # as JSON-SCADA marks an invalid point
            return 0
    return _GOOD_QUALITY


def _seconds(milliseconds: int | None) -> float | None:
    return from_epoch(milliseconds) if milliseconds else None


def _inflated(body: bytes) -> bytes:
    inflater = zlib.decompressobj(zlib.MAX_WBITS | 32)  # DEFLATE or GZIP, as the header says
    try:
        data = inflater.decompress(body, MAX_PAYLOAD_BYTES + 1)
    except zlib.error:
        raise _damaged() from None
    if len(data) > MAX_PAYLOAD_BYTES:
        raise PayloadError(f"unpacks to more than {MAX_PAYLOAD_BYTES} bytes", "too-large")
    if not inflater.eof:
        raise _damaged()
    return data


def _fields(data: bytes) -> tuple[dict[int, int], dict[int, list[bytes]]]:
    """One protocol buffer message, by key: its integers, and all else as bytes."""
    numbers: dict[int, int] = {}
    blobs: dict[int, list[bytes]] = {}
    at = count = 0
    while at < len(data):
        check_count(count := count + 1)
        key, at = _varint(data, at)
        if key < 1 << 3:
            raise _damaged()
        if key & 7 == _VARINT:
            numbers[key], at = _varint(data, at)
            continue
        if key & 7 == _BYTES:
            size, at = _varint(data, at)
        elif key & 7 in (_FIXED_32, _FIXED_64):
            size = 4 if key & 7 == _FIXED_32 else 8
        else:
            raise _damaged()
        if at + size > len(data):
            raise _damaged()
        blobs.setdefault(key, []).append(data[at : at + size])
        at += size
    return numbers, blobs


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for index, byte in enumerate(data[at : at + 10]):
        value |= (byte & 0x7F) << 7 * index
        if byte < 0x80:
            return value % (1 << 64), at + index + 1
    raise _damaged()


def _to_varint(value: int) -> bytes:
    return bytes([value]) if value < 0x80 else bytes([value & 0x7F | 0x80]) + _to_varint(value >> 7)


def _blob(key: int, data: bytes) -> bytes:
    return bytes([key]) + _to_varint(len(data)) + data


def _damaged() -> PayloadError:
    return PayloadError("not a Sparkplug B payload, or one cut short")
