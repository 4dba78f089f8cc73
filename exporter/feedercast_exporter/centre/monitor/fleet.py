"""The newest message of each kind from every site, as it came from the broker."""

import re
import threading
import time
from dataclasses import dataclass, field, replace
from operator import attrgetter

from pydantic import ValidationError

from feedercast.errors import ConfigError
from feedercast.messages import Message
from feedercast.series import Calendar
from feedercast_exporter.centre.monitor.messages import (
    METER_TOPICS,
    NAME_PATTERN,
    Alarm,
    Event,
    Forecast,
    MeterStatus,
    Outlook,
    RecentLoad,
    Status,
    read_event,
    read_status,
)

MAX_FEEDERS, MAX_METERS_A_SITE = 50_000, 500
_MAX_PAYLOAD_BYTES = 4 << 20
_EVENTS_KEPT = 12  # results for each meter, the latest first
_UTC = Calendar()
_TOPIC = re.compile(
    rf"(?P<site>{NAME_PATTERN})/(?:(?P<own>status|uplink)"
    rf"|(?P<meter>{NAME_PATTERN})/(?P<kind>{'|'.join(METER_TOPICS)}|event/[^/]{{1,200}}/[^/]{{1,200}}))"
)


@dataclass(slots=True, eq=False)
class Site:
    """One gateway. `calendar` has its time zone, or UTC until it names one."""

    id: str
    status: Status | None = None
    linked: bool = True  # false while the centre's broker says that the site's bridge is down
    calendar: Calendar = _UTC
    feeders: dict[str, "Feeder"] = field(default_factory=dict)
    unreadable: dict[str, str] = field(default_factory=dict)  # why, by topic


@dataclass(slots=True, eq=False)
class Feeder:
    """One meter of a site. A site that has named no meter yet has one feeder, whose `meter` is empty."""

    site: Site
    meter: str
    alarm: Alarm | None = None
    forecast: Forecast | None = None
    outlook: Outlook | None = None
    recent: RecentLoad | None = None
    events: dict[str, Event] = field(default_factory=dict)  # by topic
    unreadable: dict[str, str] = field(default_factory=dict)  # why, by topic
    changed_at: float = 0  # on the monitor's clock

    @property
    def health(self) -> MeterStatus | None:
        """Its part of the site's `status`."""
        return (self.site.status.meters or {}).get(self.meter) if self.site.status else None


