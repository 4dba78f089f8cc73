"""The newest message of each kind from every site, as it came from the broker."""

import logging
import re
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime

from feedercast.errors import ConfigError
from feedercast.messages import Message
from feedercast.messages.resend import SUMMARY_TOPIC
from feedercast.series import Calendar
from feedercast_exporter.centre.monitor.messages import (
    METER_TOPICS,
    Alarm,
    Event,
    Forecast,
    Outlook,
    RecentLoad,
    read_event,
    read_status,
    recent_loads_in,
)
from feedercast_exporter.centre.views import MAX_METERS_A_SITE, MAX_PAYLOAD_BYTES, NAME_PATTERN, View, cause_of

log = logging.getLogger(__name__)

MAX_FEEDERS = 50_000
_EVENTS_KEPT_OVER, _EVENTS_KEPT_TO_COME = 12, 100  # results for each meter, the nearest to now
_ISO_TIME = re.compile(r"\b[12]\d{3}-\d\d-\d\dT\d\d:\d\d:\d\dZ")
_UTC = Calendar()
_TOPIC = re.compile(
    rf"(?P<site>{NAME_PATTERN})/(?:(?P<own>status|uplink|{SUMMARY_TOPIC})"
    rf"|(?P<meter>{NAME_PATTERN})/(?P<kind>{'|'.join(METER_TOPICS)}|event/[^/]{{1,200}}/[^/]{{1,200}}))"
)


@dataclass(slots=True, eq=False)
class Site:
    """One gateway. `calendar` has its time zone, or UTC until it names one."""

    id: str
    status: View = None
    linked: bool = True  # false while the centre's broker says that the site's bridge is down
    calendar: Calendar = _UTC
    feeders: dict[str, "Feeder"] = field(default_factory=dict)
    unreadable: dict[str, str] = field(default_factory=dict)  # why, by topic

    def when(self, instant: float, form: str = "%a %H:%M") -> str:
        """An instant on the site's clock, or marked as UTC if the site has not named its zone."""
        return self.calendar.local(instant).strftime(form) + (" UTC" if self.calendar is _UTC else "")

    def span(self, start: float, end: float, form: str = "%a %H:%M") -> str:
        """Such as `Tue 17:00 to 20:00`. The end has its day if that is another."""
        is_one_day = self.calendar.day_of(start) == self.calendar.day_of(end)
        return f"{self.calendar.local(start):{form}} to {self.when(end, '%H:%M' if is_one_day else form)}"

    def with_local_times(self, text: str) -> str:
        """A gateway's sentence, with the times that it gives in UTC put on the site's clock."""

        def local(found: re.Match[str]) -> str:
            with suppress(ValueError):
                return self.when(datetime.fromisoformat(found[0]).timestamp(), "%a %d %b %H:%M")
            return found[0]

        return _ISO_TIME.sub(local, text)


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

    @property
    def health(self) -> View:
        """Its part of the site's `status`."""
        return (self.site.status.meters or {}).get(self.meter) if self.site.status else None

    @property
    def all_events(self) -> list[Event]:
        """The results of events, and the events that have none, whose `state` is then their kind."""
        unpaid = (
            Event(each.id, "", each.start, each.end, each.kind, reason=f"{each.kw:+,g} kW" if each.kw else None)
            for each in (self.health.unpaid_events if self.health else ())
        )
        return [*self.events.values(), *unpaid]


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
        self._unheard: set[str] = set()  # sites that have sent nothing since the broker was lost
        self._size, self._newest = 0, 0.0
        self._lock = threading.Lock()

    @property
    def filters(self) -> list[str]:
        """The topic filters to subscribe to."""
        below_a_site = ("status", "uplink", SUMMARY_TOPIC, *(f"+/{topic}" for topic in METER_TOPICS), "+/event/+/+")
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
            self._retire(topic["site"])
        elif site := self._site(topic["site"], create=bool(message.payload)):
            self._unheard.discard(site.id)
            if topic["own"] == "uplink":
                site.linked = message.payload != b"0"
            elif topic["own"]:
                self._read(site, topic["own"], message.payload)
            elif feeder := self._feeder(site, topic["meter"], create=bool(message.payload)):
                self._read(feeder, topic["kind"], message.payload)

    def broker_lost(self) -> None:
        """Note that a site may now be retired without the monitor hearing of it."""
        self._unheard = set(self._sites)

    def broker_caught_up(self) -> None:
        """The retained messages have all come again, so a site that had none among them has been retired."""
        for site_id in sorted(self._unheard):
            log.warning("the broker no longer holds anything from the site %s, so it has left the page", site_id)
            self._retire(site_id)

    def _retire(self, site_id: str) -> None:
        self._unheard.discard(site_id)
        with self._lock:
            gone = self._sites.pop(site_id, None)
            self._size -= 1 + len(gone.feeders) if gone else 0

    def _read(self, owner: Site | Feeder, topic: str, payload: bytes) -> None:
        kind = topic.partition("/")[0] if topic.startswith("event/") else topic
        unreadable = {each: why for each, why in owner.unreadable.items() if each != kind}
        try:
            if len(payload) > MAX_PAYLOAD_BYTES:
                raise ValueError(f"it is over {MAX_PAYLOAD_BYTES >> 20} MB")
            if isinstance(owner, Site) and topic == SUMMARY_TOPIC:
                self._set_recent_loads(owner, recent_loads_in(payload) if payload else {})
            elif isinstance(owner, Site):
                self._set_status(owner, read_status(payload))
            elif kind == "event":
                owner.events = _with_event(owner.events, topic, read_event(payload) if payload else None, self.now)
            else:
                attribute, read = METER_TOPICS[topic]
                setattr(owner, attribute, read(payload) if payload else None)
        except (ValueError, ConfigError) as error:
            unreadable[kind] = cause_of(error)
        owner.unreadable = unreadable

    def _set_recent_loads(self, site: Site, payloads: dict[str, bytes]) -> None:
        for meter, payload in payloads.items():
            if feeder := self._feeder(site, meter, create=True):
                self._read(feeder, "load/recent", payload)

    def _set_status(self, site: Site, status: View) -> None:
        if len(status.meters or ()) > MAX_METERS_A_SITE:
            raise ValueError(f"it has over {MAX_METERS_A_SITE} meters")
        if status.meters is None and site.status:  # the daemon's will, which was written when it connected
            status = replace(site.status, state=status.state)
        for meter in status.meters or ():
            self._feeder(site, meter, create=True)
        site.status, self._newest = status, max(self._newest, status.issued or 0)
        if status.timezone and (site.calendar is _UTC or status.timezone != site.calendar.timezone):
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


def _with_event(events: dict[str, Event], topic: str, event: Event | None, now: float) -> dict[str, Event]:
    changed = {each: old for each, old in events.items() if each != topic} | ({topic: event} if event else {})
    nearest = sorted(changed.items(), key=lambda pair: (pair[1].seconds_from(now), pair[0]))
    over, to_come = [pair for pair in nearest if pair[1].end < now], [pair for pair in nearest if pair[1].end >= now]
    return dict(over[:_EVENTS_KEPT_OVER] + to_come[:_EVENTS_KEPT_TO_COME])
