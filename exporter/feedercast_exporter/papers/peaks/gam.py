"""A GAM as a task: fitted by `smoothing`, and exported as the dot product that it is.

The fit is our own because statsmodels' `GLMGam` has no tensor products, no scaled-t, GEV or ordered-logit errors, and
no REML choice of smoothness, and the paper needs them all. A test compares the two where they overlap.
"""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from feedercast.forecast import QUANTILES
from feedercast.forecast.features import DailyFeatures, Frame, Term, Variable
from feedercast.series import Floats
from feedercast_exporter.papers.peaks.examples import examples_of
from feedercast_exporter.papers.peaks.families import SIZE_FAMILIES, Errors, Gaussian, OrderedLogit
from feedercast_exporter.papers.peaks.smoothing import fit_smooth
from feedercast_exporter.training.framework import keras
from feedercast_exporter.training.task import Task

TIME_OF_YEAR = Term(variable="time_of_year", basis="cycle", size=20)
Knots = Annotated[int, Field(ge=4, le=24)]


def spline(variable: Variable, size: int, by_time: int = 0) -> Term:
    """A smooth term of `size` cubic B-splines; with `by_time`, their tensor product with so many of the time of day."""
    return Term(variable=variable, basis="spline", size=size, by_time=by_time)


def daily_gam(frame: Frame, terms: Sequence[Term], errors: Errors) -> Task:
    """Two GAMs on the same terms: one for the peak's size, and one for its time."""
    examples = examples_of(frame, "cumulative", daily=terms)
    layout = examples.layout

    def build(batch: int | None) -> Any:
        (daily,) = examples.inputs_of(batch)
        size = keras.layers.Dense(len(QUANTILES))(keras.layers.Dense(1, use_bias=False)(daily))
        time = keras.layers.Dense(frame.per_day, "sigmoid")(keras.layers.Dense(1, use_bias=False)(daily))
        return keras.Model(daily, keras.layers.Concatenate()([size, time]))

    def solve(network: Any, days: DailyFeatures, deadline: float) -> int:
        design, targets = layout.encode(days)["daily"], examples.targets(days).astype(float)
        size = fit_smooth(layout.daily, design, targets[:, 0], SIZE_FAMILIES[errors], deadline)
        slot = targets[:, 2:].sum(axis=1)
        time = fit_smooth(layout.daily, design, slot, OrderedLogit(np.zeros(frame.per_day - 1)), deadline)
        cuts = np.concatenate(([time.family.cuts[0] - 30], time.family.cuts))
        of_size, of_time, to_quantiles, to_slots = (layer for layer in network.layers if layer.weights)
        of_size.set_weights([size.weights[:, None]])
        of_time.set_weights([time.weights[:, None]])
        to_quantiles.set_weights(_offset_weights(size.intercept + size.family.quantiles()))
        to_slots.set_weights(_offset_weights(time.intercept - cuts))
        return size.rounds + time.rounds

    return examples.solved_task(build, solve)


def curve_gam(frame: Frame, terms: Sequence[Term]) -> Task:
    """One Gaussian GAM for the load in every slot. The peak's quantiles are those of its errors in training."""
    examples = examples_of(frame, "curve", slots=terms)
    layout = examples.layout

    def build(batch: int | None) -> Any:
        (slots,) = examples.inputs_of(batch)
        curve = keras.layers.Dense(1)(slots)
        size = keras.layers.Dense(len(QUANTILES))(keras.layers.GlobalMaxPooling1D()(curve))
        return keras.Model(slots, keras.layers.Concatenate()([size, keras.layers.Flatten()(curve)]))

    def solve(network: Any, days: DailyFeatures, deadline: float) -> int:
        design, targets = layout.encode(days)["slots"], examples.targets(days).astype(float)
        known = ~np.isnan(targets[:, 1:])
        load = fit_smooth(layout.slots, design[known], targets[:, 1:][known], Gaussian(), deadline)
        errors = targets[:, 0] - (design @ load.weights.astype(np.float32) + load.intercept).max(axis=1)
        of_load, to_quantiles = (layer for layer in network.layers if layer.weights)
        of_load.set_weights([load.weights[:, None], np.array([load.intercept])])
        to_quantiles.set_weights(_offset_weights(np.quantile(errors - np.median(errors), QUANTILES)))
        return load.rounds

    return examples.solved_task(build, solve)


def _offset_weights(offsets: Floats) -> list[Floats]:
    """The weights of a dense layer that adds each of `offsets` to its one input."""
    return [np.ones((1, len(offsets))), offsets]
