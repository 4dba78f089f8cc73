"""The forecasts that the models would have made on each of the last days, and what their errors say.

They decide each bundle's share and the width of the bands. They are a function of the stored slots: each is kept only
under a checksum of what it was made from, so none can be stale.
"""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from feedercast.forecast.bundles.lead_assignment import Span
from feedercast.forecast.features.frame import Frame
from feedercast.forecast.pretrained.hours import known_mean
from feedercast.forecast.pretrained.request import READ_AHEAD_HOURS
from feedercast.forecast.result import BAND_TO_ERROR, HORIZON_HOURS, MEDIAN, P10, P90, QUANTILES
from feedercast.forecast.tensors import Tensor
from feedercast.series.calendar import DAY, HOUR, Calendar
from feedercast.series.slots import WINDOW_HOURS, Floats, Series

HINDCAST_DAYS = 12
READ_AHEAD = (HORIZON_HOURS + READ_AHEAD_HOURS) * HOUR

_STRIDE_HOURS = 7  # each day's origin is this much later in the day than the last, so that all times of day are tried
_SHARES = np.linspace(0, 1, 11)
_FIRST_SHARE, _FIRST_FINE_TUNED_SHARE = 0.5, 0.7  # a bundle's, until there is evidence
_SHARE_PRIOR_DAYS = 1.0  # a share moves all the way when that saves as much as this many days' error
_BAND_PRIOR_DAYS = 24.0  # what the network's own idea of its error is worth
_WEATHER_LEAD_HOURS = np.array([0, 4, 12, 24, 36, 48])  # the weather's error is averaged between these


def hindcast_origins(calendar: Calendar, origin: int) -> list[int]:
    """One for each of the last days, such that all its leads are past by `origin`."""
    last_day = (origin - READ_AHEAD) // DAY
    days = range(last_day - HINDCAST_DAYS, last_day + 1)
    starts = [calendar.floor(day * DAY + day * _STRIDE_HOURS % 24 * HOUR) for day in days]
    return [start for start in starts if start + READ_AHEAD <= origin][-HINDCAST_DAYS:]


@dataclass(frozen=True, eq=False)
class Hindcast:
    """The 48 hours from `origin`, with the weather as it turned out."""

    origin: int
    own_kw: Tensor  # (leads, QUANTILES): the pretrained network's
    bundle_kw: Tensor  # (leads,): the bundles' median; NaN where none has a forecast
    weather_error_kw: Tensor  # (leads,): how far the weather as it was forecast moves the median; NaN if none is kept


@dataclass(eq=False)
class Hindcasts:
    """One meter's, for one choice of weather and one memory."""

    calendar: Calendar
    _checksum: int | None = None  # of the slots that all of them read
    _made: dict[int, Hindcast | None] = field(default_factory=dict)  # by the checksum of the slots that each reads

    def before(self, origin: int, series: Series, make: Callable[[Series, int], Hindcast | None]) -> list[Hindcast]:
        """Those that serve `origin`. `make` is given the slots and the origin of each that is not yet made."""
        origins, window = hindcast_origins(self.calendar, origin), WINDOW_HOURS * HOUR
        if (checksum := _checksum(series, origins[0] - window, origins[-1] + READ_AHEAD)) != self._checksum:
            made = {}
            for each in origins:
                key = _checksum(series, each - window, each + READ_AHEAD)
                is_made = key in self._made
                made[key] = self._made[key] if is_made else make(series.between(each - window, each + READ_AHEAD), each)
            self._made, self._checksum = made, checksum
        return [hindcast for hindcast in self._made.values() if hindcast]


