"""One forecast from any number of models, each with the weight that its track record has earned."""

from dataclasses import dataclass, field

import numpy as np

from feedercast.forecast.bounds import Bounds
from feedercast.forecast.models import ForecastModel, Task
from feedercast.forecast.result import MEDIAN, OUTSIDE, P10, Forecast
from feedercast.forecast.track_record import TrackRecord, offsets_of
from feedercast.series.slots import Floats


@dataclass(eq=False)
class Mix:
    """The forecast of the models that have been added so far, and the hindcasts that they would have made together."""

    task: Task
    record: TrackRecord
    bounds: Bounds
    kw: Floats  # (leads, QUANTILES)
    hindcast_kw: Floats  # (hindcasts, leads of 48 hours, QUANTILES)
    labels: list[str]  # one a lead
    warnings: list[str] = field(default_factory=list)
    checksums: list[str] = field(default_factory=list)
    parts: dict[str, Floats] = field(default_factory=dict)

    def add(self, model: ForecastModel, hindcast_kw: Floats) -> None:
        """Move towards the model's forecast by the share that its hindcasts have earned against the mix so far."""
        kw, failures = model.answer(self.task)
        if failures:
            self.warnings += failures
            return
        if self.bounds.rules_out(kw[:, MEDIAN]):
            self.warnings.append(
                f"{model.name} is far outside all that this meter has done, and is left out: {model.cure}"
            )
            return
        before_kw, kept = self.kw[:, MEDIAN].copy(), 1.0
        if model.is_outside:
            apart_kw = (kw[:, MEDIAN] - before_kw)[: hindcast_kw.shape[1]]
            kept = self.record.proven_share(apart_kw, self.hindcast_kw, hindcast_kw)
        spans = [rows for rows in model.spans(self.record.per_hour) if not np.isnan(kw[rows, MEDIAN]).all()]
        shares = [self._add_span(model, rows, kw, hindcast_kw, kept) for rows in spans]
        self.warnings += model.warnings(self.task, max(shares, default=0))
        if model.is_outside and any(shares):
            self.parts[OUTSIDE] = self.parts.get(OUTSIDE, 0) + self.kw[:, MEDIAN] - before_kw
        if model.checksum and spans:
            self.checksums.append(model.checksum)

    def forecast(self) -> Forecast:
        """The mix, with bands as wide as its hindcasts call for."""
        kw, step = self.record.calibrated(self.kw, self.hindcast_kw), self.task.frame.calendar.step
        warnings, checksums = tuple(dict.fromkeys(self.warnings)), tuple(dict.fromkeys(self.checksums))
        errors_kw = (self.record.actual_kw - self.hindcast_kw[..., MEDIAN])[self.record.is_daily]
        return Forecast(
            self.task.origin, step, kw, tuple(self.labels), warnings, checksums, self.parts, errors_kw=errors_kw
        )

    def _add_span(self, model: ForecastModel, rows: slice, kw: Floats, hindcast_kw: Floats, kept: float) -> float:
        """Move the leads in `rows` by `kept` of the shares that the model has earned. Gives that of the median."""
        pairs = (self.kw[rows], kw[rows]), (self.hindcast_kw[:, rows], hindcast_kw[:, rows])
        share = kept * self.record.median_share(model, rows, self.hindcast_kw, hindcast_kw)
        for mix, own in pairs:
            mix += np.nan_to_num(share * (own[..., MEDIAN] - mix[..., MEDIAN]))[..., None]
        if share and not np.isnan(kw[rows, P10]).all():
            band_share = kept * self.record.band_share(model, rows, self.hindcast_kw, hindcast_kw)
            for mix, own in pairs:
                mix += np.nan_to_num(band_share * (offsets_of(own) - offsets_of(mix)))
        for lead in (rows.start + np.flatnonzero(~np.isnan(kw[rows, MEDIAN]))).tolist():
            self.labels[lead] = model.label(self.labels[lead], share)
        return share
