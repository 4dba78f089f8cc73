"""The windows of a forecast in which an overload is likely enough to act on."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from feedercast.alarm.limits import NEED_QUANTILE, MeterLimits, SlotLimits, load_band, risks
from feedercast.config.rating import ALARM_RISK
from feedercast.forecast.peak import Limits
from feedercast.forecast.result import Forecast
from feedercast.series import HOUR, Floats

Direction = Literal["import", "export"]
_STAYS = 0.5  # of the threshold


class Window(NamedTuple):
    """A run of slots at risk of overload. Times are seconds since the epoch."""

    start: int
    end: int
    direction: Direction
    risk: float  # of the slot most at risk
    need_kw: float  # the most by which p90 passes the limit; for export, p10
    need_kwh: float  # the same, added up over the window
    ordered_kw: float = 0  # the most that is ordered, in the direction that helps, in any of its slots
    unmet_kw: float = 0  # as the need, less each slot's orders
    unmet_kwh: float = 0


def windows(
    forecast: Forecast,
    limits: SlotLimits | Limits,
    threshold: float = ALARM_RISK,
    earlier: Sequence[Window] = (),
    ordered_kw: Floats | None = None,
    quantile: float = NEED_QUANTILE,
) -> list[Window]:
    """Each run of slots whose risk passes `threshold`, in time order, with what keeps `quantile` inside the limits.

    A slot that lay in one of the `earlier` windows stays until its risk falls to half the threshold. That keeps a
    forecast that hovers about the threshold from raising and clearing the alarm by turns. `ordered_kw` is by how much
    orders lower each slot's load; the forecast is of the load without them.
    """
    times, found = np.arange(forecast.origin, forecast.end, forecast.step), []
    directions: tuple[Direction, Direction] = ("import", "export")
    needs_kw = SlotLimits(*map(np.asarray, limits)).excess_kw(*load_band(forecast.kw, quantile))
    reliefs_kw = np.zeros_like(needs_kw) if ordered_kw is None else np.maximum((ordered_kw, -ordered_kw), 0)
    by_direction = zip(directions, risks(forecast.kw, limits), needs_kw, reliefs_kw, strict=True)
    for direction, risk, need_kw, relief_kw in by_direction:
        at_risk, unmet_kw, hours = risk > threshold, np.maximum(need_kw - relief_kw, 0), forecast.step / HOUR
        for window in earlier:
            if window.direction == direction:
                at_risk |= (times >= window.start) & (times < window.end) & (risk > _STAYS * threshold)
        for first, last in np.flatnonzero(np.diff(at_risk, prepend=False, append=False)).reshape(-1, 2).tolist():
            span = forecast.origin + first * forecast.step, forecast.origin + last * forecast.step
            need, relief, unmet = need_kw[first:last], relief_kw[first:last], unmet_kw[first:last]
            figures = (
                risk[first:last].max(),
                need.max(),
                need.sum() * hours,
                relief.max(),
                unmet.max(),
                unmet.sum() * hours,
            )
            found.append(Window(*span, direction, *map(float, figures)))
    return sorted(found)


def rated_windows(
    known: MeterLimits,
    forecast: Forecast,
    ordered_kw: Floats | None,
    earlier: Mapping[str, Sequence[Window]],
    quantile: float | None = None,
) -> dict[str, list[Window]]:
    """The alarm's windows against each of a meter's ratings, by its name; or those in which `quantile` passes it."""
    threshold = known.rating.alarm_risk if quantile is None else 1 - quantile
    quantile = quantile or NEED_QUANTILE
    return {
        name: windows(forecast, limits, threshold, earlier.get(name, ()), ordered_kw, quantile)
        for name, each in known.by_name.items()
        if (limits := each.ahead(forecast, quantile))
    }
