"""The overload alarm, scored as an operator would: overloads caught and missed, false calls, and hours of warning.

The gateway's own rule makes the windows, from each forecast of the backtest in turn.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from operator import attrgetter
from statistics import median

import numpy as np

from feedercast.alarm import MeterLimits, Rating, SlotLimits, Window, windows
from feedercast.errors import HistoryError
from feedercast.forecast import Forecast
from feedercast.series import DAY, HOUR, Mask, Series
from feedercast_exporter.evaluation.backtest import Backtest
from feedercast_exporter.evaluation.runs import Plan, Run
from feedercast_exporter.report.numbers import kilowatts

DIRECTIONS = ("import", "export")
_PEAK_QUANTILE = 0.99  # of the slots, so that spikes are passed over
_MOST_OVERLOAD = 30  # times its rating; no plant carries that, and it is nearer to 1,000 than to 1
_MOST_HEADROOM = 500  # times the peak; a rating in W is over this unless the load is twice the rating


@dataclass(frozen=True)
class Overload:
    """Load past a limit from `start` to `end`, in seconds since 1970. A lull of up to an hour does not end it."""

    start: int
    end: int
    direction: str
    peak_kw: float  # negative for export
    warning_hours: float | None  # since the alarm was raised; None if it did not stand an hour before the start


@dataclass(frozen=True)
class FalseCall:
    """Slots of one local day that were in a window at some time, with no overload within an hour of them."""

    start: int
    end: int
    direction: str
    withdrawn: bool  # the alarm had cleared by an hour before each of them


@dataclass(frozen=True)
class AlarmScores:
    """One model's alarm over the test span."""

    overloads: list[Overload]
    false_calls: list[FalseCall]
    called_hours: float  # of load that lay in a window at some time
    overloaded_hours: float

    @property
    def warnings_hours(self) -> list[float]:
        """The warning of each overload that was caught."""
        return [each.warning_hours for each in self.overloads if each.warning_hours]

    @property
    def figures(self) -> dict[str, float | None]:
        """The counts, and the warning in hours, by their names in `backtest --json`."""
        warnings = self.warnings_hours
        return {
            "overloads": len(self.overloads),
            "caught": len(warnings),
            "missed": len(self.overloads) - len(warnings),
            "false_calls": len(self.false_calls),
            "false_calls_withdrawn": sum(each.withdrawn for each in self.false_calls),
            "median_warning_hours": median(warnings) if warnings else None,
            "shortest_warning_hours": min(warnings, default=None),
            "called_hours": self.called_hours,
            "overloaded_hours": self.overloaded_hours,
        }


@dataclass(frozen=True, eq=False)
class AlarmComparison:
    """Each model's alarm, by name, against one rating."""

    rating: Rating
    limits: SlotLimits  # for each test slot
    scores: dict[str, AlarmScores]
    warnings: list[str]


def refuse_rating_in_another_unit(series: Series, limit_kw: float | None, export_limit_kw: float | None) -> None:
    """Raise `HistoryError` for a rating that is about a thousand times too small or too large for this load."""
    if not len(kw := series.kw[~np.isnan(series.kw)]):
        return
    export_kw, import_kw = np.quantile(-kw, _PEAK_QUANTILE), np.quantile(kw, _PEAK_QUANTILE)
    peak_kw = max(import_kw, export_kw)
    ratings = (
        ("rating", limit_kw, peak_kw if export_limit_kw is None else import_kw),
        ("export rating", export_limit_kw and abs(export_limit_kw), export_kw),
    )
    for name, rating_kw, carried_kw in ratings:
        is_too_small = rating_kw and carried_kw > _MOST_OVERLOAD * rating_kw
        if rating_kw and (is_too_small or 0 < _MOST_HEADROOM * peak_kw < rating_kw):
            load_kw, unit = (carried_kw, "MW") if is_too_small else (peak_kw, "W")
            raise HistoryError(
                f"the {name} of {kilowatts(rating_kw)} kW cannot be that of a load that reaches {kilowatts(load_kw)} "
                f"kW: if it is in {unit}, give it in kW; if not, check the load's unit"
            )


