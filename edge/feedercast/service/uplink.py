"""What the daemon says for the control centre alone: packed forecasts, a summary, and what an archive has missed."""

import json
import logging
import sqlite3
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from pydantic import TypeAdapter

from feedercast.config import Config
from feedercast.engine.payloads import encode
from feedercast.errors import StoreError
from feedercast.messages import Message, Outgoing, Publication
from feedercast.messages.packed import COPIES, pack, pack_forecast, shorten_recent, unpack
from feedercast.messages.resend import (
    ANSWER_TOPIC,
    REQUEST_TOPIC,
    SUMMARY_TOPIC,
    Answer,
    Kind,
    MeterSummary,
    Request,
    Summary,
    total,
)
from feedercast.messages.status import Status
from feedercast.series import DAY, seconds_of
from feedercast.service.held_items import HeldItems
from feedercast.store import Store
from feedercast.store.retained import Retained

log = logging.getLogger(__name__)

_ITEMS_AN_ANSWER: dict[Kind, int] = {"days": 32, "slots": 96, "forecasts": 24, "settlements": 8}  # under 100 kB
_LONGEST_SPAN = 64 * DAY  # of the days in an answer, which are validated together
_REST_FOR_WORK = 3  # answering takes at most a quarter of the daemon's time
_ENVELOPE = ("schema", "site", "issued", "meter")
_REQUEST = TypeAdapter(Request)


def request_subscriptions(config: Config) -> dict[str, int]:
    """The topic on which an archive's requests come, with its QoS."""
    return {config.root + REQUEST_TOPIC: 1} if config.mqtt.packed else {}


def with_packed_copies(messages: Iterable[Outgoing], config: Config) -> list[Outgoing]:
    """`messages`, with a packed copy ahead of each rolling forecast and outlook."""
    both = []
    for message in messages:
        meter, _, topic = message.topic.removeprefix(config.root).partition("/")
        if config.mqtt.packed and topic in COPIES:
            with _guarded():
                payload = message.payload and _packed_payload(json.loads(message.payload))
                both.append(message._replace(topic=f"{config.root}{meter}/{COPIES[topic]}", payload=payload))
        both.append(message)
    return both


def _packed_payload(body: dict[str, object]) -> bytes:
    envelope = {key: body.pop(key) for key in _ENVELOPE}
    return json.dumps({**envelope, **pack_forecast(body)}, separators=(",", ":")).encode()


@contextmanager
def _guarded() -> Iterator[None]:
    """A defect here must not stop the metering. Trouble with the store is the daemon's to mend."""
    try:
        yield
    except (sqlite3.Error, StoreError):
        raise
    except Exception:
        log.exception("a message for the control centre could not be made: please report this")


class Uplink:
    """Makes the summary a meter at a time, and answers a request at a time, so that readings never wait for long."""

    def __init__(self, config: Config, store: Store) -> None:
        self._config, self._store = config, store
        self._recent: dict[str, dict[str, object]] = {}  # by meter
        self._closed_until: dict[str, int] = {}  # by meter, as of the last status
        self._forecast_marks: dict[str, dict[int, int]] = {}  # by meter and origin
        self._unsummarised: list[str] = []
        self._meters: dict[str, MeterSummary] = {}  # of the summary that is being made
        self._last_summary: Summary | None = None
        self._request: Request | None = None  # only the newest, as an archive asks again for what it still lacks
        self._rests_until = 0.0
        self.note(Retained(store.connection).messages())

    @property
    def has_work(self) -> bool:
        """Whether `work` has anything to do now."""
        if self._unsummarised:
            return True
        return bool(self._request and self._closed_until) and time.monotonic() >= self._rests_until

    def note(self, published: Iterable[Outgoing]) -> None:
        """Keep each meter's recent load, for the summary."""
        if not self._config.mqtt.packed:
            return
        for message in published:
            meter, _, topic = message.topic.removeprefix(self._config.root).partition("/")
            if topic == "load/recent" and message.payload:
                self._recent[meter] = shorten_recent(json.loads(message.payload))

    def summarise(self, status: Status) -> None:
        """Begin a summary of the site, as `status` describes it."""
        closed = {meter: each["closed_until"] for meter, each in status.get("meters", {}).items()}
        self._closed_until = {meter: seconds_of(at) for meter, at in closed.items() if at}
        self._unsummarised = list(self._closed_until) if self._config.mqtt.packed else []
        self._meters = {}

    def receive(self, message: Message) -> None:
        """Take an archive's request."""
        try:
            self._request = _REQUEST.validate_python(unpack(json.loads(message.payload))[0])
        except (ValueError, RecursionError):
            log.warning("a message on %s is no request from `feedercast archive`, and was ignored", message.topic)

    def work(self, now: float) -> list[Outgoing]:
        """Do the next piece, and return what is to be published. `now` is the site's time."""
        with _guarded():
            publications = self._summarise_a_meter() if self._unsummarised else self._answer()
            return [encode(each, self._config, now) for each in publications]
        return []

    def _held(self, meter: str) -> HeldItems:
        known_forecasts = self._forecast_marks.setdefault(meter, {})
        return HeldItems(self._config, self._store, meter, self._closed_until[meter], known_forecasts)

    def _summarise_a_meter(self) -> list[Publication]:
        meter, site = self._config.meters[self._unsummarised.pop(0)], self._config.site
        held = self._held(meter.id)
        marks = {kind: held.marks(kind) for kind in _ITEMS_AN_ANSWER}
        limit_kw, export_limit_kw = meter.nominal_kw
        self._meters[meter.id] = {
            "limit_kw": limit_kw,
            "export_limit_kw": export_limit_kw,
            "alarm_risk": meter.alarm_risk,
            "held": {kind: (since, until, total(by_key.values())) for kind, (since, until, by_key) in marks.items()},
        }
        if meter.id in self._recent:
            self._meters[meter.id]["recent"] = self._recent[meter.id]
        summary: Summary = {"step_minutes": site.step_minutes, "holidays": site.holidays, "meters": self._meters}
        if self._unsummarised or summary == self._last_summary:
            return []
        self._last_summary = summary
        return [Publication(None, SUMMARY_TOPIC, pack(summary))]

    def _answer(self) -> list[Publication]:
        request, self._request, began = self._request, None, time.monotonic()
        assert request
        meter, kind, has = request["meter"], request["kind"], set(request["marks"])
        answer: Answer = {"meter": meter, "kind": kind, "items": [], "unknown": [], "has_more": False}
        if meter in self._closed_until:
            held = self._held(meter)
            marks = held.marks(kind).by_key
            lacking = sorted((key for key, mark in marks.items() if mark not in has or not mark), reverse=True)
            keys = [
                key for key in lacking[: _ITEMS_AN_ANSWER[kind]] if kind != "days" or key > lacking[0] - _LONGEST_SPAN
            ]
            answer["items"] = held.items(kind, {key: marks[key] for key in keys})
            answer["unknown"], answer["has_more"] = sorted(has - {*marks.values()}), len(keys) < len(lacking)
        self._rests_until = time.monotonic() + _REST_FOR_WORK * (time.monotonic() - began)
        return [Publication(None, ANSWER_TOPIC, pack(answer), retain=False)]
