"""Taking each message into the journal. One that cannot be read, or a site that floods, costs no other site."""

import logging
import re
from collections import Counter, defaultdict
from functools import partial
from typing import Annotated, Any, Literal

from pydantic import Field, TypeAdapter
from pydantic_core import from_json
from typing_extensions import TypedDict

from feedercast.messages import Message
from feedercast.messages.packed import COPIES, unpack, unpack_forecast
from feedercast.messages.resend import (
    ANSWER_TOPIC,
    SUMMARY_TOPIC,
    Answer,
    Item,
    Summary,
    forecast_mark,
    settlement_key_and_mark,
    slot_mark,
)
from feedercast.series import iso
from feedercast.service import RateLimit
from feedercast_exporter.centre.archive import rows
from feedercast_exporter.centre.archive.gaps import Gaps
from feedercast_exporter.centre.archive.journal import Journal, Meter
from feedercast_exporter.centre.archive.layout import FORECASTS, OUTLOOKS
from feedercast_exporter.centre.views import MAX_METERS_A_SITE, MOST_POINTS, NAME_PATTERN, Number, Text, cause_of

log = logging.getLogger(__name__)

# A site of 500 meters sends 3 messages a second. The burst is as many as the shipped broker queues for a link.
FLOOD_MESSAGES, _MESSAGES_A_SECOND = 100_000, 10
_BYTES_A_MESSAGE = 10_000  # a larger one counts as several
_TABLE_OF_FORECAST = {"forecast/rolling": FORECASTS, "forecast/outlook": OUTLOOKS}
_ORIGINAL = {copy: original for original, copy in COPIES.items()}
_SITE_TOPICS = ("status", SUMMARY_TOPIC, ANSWER_TOPIC)
_METER_TOPICS = ("load", "load/recent", "alarm", "event/+/+", *COPIES, *COPIES.values())
_COMPLAINERS_TRACKED = 10_000


class _Facts(TypedDict, total=False):
    """What a site says that belongs in `meters`."""

    timezone: Text
    step_minutes: Literal[15, 30, 60]
    holidays: Text | None
    latitude: Annotated[float, Field(ge=-90, le=90)] | None
    longitude: Annotated[float, Field(ge=-180, le=180)] | None
    limit_kw: Number | None
    export_limit_kw: Number | None
    alarm_risk: Number


class _MeterStatus(TypedDict, total=False):
    controlled: Annotated[list[Text], Field(max_length=MAX_METERS_A_SITE)]


class _Status(_Facts, total=False):
    meters: dict[str, _MeterStatus]


class _Recent(TypedDict):
    points: Annotated[list[dict[str, Any]], Field(max_length=MOST_POINTS)]


_FACTS, _STATUS, _RECENT = TypeAdapter(_Facts), TypeAdapter(_Status), TypeAdapter(_Recent)
_SUMMARY, _ANSWER = TypeAdapter(Summary), TypeAdapter(Answer)


def filters(prefix: str) -> list[str]:
    """The topic filters that the archive subscribes to."""
    return [f"{prefix}/+/{topic}" for topic in (*_SITE_TOPICS, *(f"+/{topic}" for topic in _METER_TOPICS))]


