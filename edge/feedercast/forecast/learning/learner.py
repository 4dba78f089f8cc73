"""On-device learning, once a day, as a cache of the stored slots.

Each finished day is hindcast. The structural model and the regression are functions of the slots before the day that
they are fitted on, and the combiner is a function of the last hindcasts.
Nothing else is carried from day to day, so whatever is thrown away comes back the same.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from feedercast.forecast.bundles.lead_assignment import LeadAssignment
from feedercast.forecast.features.frame import Frame, Indices, frame_of
from feedercast.forecast.features.load_summary import LoadSummary
from feedercast.forecast.learning.combiner import Combiner, fit_combiner
from feedercast.forecast.learning.combiner_inputs import ERROR_DAYS, combiner_inputs
from feedercast.forecast.learning.regression import SPAN_DAYS, Regression, regression_forecasts, regression_steps
from feedercast.forecast.result import HORIZON_HOURS
from feedercast.forecast.structural.tracker import HINDCAST_DAYS, REFIT_DAYS, Tracker, origin_slots
from feedercast.forecast.tensors import Tensor
from feedercast.series.calendar import DAY, HOUR, Calendar
from feedercast.series.slots import WINDOW_HOURS, Floats, Mask, Source

REACH_DAYS = 477  # all that learning reads: the hindcasts, the regression's span before them, and a window before that
WINDOW = WINDOW_HOURS * HOUR
AHEAD = (HORIZON_HOURS + 1) * HOUR  # the last lead looks at the weather an hour on
LEARNING_DELAY = 3 * HOUR  # a day is learnt from this long after it ends, when its late readings have mostly come

_REGRESSION_DAYS = 14  # with less load than this, there is no regression


@dataclass(frozen=True)
class InputChoice:
    """The inputs that a forecast may use. Each choice has a learner, so that its bands fit its own errors."""

    weather: tuple[str, ...] = ()  # known ahead of time
    dropped: tuple[str, ...] = ()  # not to be read at all

    def of(self, frame: Frame) -> LoadSummary:
        """The summary of `frame` with only the chosen inputs."""
        inputs = {name: values for name, values in frame.inputs.items() if name not in self.dropped}
        inputs |= {name: np.full(len(frame), np.nan) for name in self.weather if name not in inputs}
        return LoadSummary(frame.calendar, frame.start, frame.kw, inputs, self.weather, frame.issued_weather)


@dataclass(frozen=True)
class LearningSetup:
    """What a meter's learners have in common."""

    calendar: Calendar
    assignment: LeadAssignment
    stuck_hours: float

    def midnight(self, day: int) -> int:
        """Learning counts days in UTC, so that they are all as long."""
        return self.calendar.floor(day * DAY)


