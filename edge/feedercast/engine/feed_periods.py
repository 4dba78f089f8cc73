"""Working out slots from readings that span a change of the meter's settings."""

from math import inf

import numpy as np
from numpy.typing import NDArray

from feedercast.config.feed import Feed
from feedercast.config.meter import FedMeter
from feedercast.ingest.slotting import Slotted, Spans, interval_seconds, slots_from
from feedercast.series import Calendar, Floats, Series
from feedercast.site.settings_history import SHAPING, SettingsHistory, reads_alike


class FeedPeriods:
    """A meter's settings over time, back to the last change of what its readings mean (`kind` or `value`).

    Times are seconds since the epoch.
    """

    def __init__(self, meter: FedMeter, history: SettingsHistory | None, calendar: Calendar) -> None:
        self._calendar = calendar
        *earlier, (self.latest_since, _, latest) = history.between(meter.id) if history else [(-inf, inf, {})]
        self._periods: list[tuple[float, Feed]] = [(self.latest_since, meter)]
        for since, _, keys in reversed(earlier):
            if not reads_alike(keys, latest):
                break
            self._periods.insert(
                0, (since, meter.model_copy(update={key: keys.get(key) for key in SHAPING - {"sum", "value"}}))
            )

    def at(self, time: float) -> Feed | None:
        """The settings for a reading of this time, or None if readings then meant something else."""
        return next((feed for since, feed in reversed(self._periods) if since <= time), None)

    def slots(self, readings: Floats, start: int, end: int) -> Slotted:
        """As `slots_from`, with each slot under the settings that held at its end, and each reading in its own unit."""
        step, feed = self._calendar.step, self._periods[-1][1]
        if len(self._periods) == 1 or min(start, *readings[:1, 0], inf) > self.latest_since:
            return slots_from(feed, readings, start, end, step)
        sinces = np.array([since for since, _ in self._periods[1:]])
        # An energy reading's time is the end of its interval.
        period = np.searchsorted(sinces, readings[:, 0], "left" if feed.kind == "energy" else "right")
        edges = [start, *(min(max(self._calendar.floor(since), start), end) for since in sinces), end]
        parts = [
            slots_from(each, self._in_units_of(number, readings, period), first, last, step)
            for number, ((_, each), first, last) in enumerate(zip(self._periods, edges, edges[1:], strict=False))
        ]
        kw, quality = (np.concatenate([getattr(part.series, name) for part in parts]) for name in ("kw", "quality"))
        bounds = zip(parts, (-inf, *sinces), (*sinces, inf), strict=True)
        spans = [part.spans.within(since, until) for part, since, until in bounds]
        return parts[-1]._replace(
            spans=Spans(*np.concatenate(spans, axis=1)),
            series=Series(start, step, kw, quality, np.zeros(len(kw), np.bool_)),
            dropped_at=max(part.dropped_at for part in parts),
            anchor=min(part.anchor for part in parts),
        )

    def _in_units_of(self, number: int, readings: Floats, period: NDArray[np.intp]) -> Floats:
        """The readings as the period with this number would have had them. `period` has each reading's own."""
        feed = self._periods[number][1]
        if feed.kind == "counter":  # a new ratio leaves the count running, but a count in another unit is no use
            units = [each.unit for _, each in self._periods]
            run = np.cumsum([False, *map(str.__ne__, units, units[1:])])
            return readings.compress(run[period] == run[number], axis=0)
        ratios = np.array([each.factor / feed.factor for _, each in self._periods])
        rows = np.column_stack((readings[:, 0], readings[:, 1:] * ratios[period, None]))
        # Later readings at another interval would make this period's last look out of step.
        intervals = np.array([interval_seconds(each) for _, each in self._periods])
        return rows.compress((period <= number) | (intervals[period] == intervals[number]), axis=0)
