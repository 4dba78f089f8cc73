"""How much further load a meter can take in each slot, and whether something unseen is already using that room."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from feedercast.alarm.limits import MeterLimits, SlotLimits, load_band
from feedercast.config.meter import Meter
from feedercast.forecast.result import Forecast
from feedercast.series import DAY, HOUR, Floats, Series
from feedercast.validation.reference import runs_of

HELD_DAYS = 7  # in which a load that is held flat is looked for
_JUST_UNDER = (0.9, 1.01)  # of the rating
_FLAT = 0.015  # of the rating: how closely a controller holds its level
_FEWEST_DAYS = 3
_SHARP = 10  # times its own scatter, that a held load is above the hours beside it. A rounded peak has 8 at most


class Headroom(NamedTuple):
    """For each slot, the further kW that keep the load inside a rating. Below 0, it must fall by that much."""

    import_kw: Floats
    export_kw: Floats


def headroom_of(forecast: Forecast, limits: SlotLimits, risk: float) -> Headroom:
    """Counted from the load that is passed with the chance `risk`, so it is below 0 where the alarm's windows begin."""
    low_kw, high_kw = load_band(forecast.kw, 1 - risk)
    return Headroom(limits.high - high_kw, low_kw - limits.low)


def tightest(rooms: Iterable[tuple[float, Headroom]]) -> Headroom:
    """The least of several meters' headroom. Each has a sign, which is -1 if import here is export there."""
    return Headroom(*np.min([room if sign > 0 else room[::-1] for sign, room in rooms], axis=0))


def held_flat_warnings(past: Series, limits: MeterLimits) -> list[str]:
    """A sentence, if the load has been held flat just inside a rating. With no `stuck_hours`, it may be flat."""
    may_be_flat = isinstance(limits.rating, Meter) and not limits.rating.stuck_hours
    now = None if may_be_flat else limits.between(limits.origin, limits.origin + past.step)
    if not now or (kw := held_flat_kw(past, now.low[0], now.high[0])) is None:
        return []
    return [
        f"the load is held flat at about {float(f'{kw:.3g}'):g} kW, just inside its rating, "
        "so its real peak is unknown: name the battery or charger in controlled, "
        "or set stuck_hours = 0 if the load is flat by nature"
    ]


def held_flat_kw(past: Series, low_kw: float, high_kw: float) -> float | None:
    """The level just inside these limits at which the load has been held on several recent days, or None.

    `past` has at least `HELD_DAYS`. Such a load hides what it would have been. Export counts only on a meter
    that also imports, since a plant's inverter clips by design.
    """
    kw = np.where(past.event, np.nan, past.kw - past.unjudged_kw)[-HELD_DAYS * DAY // past.step :]
    if (held_kw := _ceiling_kw(kw, high_kw, past.step)) is not None:
        return held_kw
    imports = (kw > -low_kw * (1 - _JUST_UNDER[0])).any()
    return -held_kw if imports and (held_kw := _ceiling_kw(-kw, -low_kw, past.step)) else None


def _ceiling_kw(kw: Floats, limit_kw: float, step: int) -> float | None:
    per_hour, (lowest, highest) = HOUR // step, _JUST_UNDER
    tops_kw = np.fmax.reduce(kw.reshape(HELD_DAYS, -1), axis=1)
    tops_kw = tops_kw[(tops_kw > lowest * limit_kw) & (tops_kw <= highest * limit_kw)]
    if len(tops_kw) < _FEWEST_DAYS:
        return None
    ceiling_kw = float(np.median(tops_kw))
    runs = runs_of(np.abs(kw - ceiling_kw) <= _FLAT * limit_kw)
    runs = runs[runs[:, 1] - runs[:, 0] >= 2 * per_hour]
    hours = (runs[:, 1] - runs[:, 0]) / per_hour
    if hours.max(initial=0) >= _FEWEST_DAYS * 24:
        return ceiling_kw
    if len(runs) < _FEWEST_DAYS:
        return None
    held_kw = np.concatenate([kw[first:end] for first, end in runs])
    padded_kw = np.pad(kw, per_hour, constant_values=np.nan)
    falls_kw = held_kw.mean() - (padded_kw[runs[:, 0]] + padded_kw[runs[:, 1] + 2 * per_hour - 1]) / 2
    falls_kw = falls_kw[~np.isnan(falls_kw)]
    if not len(falls_kw):
        return None
    # Any rounded peak may have two hours alike. They are held only if the hours beside them differ from day to day.
    evidence_kw = np.median(falls_kw) if np.median(hours) >= 3 else 2 * falls_kw.std()
    return float(np.median(held_kw)) if evidence_kw > _SHARP * held_kw.std() + 1e-9 * limit_kw else None
