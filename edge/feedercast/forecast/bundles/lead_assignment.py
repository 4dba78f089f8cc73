"""Which bundle serves which leads, and what the bundles forecast."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from feedercast.forecast.bundles.model import Model
from feedercast.forecast.pretrained.request import Request
from feedercast.forecast.result import HORIZON_HOURS, MEDIAN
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

    def predict(self, request: Request, own_kw: Floats) -> tuple[Floats, list[str]]:
        """The bundles' (leads, QUANTILES), NaN where none has a forecast; and what went wrong.

        `own_kw` is the pretrained network's. A bundle that is not fine-tuned gives a median, and takes its bands.
        """
        kw, failures = np.full(own_kw.shape, np.nan), []
        for model, rows in self.spans:
            try:
                if model.is_fine_tuned:
                    made = request.quantiles(model.run)[rows]
                else:
                    leads = np.arange(1, len(kw) + 1)[rows]
                    (quantiles,) = model.predict(request.frame, np.array([request.now]), leads)
                    made = own_kw[rows] + (quantiles[:, quantiles.shape[1] // 2] - own_kw[rows, MEDIAN])[:, None]
                if not np.isfinite(made).all():
                    raise ValueError("its output is not a load")
            except Exception as error:  # each runtime has exceptions of its own, and a forecast must still go out
                failures.append(f"{model.name} could not run ({error}): forecasting without it")
            else:
                kw[rows] = made
        return kw, failures
