"""The layout of the pretrained network, and of those fine-tuned from it."""

from functools import cache
from typing import Literal

import numpy as np
from pydantic import Field

from feedercast.forecast.features.frame import Frame, Indices
from feedercast.forecast.pretrained.memory import memory_end, memory_in
from feedercast.forecast.pretrained.request import Request
from feedercast.forecast.tensors import Record, Run
from feedercast.series.slots import Floats


class HoursLayout(Record):
    """The tensors are those of `pretrained.inputs.Window`. The output is (1, 48 hours, quantiles and more)."""

    kind: Literal["hours"] = "hours"
    lookback: int = Field(ge=1)
    leads: int = Field(ge=1)
    batch: Literal[1] = 1

    def predict(self, run: Run, frame: Frame, origins: Indices, leads: Indices) -> Floats:
        """kW as (origins, leads, quantiles). `origins` are indices into `frame`, and leads count from 1."""
        memory = cache(lambda end: memory_in(frame, end))
        requests = (
            Request(frame, now, int(leads.max()), memory(memory_end(int(frame.wall[now])))) for now in origins.tolist()
        )
        return np.array([request.quantiles(run)[leads - 1] for request in requests])
