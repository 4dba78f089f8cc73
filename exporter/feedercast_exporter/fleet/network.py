"""The fleet's network: the pretrained one, fine-tuned on all the substations at once, for each to start from."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from datetime import UTC, datetime
from statistics import median_high

import numpy as np

from feedercast.errors import HistoryError
from feedercast.series import DAY, Series
from feedercast_exporter.evaluation.backtest import training_end
from feedercast_exporter.evaluation.runs import span_to_test
from feedercast_exporter.fleet.table import Substation
from feedercast_exporter.training.network.episodes import Episode
from feedercast_exporter.training.site_episodes import episodes_in
from feedercast_exporter.training.task import deadline_after
from feedercast_exporter.training.train import training_frame

_MOST_EPISODES = 2000  # of 70 kB each, shared out among the substations; each has at least one
_MOST_LOST_SECONDS = 31 * DAY  # of the fleet's newest load, for the sake of a substation that is tested earlier


@dataclass(frozen=True)
class FleetLoad:
    """What the fleet's network learns from. `start` and `end` bound its load, in seconds since 1970."""

    episodes: list[Episode]
    sites: int
    days_of_load: float
    start: int
    end: int


def last_untested(substation: Substation, series: Series) -> int:
    """The time up to which the model that is scored may learn."""
    return training_end(span_to_test(series, substation.test_days)[0])


def fleet_load(substations: Sequence[Substation]) -> FleetLoad | None:
    """The substations' load from before their test days. None if there is too little, or only one substation.

    Neighbours share their weather, so all of it ends at one time, before the earliest test day. A substation that is
    tested far earlier than most does not set that time, and must be scored without the fleet's network.
    """
    ends = [last_untested(*each) for each in _readable(substations)]
    if len(ends) < 2:
        return None
    earliest = median_high(ends) - _MOST_LOST_SECONDS
    until, share = min(end for end in ends if end >= earliest), max(1, _MOST_EPISODES // len(ends))
    episodes: list[Episode] = []
    spans, days_of_load = [], 0.0
    for number, (substation, series) in enumerate(_readable(substations)):
        with suppress(HistoryError):  # a new site has nothing to teach yet
            frame, end = training_frame(series, substation.calendar, min(until, last_untested(substation, series)))
            episodes += map(deepcopy, episodes_in(frame, share, seed=number))  # a view would keep its whole history
            spans.append((int(frame.times[frame.first]), end))
            days_of_load += np.count_nonzero(frame.age == 0) / frame.per_day
    if not spans:
        return None
    return FleetLoad(episodes, len(spans), days_of_load, min(first for first, _ in spans), max(end for _, end in spans))


def train_fleet(load: FleetLoad, max_minutes: float | None) -> bytes:
    """The bytes of the network's bundle. It names no site, and a training at any step can start from it."""
    # Only the process that trains loads TensorFlow.
    from feedercast_exporter.training.default import prepare_fleet
    from feedercast_exporter.training.export import bundle_of, training_record
    from feedercast_exporter.training.fit import fit

    deadline = deadline_after(max_minutes)
    task = prepare_fleet(load.episodes, load.days_of_load, load.sites)
    fitted = fit(task, 0, deadline, lambda line: None)
    start, end = (datetime.fromtimestamp(instant, UTC) for instant in (load.start, load.end))
    return bundle_of(
        task,
        fitted,
        lambda run: {},
        lambda line: None,
        model="default",
        step_minutes=60,
        **dict.fromkeys(("timezone", "holidays", "latitude", "longitude")),
        inputs={},
        training=training_record(fitted, start, end, 0, {}),
    )


def _readable(substations: Iterable[Substation]) -> Iterator[tuple[Substation, Series]]:
    """Each with its history, read one at a time. One that cannot be tested is passed over: its own job will say why."""
    for substation in substations:
        with suppress(Exception):
            series = substation.read(lambda line: None)
            last_untested(substation, series)
            yield substation, series
