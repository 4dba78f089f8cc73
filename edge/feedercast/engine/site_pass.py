"""The pass over a site: what its stages share, what a stage is, and the order in which they run."""

import logging
import sqlite3
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from feedercast.alarm import MeterLimits
from feedercast.alarm.apparent_power import LOOK_BACK
from feedercast.config import Config
from feedercast.engine.change_log import ChangeLog, Write
from feedercast.engine.clocks import clock_of
from feedercast.engine.payloads import encode
from feedercast.engine.plain_numbers import plain_messages
from feedercast.messages import Outgoing, Publication
from feedercast.series import Floats
from feedercast.site.orders import ordered_kw
from feedercast.site.stored_series import MeterSource, StoredSeries
from feedercast.store import Store, published

log = logging.getLogger(__name__)

Saved = Mapping[str, Any]  # a meter's state as JSON, with the keys of every stage


class SiteState:
    """What every stage may use. Meters are named by their ids, and times are seconds since the epoch."""

    def __init__(self, config: Config, store: Store) -> None:
        self.config, self.settings, self.calendar, self.store = config, config.site, config.site.calendar, store
        self.clock = clock_of(config.site)
        self.log = ChangeLog()
        self.series = StoredSeries(config, store)
        self.sources = {meter: MeterSource(self.series, meter) for meter in config.meters}
        self.closed_until = dict.fromkeys(config.meters, 0)  # the end of each meter's newest closed slot, or 0
        self.failed_jobs: dict[tuple[str, str], str] = {}  # by meter and job, the problem for `status`
        self.outgoing: dict[str | None, list[Outgoing]] = {}  # by meter
        self._places: dict[str | None, int] = {meter: place for place, meter in enumerate(config.meters)}

    def meters_of(self, write: Write) -> Collection[str]:
        """The meter that a write is of, or all of them if it is of the site."""
        return (write.meter,) if write.meter else self.config.meters

    def limits(self, meter: str, origin: int) -> MeterLimits:
        """The meter's rating, as limits in kW that are known at `origin`."""
        rating = self.config.meters[meter]
        is_measured = rating.is_in_kva_or_amps and self.series.electrical.has_any(meter, origin - LOOK_BACK, origin)
        return MeterLimits(rating, self.calendar, self.sources[meter], origin, is_measured)

    def ordered_kw(self, meter: str, start: int, end: int) -> Floats:
        """By how much the orders at or under a meter are to lower its load, in each slot between two boundaries."""
        return ordered_kw(self.series.schedule, meter, start, end, self.calendar.step)

    def publish(self, publications: Iterable[Publication]) -> None:
        """Stamp messages with the time, and keep them for `take_outgoing`."""
        for publication in publications:
            waiting = self.outgoing.setdefault(publication.meter, [])
            waiting.append(message := encode(publication, self.config, self.clock.now))
            if publication.meter and publication.topic in published.TOPICS:
                self.store.published.put(publication.meter, publication.topic, message.payload)
            if self.config.mqtt.plain_numbers:
                waiting += plain_messages(publication, self.config, self.clock.now)

    def cleared(self, meter: str, topic: str) -> list[Publication]:
        """The message that clears one of `published.TOPICS`, if anything stands on it."""
        return [Publication(meter, topic, None)] if self.store.published.last(meter, topic) else []

    def take_outgoing(self) -> list[Outgoing]:
        """What has been published since the last call, a meter at a time: parts, their sums, and then the site."""
        by_meter, self.outgoing = self.outgoing, {}
        in_order = sorted(by_meter, key=lambda meter: self._places.get(meter, len(self._places)))
        return [message for meter in in_order for message in by_meter[meter]]

    @contextmanager
    def guarded(self, meter: str, job: str) -> Iterator[None]:
        """Keep a defect in one job from stopping the metering or other meters. `status` shows it until it works."""
        try:
            yield
        except sqlite3.Error:
            raise
        except Exception as error:
            if (meter, job) not in self.failed_jobs:
                log.exception("meter %s: %s failed", meter, job)
            self.failed_jobs[meter, job] = f"meter {meter}: {job} failed ({error!r:.200}): please report this"
        else:
            self.failed_jobs.pop((meter, job), None)


class Stage:
    """Owns one kind of result for the whole site. It reads earlier stages' results, and never calls a later one."""

    def __init__(self, site: SiteState) -> None:
        self.site = site
        self.read_until = 0  # in the change log
        self.due: dict[str, None] = {}  # the meters for which it is to run, longest waiting first

    def note(self, write: Write) -> Iterable[str]:
        """The meters for which a write makes this stage due. It is told of every write, and must be quick."""
        return ()

    def run(self, meter: str) -> None:
        """Bring one meter's result up to date, and put in the log what that changed."""

    def restore(self, meter: str, saved: Saved) -> None:
        """Set a meter up from what `saved` gave before a restart. It is empty for a new meter."""

    def saved(self, meter: str) -> Saved:
        """What must outlast a restart."""
        return {}

    def read_log(self) -> None:
        """Note each write that is new."""
        while self.read_until < self.site.log.end:
            self.due.update(dict.fromkeys(self.note(self.site.log[self.read_until])))
            self.read_until += 1


class Pass:
    """Runs the stages in order.

    Each of the `checking` stages finishes the whole site before the next begins. The `issuing` ones are slow, and take
    one meter at a time through all of them, so that readings can be served in between.
    """

    def __init__(self, log: ChangeLog, checking: Sequence[Stage], issuing: Sequence[Stage]) -> None:
        self._log, self._checking, self._issuing = log, checking, issuing
        self.stages = (*checking, *issuing)

    def check(self) -> None:
        """Run the checking stages, and have every stage read the log to its end."""
        for stage in self._checking:
            stage.read_log()
            while stage.due:
                _run(stage, next(iter(stage.due)))
        for stage in self.stages:
            stage.read_log()
        self._log.forget_before(min(stage.read_until for stage in self.stages))

    def next_meter(self) -> str | None:
        """The meter that has waited longest for the first issuing stage that is due, if any is."""
        for stage in self._issuing:
            if stage.due:
                return next(iter(stage.due))
        return None

    def issue(self, meter: str) -> None:
        """Run each issuing stage that is due for a meter."""
        for stage in self._issuing:
            stage.read_log()
            if meter in stage.due:
                _run(stage, meter)


def _run(stage: Stage, meter: str) -> None:
    del stage.due[meter]
    stage.run(meter)
    stage.read_log()
