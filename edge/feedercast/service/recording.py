"""Recordings, and driving the engine from one.

They are JSON Lines as `mosquitto_sub -F %j` writes them, with `payload_base64` for what is not text.
"""

import base64
import codecs
import io
import json
import re
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from typing import IO

from feedercast.config import Config
from feedercast.engine import Engine
from feedercast.engine.models import SiteModels
from feedercast.engine.payloads import encode
from feedercast.errors import HistoryError
from feedercast.messages import Message, Outgoing, Publication
from feedercast.service.uplink import with_packed_copies
from feedercast.store import Store

MAX_LINE_CHARACTERS = 64 << 20
_STRAY_Z = re.compile(r"Z(?=[+-]\d)")  # Mosquitto 2.0.11 writes local time as 06:18:54.343310Z+0100


def read_recording(file: IO[bytes], name: str) -> Iterator[tuple[Message, float]]:
    """Each message of a recording, with its arrival in seconds since 1970. `name` is used in errors."""
    buffered = io.BufferedReader(file)  # type: ignore[type-var]
    utf16 = buffered.peek(2).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = io.TextIOWrapper(buffered, "utf-16" if utf16 else "utf-8-sig", "replace" if utf16 else "surrogateescape")
    for number, line in enumerate(iter(lambda: text.readline(MAX_LINE_CHARACTERS), ""), 1):
        try:
            if line.strip():
                yield _parse(line)
        except (ValueError, TypeError, OverflowError, RecursionError) as error:
            cause = "it is not whole JSON" if isinstance(error, json.JSONDecodeError) else f"{error!s:.120}"
            raise HistoryError(
                f"{name}: line {number}: {cause}: record with `feedercast record`, or `mosquitto_sub -F %j`"
            ) from None


def format_line(message: Message, now: float) -> str:
    """One line of a recording, without its line feed, for a message at `now` (seconds since 1970)."""
    tst = datetime.fromtimestamp(now, UTC).isoformat().replace("+00:00", "Z")
    try:
        payload = {"payload": message.payload.decode()}
    except UnicodeDecodeError:
        payload = {"payload_base64": base64.b64encode(message.payload).decode()}
    return json.dumps({"tst": tst, "topic": message.topic, "qos": 1, "retain": int(message.retain), **payload})


def _parse(line: str) -> tuple[Message, float]:
    entry = json.loads(line, strict=False)
    if not isinstance(entry, dict) or not isinstance(entry.get("topic"), str) or "tst" not in entry:
        raise ValueError("it needs a tst and a topic")
    if "payload_base64" in entry:
        payload = base64.b64decode(entry["payload_base64"], validate=True)
    else:
        given = entry.get("payload")
        text = given if isinstance(given, str) else "" if given is None else json.dumps(given)  # %J embeds JSON
        payload = text.encode("utf-8", "surrogateescape")
    return Message(entry["topic"], payload, bool(entry.get("retain"))), _arrival(entry["tst"])


def _arrival(tst: str | float) -> float:
    moment = datetime.fromisoformat(_STRAY_Z.sub("", tst)) if isinstance(tst, str) else None
    seconds = (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp() if moment else float(tst)
    if not 0 < seconds < 1e11:
        raise ValueError(f"{tst!r} is not a time since 1970")
    return seconds


def replay(
    config: Config, models: SiteModels, recording: Iterable[tuple[Message, float]], until: float | None = None
) -> Iterator[tuple[Message, float]]:
    """What the daemon would have published, and when. It starts from the site's store, and leaves that untouched."""
    with Store.scratch(config) as store:
        engine = Engine(config, store, models)
        announced: object = None
        by_clock, last = engine.clock.follows_system, 0.0

        def emit(out: list[Outgoing], *, final: bool = False) -> Iterator[tuple[Message, float]]:
            nonlocal announced
            now = engine.now or last
            if now and (engine.news != announced or final):
                announced = engine.news
                out.append(encode(Publication(None, "status", engine.status()), config, now))
            return ((Message(*message[:3]), now) for message in with_packed_copies(out, config))

        def run_clock(to: float) -> Iterator[tuple[Message, float]]:
            while engine.now and engine.due <= to:
                yield from emit(engine.tick(max(engine.due, engine.now)))

        if not by_clock:
            yield from emit(engine.tick(None))
        for message, arrival in recording:
            if arrival > last > 0:
                yield from emit(engine.tick(None))
                if by_clock:
                    yield from run_clock(arrival)
            last = max(last, arrival)
            yield from emit(engine.receive(message, arrival))
        if engine.now:
            yield from emit(engine.tick(None))
        if until:
            yield from run_clock(until)
            yield from emit(engine.tick(until))
        yield from emit([], final=True)