@dataclass(eq=False)
class Learner:
    """What one meter has learnt for one choice of inputs. Days are counted in UTC from the epoch."""

    setup: LearningSetup
    choice: InputChoice
    day: int | None = None  # the day that it is ready to forecast in
    hindcasts: dict[int, tuple[Tensor, Tensor]] = field(default_factory=dict)  # by day: regression's, bundles'
    fitted: int | None = None  # the day of the regression's fit
    regression: Regression | None = None
    combiner: Combiner | None = None
    structural: Tracker = field(init=False)

    def __post_init__(self) -> None:
        self.structural = Tracker(self.setup.midnight, np.append(0, self.setup.assignment.anchors))

    def forget(self, since: int) -> None:
        """Drop all that was learnt from the slots of day `since` or later."""
        self.structural.forget(since)
        self.hindcasts = {day: kept for day, kept in self.hindcasts.items() if day < since}
        if self.day is not None and self.day > since:
            self.day = None
        if self.fitted is not None and self.fitted > since:
            self.fitted = self.regression = None

    def steps(self, source: Source, day: int) -> Iterator[None]:
        """Catch up with the slots before `day`, yielding between pieces of the work. It may be abandoned there."""
        midnight, self.day = self.setup.midnight, None
        days = range(day - HINDCAST_DAYS, day)
        missing = [each for each in days if each not in self.hindcasts]
        if len(missing) > 1:
            source = source.between(midnight(day - REACH_DAYS), midnight(day) + AHEAD)  # once, not once for each
        yield from self.structural_steps(source, day)
        summary = self._summary(source, midnight(days[0]) - WINDOW, midnight(day))
        for each in missing:
            yield from self._hindcast(source, each, summary.first < summary.index(midnight(each)))
        self.hindcasts = {each: self.hindcasts[each] for each in days}
        yield from self._refit(source, day)
        self.combiner = self._fit_combiner(summary, days)
        self.day = day

    def structural_steps(self, source: Source, day: int) -> Iterator[None]:
        """Those of `steps` that bring the structural model up to date."""
        return self.structural.learn(partial(self._days, source), day)

    def regression_kw(self, summary: LoadSummary, now: int, fitted: bool) -> Floats:
        """(slots, 3): the regression's hindcasts, and from the day's start its forecasts as far as `now` allows."""
        assert self.day is not None
        kw = self._hindcast_kw(summary, range(self.day - ERROR_DAYS - 1, self.day))
        first = summary.index(self.setup.midnight(self.day))
        kw[first:] = regression_forecasts(self.regression if fitted else None, summary, first, len(summary), now)
        return kw

    def _summary(self, source: Source, start: int, now: int) -> LoadSummary:
        # Weather that is still to come when a day is learnt would be overwritten, and what was learnt would differ.
        series = source.between(start, now + LEARNING_DELAY).between(start, now + AHEAD)
        return self.choice.of(frame_of(series, self.setup.calendar, now, self.setup.stuck_hours))

    def _days(self, source: Source, first: int, end: int) -> LoadSummary:
        return self._summary(source, self.setup.midnight(first) - WINDOW, self.setup.midnight(end))

    def _refit(self, source: Source, day: int) -> Iterator[None]:
        """Put in place the regression that serves `day`."""
        midnight, due = self.setup.midnight, day - day % REFIT_DAYS
        if due == self.fitted:
            return
        regression, span = None, self._days(source, due - SPAN_DAYS, due)
        if np.sum(span.age == 0) >= _REGRESSION_DAYS * span.per_day:
            first, end = span.index(midnight(due - SPAN_DAYS)), span.index(midnight(due))
            for regression in regression_steps(span, first, end):  # noqa: B007
                yield
        self.fitted, self.regression = due, regression

    def _hindcast(self, source: Source, day: int, has_load: bool) -> Iterator[None]:
        """File the regression's and the bundles' hindcasts of `day`. They have none unless there was load before it."""
        assignment, midnight = self.setup.assignment, self.setup.midnight
        kw = np.full((24 * assignment.per_hour, 3), np.nan)
        network = np.full((len(assignment.anchors), 24, 2), np.nan)
        if has_load:
            summary = self._days(source, day - 2, day + 1)
            first, end = summary.index(midnight(day)), summary.index(midnight(day + 1))
            if summary.first + summary.per_day < end:
                yield from self._refit(source, day)
                kw = regression_forecasts(self.regression, summary, first, end, end)
                origins = self._origins(summary, range(day, day + 1))
                usable = _usable(summary, origins)
                network[:, usable], _ = assignment.predict(summary, origins[usable], assignment.anchors)
                yield
        self.hindcasts[day] = kw.astype(np.float32), network.astype(np.float32)

    def _origins(self, summary: LoadSummary, days: range) -> Indices:
        return summary.index(self.setup.midnight(days.start)) + origin_slots(days, summary.per_hour)

    def _hindcast_kw(self, summary: LoadSummary, days: range) -> Floats:
        kw = np.full((len(summary), 3), np.nan)
        first = summary.index(self.setup.midnight(days.start))
        kw[first : first + len(days) * summary.per_day] = np.concatenate([self.hindcasts[day][0] for day in days])
        return kw

    def _fit_combiner(self, summary: LoadSummary, days: range) -> Combiner:
        assignment = self.setup.assignment
        origins = self._origins(summary, days)
        targets = origins + assignment.anchors[:, None] - 1
        network = np.concatenate([self.hindcasts[day][1] for day in days], axis=1, dtype=np.float64)
        for model, first, last in assignment.spans:
            # A bundle is flattered by the slots that it was trained on: it earns its share on later ones only.
            seen = targets < summary.index(int(model.manifest.training.end.timestamp()))
            network[seen & ((assignment.anchors >= first) & (assignment.anchors <= last))[:, None], 0] = np.nan
        kw = self._hindcast_kw(summary, days)
        inputs = combiner_inputs(summary, kw, network, origins, assignment.anchors, self.structural.past())
        actual = np.where(_usable(summary, origins) & summary.has_scale[origins - 1], summary.kw[targets], np.nan)
        combiner = fit_combiner(
            inputs, actual, (origins[-1] - origins) / summary.per_day, assignment.anchors / summary.per_hour
        )
        return combiner.spread_over(assignment.anchors, assignment.leads)


def _usable(summary: LoadSummary, origins: Indices) -> Mask:
    """Which origins have a trusted slot just behind them, and a day of history."""
    usable: Mask = (summary.age[origins - 1] == 0) & (origins >= summary.first + summary.per_day)
    return usable
