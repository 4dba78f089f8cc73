"""What is amiss with the load that a forecast is made from, in words for its `warnings`."""

from collections.abc import Iterator

import numpy as np

from feedercast.forecast.models import Task

_SHORT_DAYS = 7


def load_warnings(task: Task) -> Iterator[str]:
    """Warn of a gap before the origin, under a week of history, or a recent step in the load."""
    frame = task.checked
    if gap := frame.age[task.now - 1]:
        yield f"no usable load for {gap / frame.per_hour:g} h (missing, flagged or in an event): the bands are wider"
    if np.count_nonzero(frame.age == 0) < _SHORT_DAYS * frame.per_day:
        yield f"less than {_SHORT_DAYS} days of load to go on: the forecast is rough, and its bands are wide"
    elif step_kw := task.steps.recent_kw():
        yield f"the load is {abs(step_kw):.4g} kW {'above' if step_kw > 0 else 'below'} its pattern: re-switched?"
