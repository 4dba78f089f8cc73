"""What a site's meters have in common: the time, the stored series, the weather, and the messages to be published."""

import logging
import sqlite3
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from feedercast.config import Config
from feedercast.engine.outages import Outage
from feedercast.engine.payloads import encode
from feedercast.engine.plain_numbers import plain_messages
from feedercast.engine.weather_slots import WeatherSlots
from feedercast.messages import Outgoing, Publication
from feedercast.response.settlement.site import SiteSettlements
from feedercast.site.stored_series import StoredSeries
from feedercast.store import Store, published

log = logging.getLogger(__name__)


class SiteState:
    """Shared by the engine and its meters. The engine sets `now`, and takes the messages that the meters publish."""

    def __init__(self, config: Config, store: Store, heartbeat: Callable[[], None]) -> None:
        self.config, self.store, self.heartbeat = config, store, heartbeat
        self.series = StoredSeries(config, store)
        self.settlements = SiteSettlements.of(config, store, self.series)
        self.weather = WeatherSlots(config.site, store)
        self.now = 0.0  # seconds since the epoch; 0 until the clock has started
        self.outage = Outage()
        self.waiting: dict[str, None] | None = None  # if issuing is deferred, the meters that wait for it, in order
        self.outgoing: list[Outgoing] = []
        self.status_changes = 0  # see `Engine.status_changes`
        self.slots_revised = False  # since the engine last took the messages
        self.failed_jobs: dict[tuple[str, str], str] = {}  # by meter and job, the problem for `status`

    def publish(self, publications: Iterable[Publication]) -> None:
        """Stamp messages with the time, and add them to those that wait for the engine."""
        for publication in publications:
            self.outgoing.append(message := encode(publication, self.config, self.now))
            if publication.meter and publication.topic in published.TOPICS:
                self.store.published.put(publication.meter, publication.topic, message.payload)
            if self.config.mqtt.plain_numbers:
                self.outgoing += plain_messages(publication, self.config, self.now)

    @contextmanager
    def guarded(self, meter_id: str, job: str) -> Iterator[None]:
        """Keep a defect in one job from stopping the metering or other meters. `status` shows it until it works."""
        try:
            yield
        except sqlite3.Error:
            raise
        except Exception as error:
            if (meter_id, job) not in self.failed_jobs:
                log.exception("meter %s: %s failed", meter_id, job)
                self.status_changes += 1
            self.failed_jobs[meter_id, job] = f"meter {meter_id}: {job} failed ({error!r:.200}): please report this"
        else:
            self.status_changes += self.failed_jobs.pop((meter_id, job), None) is not None
