"""How a meter's apparent power goes with its load: as measured, and where it is not, as it has lately gone.

Current counts as the apparent power that it would be if every phase carried as much as the worst.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from feedercast.config.rating import Rating
from feedercast.series import DAY, HOUR, Calendar, Floats, Mask, Series, iso

LOOK_BACK = 14 * DAY  # two of each weekday, and short enough to follow the season
_PREFERRED = {"kva": ("kva", "kvar", "amps"), "amps": ("amps", "kva", "kvar")}  # the columns, by a limit's unit
_WORDS = {"kvar": "reactive power", "kva": "apparent power", "amps": "current"}
_LEAST_KVA_PER_KW = 0.8  # less than this is a dead or wrongly scaled sensor, as no voltage is 25% above nominal
_KVAR_PER_KW = (0.002, 50)  # beyond these, an ordinary ratio has been read in a unit that is 1,000 times off
_FEWEST_SLOTS = 12  # in one direction, for it to be judged apart from the other
_LEAST_SPREAD = 0.1  # of the heavy load; between loads that differ by less, a slope is noise
_LATEST = 3 * HOUR  # a change in this time, as when a capacitor bank trips, is taken to go on
_FADES_IN = 3 * DAY  # by when the usual level has begun to take such a change in


class ApparentPower(NamedTuple):
    """In each slot, kVA = `scale` * hypot(kW, `kvar` + `kvar_per_kw` * kW), for a load of kW in one direction.

    For current, `kvar` stands for all that raises it over the load's own, the imbalance included. `scale` is below 1
    where the voltage is above nominal.
    """

    scale: Floats
    kvar: Floats
    kvar_per_kw: Floats

    @classmethod
    def assumed(cls, power_factor: float, slots: int) -> Self:
        """At a constant power factor."""
        return cls(np.ones(slots), np.zeros(slots), np.full(slots, math.tan(math.acos(power_factor))))

    def kva_at(self, kw: Floats) -> Floats:
        """The apparent power at a load, which is 0 or more, in each slot."""
        kva: Floats = self.scale * np.hypot(kw, self.kvar + self.kvar_per_kw * kw)
        return kva

    def kw_at(self, kva: Floats) -> Floats:
        """The most load that keeps within an apparent power in each slot; 0 if the reactive power alone passes it."""
        stretch = 1 + self.kvar_per_kw**2
        root = np.sqrt(np.maximum(stretch * (kva / self.scale) ** 2 - self.kvar**2, 0))
        return np.maximum((root - self.kvar * self.kvar_per_kw) / stretch, 0).round(9)


def apparent_power(
    rating: Rating, unit: str, calendar: Calendar, series: Series, origin: int, sign: int
) -> ApparentPower:
    """For each slot of `series`, to judge a limit in `unit` ("kva" or "amps") on import (`sign` 1) or export (-1).

    Only what was measured before `origin` counts. With none of it, `power_factor` holds.
    """
    kva, kw = _measured_kva(rating, unit, series, origin), np.abs(series.kw)
    if not (is_measured := ~np.isnan(kva)).any():
        return ApparentPower.assumed(rating.power_factor, len(series))
    is_this_way = is_measured & (sign * series.kw > 0)
    usual = _as_lately(kw, kva, is_this_way if is_this_way.sum() >= _FEWEST_SLOTS else is_measured, calendar, series)
    scale = np.divide(kva, kw, out=np.ones(len(kw)), where=kva < kw)
    return ApparentPower(
        np.where(is_measured, scale, usual.scale),
        np.where(is_measured, _other_than_load(kva, kw), usual.kvar),
        np.where(is_measured, 0, usual.kvar_per_kw),
    )


def missing_measurement(rating: Rating, unit: str, past: Series) -> str | None:
    """A warning if `past` has a column to judge a limit in `unit` by, and its newest load has no value there."""
    name, kva = next(_columns_as_kva(rating, unit, past), (None, past.kw))
    loaded = np.flatnonzero(past.quality)
    if name is None or not len(loaded) or not np.isnan(kva[loaded[-1]]):
        return None
    known = np.flatnonzero(~np.isnan(kva))
    since = f" since {iso(past.start + (int(known[-1]) + 1) * past.step)}" if len(known) else ""
    is_given = not np.isnan(past.inputs[name][loaded[-1]])
    cause = f"the {_WORDS[name]} has been {'too small for the load' if is_given else 'missing'}{since}"
    if np.isnan(_measured_kva(rating, unit, past, past.end)).all():
        return f"{cause}, so the rating is judged at a power factor of {rating.power_factor:g}"
    return f"{cause}, so the rating is judged at the power factor that was last measured"


def reactive_in_another_unit(past: Series) -> str | None:
    """A warning if the reactive power is out of all proportion to the load."""
    kw, kvar = np.abs(past.kw), np.abs(past.inputs.get("kvar", past.kw * np.nan))
    is_known = (kw > 0) & (kvar > 0)
    if is_known.sum() < _FEWEST_SLOTS:
        return None
    high_kw, high_kvar = np.quantile((kw[is_known], kvar[is_known]), 0.9, axis=1)
    if _KVAR_PER_KW[0] < high_kvar / high_kw < _KVAR_PER_KW[1]:
        return None
    return f"the reactive power reaches {high_kvar:.4g} kvar beside {high_kw:.4g} kW: check reactive_unit"


def _measured_kva(rating: Rating, unit: str, series: Series, origin: int) -> Floats:
    """By the best column that has a value in each slot before `origin`; else NaN."""
    best = np.full(len(series), np.nan)
    for _, kva in _columns_as_kva(rating, unit, series):
        best = np.where(np.isnan(best), kva, best)
    return np.where(series.times < origin, best, np.nan)


def _columns_as_kva(rating: Rating, unit: str, series: Series) -> Iterator[tuple[str, Floats]]:
    """Each column that gives the apparent power, best first. NaN where it cannot be true, or there is no load."""
    for name in _PREFERRED[unit]:
        if name in series.inputs and (name != "amps" or rating.volts):
            values = series.inputs[name]
            kva = np.hypot(series.kw, values) if name == "kvar" else np.abs(values)
            kva = kva * rating.kva_per_amp if name == "amps" else kva
            yield name, np.where(kva >= _LEAST_KVA_PER_KW * np.abs(series.kw), kva, np.nan)


def _as_lately(kw: Floats, kva: Floats, used: Mask, calendar: Calendar, series: Series) -> ApparentPower:
    """From the `used` slots: a line in the load, moved by what is usual at each hour, and by the latest hours.

    All are medians, so that a wild reading moves nothing.
    """
    light_kw, heavy_kw = np.quantile(kw[used], [1 / 3, 2 / 3])
    light, heavy = used & (kw <= light_kw), used & (kw >= heavy_kw)
    scale = min(1.0, float(np.median(kva[heavy]) / np.median(kw[heavy]))) if heavy_kw else 1.0
    kvar = _other_than_load(kva / scale, kw)
    (light_kw, light_kvar), (heavy_kw, heavy_kvar) = (np.median((kw[at], kvar[at]), axis=1) for at in (light, heavy))
    if heavy_kw - light_kw > _LEAST_SPREAD * heavy_kw:
        slope = max(0.0, (heavy_kvar - light_kvar) / (heavy_kw - light_kw))
    else:
        slope = heavy_kvar / heavy_kw if heavy_kw else 0.0

    rest, times = kvar - slope * kw, series.times
    level, kinds = np.full(len(kw), np.median(rest[used])), _kinds_of_hour(calendar, series)
    for kind in np.unique(kinds[used]):
        level[kinds == kind] = np.median(rest[used & (kinds == kind)])
    newest = times[used][-1]
    change = np.median((rest - level)[used & (times > newest - _LATEST)])
    level += change * np.exp(-np.abs(times - newest) / _FADES_IN)
    return ApparentPower(np.full(len(kw), scale), level, np.full(len(kw), slope))


def _kinds_of_hour(calendar: Calendar, series: Series) -> Floats:
    """A number for each slot, which is the same for the same hour of working days, and of other days."""
    wall = calendar.wall(series.times)
    _, firsts, day = np.unique(wall // DAY, return_index=True, return_inverse=True)
    is_working = np.array([calendar.is_working(calendar.day_of(time)) for time in series.times[firsts].tolist()])
    kinds: Floats = wall % DAY // HOUR + 24 * is_working[day]
    return kinds


def _other_than_load(kva: Floats, kw: Floats) -> Floats:
    return np.sqrt(np.maximum(kva**2 - kw**2, 0))
