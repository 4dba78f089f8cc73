"""The load of the earlier days that a baseline is the mean of, taken from a settlement's evidence."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from itertools import compress

import numpy as np

from feedercast.messages.settlement import adjustments_of
from feedercast.response.baselines.day_selection import matched_by_bsc
from feedercast.response.settlement.evidence import load_of
from feedercast.response.statement.contents import Settlement
from feedercast.series.calendar import Calendar, seconds_of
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
    load_kw = load.kw
    if "transfer_kw" in evidence:
        load_kw = load_kw - np.nan_to_num(load_of(evidence, calendar.step, "transfer_kw").kw)
    first_day = calendar.day_of(seconds_of(result["start"]))
    by_day: dict[date, dict[str, float]] = defaultdict(dict)  # -> a slot's time -> its unadjusted kW
    for slot in (*(slot for each in adjustments_of(workings) for slot in each["window"]), *result["points"]):
        if (unadjusted := slot.get("unadjusted")) is not None:
            day = calendar.day_of(seconds_of(slot["time"])) if parameters.get("each_day") else first_day
            by_day[day][slot["time"]] = unadjusted

    for day, unadjusted_kw in sorted(by_day.items()):
        days = [each["date"] for each in workings["days_used"] if each.get("for_day", str(first_day)) == str(day)]
        if not days:
            continue
        times = sorted(unadjusted_kw)
        slots = np.array([seconds_of(time) for time in times], np.int64)
        if parameters.get("clock_changes") == "bsc":
            slots = matched_by_bsc(slots, calendar)
        days_back = np.array([[(day - date.fromisoformat(each)).days] for each in days], np.int64)
        kw = load_kw.take((calendar.days_earlier(slots, days_back) - load.start) // calendar.step, mode="clip")
        # A window and an event on one day can have different like days, which the workings list together.
        is_their_mean = np.abs(kw.mean(axis=0) - [unadjusted_kw[time] for time in times]) <= _ROUNDING_KW
        if is_their_mean.any():
            yield list(compress(times, is_their_mean)), days, kw[:, is_their_mean]
