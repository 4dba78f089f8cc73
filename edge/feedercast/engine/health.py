"""What `status` says about a meter: what came in, whether it is believable, and how the forecasts are doing."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from feedercast.config.meter import Meter, SumMeter
from feedercast.engine.models import Models
from feedercast.engine.problems import bundle_problems, flagged_problems, history_problems
from feedercast.engine.site_state import SiteState
from feedercast.forecast import MEDIAN, QUANTILES, Forecast
from feedercast.ingest.reading import Refusal
from feedercast.messages.status import Flagged, Health, MeterStatus, Skill, Tally
from feedercast.series import DAY, HOUR, WINDOW_HOURS, Quality, Series, iso
from feedercast.validation import CONTEXT, Flag, findings, flags_of

_LOW, _HIGH = QUANTILES.index(0.1), QUANTILES.index(0.9)
_MEMORY = 7 * DAY
_MOST_LISTED = 10  # flagged spans


@dataclass
class MessageCounts:
    """How many readings, weather messages or events were accepted, and how many refused by each reason."""

    accepted: int = 0
    duplicates: int = 0
    refused: dict[str, int] = field(default_factory=dict)
    last_refusal: str | None = None
    last_by_reason: dict[str, str] = field(default_factory=dict)

    def refuse(self, refusal: Refusal) -> None:
        """Count a refusal, and remember its words."""
        self.refused[refusal.reason] = self.refused.get(refusal.reason, 0) + 1
        self.last_refusal = f"{refusal.reason}: {refusal.detail}"
        self.last_by_reason[refusal.reason] = refusal.detail

    def body(self) -> Tally:
        """The counts as `status` publishes them."""
        return {
            "accepted": self.accepted,
            "duplicates": self.duplicates,
            "refused": sum(self.refused.values()),
            "refused_by_reason": dict(self.refused),
            "last_refusal": self.last_refusal,
            "last_refusal_by_reason": dict(self.last_by_reason),
        }


@dataclass
class RecentAccuracy:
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
        self.weight = self.weight * math.exp(-forecast.step / _MEMORY) + 1
        self.error += (abs(actual - quantiles[MEDIAN]) - self.error) / self.weight
        self.naive_error += (abs(actual - naive) - self.naive_error) / self.weight
        self.covered += ((quantiles[_LOW] <= actual <= quantiles[_HIGH]) - self.covered) / self.weight

    def body(self) -> Skill:
        """The errors as `status` publishes them."""
        return {
            "slots": self.slots,
            "mae_kw": float(f"{self.error:.4g}"),
            "naive_mae_kw": float(f"{self.naive_error:.4g}"),
            "coverage_80": round(self.covered, 3),
        }


class MeterHealth:
    """What one meter's `status` is made from. Times are seconds since the epoch."""

    def __init__(self, meter: Meter, site: SiteState, saved: Mapping[str, Any], models: Models | None = None) -> None:
        self._meter, self._site, self._settings = meter, site, site.config.site
        self._counts = MessageCounts(**saved.get("counts", {}))
        self._accuracy = {job: RecentAccuracy(**score) for job, score in saved.get("scores", {}).items()}
        self._skew: float | None = saved.get("skew")  # the latest reading's time, less its arrival
        self._skewed_at: float = saved.get("skewed_at", 0)  # when that reading arrived, if it was too far out
        self._models = models or Models()
        self._first_read: float = saved.get("first_read", 0)  # the site's time at the first reading
        self._flagged: list[Flagged] = saved.get("findings", [])
        self._problems: list[str] = saved.get("problems", [])
        self.stuck: bool = saved.get("stuck", False)
        self.measured_until: int = saved.get("measured_until", 0)  # the end of the window's newest slot with a load
        self.window = Series.of(0, self._settings.calendar.step, np.zeros(0))
        """The last 744 hours of closed slots, with their flags."""

    def state(self) -> dict[str, Any]:
        """What must outlast a restart, to be passed back as `saved`."""
        return {
            "skew": self._skew and round(self._skew, 1),
            "skewed_at": self._skewed_at,
            "first_read": self._first_read,
            "problems": self._problems,
            "findings": self._flagged,
            "stuck": self.stuck,
            "measured_until": self.measured_until,
            "counts": vars(self._counts),
            "scores": {job: vars(score) for job, score in self._accuracy.items()},
        }

    def count(self, *, is_new: bool) -> None:
        """Count a reading that was believed: a new one, or a repeat."""
        self._counts.accepted += is_new
        self._counts.duplicates += not is_new
        if is_new and self._counts.accepted == 1:
            self._first_read = self._site.now
            self._site.status_changes += 1

    def refuse(self, refusal: Refusal) -> None:
        """Count a reading that was refused."""
        self._counts.refuse(refusal)
        self._site.status_changes += 1

    def compare_clocks(self, time: float, arrival: float, interval_seconds: float) -> None:
        """Note a reading's own time against its arrival. A reading of energy may come an interval after its time."""
        self._skew, was_skewed, limit = time - arrival, bool(self._skewed_at), self._settings.max_skew_seconds
        self._skewed_at = 0 if -limit - interval_seconds <= self._skew <= limit else arrival
        self._site.status_changes += was_skewed != bool(self._skewed_at)

    def examine(self, closed_until: int) -> None:
        """Validate the window of slots that ends at `closed_until`, which has just changed."""
        site, meter, start = self._site, self._meter, closed_until - WINDOW_HOURS * HOUR
        series = site.series.with_events(meter.id, start - CONTEXT, closed_until)
        found = [each for each in findings(series, self._settings.calendar, meter.stuck_hours) if each.end > start]
        window = series.between(start, closed_until)
        self.window = window = replace(window, flags=flags_of(found, window))
        known = window.quality.nonzero()[0]
        self.measured_until = window.start + (int(known[-1]) + 1) * window.step if len(known) else 0
        self.stuck = bool(len(known) and window.flags[known[-1]] & Flag.STUCK.value)
        problems = [
            *flagged_problems(found, self.measured_until, closed_until),
            *history_problems(meter.id, window, site.series, site.store),
            *bundle_problems(self._models, site.config, closed_until),
        ]
        site.status_changes += problems != self._problems
        self._problems = problems
        self._flagged = [{"kind": f.kind, "start": iso(f.start), "end": iso(f.end)} for f in found[-_MOST_LISTED:]]

    def score_slot(self, slot: int) -> None:
        """Set the slot that has just closed against what was forecast for it an hour and a day before."""
        site, meter_id, end = self._site, self._meter.id, slot + self._settings.calendar.step
        day = self.window.between(slot - DAY, end)
        if day.quality[-1] != Quality.MEASURED or day.flags[-1] or day.event[-1]:
            return
        kw = np.where(day.flags, np.nan, day.kw)
        for job, origin, naive in (("next_hour", slot, kw[-2]), ("day_ahead", end - DAY, kw[0])):
            forecast = site.store.forecasts.latest(meter_id, origin)
            if forecast and forecast.origin == origin and not math.isnan(naive):
                self._accuracy.setdefault(job, RecentAccuracy()).add(forecast, slot, float(day.kw[-1]), float(naive))

    def status(self, closed_until: int, newest_reading: float, forecast: Forecast | None) -> MeterStatus:
        """The meter's part of the `status` message. `newest_reading` is that reading's time, or 0 if there is none."""
        state, detail = self._condition(closed_until, newest_reading)
        return {
            "state": state,
            "detail": detail,
            "last_reading": iso(newest_reading) if newest_reading else None,
            "skew_seconds": self._skew and round(self._skew, 1),
            "closed_until": iso(closed_until) if closed_until else None,
            "model": forecast.model if forecast else None,
            "warnings": list(forecast.warnings) if forecast else [],
            "readings": self._counts.body(),
            "accuracy": {job: score.body() for job, score in self._accuracy.items()},
            "problems": list(self._problems),
            "flagged": list(self._flagged),
        }

    def _condition(self, closed_until: int, newest: float) -> tuple[Health, str | None]:
        if self._skew and self._skewed_at and self._skewed_at >= closed_until - HOUR:  # after that, it is silent
            return "skewed", f"its clock is {'ahead' if self._skew > 0 else 'behind'}, or its readings are delayed"
        # The first slot may be half empty, so the second is waited for. A meter never goes back to waiting.
        is_new = not newest or closed_until < self._first_read + 2 * self._settings.calendar.step
        if not self.measured_until and is_new:
            has_source = newest or isinstance(self._meter, SumMeter)
            return "waiting", "for the first full slot" if has_source else "for the first reading"
        if self.measured_until < closed_until:
            since = f"since {iso(self.measured_until)}" if self.measured_until else f"in the last {WINDOW_HOURS} hours"
            is_sparse = newest >= closed_until - self._settings.calendar.step and not self.measured_until
            cure = ": its readings cover under half of each slot, so check max_hold_seconds" if is_sparse else ""
            return "stale", f"no usable slot {since}{cure}"
        if self.stuck:
            return "stuck", "its load has stopped moving"
        return "ok", None
