"""Choosing the earlier days that an X-of-Y rule averages."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import islice

import numpy as np

from feedercast.config.response import DayRule
from feedercast.messages.settlement import Day, Workings, figure
from feedercast.response.baselines.inputs import BaselineInputs, UnavailableError
from feedercast.series.calendar import DAY, HOUR, Calendar, Instants, iso
from feedercast.series.slots import Floats

NEAR_ZERO = 0.1
"""A divisor under this share of the days' mean absolute load makes a ratio meaningless."""
_FEWEST_TO_CORRELATE = 3
_SATURDAY = 5
_PASSED_OVER = {
    "similar": "among the least alike",
    "low": "among the highest",
    "temperature": "among the furthest in temperature",
}


class TooFewDaysError(UnavailableError):
    """Too few earlier days are eligible."""


@dataclass(frozen=True, eq=False)
class Target:
    """The local day that like days are sought for, and the slots at whose times they must have load."""

    date: date
    slots: Instants
    window: Instants  # of the adjustment


@dataclass(frozen=True, eq=False)
class Candidate:
    """An eligible day, at the same local times as the event and its adjustment window."""

    date: date
    event_kw: Floats
    window_kw: Floats
    mean_abs_kw: float  # over the whole day
    score: float  # what it is ranked by: kWh, a correlation, or degrees from the event's day

    def entry(self) -> Day:
        """The day as the workings list it."""
        return {"date": self.date.isoformat(), "score": self.score}


@dataclass(frozen=True)
class Selection:
    """The days that a rule averages, newest first, and the workings and warnings of that choice."""

    used: list[Candidate]
    workings: Workings
    warnings: list[str]


