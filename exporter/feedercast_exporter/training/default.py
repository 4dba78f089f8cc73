"""feedercast's own model: the pretrained network, fine-tuned on a site's past. See docs/forecaster.md."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from feedercast.errors import HistoryError
from feedercast.forecast.bundles import PRETRAINED, HoursLayout, weights_in
from feedercast.forecast.features import Frame, Indices
from feedercast.forecast.pretrained import (
    AHEAD_HOURS,
    DAYS_AT_ONCE,
    Hours,
    Memory,
)
from feedercast.series import DAY, WINDOW_HOURS
from feedercast_exporter.training.export import set_packed_weights
from feedercast_exporter.training.network import layers
from feedercast_exporter.training.network.descent import loss_of, optimiser
from feedercast_exporter.training.network.episodes import Episode, Pool, batch_of
from feedercast_exporter.training.site_episodes import episodes_in
from feedercast_exporter.training.task import Batch, Recipe, Task, every_eighth_of

BATCH = 16
_DAYS_A_BATCH = 8  # an epoch has one batch for each so many days of load,
_EPOCH_BATCHES = (4, 90)  # within these bounds
_OUTLOOK_SHARE = 0.1  # of the batches
_MOST_SITES_OF_EFFORT = 5  # a fleet trains for at most as long as this many sites
_MOST_VALIDATION_WINDOWS = 192

RECIPE = Recipe(
    optimizer=partial(optimiser, 1e-3, weight_decay=0.0, use_ema=True, ema_momentum=0.97),
    loss=loss_of,
    epochs=4,
    patience=2,
)


def prepare(frame: Frame) -> Task:
    """The task of fine-tuning the pretrained network on `frame`."""
    days_of_load = np.count_nonzero(frame.age == 0) / frame.per_day
    held_out_days = _held_out_days(frame.wall[frame.age == 0])
    return replace(
        _task(list(episodes_in(frame)), held_out_days, days_of_load, sites=1),
        layout=HoursLayout(lookback=WINDOW_HOURS * frame.per_hour, leads=AHEAD_HOURS * frame.per_hour),
        inputs=tuple(name for name in frame.weather if np.isnan(frame.inputs[name][frame.age == 0]).mean() < 0.75),
        held_out=np.isin(frame.wall // DAY, held_out_days),
    )


def prepare_fleet(episodes: Sequence[Episode], days_of_load: float, sites: int) -> Task:
    """The task of fine-tuning it on several sites' episodes at once. The same dates are held out of them all."""
    walls = np.concatenate([each.hours.wall[~np.isnan(each.hours.kw)] for each in episodes])
    return _task(episodes, _held_out_days(walls), days_of_load, min(sites, _MOST_SITES_OF_EFFORT))


def _held_out_days(walls_with_load: Indices) -> Indices:
    days = np.unique(walls_with_load // DAY)
    return every_eighth_of(days, days=3 if len(days) > 48 else 1)


def _task(episodes: Sequence[Episode], held_out_days: Indices, days_of_load: float, sites: int) -> Task:
    """For hourly slots. An epoch may be `sites` times as long as one site's."""
    pool = Pool.of(episodes, len(episodes))
    origin_days = pool.hours.wall[pool.origins[:, 0], pool.origins[:, 1] + WINDOW_HOURS] // DAY
    validation_origins = pool.origins[np.isin(origin_days, held_out_days) | np.isin(origin_days + 1, held_out_days)]
    if not len(validation_origins):
        raise HistoryError("the history is too broken to train on: give it at least a week of unbroken load")

    def batch(hours: Hours, memory: Memory, first_day: int, is_validation: bool) -> Batch:
        """Only held-out days are targets in validation, and only the others in training."""
        is_target = np.isin(hours.wall // DAY, held_out_days) == is_validation
        is_target[:, :WINDOW_HOURS] = True
        hours = replace(hours, kw=np.where(is_target, hours.kw, np.nan))
        return batch_of(hours, memory, first_day + np.arange(DAYS_AT_ONCE))

    def epoch(random: np.random.Generator) -> Iterator[Batch]:
        for _ in range(int(sites * np.clip(days_of_load / sites / _DAYS_A_BATCH, *_EPOCH_BATCHES))):
            first_day = random.integers(2, AHEAD_HOURS // 24 - 1) * (random.random() < _OUTLOOK_SHARE)
            yield batch(*pool.draw(random, BATCH), int(first_day), is_validation=False)

    count = min(_MOST_VALIDATION_WINDOWS, int(days_of_load))
    chosen = np.random.default_rng(0).permutation(validation_origins)[:count]
    validation = [
        batch(*pool.cut(chosen[at : at + BATCH]), 0, is_validation=True) for at in range(0, len(chosen), BATCH)
    ]
    return Task(
        HoursLayout(lookback=WINDOW_HOURS, leads=AHEAD_HOURS),
        (),
        _pretrained,
        RECIPE,
        epoch,
        validation=lambda: validation,
        held_out=np.zeros(0, np.bool_),
        keeps_weights=True,
    )


def _pretrained(batch: int | None) -> Any:
    network, weights = layers.build(DAYS_AT_ONCE, batch), weights_in(PRETRAINED.read_bytes())
    assert weights is not None
    set_packed_weights(network, weights)
    return network
