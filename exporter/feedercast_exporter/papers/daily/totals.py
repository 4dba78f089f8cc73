"""A history as one energy total for each local day."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

import numpy as np

from feedercast.errors import HistoryError
from feedercast.forecast.features import Indices
from feedercast.series import HOUR, Calendar, Floats, Series

WEEK = 7  # days


@dataclass(frozen=True, eq=False)
class DailyTotals:
    """`kwh` has a value for each day from `first`, whose own is known; NaN where a day is not."""

    first: date
    kwh: Floats

    def __len__(self) -> int:
        return len(self.kwh)

    def date_of(self, index: int) -> date:
        """The date of `kwh[index]`, which may lie past the end."""
        return self.first + timedelta(days=int(index))

    def before(self, index: int) -> "DailyTotals":
        """Only the days before `index`."""
        return DailyTotals(self.first, self.kwh[: max(index, 0)])

    @cached_property
    def filled(self) -> Floats:
        """`kwh` with each gap filled from the week before, or in the first week from the day before."""
        filled = self.kwh.copy()
        for index in np.flatnonzero(np.isnan(filled)):
            filled[index] = filled[index - (WEEK if index >= WEEK else 1)]
        return filled

    def windows(self, origins: Indices, days: int) -> Floats:
        """kWh (origins, days): the filled days before each origin, oldest first."""
        return self.filled.take(origins[:, None] + np.arange(-days, 0), mode="clip")


def totals_of(series: Series, calendar: Calendar, until: int | None = None) -> DailyTotals:
    """From the first whole local day to the last that ends by `until`, in seconds since 1970.

    A day with a missing slot or an event has no total.
    """
    if until is not None:
        series = series.between(series.start, min(calendar.floor(until), series.end))
    first, last = calendar.day_of(series.start), calendar.day_of(series.end - 1)
    kwh = np.full((last - first).days + 1, np.nan)
    for index in range(len(kwh)):
        day = series.between(*calendar.day_span(first + timedelta(days=index)))
        if not day.event.any():
            kwh[index] = day.kw.sum() * series.step / HOUR
    known = np.flatnonzero(~np.isnan(kwh))
    if not len(known):
        raise HistoryError("no day is whole, without a gap or an event: check the load with `feedercast read`")
    return DailyTotals(first + timedelta(days=int(known[0])), kwh[known[0] : known[-1] + 1])
