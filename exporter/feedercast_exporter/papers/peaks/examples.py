"""A history's days, made ready for any of the peak models."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from feedercast.errors import HistoryError
from feedercast.forecast import MEDIAN, QUANTILES, Run, Tensor
from feedercast.forecast.bundles import PeakLayout
from feedercast.forecast.features import SMOOTHING_HOURS, DailyFeatures, Frame, Term, whole_days
from feedercast.series import Mask
from feedercast_exporter.training.framework import keras, runner
from feedercast_exporter.training.task import Batch, Recipe, Solver, Task

_MIN_DAYS = 5
_BAND_WEIGHT = 0.01  # small, so that the band does not decide when training stops
_YEAR_DAYS = 350
_SPANS = {"weekday": 7, "holiday": 4, "holiday_before": 4, "time_of_year": 1, "time_of_day": 24, "peak_time_before": 24}

# The paper's data has its holidays removed, and a feeder's has not.
CALENDAR = (
    Term(variable="weekday", basis="levels", size=7),
    Term(variable="holiday", basis="line"),
    Term(variable="holiday_before", basis="line"),
)


@dataclass(frozen=True, eq=False)
class Examples:
    """A history's whole `days`, split into `training` and `validation`, with the layout that encodes them.

    `inputs` names the weather that is read, and `notes` tell the user which terms were dropped.
    """

    layout: PeakLayout
    days: DailyFeatures
    training: DailyFeatures
    validation: DailyFeatures
    held_out: Mask  # by slot of the frame
    inputs: tuple[str, ...]
    notes: tuple[str, ...]

    def inputs_of(self, batch: int | None) -> list[Any]:
        """A Keras input for each of the layout's tensors."""
        tensors = self.layout.encode(self.training[:1])
        return [keras.Input(tensor.shape[1:], batch, name=name) for name, tensor in tensors.items()]

    def targets(self, days: DailyFeatures) -> Tensor:
        """(days, 1 + slots): the peak, then what the layout's `timing` asks for. A gap in a curve is NaN."""
        kw = self.layout.scaled(days.kw)
        no_earlier = np.arange(kw.shape[1]) <= np.nanargmax(kw, axis=1)[:, None]
        return np.column_stack((np.nanmax(kw, axis=1), kw if self.layout.timing == "curve" else no_earlier))

    def loss(self, targets: Any, outputs: Any) -> Any:
        """Squared error, as in the paper; and a pinball loss that moves the band but not the median."""
        ops, levels = keras.ops, np.array(QUANTILES, np.float32)
        median, error = outputs[:, MEDIAN : MEDIAN + 1], targets[:, :1] - outputs[:, : len(QUANTILES)]
        error += median - ops.stop_gradient(median)
        by_slot = ops.where(
            ops.isnan(targets[:, 1:]), 0.0, ops.nan_to_num(targets[:, 1:]) - outputs[:, len(QUANTILES) :]
        )
        loss = ops.mean(by_slot**2, axis=1) + _BAND_WEIGHT * ops.mean(
            ops.maximum(levels * error, (levels - 1) * error), axis=1
        )
        return loss if self.layout.timing == "curve" else loss + (targets[:, 0] - median[:, 0]) ** 2

    def task(
        self,
        build: Callable[[int | None], Any],
        recipe: Recipe | Solver,
        epoch: Callable[[np.random.Generator], Iterable[Batch]],
    ) -> Task:
        """The task that trains `build`'s network by `recipe` on the batches of `epoch`, and validates on these days."""
        validation = [(self.layout.encode(self.validation), self.targets(self.validation))]
        return Task(
            self.layout, self.inputs, build, recipe, epoch, lambda: validation, self.held_out, self.notes, self.scores
        )

    def solved_task(
        self, build: Callable[[int | None], Any], solve: Callable[[Any, DailyFeatures, float], int]
    ) -> Task:
        """A model that needs no early stopping is scored without the held-out days, and then learns from them too."""
        scores: dict[str, float] = {}

        def solve_twice(network: Any, deadline: float) -> int:
            rounds = solve(network, self.training, deadline)
            run = runner(network)
            outputs = run(self.layout.encode(self.validation))
            scores["loss"] = float(np.mean(self.loss(self.targets(self.validation), outputs)))
            scores.update(self.scores(run))
            return rounds + (solve(network, self.days, deadline) if time.monotonic() < deadline else 0)

        return replace(self.task(build, Solver(solve_twice, self.loss), lambda random: ()), scores=lambda run: scores)

    def scores(self, run: Run) -> dict[str, float]:
        """On the held-out days, each forecast from its own midnight."""
        opinion, kw = self.layout.opinion(run, self.validation), self.validation.kw
        return {
            "peak_mae_kw": float(np.abs(opinion.kw[:, MEDIAN] - np.nanmax(kw, axis=1)).mean()),
            "peak_within_two_slots": float(np.mean(np.abs(opinion.slot - np.nanargmax(kw, axis=1)) <= 2)),
        }


def examples_of(
    frame: Frame, timing: Literal["curve", "cumulative"], daily: Sequence[Term] = (), slots: Sequence[Term] = ()
) -> Examples:
    """Every eighth day validates. Terms that this history cannot support are dropped, and the rest are scaled to it."""
    numbers = whole_days(frame)
    if len(numbers) < _MIN_DAYS:
        raise HistoryError(
            f"there are {len(numbers)} whole days to learn peaks from, after the first: give at least {_MIN_DAYS}"
        )
    days, lacking = DailyFeatures.of(frame, numbers), {}
    if days.has_temperature.sum() < max(_MIN_DAYS, len(days) / 2):
        lacking["temperature"] = "this site has no temperature, or too little: training without it"
    else:
        days, numbers = days[days.has_temperature], numbers[days.has_temperature]
    if np.ptp(numbers) < _YEAR_DAYS:
        lacking["time_of_year"] = "there is less than a year of load: training without the time of year"
    held = np.arange(len(days))[::-1] % 8 == 3
    training = days[~held]

    def kept(terms: Sequence[Term]) -> tuple[Term, ...]:
        return tuple(_scaled(term, training) for term in terms if not any(name in term.variable for name in lacking))

    layout = PeakLayout(
        lookback=SMOOTHING_HOURS * frame.per_hour,
        leads=frame.per_day,
        daily=kept(daily),
        slots=kept(slots),
        timing=timing,
        centre=float(np.nanmean(training.kw if timing == "curve" else np.nanmax(training.kw, axis=1))),
        scale=float(np.nanstd(training.kw)) or 1.0,
    )
    inputs = () if "temperature" in lacking else ("temperature",)
    return Examples(
        layout, days, training, days[held], np.isin(frame.day, numbers[held]), inputs, tuple(lacking.values())
    )


def _scaled(term: Term, days: DailyFeatures) -> Term:
    if term.variable in _SPANS:
        low = -2 if term.variable.startswith("holiday") else 0  # so that the column is 0 or 1
        return term.model_copy(update={"low": float(low), "span": float(_SPANS[term.variable])})
    low, high = np.percentile(days.variables[term.variable], (0.5, 99.5)).tolist()  # a spike must not take the knots
    return term.model_copy(update={"low": low, "span": high - low or 1.0})
