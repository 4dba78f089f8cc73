"""A meter's limits in kW in each slot, however its rating is stated, and the risk that a forecast passes them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from feedercast.alarm.apparent_power import (
    LOOK_BACK,
    ApparentPower,
    apparent_power,
    missing_measurement,
    reactive_in_another_unit,
)
from feedercast.alarm.hot_spot import Heating, heating
from feedercast.config.rating import Limit, Rating
from feedercast.config.transformer import Transformer
from feedercast.forecast.peak import Limits, overload_risk
from feedercast.forecast.result import LOG_ODDS, Forecast
from feedercast.series import DAY, Calendar, Floats, Instants, Mask, Series, Source
from feedercast.validation.weather import WEATHER_RANGES

NEED_QUANTILE = 0.9
_WARM_UP = 3 * DAY  # after which the slowest oil has forgotten the temperature that it started from


class SlotLimits(NamedTuple):
    """In each slot, load is within its limits from `low` up to `high`, in kW. `high` may be infinite."""

    low: Floats
    high: Floats

    def tightest(self, kw: Floats) -> Limits:
        """Each direction's limit in the slot in which the load `kw` comes nearest to it."""
        return Limits(float(self.low[np.argmin(kw - self.low)]), float(self.high[np.argmax(kw - self.high)]))

    def part(self, slots: slice | Instants) -> "SlotLimits":
        """Those of some of the slots."""
        return SlotLimits(self.low[slots], self.high[slots])

    def excess_kw(self, low_kw: Floats, high_kw: Floats) -> Floats:
        """(2, slots): by how much `high_kw` passes the import limit, and `low_kw` that for export; else 0."""
        return np.maximum((high_kw - self.high, self.low - low_kw), 0)

    def passed_by(self, kw: Floats) -> Mask:
        """Which slots are overloaded. Limits that have closed to 0 are passed by reactive power or heat alone."""
        is_passed: Mask = (kw < self.low) | (kw > self.high) | ((self.low == self.high) & ~np.isnan(kw))
        return is_passed


