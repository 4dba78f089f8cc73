"""The load of the earlier days that a baseline is the mean of, taken from a settlement's evidence."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date

import numpy as np

from feedercast.messages.settlement import adjustments_of
from feedercast.response.settlement.evidence import instant, load_of
from feedercast.response.statement.contents import Settlement
from feedercast.series.calendar import HOUR, Calendar
from feedercast.series.slots import Floats

_ROUNDING_KW = 1e-5  # a statement's figures have six decimals


def like_day_loads(settlement: Settlement) -> Iterator[tuple[list[str], list[str], Floats]]:
    """For each local day that has its own like days: the times of its slots, those days, and kW by day and slot.

    The slots are those of the event and of its adjustment window. Announced transfers are taken out, as the rule does.
    """
    result, evidence = settlement["result"], settlement["evidence"]
    workings = result["workings"]
    if not (evidence and workings.get("days_used")):
        return
    calendar, parameters = Calendar(workings["timezone"], workings["step_minutes"]), workings["parameters"]
    load = load_of(evidence, calendar.step)
    load_kw = load.kw - (
        np.nan_to_num(load_of(evidence, calendar.step, "transfer_kw").kw) if "transfer_kw" in evidence else 0
    )
    first_day = calendar.day_of(instant(result["start"]))
    by_day: dict[date, dict[str, float]] = defaultdict(dict)  # -> a slot's time -> its unadjusted kW
    for slot in (*(slot for each in adjustments_of(workings) for slot in each["window"]), *result["points"]):
        if (unadjusted := slot.get("unadjusted")) is not None:
            day = calendar.day_of(instant(slot["time"])) if parameters.get("each_day") else first_day
            by_day[day][slot["time"]] = unadjusted

    for day, unadjusted_kw in sorted(by_day.items()):
        days = [each["date"] for each in workings["days_used"] if each.get("for_day", str(first_day)) == str(day)]
        if not days:
            continue
        times = sorted(unadjusted_kw)
        slots = np.array([instant(time) for time in times], np.int64)
        if parameters.get("clock_changes") == "bsc":  # the first of a repeated hour is matched with the hour before it
            slots = slots - HOUR * (calendar.wall(slots + HOUR) == calendar.wall(slots))
        days_back = np.array([[(day - date.fromisoformat(each)).days] for each in days], np.int64)
        kw = load_kw.take((calendar.days_earlier(slots, days_back) - load.start) // calendar.step, mode="clip")
        # A window and an event on one day can have different like days, which the workings list together.
        is_their_mean = np.abs(kw.mean(axis=0) - [unadjusted_kw[time] for time in times]) <= _ROUNDING_KW
        if is_their_mean.any():
            yield (
                [time for time, is_shown in zip(times, is_their_mean, strict=True) if is_shown],
                days,
                kw[:, is_their_mean],
            )
