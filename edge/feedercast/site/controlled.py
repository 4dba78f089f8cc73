"""What a controlled meter is taken to draw, by the gateway and by the control centre alike."""

import numpy as np

from feedercast.series.calendar import DAY
from feedercast.series.slots import Floats, Series


def steered_kw(controlled: Series) -> Floats:
    """A controlled meter's load after the series' first day. It is NaN for the first day of a gap.

    One that has been silent for longer, or is not yet installed, is taken to be idle.
    """
    known_so_far, per_day = np.cumsum(~np.isnan(controlled.kw)), DAY // controlled.step
    is_idle = known_so_far[per_day:] == known_so_far[:-per_day]
    return np.where(is_idle, 0, controlled.kw[per_day:])
