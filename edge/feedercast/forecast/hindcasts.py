"""The forecasts that the models would have made from origins of the last days.

They are a function of the stored slots: each is kept only under a checksum of what it was made from, so none can be
stale.
"""

import zlib
from collections.abc import Callable, Hashable, Sequence

import numpy as np

from feedercast.forecast.models import ForecastModel, Task
from feedercast.forecast.pretrained.request import READ_AHEAD_HOURS
from feedercast.forecast.result import HORIZON_HOURS, QUANTILES
from feedercast.forecast.tensors import Tensor
from feedercast.series.calendar import DAY, HOUR, Calendar
from feedercast.series.slots import WINDOW_HOURS, Series

HINDCAST_DAYS = 12
RECENT_EVERY = 6 * HOUR

_WINDOW, _READ_AHEAD = WINDOW_HOURS * HOUR, (HORIZON_HOURS + READ_AHEAD_HOURS) * HOUR
_STRIDE_HOURS = 7  # each day's origin is this much later in the day than the last, so that all times of day are tried


def daily_origins(calendar: Calendar, origin: int) -> list[int]:
    """One for each of the last days, such that all its leads are past by `origin`."""
    last_day = (origin - _READ_AHEAD) // DAY
    days = range(last_day - HINDCAST_DAYS, last_day + 1)
    starts = [calendar.floor(day * DAY + day * _STRIDE_HOURS % 24 * HOUR) for day in days]
    return [start for start in starts if start + _READ_AHEAD <= origin][-HINDCAST_DAYS:]


def recent_origins(calendar: Calendar, origin: int) -> list[int]:
    """Those of the last 48 hours, of which some leads are past by `origin` and some are not."""
    last = (origin - HOUR) // RECENT_EVERY * RECENT_EVERY
    return [calendar.floor(last - back) for back in range(0, HORIZON_HOURS * HOUR, RECENT_EVERY)][::-1]


class Hindcasts:
    """Keeps one meter's, with the weather as it turned out.

    `task_of` is given an origin's slots and that origin. It gives None if nothing can be forecast from them.
    """

    def __init__(self, task_of: Callable[[Series, int], Task | None]) -> None:
        self._task_of = task_of
        self._whole: Hashable = None  # stands for the slots that all of them read,
        self._checksums: list[int] = []  # and these for the slots that each reads
        self._made: dict[tuple[int, Hashable], Tensor] = {}

    def of(self, models: Sequence[ForecastModel], origins: list[int], series: Series) -> Tensor:
        """(models, origins, leads, QUANTILES) in kW, for 48 hours. `series` holds all that they read."""
        if (whole := _checksum(series, origins[0], origins[-1])) != self._whole:
            self._whole, self._checksums = whole, [_checksum(series, origin, origin) for origin in origins]
        kw = np.empty((len(models), len(origins), HORIZON_HOURS * HOUR // series.step, len(QUANTILES)), np.float32)
        made = {}
        for column, (origin, checksum) in enumerate(zip(origins, self._checksums, strict=True)):
            keys = [(checksum, model.key(origin)) for model in models]
            task = None
            if not all(key in self._made for key in keys):
                task = self._task_of(series.between(origin - _WINDOW, origin + _READ_AHEAD), origin)
            for row, (model, key) in enumerate(zip(models, keys, strict=True)):
                if key in self._made:
                    kw[row, column] = self._made[key]
                else:
                    kw[row, column] = model.answer(task)[0] if task else np.nan
                made[key] = kw[row, column]
        self._made = made
        return kw


def _checksum(series: Series, first_origin: int, last_origin: int) -> int:
    """Of all that forecasts from these origins read in `series`: load before them, and inputs to their last lead."""
    start, end = first_origin - _WINDOW, last_origin + _READ_AHEAD
    first, now, last = ((time - series.start) // series.step for time in (start, last_origin, end))
    inputs = {**series.inputs, **{str(key): values for key, values in series.issued_weather.items()}}
    changes = [
        (each.start, min(each.end, end)) for each in series.unit_changes if each.start < end and start < each.end
    ]
    checksum = zlib.crc32(repr((start, end, [*series.parts, *inputs], changes)).encode())
    for column in (series.kw, series.event, series.excluded, *series.parts.values()):
        checksum = zlib.crc32(column[first:now].tobytes(), checksum)
    for column in (series.transfer_kw, series.input_kw, *inputs.values()):
        checksum = zlib.crc32(column[first:last].tobytes(), checksum)
    return checksum