class Intake:
    """Reads the messages of every site under `prefix`, whether its bridge sends packed forecasts or whole ones."""

    def __init__(self, journal: Journal, prefix: str) -> None:
        self._journal, self._prefix = journal, prefix
        self.gaps = Gaps(journal, prefix)
        self._site_facts: dict[str, dict[str, Any]] = {}  # for a meter that comes after its site's status
        self._allowances: dict[str, RateLimit] = defaultdict(partial(RateLimit, 1 / _MESSAGES_A_SECOND, FLOOD_MESSAGES))
        self._complaints: dict[str, RateLimit] = defaultdict(partial(RateLimit, 60, 10))
        self._refused_counts: Counter[str] = Counter()

    def take(self, message: Message) -> None:
        """Add a message's rows to the journal, or log why not."""
        site, _, topic = message.topic.removeprefix(f"{self._prefix}/").partition("/")
        try:
            if message.payload:  # an empty one clears a retained topic, and what was said before still was
                self._take(_checked_id(site), topic, message.payload)
        except (ValueError, OverflowError, RecursionError) as error:
            self._complain(site, f"{message.topic!a:.200} is left out of the archive: {cause_of(error)}")

    def _take(self, site: str, topic: str, payload: bytes) -> None:
        if not all(self._allowances[site].take() for _ in range(1 + len(payload) // _BYTES_A_MESSAGE)):
            raise ValueError(f"the site floods, so only {_MESSAGES_A_SECOND} messages a second are taken from it")
        body = _json_object(payload)
        if topic == "status":
            self._status(site, body)
        elif topic == SUMMARY_TOPIC:
            self._summary(site, _SUMMARY.validate_python(unpack(body)[0]), rows.issued(body))
        elif topic == ANSWER_TOPIC:
            self._answer(site, _ANSWER.validate_python(unpack(body)[0]), rows.issued(body))
        else:
            meter_id, _, topic = topic.partition("/")
            self._of_a_meter(site, meter_id, topic, body)

    def _of_a_meter(self, site: str, meter_id: str, topic: str, body: dict[str, Any]) -> None:
        """Each body is read before its meter is looked up, so that rubbish makes no meter."""
        meter = partial(self._meter, site, meter_id)
        if topic in _ORIGINAL:
            topic, body = _ORIGINAL[topic], unpack_forecast(body) | {"issued": body.get("issued")}
        if topic == "load":
            load = rows.load(body)
            self._add_load(meter(), load)
        elif topic == "load/recent":
            points = _RECENT.validate_python(body)["points"]
            if loads := [rows.load(point | {"issued": body.get("issued")}) for point in points]:
                self._fill_from_recent(meter(), loads)
        elif topic in _TABLE_OF_FORECAST:
            forecast = rows.forecast(_TABLE_OF_FORECAST[topic], body)
            self._add_forecast(meter(), forecast)
            self._describe(meter(), {"step_minutes": body["step_minutes"]}, forecast.shared["issued"])
        elif topic == "alarm":
            alarm = rows.alarm(body)
            self._journal.add(meter(), alarm)
            if not _sends_summaries(meter()):
                limits = {key: alarm.shared.get(key) for key in ("limit_kw", "export_limit_kw")}
                self._describe(meter(), limits, alarm.shared["issued"])
        elif topic.startswith("event/") and (settlement := rows.settlement(body)):
            self._add_settlement(meter(), settlement)

    def _meter(self, site: str, meter_id: str) -> Meter:
        meter = self._journal.meter(site, _checked_id(meter_id))
        if "timezone" not in meter.row:
            self._journal.describe(meter, self._site_facts.get(site, {}), None)
        return meter

    def _describe(self, meter: Meter, facts: object, issued: float) -> None:
        self._journal.describe(meter, dict(_FACTS.validate_python(facts)), issued)

    def _status(self, site: str, body: dict[str, Any]) -> None:
        facts, issued = dict[str, Any](_STATUS.validate_python(body)), rows.issued(body)
        listed = facts.pop("meters", {})
        self._site_facts[site] = self._site_facts.get(site, {}) | facts
        for meter_id in [*listed, *self._journal.sites.get(site, ())]:
            own = {"controlled": [], **listed[meter_id]} if meter_id in listed else {}
            self._journal.describe(self._meter(site, meter_id), facts | own, issued)

    def _summary(self, site: str, summary: Summary, issued: float) -> None:
        for meter_id, each in summary["meters"].items():
            self._describe(self._meter(site, meter_id), {**summary, **each}, issued)
        self.gaps.compare(site, summary)

    def _answer(self, site: str, answer: Answer, issued: float) -> None:
        meter = self._meter(site, answer["meter"])
        for item in answer["items"]:
            try:
                self._add_item(meter, item, issued)
            except ValueError as error:  # it is marked all the same, or it would be asked for without end
                self._complain(site, f"something that {site} sent again is left out: {cause_of(error)}")
            self._journal.mark(meter, answer["kind"], item["key"], item["mark"])
        self.gaps.note_answer(site, answer)

    def _add_item(self, meter: Meter, item: Item, issued: float) -> None:
        if "slots" in item:
            for each in rows.slots(item["slots"], issued):
                self._journal.add(meter, each)
        elif "forecast" in item:
            body = unpack_forecast(item["forecast"]) | {"issued": iso(issued)}
            self._add_forecast(meter, rows.forecast(FORECASTS, body))
        elif "settlement" in item and (settlement := rows.settlement(item["settlement"])):
            self._add_settlement(meter, settlement)

    def _add_load(self, meter: Meter, load: rows.Rows) -> None:
        self._journal.add(meter, load)
        self._journal.mark(meter, "slots", load.seconds, _mark_of(load))

    def _fill_from_recent(self, meter: Meter, loads: list[rows.Rows]) -> None:
        """All that can be had again from a gateway of an earlier release, which takes no requests."""
        if not _sends_summaries(meter):
            held = self._journal.marks(meter, "slots")
            for load in loads:
                if held.get(load.seconds, 0) != _mark_of(load):
                    self._add_load(meter, load)
            for kind in ("slots", "forecasts"):
                self._journal.forget_marks_before(meter, kind, loads[0].seconds)

    def _add_forecast(self, meter: Meter, forecast: rows.Rows) -> None:
        self._journal.add(meter, forecast)
        if forecast.table is FORECASTS:
            origin = forecast.seconds
            self._journal.mark(meter, "forecasts", origin, forecast_mark(origin, forecast.columns["p50"]))

    def _add_settlement(self, meter: Meter, settlement: rows.Rows) -> None:
        self._journal.add(meter, settlement)
        row = settlement.shared
        self._journal.mark(meter, "settlements", *settlement_key_and_mark(row["event"], row["rule"], row["revision"]))

    def _complain(self, site: str, line: str) -> None:
        """A few lines a minute for each site, so that the log does not fill the disk."""
        site = site[:100] if len(self._complaints) < _COMPLAINERS_TRACKED else ""
        self._refused_counts[site] += 1
        if self._complaints[site].take():
            log.error("%s (%d from that site so far)", line, self._refused_counts[site])


def _json_object(payload: bytes) -> dict[str, Any]:
    try:
        body = from_json(payload)
    except ValueError as error:
        raise ValueError(f"it is not JSON ({error})") from None
    if not isinstance(body, dict):
        raise ValueError("it is no JSON object")
    return body


def _checked_id(text: str) -> str:
    if not re.fullmatch(NAME_PATTERN, text):
        raise ValueError(f"{text!a:.80} is no id: one has up to 64 letters, digits and _, with . or - after the first")
    return text


def _sends_summaries(meter: Meter) -> bool:
    return meter.row.get("alarm_risk") is not None


def _mark_of(load: rows.Rows) -> int:
    row = load.shared
    return slot_mark(load.seconds, row["kw"], row["quality"], row["event"])
