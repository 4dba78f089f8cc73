"""What the hindcasts' errors say: the share that a model has earned, and how wide the bands should be."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from feedercast.forecast.features.frame import Frame
from feedercast.forecast.hindcasts import RECENT_EVERY
from feedercast.forecast.models import ForecastModel
from feedercast.forecast.pretrained.hours import known_mean
from feedercast.forecast.result import BAND_TO_ERROR, HORIZON_HOURS, MEDIAN, P10, P90, QUANTILES
from feedercast.series.calendar import DAY, Instants
from feedercast.series.slots import Floats, Mask

_SHARES = np.linspace(0, 1, 11)
_SHARE_PRIOR_DAYS = 1.0  # moving a share by d from its first value must save d squared times this many days' error
# Two forecasts' errors correlate by about 0.7, so one whose own is 1 / 0.7 times the other's adds nothing to it.
_USELESS_ERROR_RATIO = 1.45
_PROVEN_DISTANCE = 1.5  # times the usual one between two forecasts: as far as a track record speaks for
_BAND_PRIOR_DAYS = 24.0  # what the network's own idea of its error is worth
_WEATHER_LEAD_HOURS = np.array([0, 4, 12, 24, 36, 48])  # the weather's error is averaged between these
_LEVELS = np.array(QUANTILES)


@dataclass(frozen=True, eq=False)
class TrackRecord:
    """The trusted load that hindcasts are set against. Arrays have an axis of hindcasts, and then one of leads."""

    per_hour: int
    origins: Instants
    is_daily: Mask  # the others are recent: their later leads are yet to come
    is_of_last_day: Mask
    actual_kw: Floats
    weather_error_kw: Floats  # how far the weather as it was forecast moves the median; NaN if none is kept

    @classmethod
    def of(cls, frame: Frame, origin: int, daily: list[int], recent: list[int], weather_error_kw: Floats) -> Self:
        """For a forecast from `origin`, with hindcasts from the `daily` origins and then the `recent` ones."""
        origins = np.array(daily + recent, np.int64)
        slots = (origins[:, None] - frame.start) // frame.calendar.step + np.arange(HORIZON_HOURS * frame.per_hour)
        is_daily = np.arange(len(origins)) < len(daily)
        return cls(frame.per_hour, origins, is_daily, origins >= origin - DAY, frame.kw[slots], weather_error_kw)

    def median_share(self, model: ForecastModel, rows: slice, mix_kw: Floats, model_kw: Floats) -> float:
        """From 0 to 1: how far the median should move towards the model's, at the leads in `rows`.

        `mix_kw` is the hindcasts of the models so far, and `model_kw` this one's. A model that is watched has none
        while it has been useless over the last day, or the last two.
        """
        mix, own = mix_kw[:, rows, MEDIAN], model_kw[:, rows, MEDIAN]
        if model.is_outside:  # it had only a forecast of the weather, so the others may have no more
            mix = mix + np.nan_to_num(self.weather_error_kw[:, rows])
        errors = np.abs(mix + _SHARES[:, None, None] * (own - mix) - self.actual_kw[:, rows])
        if model.is_watched:
            for lately in (self.is_of_last_day, ~self.is_daily):
                mix_error_kw, own_error_kw = np.nansum(errors[[0, -1]][:, lately], axis=(1, 2))
                if own_error_kw > _USELESS_ERROR_RATIO * mix_error_kw:
                    return 0
        return self._best_share(model, known_mean(errors), model.first_share)

    def band_share(self, model: ForecastModel, rows: slice, mix_kw: Floats, model_kw: Floats) -> float:
        """The same for the bands, by the pinball loss. The median of `mix_kw` has already been moved."""
        mix, own = offsets_of(mix_kw[:, rows]), offsets_of(model_kw[:, rows])
        error = (self.actual_kw[:, rows] - mix_kw[:, rows, MEDIAN])[..., None]
        above = error - mix - _SHARES[:, None, None, None] * (own - mix)
        pinball = np.maximum(_LEVELS * above, (_LEVELS - 1) * above).mean(axis=-1)
        return self._best_share(model, known_mean(pinball), 0)

    def proven_share(self, apart_kw: Floats, mix_kw: Floats, model_kw: Floats) -> float:
        """What a model keeps of its shares, from 0 to 1, when its median is `apart_kw` from the mix's at each lead.

        A distance beyond those of its hindcasts is taken for noise, unless it has been much the better of the two.
        """
        mix, own = mix_kw[..., MEDIAN], model_kw[..., MEDIAN]
        is_scored = ~np.isnan(own - mix - self.actual_kw)
        if not is_scored.any():
            return 1.0
        mix_error_kw, own_error_kw = (np.abs(kw - self.actual_kw)[is_scored].mean() + 1e-12 for kw in (mix, own))
        usual_kw = np.nanmedian(known_mean(np.abs(own - mix)))
        proven_kw = _PROVEN_DISTANCE * usual_kw * max(1, mix_error_kw / own_error_kw) ** 2
        return float(min(1, proven_kw / (known_mean(np.abs(apart_kw)) + 1e-12)) ** 2)

    def calibrated(self, kw: Floats, mix_kw: Floats) -> Floats:
        """(leads, QUANTILES) with bands as wide as the errors of its hindcasts call for, and the weather forecast's."""
        per_day, hours = 24 * self.per_hour, np.arange(0.5, len(kw)) / self.per_hour
        offsets = offsets_of(kw) * self._band_factor(mix_kw[self.is_daily])
        edges = _WEATHER_LEAD_HOURS * self.per_hour
        by_lead = known_mean(np.abs(self.weather_error_kw[self.is_daily]), axis=0)
        if not np.isnan(by_lead).any():
            middles = (_WEATHER_LEAD_HOURS[1:] + _WEATHER_LEAD_HOURS[:-1]) / 2
            weather_kw = np.interp(hours, middles, np.add.reduceat(by_lead, edges[:-1]) / np.diff(edges))
            # It is shared among the hours of a day as the network's own error is: by day, for a solar farm.
            daily_kw = (offsets[:, P90] - offsets[:, P10]).reshape(-1, per_day).mean(axis=1) / BAND_TO_ERROR
            offsets *= np.hypot(1, weather_kw / (daily_kw.repeat(per_day) + 1e-12))[:, None]
        calibrated: Floats = kw[:, MEDIAN, None] + offsets
        return calibrated

    def _best_share(self, model: ForecastModel, losses: Floats, first: float) -> float:
        """The share with the least of `losses`, which is (shares, hindcasts), drawn towards `first`.

        The model's training days can only lower it.
        """
        is_scored = ~np.isnan(losses[0]) & (self.is_daily | model.is_watched)
        if not is_scored.any():
            return first
        reluctance = _SHARE_PRIOR_DAYS * losses[0, is_scored].mean() * (_SHARES - first) ** 2
        losses, is_new = losses * np.where(self.is_daily, 1, RECENT_EVERY / DAY), self.origins >= model.learnt_until
        totals = (losses[:, hindcasts].sum(axis=1) + reluctance for hindcasts in (is_scored, is_scored & is_new))
        return float(min(_SHARES[total.argmin()] for total in totals))

    def _band_factor(self, daily_kw: Floats) -> float:
        """The factor that would have let the 80% band cover 80%, drawn towards 1."""
        median_kw = daily_kw[..., MEDIAN]
        error = self.actual_kw[self.is_daily] - median_kw
        reach = np.abs(np.where(error > 0, daily_kw[..., P90], daily_kw[..., P10]) - median_kw)
        needed = np.sort((np.abs(error) / (reach + 1e-12))[~np.isnan(error)])
        if not len(needed):
            return 1.0
        days = len(needed) / error.shape[1]
        return float(needed[int(0.8 * len(needed))].clip(0.3, 10) ** (days / (days + _BAND_PRIOR_DAYS)))


def offsets_of(kw: Floats) -> Floats:
    """(..., QUANTILES): how far each lies above the median."""
    return kw - kw[..., MEDIAN, None]
