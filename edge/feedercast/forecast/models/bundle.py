"""A bundle as a model: the network fine-tuned, a paper's, or a user's own."""

from collections.abc import Hashable, Iterator
from dataclasses import replace

import numpy as np

from feedercast.forecast.bundles.model import Model
from feedercast.forecast.models.base import ForecastModel, Setup, Task
from feedercast.forecast.result import HORIZON_HOURS, MEDIAN
from feedercast.series.calendar import DAY, HOUR
from feedercast.series.slots import Floats

_FIRST_SHARE, _FIRST_FINE_TUNED_SHARE = 0.5, 0.7
_POOR_SHARE = 0.1


def bundle_models(setup: Setup) -> Iterator[ForecastModel]:
    """The next-hour bundle serves the first hour's leads, and the day-ahead bundle the rest that it reaches.

    Only a fine-tuned network serves the outlook too.
    """
    per_hour, first = HOUR // setup.calendar.step, 0
    if setup.next_hour and setup.next_hour is not setup.day_ahead:
        first = min(per_hour, setup.next_hour.leads)
        yield _model_of(setup.next_hour, slice(0, first))
    if (bundle := setup.day_ahead) and bundle.leads > first:
        end = bundle.leads if bundle.is_fine_tuned else min(bundle.leads, HORIZON_HOURS * per_hour)
        yield _model_of(bundle, slice(first, end))


def _model_of(bundle: Model, rows: slice) -> ForecastModel:
    return (OwnModel if bundle.manifest.layout.kind == "own" else BundleModel)(bundle, rows)


class BundleModel(ForecastModel):
    """A bundle, for the leads in `rows`. `train` has tried it on held-out days, so it starts with a share."""

    cure = "retrain it"
    is_watched = False

    def __init__(self, bundle: Model, rows: slice) -> None:
        self._bundle, self._rows = bundle, rows
        self.name, self.checksum = bundle.name, bundle.checksum
        self.first_share = _FIRST_FINE_TUNED_SHARE if bundle.is_fine_tuned else _FIRST_SHARE
        self.learnt_until = bundle.manifest.training.end.timestamp()

    def quantiles(self, task: Task) -> Floats:
        """The median alone: the bands of a network that has been trained on one site are too narrow."""
        if self._bundle.is_fine_tuned:
            quantiles = task.request.median(self._bundle.run)[self._rows, None]
        else:
            leads = np.arange(1, task.count + 1)[self._rows]
            (quantiles,) = self._bundle.predict(task.frame, np.array([task.now]), leads)
        if not np.isfinite(quantiles).all():
            raise ValueError("its output is not a load")
        kw = task.no_forecast()
        kw[self._rows, MEDIAN] = quantiles[:, quantiles.shape[1] // 2]
        return kw

    def spans(self, per_hour: int) -> list[slice]:
        """It has one share for all its leads."""
        return [self._rows]

    def key(self, origin: int) -> Hashable:
        """Two bundles may have one name."""
        return self.checksum, self._rows.start

    def label(self, so_far: str, share: float) -> str:
        """Its leads bear its name, whatever its share."""
        return self.name

    def warnings(self, task: Task, share: float) -> list[str]:
        """Of a bundle that was trained with no time zone, or that does badly."""
        warnings = []
        if self._bundle.calendar.timezone != (zone := task.frame.calendar.timezone):
            warnings.append(f"{self.name} counts time in UTC: retrain it with --timezone {zone}")
        if share <= _POOR_SHARE:
            warnings.append(
                f"{self.name} has been doing worse than the pretrained network, and has lost its weight: retrain it"
            )
        return warnings


class OwnModel(BundleModel):
    """A user's own. Nothing vouches for it, so it starts with no share, and may lose it within hours."""

    is_watched = True

    def __init__(self, bundle: Model, rows: slice) -> None:
        super().__init__(bundle, rows)
        self.first_share = 0

    def quantiles(self, task: Task) -> Floats:
        """It has learnt the whole load, with whatever the inputs add to it."""
        frame = replace(task.frame, kw=task.frame.kw + task.input_kw, input_kw=None)
        kw, leads = task.no_forecast(), np.arange(1, task.count + 1)[self._rows]
        (kw[self._rows],) = self._bundle.predict(frame, np.array([task.now]), leads)
        return task.without_inputs(kw)

    def spans(self, per_hour: int) -> list[slice]:
        """Those of any model: it has no forecast outside its own leads."""
        return ForecastModel.spans(self, per_hour)

    def warnings(self, task: Task, share: float) -> list[str]:
        """Of one that has earned nothing, once it has had a day to."""
        if share or task.origin < self.learnt_until + DAY:
            return []
        return [f"{self.name} has done no better than the pretrained network, and has no weight"]