def compare_alarms(plan: Plan, runs: Mapping[str, Run], rating: Rating) -> AlarmComparison | None:
    """Score the alarm that each of `runs` would have raised: on the firm rating, if there is no other. Else None."""
    rating = rating if rating.has_limit else rating.firm or rating
    test = plan.series.between(plan.start, plan.end)
    measured = MeterLimits(rating, plan.calendar, plan.series, plan.end)
    if (limits := measured.between(plan.start, plan.end)) is None:
        return None

    def limits_ahead(forecast: Forecast, origin: int) -> SlotLimits | None:
        """As they were known at the origin, which may be before the forecast's first slot."""
        known = MeterLimits(rating, plan.calendar, plan.series, origin)
        return known.ahead(forecast) if origin == forecast.origin else known.between(forecast.origin, forecast.end)

    day = plan.calendar.wall(test.times) // DAY
    called = {name: called_slots(run.result, test.step, limits_ahead, rating.alarm_risk) for name, run in runs.items()}
    scores = {name: score_alarm(each, test, day, limits) for name, each in called.items()}
    return AlarmComparison(rating, limits, scores, measured.warnings)


def called_slots(
    result: Backtest, step: int, limits_ahead: Callable[[Forecast, int], SlotLimits | None], threshold: float
) -> Mask:
    """(directions, slots, leads): whether each test slot lay in a window, as it was forecast at each lead.

    `result` must have every lead. `step` is in seconds, and `threshold` is the risk past which a window opens.
    """
    slots, leads, _ = result.kw.shape
    called, start, standing = np.zeros((2, slots, leads), np.bool_), int(result.times[0]), list[Window]()
    for origin in range(1 - leads, slots):  # in slots from the start of the test
        seen = np.arange(max(origin, 0), min(origin + leads, slots))
        forecast = Forecast(start + int(seen[0]) * step, step, result.kw[seen, seen - origin], ())
        limits = limits_ahead(forecast, start + origin * step)
        standing = windows(forecast, limits, threshold, standing) if limits else []
        for window in standing:
            inside = np.arange((window.start - start) // step, (window.end - start) // step)
            called[DIRECTIONS.index(window.direction), inside, inside - origin] = True
    return called


def score_alarm(called: Mask, test: Series, day: np.ndarray, limits: SlotLimits) -> AlarmScores:
    """Set `called_slots` against the load of `test`. `day` numbers each slot's local day.

    A call is not judged false if an event or a gap lies in it: the event may be what prevented the overload.
    """
    hour, overloads, false_calls = HOUR // test.step, [], []
    beyond, unknown = (test.kw > limits.high, test.kw < limits.low), test.event | np.isnan(test.kw)

    def span(slots: np.ndarray) -> tuple[int, int]:
        return int(test.times[slots[0]]), int(test.times[slots[-1]]) + test.step

    def near(slots: np.ndarray) -> slice:
        return slice(max(slots[0] - hour, 0), slots[-1] + hour + 1)

    for direction, sign, over, calls in zip(DIRECTIONS, (1, -1), beyond, called, strict=True):
        for slots in _groups(np.flatnonzero(over), hour):
            warning = _warning_hours(calls, np.arange(len(test))[near(slots)], int(slots[0]), hour)
            peak_kw = sign * float((sign * test.kw[slots]).max())
            overloads.append(Overload(*span(slots), direction, peak_kw, warning))
        ever = np.flatnonzero(calls.any(axis=1))
        for of_a_day in np.split(ever, np.flatnonzero(np.diff(day[ever])) + 1):
            false_calls += [
                FalseCall(*span(slots), direction, withdrawn=not calls[slots, : hour + 1].any())
                for slots in _groups(of_a_day, hour)
                if not (over[near(slots)].any() or unknown[slots].any())
            ]
    hours = [float(np.sum(mask)) / hour for mask in (called.any(axis=(0, 2)), beyond[0] | beyond[1])]
    start = attrgetter("start")
    return AlarmScores(sorted(overloads, key=start), sorted(false_calls, key=start), *hours)


def _groups(slots: np.ndarray, longest_lull: int) -> list[np.ndarray]:
    return np.split(slots, np.flatnonzero(np.diff(slots) > longest_lull + 1) + 1) if len(slots) else []


def _warning_hours(calls: Mask, slots: np.ndarray, first: int, hour: int) -> float | None:
    """For how long before the slot `first` one of `slots` had been in a window, if one was an hour before it.

    `calls` is (slots, leads), and `hour` is the number of slots in an hour.
    """
    warning = None
    for back in range(hour, calls.shape[1] + hour):
        lead = slots - (first - back)
        seen = lead < calls.shape[1]
        if not calls[slots[seen], lead[seen]].any():
            break
        warning = back / hour
    return warning
