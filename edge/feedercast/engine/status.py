"""The `status` message: how each meter and its forecasts are doing, and what has changed at the site."""

import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from feedercast import __version__
from feedercast.config import Config
from feedercast.engine.change_log import CHANGED_LOAD, Kind, Write
from feedercast.engine.flags import Flags
from feedercast.engine.forecasts import Issued
from feedercast.engine.health import MessageCounts
from feedercast.engine.site_pass import Saved, SiteState, Stage
from feedercast.engine.slots import Slots
from feedercast.forecast.result import MEDIAN, P10, P90, Forecast
from feedercast.ingest.reading import Refusal
from feedercast.ingest.router import Router
from feedercast.messages.status import Health, MeterStatus, RecentChange, Skill, Status, UnpaidEvent
from feedercast.series import DAY, HOUR, WINDOW_HOURS, Quality, iso
from feedercast.store import Store
from feedercast.store.changes import Change

log = logging.getLogger(__name__)

_ACCURACY_FADES = 7 * DAY
_CHANGES_SHOWN_FOR = 7 * DAY
_MOST_CHANGES_SHOWN = 20
_UNPAID_EVENTS_LISTED = 10  # for each meter


class SiteStatus(Stage):
    """Scores each slot that closes against what was forecast for it, and gathers the other stages' results."""

    def __init__(self, site: SiteState, slots: Slots, flags: Flags, issued: Issued, saved: Saved) -> None:
        """`saved` is the site's own state."""
        super().__init__(site)
        self._slots, self._flags, self._issued = slots, flags, issued
        self.counts = {
            name: MessageCounts(**saved.get(name, {})) for name in ("weather", "inputs", "outside", "events")
        }
        self.changes = RecentChanges(site.config, site.store, saved.get("meters", []))
        self._accuracy: dict[str, dict[str, _RecentAccuracy]] = {}  # by meter and job
        self._last_news: int | None = None  # the number of the last write that the status should tell of

    def restore(self, meter: str, saved: Saved) -> None:
        self._accuracy[meter] = {job: _RecentAccuracy(**score) for job, score in saved.get("scores", {}).items()}

    def saved(self, meter: str) -> Saved:
        return {"scores": {job: vars(score) for job, score in self._accuracy[meter].items()}}

    def note(self, write: Write) -> Iterable[str]:
        if write.kind in (Kind.STATUS, *CHANGED_LOAD):
            self._last_news = self.read_until
        if write.kind is not Kind.CLOSED:
            return ()
        tree, closed_until = self.site.series.tree, self.site.closed_until  # a slot waits for its controlled load
        waiting = (name for name in tree.above(write.meter) if write.meter in tree.controlled(name))
        return write.meter, *(name for name in waiting if write.since < closed_until[name] <= write.until)

    def run(self, meter: str) -> None:
        """Set the newest slot against what was forecast for it as it began, and a day before its end."""
        window = self._flags.verdicts[meter].window
        slot = window.end - window.step
        day = window.between(slot - DAY, window.end)
        kw = np.where(day.flags, np.nan, day.kw - day.unjudged_kw).tolist()  # as forecast: with no controlled load
        if day.quality[-1] != Quality.MEASURED or math.isnan(kw[-1]) or day.event[-1]:
            return
        for job, origin, naive_kw in (("next_hour", slot, kw[-2]), ("day_ahead", window.end - DAY, kw[0])):
            forecast = self.site.store.forecasts.latest(meter, origin)
            if forecast and forecast.origin == origin and not math.isnan(naive_kw):
                self._accuracy[meter].setdefault(job, _RecentAccuracy()).add(forecast, slot, kw[-1], naive_kw)

    def count(self, name: str, refusal: Refusal | None) -> None:
        """Count a message of "weather", "inputs", "outside" or "events"."""
        if refusal:
            self.counts[name].refuse(refusal)
            self.site.log.add(Write(Kind.STATUS))
        else:
            self.counts[name].accepted += 1

    def news(self) -> object:
        """A value that changes whenever the status is worth publishing again."""
        site, problems = self.site, [verdict.problems for verdict in self._flags.verdicts.values()]
        changes = self.changes.newest, self.changes.repairs()
        return self._last_news, min(site.closed_until.values()), problems, list(site.failed_jobs), changes

    def body(self, router: Router, event_problems: list[str]) -> Status:
        """The message, with the problems that the router and the settlements have found."""
        site, settings, now = self.site, self.site.settings, self.site.clock.now
        meters = {meter.id: self._meter_body(meter.id, router.problems(meter.id, now)) for meter in site.config.meter}
        of_meters = [f"meter {name}: {problem}" for name, meter in meters.items() for problem in meter["problems"]]
        return {
            "state": "online",
            "version": __version__,
            "problems": [*site.failed_jobs.values(), *event_problems, *self.changes.problems(now), *of_meters],
            "meters": meters,
            "weather": self.counts["weather"].body(),
            "inputs": self.counts["inputs"].body(),
            "outside": self.counts["outside"].body(),
            "events": self.counts["events"].body(),
            "changes": self.changes.body(now),
            "timezone": settings.timezone,
            "step_minutes": settings.step_minutes,
            "latitude": settings.latitude,
            "longitude": settings.longitude,
        }

    def _meter_body(self, meter: str, message_problems: list[str]) -> MeterStatus:
        health, readings = self._slots.health[meter], self._slots.readings.get(meter)
        verdict, forecast = self._flags.verdicts[meter], self._issued.latest[meter]
        closed_until, last_reading = self.site.closed_until[meter], readings.marks.newest if readings else 0
        state, detail = self._condition(meter, last_reading)
        body: MeterStatus = {
            "state": state,
            "detail": detail,
            "last_reading": iso(last_reading) if last_reading else None,
            "skew_seconds": health.skew and round(health.skew, 1),
            "closed_until": iso(closed_until) if closed_until else None,
            "model": forecast.model if forecast else None,
            "warnings": list(forecast.warnings) if forecast else [],
            "readings": health.counts.body(),
            "accuracy": {job: score.body() for job, score in self._accuracy[meter].items()},
            "problems": [*verdict.problems, *(readings.problems() if readings else ()), *message_problems],
            "flagged": list(verdict.findings),
        }
        if unpaid := self._unpaid_events(meter):
            body["unpaid_events"] = unpaid
        if under := self.site.series.tree.directly_under(meter):
            body["under"] = under
        if controlled := self.site.series.tree.controlled(meter):
            body["controlled"] = [f"-{name}" if sign < 0 else name for name, sign in controlled.items()]
        return body

    def _condition(self, meter: str, last_reading: float) -> tuple[Health, str | None]:
        health, verdict, step = self._slots.health[meter], self._flags.verdicts[meter], self.site.calendar.step
        closed_until, measured_until = self.site.closed_until[meter], verdict.measured_until
        if health.skew and health.skewed_at and health.skewed_at >= closed_until - HOUR:  # after that, it is silent
            return "skewed", f"its clock is {'ahead' if health.skew > 0 else 'behind'}, or its readings are delayed"
        # The first slot may be half empty, so the second is waited for. A meter never goes back to waiting.
        is_new = not last_reading or closed_until < health.first_read + 2 * step
        if not measured_until and is_new:
            has_source = last_reading or meter not in self._slots.readings
            return "waiting", "for the first full slot" if has_source else "for the first reading"
        if measured_until < closed_until:
            since = f"since {iso(measured_until)}" if measured_until else f"in the last {WINDOW_HOURS} hours"
            is_sparse = last_reading >= closed_until - step and not measured_until
            cure = ": its readings cover under half of each slot, so check max_hold_seconds" if is_sparse else ""
            return "stale", f"no usable slot {since}{cure}"
        return ("stuck", "its load has stopped moving") if verdict.stuck else ("ok", None)

    def _unpaid_events(self, meter: str) -> list[UnpaidEvent]:
        """Those nearest to now, within the two days of recent load and the two of the forecast."""
        now = self.site.clock.now
        events = self.site.series.schedule.events_of(meter, now - 2 * DAY, now + 2 * DAY)
        unpaid: list[UnpaidEvent] = [
            {"id": event.id, "kind": event.kind, "start": iso(event.start), "end": iso(event.end), "kw": event.kw}
            for event in sorted(events, key=lambda event: (max(event.start - now, now - event.end), event.id))
            if event.kind == "exclude" or event.kind == "transfer"
        ]
        return unpaid[:_UNPAID_EVENTS_LISTED]