@dataclass(frozen=True)
class MeterLimits:
    """One meter's rating as limits in kW, as they are known at `origin`. Times are seconds since the epoch.

    Slots before the origin are judged by their own reactive power and currents, and later ones by how those have gone
    with the load. Of the later slots in `source`, only the temperature is read.
    """

    rating: Rating
    calendar: Calendar
    source: Source
    origin: int
    is_measured: bool = True  # False saves reading a source that is known to have no kvar, kVA or amps

    @cached_property
    def firm(self) -> "MeterLimits | None":
        """The same for the firm rating, if there is one."""
        return replace(self, rating=firm) if (firm := self.rating.firm) else None

    @property
    def by_name(self) -> dict[str, "MeterLimits"]:
        """The "normal" and the "firm" limits, of those that are given."""
        both = {"normal": self, "firm": self.firm}
        return {name: each for name, each in both.items() if each and each.rating.has_limit}

    @property
    def warnings(self) -> list[str]:
        """What the limits should rest on and do not, as it is not measured, or not believable."""
        found = [missing_measurement(self.rating, unit, self._past) for unit in self._units]
        found.append(reactive_in_another_unit(self._past) if self._units else None)
        if (transformer := self.rating.transformer) and np.isnan(_temperature(self._past)[-1]):
            _, ambient_c = _ambient_c(transformer, self._past)
            found.append(f"there is no weather, so the transformer is taken to stand in {ambient_c:.0f} °C")
        return list(dict.fromkeys(filter(None, found)))

    def ahead(self, forecast: Forecast, quantile: float = NEED_QUANTILE) -> SlotLimits | None:
        """The limits in each slot of a forecast from the origin, or None if there is no rating.

        A transformer's limit in a slot depends on the load before it, which is taken to be this quantile, cut to the
        limit. So what passes the limit is what must be shed to keep the transformer cool enough.
        """
        return self._limits(forecast.origin, forecast.end, load_band(forecast.kw, quantile))

    def between(self, start: int, end: int) -> SlotLimits | None:
        """The same with no forecast, as for slots that are past. A transformer's newest load is taken to go on."""
        return self._limits(start, end, None)

    def heating(self, start: int, forecast: Forecast | None, quantile: float) -> Heating:
        """The transformer's temperatures from `start` to the origin, and on through a forecast's quantile, uncut."""
        series = self._series(start, forecast.end if forecast else self.origin)
        ways = self._apparent_power("amps", series, 1), self._apparent_power("amps", series, -1)
        band = load_band(forecast.kw, quantile) if forecast else None
        return self._heating(series, ways, band, start, is_curtailed=False)

    @cached_property
    def _units(self) -> list[str]:
        """Those in which measurements judge limits. A transformer is heated by its worst phase's current."""
        stated = filter(None, map(self.rating.stated, ("limit", "export_limit")))
        units = {limit.unit for limit in stated if self.is_measured} | ({"amps"} if self.rating.transformer else set())
        return sorted(units - {"kw"})

    @cached_property
    def _past(self) -> Series:
        return self.source.between(self.origin - LOOK_BACK, self.origin)

    def _series(self, start: int, end: int) -> Series:
        """The slots of a span, after as many earlier ones as the limits rest on. Only what is needed is read."""
        needs_weather = self.rating.limit_by_temperature or self.rating.transformer
        if not self._units:
            if needs_weather:
                return self.source.between(start, end)
            return Series.of(start, self.calendar.step, np.zeros((end - start) // self.calendar.step))
        first = min(self.origin - LOOK_BACK, start - _WARM_UP)
        if (needs_weather and end > self.origin) or first < self._past.start:
            return self.source.between(first, end)
        return self._past.between(first, max(end, self.origin))

    def _limits(self, start: int, end: int, band: tuple[Floats, Floats] | None) -> SlotLimits | None:
        rating = self.rating
        if not rating.has_limit:
            return None
        if rating.is_constant_kw:
            slots, (high_kw, low_kw) = (end - start) // self.calendar.step, rating.nominal_kw
            high_kw = high_kw or np.inf
            return SlotLimits(np.full(slots, -abs(high_kw if low_kw is None else low_kw)), np.full(slots, high_kw))
        series = self._series(start, end)
        factor, limit = _seasonal_factor(rating, self.calendar, series), rating.stated("limit")
        wanted = slice((start - series.start) // series.step, (end - series.start) // series.step)
        import_kw = self._in_kw(limit, factor, series, 1)[wanted]
        export_kw = self._in_kw(rating.stated("export_limit") or limit, factor, series, -1)[wanted]
        if rating.transformer:
            ways = self._apparent_power("amps", series, 1), self._apparent_power("amps", series, -1)
            kva = np.zeros(len(series))
            kva[wanted.start :] = self._heating(series, ways, band, start, is_curtailed=True).allowed_per_unit
            kva *= rating.transformer.rated_kva
            import_kw = np.minimum(import_kw, ways[0].kw_at(kva)[wanted])
            export_kw = np.minimum(export_kw, ways[1].kw_at(kva)[wanted])
        return SlotLimits(-export_kw, import_kw)

    def _in_kw(self, limit: Limit | None, factor: Floats, series: Series, sign: int) -> Floats:
        if limit is None or limit.unit == "kw":
            return factor * (abs(limit.value) if limit else np.inf)
        kva = limit.value * (self.rating.kva_per_amp if limit.unit == "amps" else 1)
        return self._apparent_power(limit.unit, series, sign).kw_at(kva * factor)

    def _apparent_power(self, unit: str, series: Series, sign: int) -> ApparentPower:
        return apparent_power(self.rating, unit, self.calendar, series, self.origin, sign)

    def _heating(
        self,
        series: Series,
        ways: tuple[ApparentPower, ApparentPower],
        band: tuple[Floats, Floats] | None,
        start: int,
        *,
        is_curtailed: bool,
    ) -> Heating:
        """For the slots of `series` from `start`. `ways` are for import and export, and `band` is the load ahead."""
        transformer, step = self.rating.transformer, series.step
        assert transformer
        now = (self.origin - series.start) // step
        low, high = (np.where(series.times < self.origin, series.kw, np.nan) for _ in range(2))
        if band:
            low[now:], high[now:] = band
        kva = np.where(high >= 0, ways[0].kva_at(np.abs(high)), np.nan)
        kva = np.fmax(kva, np.where(low < 0, ways[1].kva_at(np.abs(low)), np.nan))
        known = np.flatnonzero(~np.isnan(kva))
        kva = np.interp(np.arange(len(kva)), known, kva[known]) if len(known) else np.zeros(len(kva))
        ambient_c = _ambient_c(transformer, series)[0] + transformer.enclosure_k
        first = (min(start, self.origin) - _WARM_UP - series.start) // step
        curtailed_from = now - first if is_curtailed else None
        whole = heating(transformer, kva[first:] / transformer.rated_kva, ambient_c[first:], step, curtailed_from)
        return Heating(*(each[(start - series.start) // step - first :] for each in whole))


def limits_of(rating: Rating, calendar: Calendar, series: Series) -> SlotLimits | None:
    """The limits that held in each slot of `series`, by what was measured in it. None if there is no rating."""
    return MeterLimits(rating, calendar, series, series.end).between(series.start, series.end)


def load_band(kw: Floats, quantile: float) -> tuple[Floats, Floats]:
    """From rows of quantiles, the load that is undercut, and that which is passed, with a chance of 1 - `quantile`."""
    loads = []
    for log_odds in np.log(quantile / (1 - quantile)) * np.array([-1, 1]):
        piece = int(np.searchsorted(LOG_ODDS[1:-1], log_odds))  # as `overload_risk` has it, the outer pieces run on
        share = (log_odds - LOG_ODDS[piece]) / (LOG_ODDS[piece + 1] - LOG_ODDS[piece])
        loads.append((kw[:, piece] + share * (kw[:, piece + 1] - kw[:, piece])).round(9))
    return loads[0], loads[1]


def risks(kw: Floats, limits: SlotLimits | Limits) -> tuple[Floats, Floats]:
    """For each row of quantiles in kW, the chance of passing the import limit, and that of passing the export limit."""
    low, high = (np.reshape(limit, (-1, 1)) for limit in limits)
    above = overload_risk(kw - high, Limits(-np.inf, 0)) if np.isfinite(high).all() else np.zeros(len(kw))
    below = overload_risk(kw - low, Limits(0, np.inf)) if np.isfinite(low).all() else np.zeros(len(kw))
    return above, below


def _seasonal_factor(rating: Rating, calendar: Calendar, series: Series) -> Floats:
    """A factor by temperature is interpolated, and held beyond its ends. With no temperature, the lowest is taken."""
    if rating.limit_by_month:
        months = calendar.wall(series.times).astype("datetime64[s]").astype("datetime64[M]").astype(np.int64)
        return np.take(rating.limit_by_month, months % 12)
    if rating.limit_by_temperature:
        degrees, factors = np.array(rating.limit_by_temperature).T
        return np.nan_to_num(np.interp(_temperature(series), degrees, factors), nan=factors.min())
    return np.ones(len(series))


def _ambient_c(transformer: Transformer, series: Series) -> tuple[Floats, float]:
    """Each slot's weather, and what stands in where there is none: the warmest that is known, or `ambient_c`."""
    celsius = _temperature(series)
    is_known = ~np.isnan(celsius)
    stand_in = float(celsius[is_known].max()) if is_known.any() else transformer.ambient_c
    return np.where(is_known, celsius, stand_in), stand_in


def _temperature(series: Series) -> Floats:
    """In degrees Celsius; NaN where there is none, or it must be in another unit."""
    celsius, (coldest, hottest) = series.inputs.get("temperature", series.kw * np.nan), WEATHER_RANGES["temperature"]
    return np.where((celsius >= coldest) & (celsius <= hottest), celsius, np.nan)