def select_days(inputs: BaselineInputs, rule: DayRule, target: Target) -> Selection:
    """The days to average, with the reason why each other day that was looked at is left out.

    Raises `UnavailableError` if too few days are eligible.
    """
    working = inputs.is_working(target.date, rule.holidays)
    keep, wanted = rule.x_of_y(working)
    dropped: list[Day] = []
    warnings = []
    correlated = _slots_to_correlate(inputs, target.date) if rule.select == "similar" else inputs.slots[:0]
    if rule.select == "similar" and not len(correlated):
        keep = wanted
        warnings.append("too little of the event's day is known to rank by likeness: every eligible day is used")

    eligible = _eligible(inputs, rule, target, correlated, dropped)
    days = list(islice(eligible, wanted))
    while low := _low_days(days, rule.low_day_share):
        dropped += _left_out(low, f"under {rule.low_day_share:.0%} of the days' mean")
        days = [day for day in days if day not in low] + list(islice(eligible, len(low)))

    found = f"{len(days)} of {wanted} eligible days in the {rule.look_back_days} before the event"
    fewest = rule.fewest(working)
    if len(days) < fewest and rule.too_few_days == "event-days":
        event_days = _eligible(inputs, rule, target, correlated, [], event_days=True)
        added = sorted(event_days, key=lambda day: (day.event_kw.sum(), day.date), reverse=True)[: fewest - len(days)]
        dropped = [day for day in dropped if all(day["date"] != each.date.isoformat() for each in added)]
        warnings += [f"made up with event days: {', '.join(str(day.date) for day in added)}"] if added else []
        days += added
    if len(days) < fewest:
        dropped += _left_out(days, "eligible, but too few are")
        raise TooFewDaysError(f"too few days: {found}, and {fewest} are needed", _workings(working, [], dropped))
    if len(days) < wanted and rule.select != "temperature":
        warnings.append(f"only {found}")

    # On a tie, the more recent day ranks first.
    sign = -1 if rule.select in ("low", "temperature") else 1
    ranked = sorted(days, key=lambda day: (sign * day.score, day.date), reverse=True)
    first, last = 0, keep
    if rule.select == "mid":
        first = min((wanted - keep) // 2, (len(days) - 1) // 2)
        last = len(days) - first
    passed_over = _PASSED_OVER.get(rule.select, "among the lowest")
    dropped += _left_out(ranked[:first], "among the highest") + _left_out(ranked[last:], passed_over)
    used = sorted(ranked[first:last], key=lambda day: day.date, reverse=True)
    return Selection(used, _workings(working, used, dropped), warnings)


def matched_by_bsc(slots: Instants, calendar: Calendar) -> Instants:
    """The slots, with those in the first of a repeated hour moved to the hour before it."""
    is_repeated_later = calendar.wall(slots + HOUR) == calendar.wall(slots)
    return np.where(is_repeated_later, slots - HOUR, slots)


def _left_out(days: list[Candidate], reason: str) -> list[Day]:
    return [{**day.entry(), "reason": reason} for day in days]


def _workings(working: bool, used: list[Candidate], dropped: list[Day]) -> Workings:
    return {
        "working_day": working,
        "days_used": [day.entry() for day in used],
        "days_dropped": sorted(dropped, key=lambda day: day["date"], reverse=True),
    }


def _eligible(
    inputs: BaselineInputs,
    rule: DayRule,
    target: Target,
    correlated: Instants,
    dropped: list[Day],
    *,
    event_days: bool = False,
) -> Iterator[Candidate]:
    """Eligible days, newest first. Each day that is passed over on the way is added to `dropped`.

    With `event_days`, it is instead the days that would be eligible if they held no event.
    """
    calendar, today, window = inputs.calendar, target.date, target.window
    load = inputs.sound if event_days else inputs.ordinary
    by_day = rule.rank_by == "day" and rule.select not in ("similar", "temperature")
    needed = np.concatenate((target.slots, window, correlated))
    if rule.clock_changes == "bsc":
        needed = matched_by_bsc(needed, calendar)
    days_back = np.arange(1, (rule.look_back_days or 0) + 1, dtype=np.int64)
    today_celsius = _highest_celsius(inputs, today) if rule.select == "temperature" else 0.0
    if np.isnan(today_celsius):
        raise UnavailableError("the temperature of the event's day is not known: see the site's weather")

    for back, matching in enumerate(inputs.index(calendar.days_earlier(needed, days_back[:, None])), start=1):
        day = today - timedelta(days=back)
        reason = _why_not_comparable(inputs, rule, day, today)
        if not reason:
            whole = inputs.index(inputs.between(*calendar.day_span(day)))
            reason = _why_unusable(inputs, load, np.concatenate((matching, whole)) if by_day else matching)
            if inputs.series.event[whole].any() != event_days:
                reason = "holds no event" if event_days else "holds an event"
            elif not reason and rule.select == "temperature" and np.isnan(_highest_celsius(inputs, day)):
                reason = "its temperature is not known"
        if reason:
            dropped.append({"date": day.isoformat(), "score": None, "reason": reason})
            continue
        kw, day_kw = load[matching], load[whole]
        event_kw, rest = kw[: len(target.slots)], kw[len(target.slots) :]
        if rule.select == "similar":
            score = _pearson(rest[len(window) :], inputs.ordinary[inputs.index(correlated)])
        elif rule.select == "temperature":
            score = abs(_highest_celsius(inputs, day) - today_celsius)
        else:
            score = (day_kw if by_day else event_kw).sum() * calendar.step / HOUR
        known = np.abs(day_kw[~np.isnan(day_kw)])
        yield Candidate(day, event_kw, rest[: len(window)], known.sum() / max(len(known), 1), figure(score))


def _why_not_comparable(inputs: BaselineInputs, rule: DayRule, day: date, today: date) -> str | None:
    """What rules a day out by its date alone."""
    working = inputs.is_working(today, rule.holidays)
    any_kind = rule.day_kind == "any" or (rule.day_kind == "working-or-any" and not working)
    if not any_kind and inputs.is_working(day, rule.holidays) != working:
        return "not a working day" if working else "a working day"
    is_saturday = day.weekday() == _SATURDAY
    if rule.day_kind == "saturdays-apart" and not working and is_saturday != (today.weekday() == _SATURDAY):
        return "a Saturday" if is_saturday else "not a Saturday"
    if rule.skip_day_before and (today - day).days == 1:
        return "the day before the event"
    if rule.clock_changes == "bsc" and np.ptp(inputs.calendar.day_span(day)) != DAY:
        return "the clocks changed"
    return None


def _why_unusable(inputs: BaselineInputs, load: Floats, needed: Instants) -> str | None:
    """What is wrong with the slots that a day must supply, which are at the positions `needed` of `load`."""
    if not len(lacking := needed[np.isnan(load[needed])]):
        return None
    if inputs.series.event[lacking].any():
        return "its matching hours reach into an event"
    if inputs.stuck[lacking].any():
        return "the meter was stuck"
    for name, mask in inputs.flagged.items():
        if len(flagged := np.unique(lacking[mask[lacking]])):
            others = f" and {len(flagged) - 1} more" if len(flagged) > 1 else ""
            return f"flagged as {name}: the slot at {iso(inputs.series.times[flagged[0]])}{others}"
    return "slots are missing"


def _highest_celsius(inputs: BaselineInputs, day: date) -> float:
    """A local day's highest temperature, or NaN unless three quarters of its slots have one."""
    if "temperature" not in inputs.series.inputs:
        return np.nan
    celsius = inputs.series.inputs["temperature"][inputs.index(inputs.between(*inputs.calendar.day_span(day)))]
    return float(np.nanmax(celsius)) if np.isnan(celsius).mean() <= 0.25 else np.nan


def _low_days(days: list[Candidate], share: float) -> list[Candidate]:
    """Days whose load in the event's hours is under `share` of the mean of all, where that is a real consumption."""
    if not share or not days:
        return []
    mean = np.mean([day.event_kw for day in days])
    if mean <= NEAR_ZERO * np.mean([day.mean_abs_kw for day in days]):
        return []
    return [day for day in days if day.event_kw.mean() < share * mean]


def _slots_to_correlate(inputs: BaselineInputs, day: date) -> Instants:
    slots = inputs.between(*inputs.calendar.day_span(day))
    slots = slots[~np.isnan(inputs.ordinary[inputs.index(slots)])]
    return slots if len(slots) >= _FEWEST_TO_CORRELATE else slots[:0]


def _pearson(one: Floats, other: Floats) -> float:
    """Pearson's correlation, taken as 0 where either side is flat."""
    if not len(one) or any(side.max() - side.min() <= 1e-9 * np.abs(side).max() for side in (one, other)):
        return 0.0
    one, other = one - one.sum() / len(one), other - other.sum() / len(other)  # `np.corrcoef` takes ten times as long
    return float(one @ other / np.sqrt(one @ one) / np.sqrt(other @ other))