class TrackRecord:
    """The hindcasts beside the trusted load of `frame`. Arrays have an axis of hindcasts, and then one of leads."""

    def __init__(self, hindcasts: list[Hindcast], frame: Frame) -> None:
        self._frame, leads = frame, HORIZON_HOURS * frame.per_hour
        self._origins = np.array([each.origin for each in hindcasts], np.int64)
        self._actual_kw = frame.kw[(self._origins[:, None] - frame.start) // frame.calendar.step + np.arange(leads)]
        self._own_kw = np.array([each.own_kw for each in hindcasts], np.float64).reshape(-1, leads, len(QUANTILES))
        self._bundle_kw = np.array([each.bundle_kw for each in hindcasts], np.float64).reshape(-1, leads)
        self._weather_error_kw = np.array([each.weather_error_kw for each in hindcasts], np.float64).reshape(-1, leads)

    def share(self, span: Span) -> float:
        """A bundle's share, from 0 to 1, against the pretrained network. Its training days can only lower it."""
        first = _FIRST_FINE_TUNED_SHARE if span.model.is_fine_tuned else _FIRST_SHARE
        own_kw, bundle_kw = self._own_kw[:, span.rows, MEDIAN], self._bundle_kw[:, span.rows]
        errors = np.abs(own_kw + _SHARES[:, None, None] * (bundle_kw - own_kw) - self._actual_kw[:, span.rows])
        by_day = known_mean(errors)  # (shares, hindcasts)
        is_scored = ~np.isnan(by_day[0])
        if not is_scored.any():
            return first
        reluctance = _SHARE_PRIOR_DAYS * by_day[0, is_scored].mean() * (_SHARES - first) ** 2
        is_new = self._origins >= span.model.manifest.training.end.timestamp()
        totals = (by_day[:, days].sum(axis=1) + reluctance for days in (is_scored, is_scored & is_new))
        return float(min(_SHARES[total.argmin()] for total in totals))

    def calibrated(self, kw: Floats, shares: Floats) -> Floats:
        """(leads, QUANTILES) with bands as wide as the hindcasts' errors call for, and the weather forecast's.

        `shares` is the bundles' share at each of those leads.
        """
        offsets, hours = kw - kw[:, MEDIAN, None], np.arange(0.5, len(kw)) / self._frame.per_hour
        offsets *= self._band_factor(shares[: self._own_kw.shape[1]])
        edges = _WEATHER_LEAD_HOURS * self._frame.per_hour
        by_lead = known_mean(self._weather_error_kw, axis=0)
        if not np.isnan(by_lead).any():
            middles = (_WEATHER_LEAD_HOURS[1:] + _WEATHER_LEAD_HOURS[:-1]) / 2
            weather_kw = np.interp(hours, middles, np.add.reduceat(by_lead, edges[:-1]) / np.diff(edges))
            # It is shared among the hours of a day as the network's own error is: by day, for a solar farm.
            daily_kw = (offsets[:, P90] - offsets[:, P10]).reshape(-1, self._frame.per_day).mean(axis=1) / BAND_TO_ERROR
            offsets *= np.hypot(1, weather_kw / (daily_kw.repeat(self._frame.per_day) + 1e-12))[:, None]
        calibrated: Floats = kw[:, MEDIAN, None] + offsets
        return calibrated

    def _band_factor(self, shares: Floats) -> float:
        """The factor that would have let the 80% band cover 80%, drawn towards 1."""
        kw = mixed(self._own_kw, self._bundle_kw, shares)
        error = self._actual_kw - kw[..., MEDIAN]
        reach = np.abs(np.where(error > 0, kw[..., P90], kw[..., P10]) - kw[..., MEDIAN])
        needed = np.sort((np.abs(error) / (reach + 1e-12))[~np.isnan(error)])
        if not len(needed):
            return 1.0
        days = len(needed) / len(shares)
        return float(needed[int(0.8 * len(needed))].clip(0.3, 10) ** (days / (days + _BAND_PRIOR_DAYS)))


def mixed(own_kw: Floats, bundle_kw: Floats, shares: Floats) -> Floats:
    """(..., leads, QUANTILES), moved towards the bundles' median by their share at each lead, where they have one."""
    kw: Floats = own_kw + np.nan_to_num(shares * (bundle_kw - own_kw[..., MEDIAN]))[..., None]
    return kw


def _checksum(series: Series, start: int, end: int) -> int:
    """Of all that a forecast reads from these slots, which lie within `series`."""
    slots = slice((start - series.start) // series.step, (end - series.start) // series.step)
    named = {**series.inputs, **series.parts, **{str(key): values for key, values in series.issued_weather.items()}}
    changes = [
        (each.start, min(each.end, end)) for each in series.unit_changes if each.start < end and start < each.end
    ]
    checksum = zlib.crc32(repr((start, list(named), changes)).encode())
    for column in (series.kw, series.event, series.excluded, series.transfer_kw, *named.values()):
        checksum = zlib.crc32(column[slots].tobytes(), checksum)
    return checksum
