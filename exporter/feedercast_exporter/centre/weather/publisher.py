"""Finding each site's position on the broker, and keeping its weather forecast there."""

import logging
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from pydantic import AwareDatetime, BaseModel, ValidationError

from feedercast.errors import FeedercastError
from feedercast.messages import Message
from feedercast.messages.status import Status
from feedercast.service.mqtt import Connection, ReconnectingClient
from feedercast_exporter.centre.views import reader, view
from feedercast_exporter.centre.weather.providers import Fetcher, FetchError, Place
from feedercast_exporter.centre.weather.schedule import Schedule

log = logging.getLogger(__name__)

_read_status = reader(view(Status, "state", "latitude longitude"))
_QUIET_SECONDS = 1  # with no retained message, after which they have all come
_NO_SITES = "no site on the broker has a position: check --prefix, or give --site"


class _Body(BaseModel):
    """What is published. A gateway reads `points`, and the rest lets a restart go on where it left off."""

    issued: AwareDatetime
    expires: AwareDatetime
    last_modified: str | None
    source: str
    place: Place
    points: list[dict[str, Any]]


@dataclass(frozen=True)
class _Forecast:
    issued: float
    expires: float
    payload: bytes


class Publisher:
    """Keeps a retained forecast on `<topic>/<site>` for each site. Sites within about a kilometre share a request.

    `client` is subscribed to `<topic>/+`, so that nothing which the broker holds is fetched again early. The sites are
    those in `positions`, by id, and those whose `status` comes to `client` with a position.
    """

    def __init__(
        self,
        client: ReconnectingClient,
        topic: str,
        fetcher: Fetcher,
        schedule: Schedule,
        positions: Mapping[str, Place],
    ) -> None:
        self._client, self._topic, self._fetcher, self._schedule = client, topic, fetcher, schedule
        self._sites = {site: _rounded(*place) for site, place in positions.items()}
        self._planned: set[Place] | None = None
        self._forecasts: dict[Place, _Forecast] = {}
        self._on_broker: dict[str, tuple[Place, float]] = {}  # the place and issue time of each site's forecast
        self._connection: Connection | None = None
        self._retained_at = time.monotonic()
        self._warned: set[str] = set()

    def run(self) -> None:
        """Fetch and publish for ever, through any outage of the broker or the provider."""
        while True:
            if self._listen() and self._publish():
                self._fetch()
            for problem in self._problems() or ([] if self._sites or self._planned is None else [_NO_SITES]):
                self._warn_once(problem)

    def run_once(self) -> None:
        """Fetch and publish what is due, and return. Raises `FeedercastError` if any site was left without."""
        waiting: set[Place] | None = None
        failed = False
        while True:
            published = self._listen() and self._publish()
            if problems := self._problems():
                raise FeedercastError(problems[0])
            if not published:
                continue
            due = set(self._schedule.due(time.time()))
            if not (waiting := due if waiting is None else waiting & due):
                break
            if error := self._fetch():
                failed, waiting = True, waiting if error.only_this_place else set()
        if failed or not self._sites:
            raise FeedercastError("some sites got no weather: see above" if failed else _NO_SITES)

    def _listen(self) -> bool:
        """Take what has come from the broker. True once all that it retains is here."""
        batch = self._client.poll(0.1)
        if not self._client.ready or self._client.connection is not self._connection:
            self._connection, self._retained_at = self._client.connection, time.monotonic()
            self._on_broker.clear()  # it may have restarted, and lost them
        for message, _ in batch:
            with suppress(ValidationError):  # another publisher's weather, or a status that the monitor will report
                self._take(message)
        if time.monotonic() - self._retained_at < _QUIET_SECONDS:
            return False
        if (places := set(self._sites.values())) != self._planned:
            self._plan(places)
        return True

    def _take(self, message: Message) -> None:
        head, _, last = message.topic.rpartition("/")
        self._retained_at = time.monotonic() if message.retain else self._retained_at
        if head != self._topic:
            site = head.rpartition("/")[2]
            if not message.payload:
                self._sites.pop(site, None)
            elif (status := _read_status(message.payload)).latitude is not None and status.longitude is not None:
                self._sites[site] = _rounded(status.latitude, status.longitude)
            elif status.state == "online":
                self._sites.pop(site, None)
                self._warn_once(f"site {site!a} gets no weather: give its [site] a latitude and a longitude")
        elif (
            message.retain
            and (body := _Body.model_validate_json(message.payload)).source == self._fetcher.provider.credit
        ):
            issued, known = body.issued.timestamp(), self._forecasts.get(body.place)
            if issued <= time.time():
                self._on_broker[last] = body.place, issued
                if not known or known.issued < issued:
                    self._forecasts[body.place] = _Forecast(issued, body.expires.timestamp(), message.payload)

    def _plan(self, places: set[Place]) -> None:
        self._schedule.set_places(places)
        self._forecasts = {place: each for place, each in self._forecasts.items() if place in places}
        for place in self._forecasts.keys() - (self._planned or set()):
            self._schedule.fetched(place, self._forecasts[place].issued, self._forecasts[place].expires)
        self._planned, minutes = places, self._schedule.interval / 60
        log.info("sites: %d, at %d places, each fetched every %.0f minutes", len(self._sites), len(places), minutes)

    def _publish(self) -> bool:
        """Send what the broker lacks. True once it has it all."""
        assert self._connection
        for site, place in self._sites.items():
            if (forecast := self._forecasts.get(place)) and self._on_broker.get(site) != (place, forecast.issued):
                if self._connection.room <= 0:
                    return False
                self._connection.publish(Message(f"{self._topic}/{site}", forecast.payload, retain=True))
                self._on_broker[site] = place, forecast.issued
        return self._connection.idle

    def _fetch(self) -> FetchError | None:
        """Make the next request, if one is due."""
        if (place := self._schedule.start_request(time.time())) is None:
            return None
        provider, known = self._fetcher.provider, self._forecasts.get(place)
        before = _Body.model_validate_json(known.payload) if known else None
        try:
            answer = self._fetcher.fetch(place, before.last_modified if before else None)
        except FetchError as error:
            wait = self._schedule.failed(place, time.time(), error)
            log.warning("%s, for %s, %s: %s; waiting %.0f s", provider.wire_format, *place, error, wait)
            return error
        if answer.deprecated:
            self._warn_once(f"{provider.wire_format} is about to withdraw this address: upgrade feedercast")
        now = int(time.time())
        body = _Body(
            issued=datetime.fromtimestamp(now, UTC),
            expires=datetime.fromtimestamp(int(answer.expires), UTC),
            last_modified=answer.last_modified,
            source=provider.credit,
            place=place,
            points=answer.points or (before.points if before else []),
        )
        self._forecasts[place] = _Forecast(now, answer.expires, body.model_dump_json().encode())
        self._schedule.fetched(place, now, answer.expires)
        log.info("fetched %d points for %s, %s from %s", len(body.points), *place, provider.credit)
        return None

    def _problems(self) -> list[str]:
        return [*self._client.problems, *(self._connection.refused.values() if self._connection else ())]

    def _warn_once(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            log.warning("%s", text)


def _rounded(latitude: float, longitude: float) -> Place:
    """To about a kilometre, which is finer than any weather model. MET Norway refuses more than four decimals."""
    return round(latitude, 2) + 0.0, round(longitude, 2) + 0.0
