"""One meter's forecaster."""

import numpy as np

from feedercast.forecast.frame import frame_of
from feedercast.forecast.model import Model
from feedercast.forecast.result import HORIZON_HOURS, Forecast
from feedercast.series.calendar import HOUR, Calendar
from feedercast.series.slots import WINDOW_HOURS, Source
from feedercast.series.stuck import STUCK_HOURS

_NORMAL = np.array([-1.645, -1.282, -0.524, 0, 0.524, 1.282, 1.645])


class Forecaster:
    def __init__(
        self,
        calendar: Calendar,
        *,
        next_hour: Model | None = None,
        day_ahead: Model | None = None,
        stuck_hours: float = STUCK_HOURS,
        saved: bytes | None = None,
    ) -> None:
        self._calendar = calendar
        self._stuck_hours = stuck_hours

    def forecast(self, source: Source, origin: int) -> Forecast | None:
        """The 48 hours from `origin`, or None when there is no load to go on."""
        series = source.between(origin - WINDOW_HOURS * HOUR, origin + HORIZON_HOURS * HOUR)
        frame = frame_of(series, self._calendar, origin, self._stuck_hours)
        if frame.first == len(frame):
            frame = frame_of(series, self._calendar, origin, 0)
        if frame.first == len(frame):
            return None
        now, day = frame.index(origin), frame.per_day
        spread = np.abs(frame.filled[now - 7 * day : now] - frame.filled[now - 8 * day : now - day]).mean()
        kw = frame.filled[now:, None] + 1.25 * spread * _NORMAL
        return Forecast(origin, self._calendar.step, kw, ("profile",) * len(kw))

    def revise(self, since: int) -> None:
        """Slots from `since` on have changed."""

    def save(self) -> bytes | None:
        """What has been learnt, if it has changed since the last call."""
        return None
