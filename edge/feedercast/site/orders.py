"""The flexibility that is ordered at or under a meter."""

import numpy as np

from feedercast.series import Floats
from feedercast.site.schedule import Schedule


def ordered_kw(schedule: Schedule, meter: str, start: int, end: int, step: int) -> Floats:
    """For each slot between two boundaries, the mean kW by which orders are to lower a meter's load.

    It is negative where they raise it. An order counts for each meter that it calls, in the slots that are paid, so
    not where an earlier event or an `exclude` has the slot. If it calls a meter and one under that, it counts once.
    Where a transfer moves a meter's load, its orders move with it.
    """
    slots, tree = np.arange(start, end, step), schedule.tree
    lower, carried = tree.at_or_under(meter), schedule.carried(meter, start, end)
    kw = np.zeros(len(slots))
    for event in schedule.during(start, end):
        if event.kind != "response" or not event.order_kw:
            continue
        called = [each for each in lower if schedule.settles(event, each)]
        moved_in = (each for each in carried if each not in lower and schedule.settles(event, each))
        called += [each for each in moved_in if not any(schedule.settles(event, upper) for upper in tree.above(each))]
        share = (np.minimum(slots + step, event.end) - np.maximum(slots, event.start)).clip(0) / step
        for each in set(called).difference(*map(tree.under, called)):
            factor = schedule.carrying(each, slots).get(meter, 0)
            kw += factor * event.order_kw * share * np.isin(slots, schedule.paid_slots(event, each))
    return kw
