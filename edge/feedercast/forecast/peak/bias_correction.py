"""What a peak bundle says of a day, corrected by how it has done on this meter lately.

The published models are issued at midnight, and read the whole day before. A gateway issues hours earlier, so the
forecast stands in for the rest of that day, and its uncertainty is carried through the model into the band.
"""

from dataclasses import dataclass, replace

import numpy as np

from feedercast.errors import BundleError
from feedercast.forecast.bundles.layouts.peak import PeakLayout, PeakOutput
from feedercast.forecast.bundles.model import Model
from feedercast.forecast.features.daily import SMOOTHING_HOURS, DailyFeatures, whole_days
from feedercast.forecast.features.frame import Frame, frame_of
from feedercast.forecast.result import BAND_TO_ERROR, MEDIAN, P10, P90, Forecast
from feedercast.series.calendar import DAY, HOUR
from feedercast.series.slots import Floats, Source

_HINDCAST_DAYS = 42
_FADING = 0.85  # of an error's weight in the bias, each day
_PRIOR_DAYS = 7  # what the bundle's own band is worth
_ABSURD_KW = 1e15  # no load is so large, and its square is still finite
_OTHER_UNIT = 1.25  # ranges from the middle of the training range: another season stays within this


@dataclass(frozen=True, eq=False)
class CorrectedPeak:
    """A peak bundle's forecast for one day, less its recent bias and with the band of its recent errors."""

    kw: Floats  # the peak's quantiles
    chance: Floats  # of each of the day's slots holding it


def band(kw: Floats) -> float:
    """The width of the 80% band."""
    return float(kw[P90] - kw[P10])


def corrected_peak(
    model: Model, source: Source, rolling: Forecast, start: int, end: int, stuck_hours: float
) -> CorrectedPeak:
    """For the day between two boundaries. Raises `BundleError`, saying why, if the bundle has nothing to go on."""
    first = start - _HINDCAST_DAYS * DAY - SMOOTHING_HOURS * HOUR
    frame = frame_of(source.between(first, end + DAY), model.calendar, rolling.origin, stuck_hours)
    now, slots = frame.index(rolling.origin), np.arange(frame.index(start), frame.index(end))
    if now < frame.first + frame.per_day or frame.age[now - 1] >= 2 * frame.per_day:
        raise BundleError("has no recent day of load to read")
    day = frame.day[slots[len(slots) // 2], None]
    low, likely, high = (
        DailyFeatures.of(_continued(frame, now, rolling.kw[:, level]), day) for level in (P10, MEDIAN, P90)
    )
    if trained := model.manifest.inputs.get("temperature"):
        if not likely.has_temperature[0]:
            raise BundleError("has no temperature forecast for the whole day")
        middle, reach = (trained.low + trained.high) / 2, _OTHER_UNIT * (trained.high - trained.low)
        if abs(likely.variables["temperature"].mean() - middle) > reach:
            raise BundleError("was trained on other temperatures than these: check their unit")

    output = _run(model, likely)
    own = output.kw[0]
    # A short history is learnt by heart, and only the days held out of training show it.
    expected = max(band(own), BAND_TO_ERROR * model.manifest.scores.get("peak_mae_kw", 0))
    bias, width = _recent_errors(model, frame, int(day[0]), expected)
    unseen = _run(model, high).kw[0, MEDIAN] - _run(model, low).kw[0, MEDIAN]
    kw = own[MEDIAN] + bias + (own - own[MEDIAN]) * np.hypot(width, unseen) / (band(own) or 1)
    chance = output.chance[0, frame.wall[slots] % DAY // rolling.step] + 1e-12
    return CorrectedPeak(kw, chance / chance.sum())


def _continued(frame: Frame, now: int, forecast: Floats) -> Frame:
    kw = frame.kw.copy()
    kw[now : now + len(forecast)] = forecast[: len(kw) - now]
    return replace(frame, kw=kw)


def _run(model: Model, days: DailyFeatures) -> PeakOutput:
    layout = model.manifest.layout
    assert isinstance(layout, PeakLayout)
    try:
        output = layout.opinion(model.run, days)
    except Exception as error:  # each runtime has exceptions of its own, and a peak must still go out
        raise BundleError(f"could not run ({error})") from None
    if not ((np.abs(output.kw) < _ABSURD_KW).all() and np.isfinite(output.chance).all()):
        raise BundleError("gave an output that is not a peak")
    return output


def _recent_errors(model: Model, frame: Frame, day: int, expected: float) -> tuple[float, float]:
    """The bias and the 80% band of the bundle's errors on recent days, each forecast from its own midnight."""
    numbers = whole_days(frame)
    numbers = numbers[(numbers >= day - _HINDCAST_DAYS) & (numbers < day)]
    days = DailyFeatures.of(frame, numbers)
    if model.manifest.inputs:
        days, numbers = days[days.has_temperature], numbers[days.has_temperature]
    if not len(days):
        return 0.0, expected
    errors = np.nanmax(days.kw, axis=1) - _run(model, days).kw[:, MEDIAN]
    reach, usual = 5 * np.median(np.abs(errors - np.median(errors))), np.median(errors)
    errors = np.clip(errors, usual - reach, usual + reach)  # one spike must not move the next week's peaks
    weights = _FADING ** (day - numbers)
    bias = float(weights @ errors / (weights.sum() + 1))
    # A bundle is flattered by the days that it was trained on.
    unseen = errors[frame.times[np.searchsorted(frame.day, numbers)] >= model.manifest.training.end.timestamp()]
    width = (BAND_TO_ERROR * np.abs(unseen - bias).sum() + _PRIOR_DAYS * expected) / (len(unseen) + _PRIOR_DAYS)
    return bias, float(width)
