"""Which bundle serves which leads, and what the bundles forecast."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from feedercast.forecast.bundles.model import Model
from feedercast.forecast.pretrained.request import Request
from feedercast.forecast.result import HORIZON_HOURS
from feedercast.series.slots import Floats


class Span(NamedTuple):
    """A bundle and the leads that it serves, as rows of a forecast."""

    model: Model
    rows: slice


@dataclass(frozen=True, eq=False)
class LeadAssignment:
    """The next-hour bundle serves the first hour's leads, and the day-ahead bundle the rest that it reaches."""

    per_hour: int
    next_hour: Model | None
    day_ahead: Model | None

    @property
    def spans(self) -> list[Span]:
        """Only a fine-tuned network serves the outlook too."""
        spans, first = [], 0
        if self.next_hour and self.next_hour is not self.day_ahead:
            first = min(self.per_hour, self.next_hour.leads)
            spans.append(Span(self.next_hour, slice(0, first)))
        if (model := self.day_ahead) and model.leads > first:
            end = model.leads if model.is_fine_tuned else min(model.leads, HORIZON_HOURS * self.per_hour)
            spans.append(Span(model, slice(first, end)))
        return spans

    def predict(self, request: Request) -> tuple[Floats, list[str]]:
        """The bundles' median in kW for each lead, NaN where none has a forecast; and what went wrong.

        Their bands are not used: those of a network that has been trained on one site are too narrow.
        """
        kw, failures = np.full(request.count, np.nan), []
        for model, rows in self.spans:
            try:
                if model.is_fine_tuned:
                    quantiles = request.quantiles(model.run)[rows]
                else:
                    leads = np.arange(1, len(kw) + 1)[rows]
                    (quantiles,) = model.predict(request.frame, np.array([request.now]), leads)
                if not np.isfinite(quantiles).all():
                    raise ValueError("its output is not a load")
            except Exception as error:  # each runtime has exceptions of its own, and a forecast must still go out
                failures.append(f"{model.name} could not run ({error}): forecasting without it")
            else:
                kw[rows] = quantiles[:, quantiles.shape[1] // 2]
        return kw, failures
