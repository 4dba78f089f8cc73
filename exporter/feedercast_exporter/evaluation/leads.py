"""Which of a slot's many forecasts is judged: the next-hour one, the day-ahead one, or that of one lead."""

from dataclasses import dataclass
from datetime import time, timedelta

import numpy as np

from feedercast.forecast import HORIZON_HOURS, MEDIAN
from feedercast.forecast.features import Indices
from feedercast.series import HOUR, Calendar, Floats, Instants
from feedercast_exporter.evaluation.backtest import Backtest


@dataclass(frozen=True, eq=False)
class Job:
    """Pairs of a test slot and a lead, in order of time."""

    slots: Indices
    leads: Indices
    unscored: tuple[int, ...] = ()  # the places of the quantiles that are left out, as not everyone gives them

    def of(self, result: Backtest) -> Floats:
        """(pairs, quantiles), from a backtest that kept every lead. Those that are not scored are NaN."""
        kw = result.kw[self.slots, self.leads - 1]
        if kw.shape[1] > 1:
            kw[:, self.unscored] = np.nan
        return kw


def at_leads(slots: int, first: int, last: int) -> Job:
    """Each of `slots` test slots, paired with every lead from `first` to `last` inclusive."""
    leads = np.arange(first, last + 1, dtype=np.int64)
    return Job(np.repeat(np.arange(slots, dtype=np.int64), len(leads)), np.tile(leads, slots))


def as_given(result: Backtest) -> Job:
    """The slots and leads at which `result` has a forecast, and the quantiles that it has at all of them."""
    slots, leads = np.nonzero(~np.isnan(result.kw[..., MEDIAN]))
    return Job(slots, leads + 1, tuple(np.flatnonzero(np.isnan(result.kw[slots, leads]).any(axis=0)).tolist()))


def day_ahead(times: Instants, calendar: Calendar, issued_at: time | None) -> Job:
    """Each local day as the gateway forecasts it at `issued_at` on the day before; with None, as the day starts."""
    origins = np.empty_like(times)
    day = calendar.day_of(int(times[0]))
    while (span := calendar.day_span(day))[0] <= times[-1]:
        due = span[0] if issued_at is None else calendar.floor(calendar.at(day - timedelta(days=1), issued_at))
        origins[(times >= span[0]) & (times < span[1])] = max(due, span[1] - HORIZON_HOURS * HOUR)
        day += timedelta(days=1)
    return Job(np.arange(len(times), dtype=np.int64), (times - origins) // calendar.step + 1)