class Fleet:
    """Every site under an MQTT `prefix`. One thread calls `take`, and any may read.

    What a reader can reach is replaced, never changed in place, but for the two tables that the lock guards.
    With `data_clock`, the present is the newest time at which a site issued its status, as suits a replay.
    """

    def __init__(self, prefix: str, *, data_clock: bool = False) -> None:
        self.prefix, self.data_clock = prefix, data_clock
        self.broker_problem: str | None = "the broker has not answered yet"  # why the fleet may be out of date
        self.ignored = 0  # messages on topics that no gateway uses, or past the limits on a fleet's size
        self._sites: dict[str, Site] = {}
        self._size, self._newest = 0, 0.0
        self._lock = threading.Lock()

    @property
    def filters(self) -> list[str]:
        """The topic filters to subscribe to."""
        below_a_site = ("status", "uplink", *(f"+/{topic}" for topic in METER_TOPICS), "+/event/+/+")
        return [f"{self.prefix}/+/{topic}" for topic in below_a_site]

    @property
    def now(self) -> float:
        """The present, in seconds since 1970."""
        return self._newest if self.data_clock and self._newest else time.time()

    def feeders(self, site_id: str | None = None) -> list[Feeder]:
        """The feeders of every site, or of one. What is left on the broker from a meter since removed is left out."""
        found = []
        with self._lock:
            for site in self._sites.values() if site_id is None else filter(None, [self._sites.get(site_id)]):
                meters = site.status and site.status.meters
                own = [feeder for meter, feeder in site.feeders.items() if not meters or meter in meters]
                found += own or [Feeder(site, "")]
        return found

    def take(self, message: Message) -> None:
        """Keep one message. One that cannot be read becomes a problem of its feeder, until a good one follows."""
        topic = _TOPIC.fullmatch(message.topic.removeprefix(f"{self.prefix}/"))
        if not topic:
            self.ignored += 1
        elif not message.payload and topic["own"] == "status":
            with self._lock:
                gone = self._sites.pop(topic["site"], None)
                self._size -= 1 + len(gone.feeders) if gone else 0
        elif site := self._site(topic["site"], create=bool(message.payload)):
            if topic["own"] == "uplink":
                site.linked = message.payload != b"0"
            elif topic["own"]:
                self._read(site, "status", message.payload)
            elif feeder := self._feeder(site, topic["meter"], create=bool(message.payload)):
                self._read(feeder, topic["kind"], message.payload)
                feeder.changed_at = time.time()

    def _read(self, owner: Site | Feeder, topic: str, payload: bytes) -> None:
        kind = topic.partition("/")[0] if topic.startswith("event/") else topic
        unreadable = {each: why for each, why in owner.unreadable.items() if each != kind}
        try:
            if len(payload) > _MAX_PAYLOAD_BYTES:
                raise ValueError(f"it is over {_MAX_PAYLOAD_BYTES >> 20} MB")
            if isinstance(owner, Site):
                self._set_status(owner, read_status(payload))
            elif kind == "event":
                owner.events = _with_event(owner.events, topic, read_event(payload) if payload else None)
            else:
                attribute, read = METER_TOPICS[topic]
                setattr(owner, attribute, read(payload) if payload else None)
        except (ValueError, ConfigError) as error:
            unreadable[kind] = _cause(error)
        owner.unreadable = unreadable

    def _set_status(self, site: Site, status: Status) -> None:
        if len(status.meters or ()) > MAX_METERS_A_SITE:
            raise ValueError(f"it has over {MAX_METERS_A_SITE} meters")
        if status.meters is None and site.status:  # the daemon's will, which was written when it connected
            status = replace(site.status, state=status.state)
        for meter in status.meters or ():
            self._feeder(site, meter, create=True)
        site.status, self._newest = status, max(self._newest, status.issued or 0)
        if status.timezone and status.timezone != site.calendar.timezone:
            site.calendar = Calendar(status.timezone, 15)

    def _site(self, site_id: str, *, create: bool) -> Site | None:
        if site_id not in self._sites and create and self._has_room(0):
            with self._lock:
                self._sites[site_id] = Site(site_id)
        return self._sites.get(site_id)

    def _feeder(self, site: Site, meter: str, *, create: bool) -> Feeder | None:
        if meter not in site.feeders and create and self._has_room(len(site.feeders)):
            with self._lock:
                site.feeders[meter] = Feeder(site, meter)
        return site.feeders.get(meter)

    def _has_room(self, meters_of_site: int) -> bool:
        """Count one more site or feeder, if the limits allow it."""
        if room := self._size < MAX_FEEDERS and meters_of_site < MAX_METERS_A_SITE:
            self._size += 1
        else:
            self.ignored += 1
        return room


def _with_event(events: dict[str, Event], topic: str, event: Event | None) -> dict[str, Event]:
    changed = {each: old for each, old in events.items() if each != topic} | ({topic: event} if event else {})
    order = attrgetter("start", "event", "rule")
    return dict(sorted(changed.items(), key=lambda pair: order(pair[1]), reverse=True)[:_EVENTS_KEPT])


def _cause(error: Exception) -> str:
    if not isinstance(error, ValidationError):
        return f"{error!s:.200}"
    first = error.errors(include_input=False)[0]
    place = ".".join(map(str, first["loc"]))
    return f"{place!a:.80}: {first['msg']:.200}" if place else f"{first['msg']:.200}"
