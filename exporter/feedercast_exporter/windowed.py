"""Examples for the networks that read a window of past slots."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from feedercast.forecast.frame import Frame, Indices
from feedercast.forecast.layouts.window import Channel, WindowLayout, channel_values
from feedercast.series.slots import Floats
from feedercast_exporter.framework import keras
from feedercast_exporter.task import Batch, Recipe, Task, every_eighth, usable_origins


def windowed_task(
    frame: Frame,
    network: Callable[[Any, int], Any],
    recipe: Recipe,
    *,
    channels: Sequence[str],
    lookback_hours: int,
    horizon_hours: int,
    batch_size: int,
) -> Task:
    """`network(window, leads)` applies the layers. Every eighth day's targets validate; the windows stay whole."""
    held_out = every_eighth(frame, days=1)
    columns = {name: channel_values(frame, name)[frame.age == 0] for name in channels}
    kept = [name for name, values in columns.items() if np.isnan(values).mean() < 0.5]
    layout = WindowLayout(
        lookback=lookback_hours * frame.per_hour,
        leads=horizon_hours * frame.per_hour,
        channels=tuple(_standardised(name, columns[name]) for name in kept),
        target=_standardised("load", frame.kw),
    )
    ahead = np.arange(layout.leads)
    origins = usable_origins(frame)
    origins = origins[origins + layout.leads <= len(frame)]
    origins = origins[~np.isnan(frame.kw[origins[:, None] + ahead]).any(axis=1)]
    held = held_out[origins[:, None] + ahead]
    encode = layout.encoder(frame)

    def batches(origins: Indices) -> Iterator[Batch]:
        for first in range(0, len(origins), batch_size):
            some = origins[first : first + batch_size]
            yield encode(some), layout.target.scaled(frame.kw[some[:, None] + ahead])

    def build(batch: int | None) -> Any:
        window = keras.Input((layout.lookback, len(kept)), batch, name="window")
        return keras.Model(window, network(window, layout.leads))

    return Task(
        layout,
        tuple(name for name in kept if name in frame.inputs),
        build,
        recipe,
        epoch=lambda random: batches(random.permutation(origins[~held.any(axis=1)])),
        validation=lambda: batches(origins[held[:, 0]]),
        held_out=held_out,
        notes=tuple(f"this site has no {name}: training without it" for name in channels if name not in kept),
    )


def _standardised(name: str, values: Floats) -> Channel:
    spread = float(np.nanstd(values))
    return Channel(name=name, centre=float(np.nanmean(values)), scale=spread if spread > 1e-9 else 1.0)
