"""The layout of a user's own model, as `feedercast bundle` wraps it. It takes and gives natural units."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from feedercast.forecast.features.frame import Frame, Indices
from feedercast.forecast.features.table import feature_rows
from feedercast.forecast.result import all_quantiles
from feedercast.forecast.tensors import Record, Run, Tensors
from feedercast.series.slots import Floats

LOAD_PAST = "load_past"
MOST_COLUMNS = 256  # of features, in all of a model's inputs


class OwnLayout(Record):
    """Each input is (examples, columns): named features, or the load of the slots before the origin, oldest first.

    With any features, an example is one lead. With past load alone it is one origin, and gives every lead. The output
    has a load in kW for each of its leads and `levels`.
    """

    kind: Literal["own"] = "own"
    lookback: int = Field(ge=1)
    leads: int = Field(ge=1)
    batch: int = Field(ge=1, le=1024)
    features: dict[str, Annotated[tuple[str, ...], Field(max_length=MOST_COLUMNS)]]  # by input
    past_slots: dict[str, Annotated[int, Field(ge=1, le=3000)]]  # by input; a window has at most 2,976
    levels: tuple[Annotated[float, Field(gt=0, lt=1)], ...]  # of its quantiles; 0.5 is one of them

    @property
    def names(self) -> list[str]:
        """All that it reads."""
        features = [name for names in self.features.values() for name in names]
        return list(dict.fromkeys(features + [LOAD_PAST] * len(self.past_slots)))

    def encode(self, frame: Frame, origins: Indices, targets: Indices) -> Tensors:
        """An example for each origin and the target beside it, which are indices into `frame`."""
        tensors = {tensor: feature_rows(frame, names, origins, targets) for tensor, names in self.features.items()}
        for tensor, slots in self.past_slots.items():
            tensors[tensor] = frame.filled[np.maximum(origins[:, None] + np.arange(-slots, 0), 0)].astype(np.float32)
        return tensors

    def predict(self, run: Run, frame: Frame, origins: Indices, leads: Indices) -> Floats:
        """kW as (origins, leads, QUANTILES). NaN for bands that it lacks, and at leads for which an input is unknown.

        Raises `ValueError` if that is every lead, or if the model gives anything but numbers.
        """
        if not self.features:
            kw = _loads(run, self.encode(frame, origins, origins)).reshape(len(origins), -1, len(self.levels))
            return all_quantiles(self.levels, kw[:, leads - 1])
        targets = (origins[:, None] + leads - 1).ravel()
        tensors = self.encode(frame, origins.repeat(len(leads)), targets)
        is_unknown = np.isnan(np.hstack([tensors[tensor] for tensor in self.features]))
        is_whole = ~is_unknown.any(axis=1)
        if not is_whole.any():
            columns = np.concatenate(list(self.features.values()))
            raise ValueError(f"it needs {', '.join(columns[is_unknown.any(axis=0)])}, which is not known ahead")
        kw = np.full((len(targets), len(self.levels)), np.nan)
        kw[is_whole] = _loads(run, {tensor: rows[is_whole] for tensor, rows in tensors.items()})
        return all_quantiles(self.levels, kw.reshape(len(origins), len(leads), -1))


def _loads(run: Run, tensors: Tensors) -> Floats:
    kw = run(tensors).astype(np.float64)
    if not np.isfinite(kw).all():
        raise ValueError("its output is not a load")
    return kw
