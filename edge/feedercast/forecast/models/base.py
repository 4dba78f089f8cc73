"""What every model is asked, and what it answers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from feedercast.forecast.bundles.model import Model
from feedercast.forecast.features.frame import Frame
from feedercast.forecast.pretrained.memory import Memory
from feedercast.forecast.pretrained.request import Request
from feedercast.forecast.result import HORIZON_HOURS, QUANTILES, OutsideForecast
from feedercast.forecast.steps import Steps
from feedercast.series.calendar import Calendar
from feedercast.series.slots import Floats

_FIRST_HOURS = 3  # in which the latest load says most: a model may do well after them, and not in them


Outside = Callable[[], Mapping[str, Sequence[OutsideForecast]]]
"""Gives the forecasts that were made elsewhere, by name and oldest first."""


@dataclass(frozen=True, eq=False)
class Setup:
    """What one meter has been given to forecast with."""

    calendar: Calendar
    next_hour: Model | None = None
    day_ahead: Model | None = None
    outside: Outside = dict


@dataclass(frozen=True, eq=False)
class Task:
    """To forecast `count` slots from `origin`. What the models would each work out is worked out here, once."""

    checked: Frame  # the trusted load before the origin, without declared transfers, and the inputs to the last lead
    origin: int  # in seconds since the epoch
    count: int
    memory: Memory
    transfer_kw: Floats  # declared for each of the frame's slots; it is added to what the models forecast

    @property
    def now(self) -> int:
        """The origin's index in the frame."""
        return self.checked.index(self.origin)

    @cached_property
    def steps(self) -> Steps:
        """The steps in the load."""
        return Steps(self.checked, self.now)

    @cached_property
    def frame(self) -> Frame:
        """What models read: the checked slots, with the load before a lasting step moved to its present level."""
        return self.steps.at_present_level()

    @cached_property
    def request(self) -> Request:
        """The task as the pretrained network reads it."""
        return Request(self.frame, self.now, self.count, self.memory)

    @property
    def input_kw(self) -> Floats:
        """What inputs known ahead add at each of the frame's slots. It is added to what the models forecast."""
        return np.zeros(len(self.frame)) if self.frame.input_kw is None else self.frame.input_kw

    def without_inputs(self, whole_kw: Floats) -> Floats:
        """A model's answer, from (count, QUANTILES) of a forecast that allows for the inputs by itself."""
        return whole_kw - self.input_kw[self.now : self.now + self.count, None]

    def no_forecast(self) -> Floats:
        """(count, QUANTILES) of NaN, for a model to fill in."""
        return np.full((self.count, len(QUANTILES)), np.nan)


class ForecastModel(ABC):
    """Takes checked slots and inputs, and gives quantiles. As it stands here, it has no weight until it earns some."""

    name: str
    checksum = ""  # of the bundle that it comes from, if any
    cure = "check it"  # what a warning tells the user to do about it
    first_share = 0.0  # of the median, until there is evidence
    learnt_until = 0.0  # seconds since the epoch; hindcasts of load that it has learnt from can only lower its share
    is_watched = True  # whether it is also judged by the last hours, as one that may go wrong at any time must be
    is_outside = False  # whether it is made elsewhere, so that its hindcasts had only a forecast of the weather

    @abstractmethod
    def quantiles(self, task: Task) -> Floats:
        """(count, QUANTILES) in kW. NaN at leads that it does not forecast, and for any bands that it lacks."""

    def spans(self, per_hour: int) -> list[slice]:
        """The runs of leads, as rows of a forecast, in each of which it earns a share of its own."""
        return [slice(0, _FIRST_HOURS * per_hour), slice(_FIRST_HOURS * per_hour, HORIZON_HOURS * per_hour)]

    def key(self, origin: int) -> Hashable:
        """Stands for all that its forecast from `origin` rests on, beside the slots. Hindcasts are kept under it."""
        return self.name

    def label(self, so_far: str, share: float) -> str:
        """What to call a lead that the models `so_far` have forecast, once this one has had its `share` of it."""
        return f"{so_far}+{self.name}" if share else so_far

    def warnings(self, task: Task, share: float) -> list[str]:
        """What is amiss with it. `share` is the largest that it has at any lead."""
        return []

    def answer(self, task: Task) -> tuple[Floats, list[str]]:
        """Its quantiles or, if it fails, NaN and a warning."""
        try:
            return self.quantiles(task), []
        except Exception as error:  # each runtime has exceptions of its own, and a forecast must still go out
            return task.no_forecast(), [f"{self.name} could not run ({error}): forecasting without it"]
