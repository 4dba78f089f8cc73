"""Examples, scaling and losses for the published networks, which read a window of past slots."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from feedercast.forecast import HORIZON_HOURS, Tensor, Tensors
from feedercast.forecast.bundles import DayLayout, WindowLayout
from feedercast.forecast.features import CALENDAR, Channel, Frame, Indices, channel_values, yeo_johnson
from feedercast.series import Floats, Mask
from feedercast_exporter.training.framework import keras
from feedercast_exporter.training.settings import Schedule
from feedercast_exporter.training.task import Batch, Recipe, Task, every_eighth, usable_origins

_SHORTEST_WINDOW_HOURS = 32  # over a day, since a network may have an output at each slot of the last one

Scaling = Callable[[str, Floats], Channel]  # from a column's name and its known values
Network = Callable[..., Any]  # applies the layers: the layout's tensors by name, and the number of `outputs`


def windowed_task(
    frame: Frame,
    network: Network,
    recipe: Recipe,
    schedule: Schedule,
    *,
    channels: Sequence[str],
    scaling: Scaling,
    lookback_hours: int,
    horizon_hours: int,
    held_out: Mask | None = None,
) -> Task:
    """A network that forecasts from any slot. The `held_out` slots validate it: every eighth day, if not given."""
    layout = WindowLayout(
        lookback=lookback_hours * frame.per_hour,
        leads=horizon_hours * frame.per_hour,
        channels=_present(frame, channels, scaling),
        target=scaling("load", frame.kw[frame.age == 0]),
    )
    task = _task(frame, layout, usable_origins(frame), layout.leads, network, recipe, schedule, channels, held_out)
    may_shorten = recipe.gradient_tolerance > 0 and lookback_hours > _SHORTEST_WINDOW_HOURS
    return replace(task, shortest_window=_SHORTEST_WINDOW_HOURS * frame.per_hour) if may_shorten else task


def daily_task(
    frame: Frame, network: Network, recipe: Recipe, schedule: Schedule, *, channels: Sequence[str], scaling: Scaling
) -> Task:
    """A network that forecasts a calendar day from the week before it, and from that day's `channels`."""
    layout = DayLayout(
        lookback=7 * frame.per_day,
        leads=HORIZON_HOURS * frame.per_hour,
        channels=_present(frame, channels, scaling),
        target=scaling("load", frame.kw[frame.age == 0]),
    )
    origins = usable_origins(frame)
    midnights = origins[frame.day[origins] != frame.day[origins - 1]]
    return _task(frame, layout, midnights, frame.per_day, network, recipe, schedule, channels)


def _task(
    frame: Frame,
    layout: WindowLayout | DayLayout,
    origins: Indices,
    outputs: int,
    network: Network,
    recipe: Recipe,
    schedule: Schedule,
    wanted: Sequence[str],
    held_out: Mask | None = None,
) -> Task:
    task = task_of_arrays(
        layout,
        layout.encoder(frame),
        network,
        recipe,
        schedule,
        load=layout.target.scaled(frame.kw),
        origins=origins,
        held_out=every_eighth(frame, days=1) if held_out is None else held_out,
        outputs=outputs,
    )
    kept = [channel.name for channel in layout.channels]
    return replace(
        task,
        inputs=tuple(name for name in kept if name in frame.inputs and name not in CALENDAR),
        notes=tuple(f"this site has no {name}: training without it" for name in wanted if name not in kept),
    )


