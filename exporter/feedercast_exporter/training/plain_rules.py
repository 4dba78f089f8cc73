"""A trained network against rules that need no training, on the load that was held out from it."""

from dataclasses import dataclass

import numpy as np

from feedercast.errors import BundleError
from feedercast.forecast import HORIZON_HOURS, Run
from feedercast.forecast.features import Frame, Indices
from feedercast.series import Floats
from feedercast_exporter.evaluation.metrics import median_of
from feedercast_exporter.training.task import Task, usable_origins

_ORIGINS = 200
_LEADS = 12
# The share by which a sound network may lose on one held-out day, and less by the root of their number. On 17 real
# series, the profile of like days lost by up to 49% on two days, 34% on four and 10% on twelve.
_CHANCE = 0.6
_PEAK_CHANCE = 1.2  # a day's peak is one number, so luck counts for more
_NEGLIGIBLE_SHARE = 0.005  # of the load's range: on a load that repeats exactly, no network matches a rule
_NEGLIGIBLE_KW = 0.001


@dataclass(frozen=True)
class Contest:
    """The mean absolute errors of a network and of each rule, by its name, on the same held-out `days`."""

    network: float
    rules: dict[str, float]
    days: int
    load_range: float
    unit: str = "kW"
    chance: float = _CHANCE

    def refuse_loser(self, model: str) -> None:
        """Raise `BundleError` if the best rule beats the network by more than chance."""
        rule, error = min(self.rules.items(), key=lambda item: item[1])
        allowed = max(
            error * (1 + self.chance / np.sqrt(self.days)), _NEGLIGIBLE_SHARE * self.load_range, _NEGLIGIBLE_KW
        )
        if not self.network <= allowed:
            raise BundleError(
                f"no bundle is made: on the {self.days} held-out day{'s' * (self.days > 1)}, {model} is off by "
                f"{self.network:.4g} {self.unit} on average, and repeating {rule} by {error:.4g}. "
                "Run without a bundle, or train for longer or on more history. "
                "To study it all the same, add --keep-poor (keep_poor=True in Python)"
            )


def mean_error(forecast: Floats, actual: Floats) -> float:
    """The mean absolute error, where `actual` is known."""
    return float(np.abs(forecast - actual)[~np.isnan(actual)].mean())


def load_contest(task: Task, frame: Frame, run: Run) -> Contest | None:
    """Over leads spread evenly across all that the network serves. None if no held-out slot can be forecast."""
    assert task.layout.kind != "peak"
    last_lead = min(task.layout.leads, HORIZON_HOURS * frame.per_hour)
    leads = np.unique(np.linspace(1, last_lead, _LEADS).round().astype(np.int64))
    held_out_kw = np.where(task.held_out, frame.kw, np.nan)
    origins = usable_origins(frame)
    origins = origins[~np.isnan(held_out_kw[origins[:, None] + leads - 1]).all(axis=1)]
    if not len(origins):
        return None
    origins = np.random.default_rng(0).permutation(origins)[:_ORIGINS]
    targets, last = origins[:, None] + leads - 1, origins[:, None] - 1  # (origins, leads)
    actual, quantiles = held_out_kw[targets], task.layout.predict(run, frame, origins, leads)
    repeated: dict[str, Indices] = {
        "the last value": last,
        "the last day": frame.earlier(targets, frame.days_back(targets, last)),
        "last week": frame.earlier(targets, 7),
    }
    return Contest(
        mean_error(median_of(quantiles), actual),
        {rule: mean_error(frame.filled[slots], actual) for rule, slots in repeated.items()},
        len(np.unique(frame.day[targets[~np.isnan(actual)]])),
        float(np.ptp(frame.kw[frame.age == 0])),
    )


def peak_contest(task: Task, frame: Frame, peak_mae_kw: float) -> Contest:
    """For a peak model, given its own error on the held-out days."""
    starts = np.searchsorted(frame.day, np.arange(frame.day[-1] + 1))
    peaks, filled_peaks = (np.fmax.reduceat(kw, starts) for kw in (frame.kw, frame.filled))  # by day
    days = np.unique(frame.day[task.held_out])
    rules = {"the last day's peak": filled_peaks[days - 1], "last week's peak": filled_peaks[days - 7]}
    errors = {rule: mean_error(kw, peaks[days]) for rule, kw in rules.items()}
    return Contest(peak_mae_kw, errors, len(days), float(np.ptp(frame.kw[frame.age == 0])), chance=_PEAK_CHANCE)