@dataclass
class _RecentAccuracy:
    """Means of the forecast's errors at one lead, in kW, in which a slot's weight fades over about a week."""

    slots: int = 0
    weight: float = 0
    error: float = 0
    naive_error: float = 0
    covered: float = 0

    def add(self, forecast: Forecast, slot: int, actual: float, naive: float) -> None:
        """Score the slot that starts at `slot`, given its load and the naive forecast of it in kW."""
        quantiles = forecast.kw[(slot - forecast.origin) // forecast.step].tolist()
        self.slots += 1
        self.weight = self.weight * math.exp(-forecast.step / _ACCURACY_FADES) + 1
        self.error += (abs(actual - quantiles[MEDIAN]) - self.error) / self.weight
        self.naive_error += (abs(actual - naive) - self.naive_error) / self.weight
        self.covered += ((quantiles[P10] <= actual <= quantiles[P90]) - self.covered) / self.weight

    def body(self) -> Skill:
        """The errors as `status` publishes them."""
        return {
            "slots": self.slots,
            "mae_kw": float(f"{self.error:.4g}"),
            "naive_mae_kw": float(f"{self.naive_error:.4g}"),
            "coverage_80": round(self.covered, 3),
        }


class RecentChanges:
    """The newest of the store's record of changes. `configured` are the meters' ids when the engine last ran."""

    def __init__(self, config: Config, store: Store, configured: list[str]) -> None:
        self._store = store
        self._removed = [meter for meter in configured if meter not in config.meters and store.slots.span(meter)]
        self.newest = store.changes.recent(0, _MOST_CHANGES_SHOWN)
        self._folder = config.site.state_dir
        self._repairs: dict[str, str] = store.state("repairs") or {}  # by the name of the file that was set aside
        self._drop_repairs_dealt_with()

    def update(self, now: float) -> None:
        """Record what the engine found at its start, and read the record again."""
        store = self._store
        for meter in self._removed:
            cure = f"if it was renamed, stop the daemon and run `feedercast rename {meter} NEW`"
            store.changes.add(
                Change(now, "settings", meter, f"left the configuration, and its history is kept: {cure}")
            )
        for key in dict.fromkeys(store.damaged_keys):
            text = f"the saved state {key!r} was damaged, and is set aside; no slot is lost, but check the disk"
            store.changes.add(Change(now, "damage", "", text))
        self._removed.clear()
        store.damaged_keys.clear()
        before, self.newest = self.newest, store.changes.recent(0, _MOST_CHANGES_SHOWN)
        for change in self.newest:
            if change not in before:
                log.warning("%s", _sentence(change))
        self._drop_repairs_dealt_with()

    def body(self, now: float) -> list[RecentChange]:
        """The changes of the last week, for `status`."""
        return [{"time": iso(each.time), "meter": each.meter or None, "text": each.text} for each in self._shown(now)]

    def problems(self, now: float) -> list[str]:
        """Each repair that nobody has dealt with, and the changes of the last week that nobody meant."""
        unmeant = [change for change in self._shown(now) if change.kind in ("clock", "damage") and not change.meter]
        of_clock = [change.text for change in unmeant if change.kind == "clock"]  # the newest may undo the others
        return self.repairs() + of_clock[-1:] + [change.text for change in unmeant if change.kind == "damage"]

    def repairs(self) -> list[str]:
        """A problem for each damaged store, for as long as it lies in the state folder."""
        return [
            f"{text}; check the settlements and the disk, then move that file away" for text in self._repairs.values()
        ]

    def _drop_repairs_dealt_with(self) -> None:
        self._repairs = {name: text for name, text in self._repairs.items() if (self._folder / name).exists()}

    def _shown(self, now: float) -> list[Change]:
        return [change for change in self.newest if change.time > now - _CHANGES_SHOWN_FOR]


def _sentence(change: Change) -> str:
    return f"meter {change.meter}: {change.text}" if change.meter else change.text
