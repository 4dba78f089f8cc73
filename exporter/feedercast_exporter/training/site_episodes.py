"""A site's history as episodes to fine-tune on. It needs no TensorFlow."""

from collections.abc import Iterator

import numpy as np

from feedercast.forecast.features import Frame
from feedercast.forecast.pretrained import REFIT_HOURS, SERVED_HOURS, hours_of, memory_end
from feedercast.series import HOUR
from feedercast_exporter.training.network.episodes import Episode, episode_at

MOST_FORTNIGHTS = 80  # the newest three years


def episodes_in(frame: Frame, most: int = MOST_FORTNIGHTS, seed: int = 0) -> Iterator[Episode]:
    """One for each fortnight of the frame's load, with the memory that a gateway would have had then.

    Where there are more than `most`, that many are drawn.
    """
    first, last = (memory_end(int(wall)) for wall in frame.wall[frame.age == 0][[0, -1]])
    hours = hours_of(frame, first, (last - first) // HOUR + SERVED_HOURS)
    starts = range(0, (last - first) // HOUR + 1, REFIT_HOURS)[-MOST_FORTNIGHTS:]
    for start in sorted(np.random.default_rng(seed).permutation(starts)[:most].tolist()):
        yield episode_at(hours, start)