def task_of_arrays(
    layout: WindowLayout | DayLayout,
    encode: Callable[[Indices], Tensors],
    network: Network,
    recipe: Recipe,
    schedule: Schedule,
    *,
    load: Tensor,
    origins: Indices,
    held_out: Mask,
    outputs: int,
) -> Task:
    """The task of forecasting `outputs` slots of the scaled `load` from each of `origins`. `encode` gives its inputs.

    The `held_out` slots validate as targets, and the windows stay whole. A target that must not count is NaN.
    """
    size, most = schedule.batch_size, schedule.epoch_batches
    load = np.append(load, np.full(outputs, np.nan, np.float32))

    def batches(targets: Mask, random: np.random.Generator, most: int | None) -> Iterator[Batch]:
        counted = np.where(np.append(targets, np.zeros(outputs, np.bool_)), load, np.float32("nan"))
        ahead = np.lib.stride_tricks.sliding_window_view(counted, outputs)
        known = np.append(0, np.cumsum(~np.isnan(counted)))
        order = random.permutation(origins[known[origins + outputs] > known[origins]])
        for first in islice(range(0, len(order), size), most):
            yield encode(order[first : first + size]), ahead[order[first : first + size]]

    def build(batch: int | None) -> Any:
        example = encode(np.zeros(1, np.int64))
        inputs = {name: keras.Input(tensor.shape[1:], batch, name=name) for name, tensor in example.items()}
        tensors = list(inputs.values())
        return keras.Model(tensors if len(tensors) > 1 else tensors[0], network(**inputs, outputs=outputs))

    return Task(
        layout,
        (),
        build,
        recipe,
        epoch=lambda random: batches(~held_out, random, most),
        validation=lambda: batches(held_out, np.random.default_rng(0), most and most // 4 + 1),
        held_out=held_out,
    )


def has(frame: Frame, name: str) -> bool:
    """Whether a column is known for most of the load."""
    return bool(np.isnan(channel_values(frame, name)[frame.age == 0]).mean() < 0.5)


def _present(frame: Frame, names: Sequence[str], scaling: Scaling) -> tuple[Channel, ...]:
    def channel(name: str) -> Channel:
        values = channel_values(frame, name)[frame.age == 0]
        return Channel(name=name) if name in CALENDAR else scaling(name, values[~np.isnan(values)])

    return tuple(channel(name) for name in names if has(frame, name))


def standardised(name: str, values: Floats, power: float = 1) -> Channel:
    """A channel that scales `values` to mean 0 and standard deviation 1, after a Yeo-Johnson transform by `power`."""
    values = yeo_johnson(values, power)
    return Channel(name=name, centre=values.mean(), scale=_not_zero(values.std()), power=power)


def normalised(name: str, values: Floats) -> Channel:
    """Yeo-Johnson with the likeliest power, then standardised."""
    stretch = np.mean(np.sign(values) * np.log1p(np.abs(values)))
    powers = np.arange(41) / 20 if values.std() > 1e-9 else np.ones(1)
    likelihood = [(power - 1) * stretch - np.log(_not_zero(yeo_johnson(values, power).std())) for power in powers]
    return standardised(name, values, powers[np.argmax(likelihood)])


def min_max(name: str, values: Floats) -> Channel:
    """To 0..1, but for the outer thousandths: one spike would squeeze all the rest together."""
    low, high = np.percentile(values, (0.1, 99.9))
    scale = _not_zero(high - low)
    return Channel(name=name, centre=low, scale=scale, usual=(np.median(values) - low) / scale)


def _not_zero(spread: float) -> float:
    return spread if spread > 1e-9 else 1.0


def _error(targets: Any, outputs: Any) -> Any:
    return keras.ops.where(keras.ops.isnan(targets), outputs, targets) - outputs


def absolute_error(targets: Any, outputs: Any) -> Any:
    """Of each output (batch, leads); 0 where the target is NaN."""
    return keras.ops.abs(_error(targets, outputs))


def squared_error(targets: Any, outputs: Any) -> Any:
    """Of each output (batch, leads); 0 where the target is NaN."""
    return keras.ops.square(_error(targets, outputs))


def root_mean_squared_error(targets: Any, outputs: Any) -> Any:
    """Of each example (batch,), over its leads. The 1e-12 keeps the root's slope finite at zero."""
    return keras.ops.sqrt(keras.ops.mean(squared_error(targets, outputs), axis=1) + 1e-12)
