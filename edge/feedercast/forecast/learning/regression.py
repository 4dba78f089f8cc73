"""Ridge regressions at three leads, fitted on the gateway from its stored slots.

Each corrects the profile of like days. One fit for all hours is the prior for a fit for each hour of the day,
which also borrows from the hours beside it. The present season counts most, this year's and last
year's alike, and Huber's weights keep spikes from steering a fit.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from feedercast.forecast.features.frame import Indices
from feedercast.forecast.features.lags import Lags
from feedercast.forecast.features.load_summary import LoadSummary, known
from feedercast.forecast.features.weather import WeatherFeatures
from feedercast.forecast.tensors import Tensor
from feedercast.series.slots import Floats

SPAN_DAYS = 372  # a year and a week, so that it holds the season to come
NEXT_SLOT, DAY_AHEAD, TWO_DAYS_AHEAD = range(3)  # the three fits, in the order of every array that holds them
_MEMORY_DAYS = 1000
_SEASON_DAYS = 50
_OUT_OF_SEASON = 0.2  # the weight of a day from the far side of the year
_RIDGES = ((2, 6), (20, 30), (20, 30))  # at each lead: for all hours, and for one; in hours of evidence
_HOURS_APART = np.abs((np.arange(24)[:, None] - np.arange(24) + 12) % 24 - 12)
_BORROWED = (0.3**_HOURS_APART * (_HOURS_APART <= 3)).astype(np.float32)
_CLIP = 4.0  # standard deviations
_CHUNK = 1024


def regression_leads(per_day: int) -> Indices:
    """The leads of the three fits, in slots: the next slot, a day and two days."""
    return np.array([1, per_day, 2 * per_day], np.int64)


@dataclass(frozen=True, eq=False)
class Regression:
    """The fitted weights. They correct the profile of like days, in units of `LoadSummary.scale`."""

    weather: Floats  # (inputs, 2): the centre and scale of each of the frame's weather inputs
    weights: Tensor  # (3 leads, 24 hours, features)


def regression_forecasts(regression: Regression | None, summary: LoadSummary, first: int, end: int, now: int) -> Floats:
    """(slots from `first` to `end`, 3): each in kW as forecast at the three leads; NaN if that origin is after `now`.

    With no regression, these are the plain forecasts that it would correct.
    """
    leads = regression_leads(summary.per_day)
    slots = np.arange(first, end, dtype=np.int64)[:, None]
    origins = slots - leads + 1
    # A frame's filling has seen the whole of its first day, so no hindcast may start within that day.
    rows, fits = ((origins <= now) & ((origins >= summary.first + summary.per_day) | (slots >= now))).nonzero()
    lags = Lags(summary, origins[rows, fits], slots[rows, 0])
    kw = np.full(origins.shape, np.nan)
    kw[rows, fits] = _plain(lags)
    if regression:
        features = _features(lags, _weather_features(summary, regression.weather, first))
        weights = regression.weights[fits, summary.hour[lags.targets].astype(np.int64)]
        kw[rows, fits] += lags.scale * np.einsum("rf,rf->r", features, weights)
    return kw


def regression_steps(summary: LoadSummary, first: int, end: int) -> Iterator[Regression | None]:
    """Learn from the trusted targets from index `first` up to `end`. Yields None between pieces, and the fit last."""
    scaling = np.array([_scaling(summary.inputs[name][first:end]) for name in summary.weather]).reshape(-1, 2)
    weather = _weather_features(summary, scaling, first)
    trusted = first + np.flatnonzero(summary.age[first:end] == 0).astype(np.int64)
    trusted = trusted[np.argsort(summary.hour[trusted].astype(np.int64), kind="stable")]
    width = _features(Lags(summary, trusted[:1], trusted[:1]), weather).shape[1]
    fits = []
    for lead, ridges in zip(regression_leads(summary.per_day), _RIDGES, strict=True):
        last = trusted - lead
        targets = trusted[
            (summary.age[last] == 0) & summary.has_scale[last] & (last >= summary.first + summary.per_day - 1)
        ]
        rows, wanted = np.empty((len(targets), width), np.float32), np.empty(len(targets), np.float32)
        for at in range(0, len(targets), _CHUNK):
            some = slice(at, at + _CHUNK)
            lags = Lags(summary, targets[some] - lead + 1, targets[some])
            rows[some], wanted[some] = (
                _features(lags, weather),
                (summary.kw[lags.targets] - _plain(lags)) / lags.scale,
            )
            yield None
        fading = _relevance((end - targets) / summary.per_day) / summary.per_hour
        fits.append(_solve(rows, wanted, fading, summary.hour[targets], ridges))
        yield None
    yield Regression(scaling, np.array(fits, np.float32))


def _relevance(age_days: Floats) -> Floats:
    """Of a past slot, to the days that a fit will serve."""
    days_apart = np.abs((age_days + 7 + 365 / 2) % 365 - 365 / 2)
    season = _OUT_OF_SEASON + (1 - _OUT_OF_SEASON) * np.exp(-days_apart / _SEASON_DAYS)
    relevance: Floats = season * np.exp(-age_days / _MEMORY_DAYS)
    return relevance


def _solve(rows: Tensor, wanted: Tensor, fading: Floats, hours: Floats, ridges: tuple[float, float]) -> Floats:
    """(24, features). The rows come in order of their hour, and are overwritten."""
    if not len(rows):
        return np.zeros((24, rows.shape[1]))
    # Each feature is penalised by its own size, but one that is nearly always zero is not to be trusted for that.
    size = np.maximum(np.einsum("rf,rf->f", rows, rows, dtype=np.float32) / len(rows), 0.02**2)
    penalty = np.diag(np.where(((rows[::5] == 0) | (rows[::5] == 1)).all(axis=0), 0.25, size).astype(np.float64))

    # A rough fit, on a third of the rows if there are many, tells which of them are outliers.
    some = slice(None, None, 3 if len(rows) > 3000 else 1)
    weighted = rows[some] * _huber(wanted, fading)[some, None]
    rough = np.linalg.solve(weighted.T @ rows[some] + ridges[0] * penalty, weighted.T @ wanted[some])
    root = np.sqrt(_huber(wanted - rows @ rough.astype(np.float32), fading))
    rows *= root[:, None]
    wanted = wanted * root

    parts = [slice(*pair) for pair in pairwise(np.searchsorted(hours.astype(np.int64), np.arange(25)))]
    grams = np.array([rows[part].T @ rows[part] for part in parts])
    moments = np.array([wanted[part] @ rows[part] for part in parts], np.float64)
    shared = np.linalg.solve(grams.sum(axis=0, dtype=np.float64) + ridges[0] * penalty, moments.sum(axis=0))
    unexplained = _BORROWED @ (moments - grams @ shared.astype(np.float32))
    near = (_BORROWED @ grams.reshape(24, -1)).reshape(grams.shape)
    own = [np.linalg.solve(gram + ridges[1] * penalty, left) for gram, left in zip(near, unexplained, strict=True)]
    weights: Floats = shared + np.array(own)
    return weights


def _huber(error: Tensor, fading: Floats) -> Tensor:
    size = np.abs(error)
    typical = np.median(size) + 1e-6
    weights: Tensor = (fading * typical / np.maximum(size, typical)).astype(np.float32)
    return weights


def _plain(lags: Lags) -> Floats:
    """The profile of like days; one slot ahead, moved by the latest surprise."""
    kw: Floats = lags.profile + (lags.targets == lags.last + 1) * lags.summary.surprise[lags.last]
    return kw


def _scaling(values: Floats) -> tuple[float, float]:
    values = values[~np.isnan(values)]
    return (float(values.mean()), max(float(values.std()), 1e-3)) if len(values) else (0.0, 1.0)


def _weather_features(summary: LoadSummary, scaling: Floats, first_target: int) -> WeatherFeatures:
    return WeatherFeatures(summary, dict(zip(summary.weather, scaling.tolist(), strict=True)), first_target)


def _features(lags: Lags, weather: WeatherFeatures) -> Tensor:
    summary = lags.summary
    load = lags.load().clip(-_CLIP, _CLIP)
    latest = lags.latest_changes().clip(-_CLIP, _CLIP)  # a small change and a large one need not last alike
    in_hour = summary.hour[lags.targets, None] % 1 == np.arange(summary.per_hour) / summary.per_hour
    columns = (
        load,
        np.abs(latest),
        latest.clip(-0.3, 0.3),
        known(weather.changes(lags)),
        lags.calendar(),
        in_hour,
    )
    return np.concatenate(columns, axis=1, dtype=np.float32)
