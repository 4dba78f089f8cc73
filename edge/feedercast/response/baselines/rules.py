"""The baseline rules. The daemon and the `baselines` command both run these.

`high-5-of-10`, `similar-5-of-10`, `average` and `daily-profile` follow Kurylenko (2020), section 3.2.1. `bl01`
follows section 3.4 of Elexon's Baselining Methodology Document 3.0, and `dfs` schedule 3 of NESO's DFS Procurement
Rules. `zero`, `fixed` and `nominated` are agreed beforehand, and owe nothing to the meter's history.
"""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from feedercast.config.response import QUARTERS_A_DAY, DayRule, FixedProfile, Response
from feedercast.forecast.result import HORIZON_HOURS, QUANTILE_NAMES, tails_last
from feedercast.messages.settlement import Adjustment, Day, FrozenForecast, WindowSlot, Workings, figure
from feedercast.response.baselines.day_selection import NEAR_ZERO, Selection, Target, TooFewDaysError, select_days
from feedercast.response.baselines.inputs import Baseline, BaselineInputs, Rule, UnavailableError
from feedercast.series.calendar import DAY, HOUR, Instants, iso
from feedercast.series.slots import Floats


@dataclass(frozen=True)
class XOfY:
    """The mean of some earlier days at the same local times, adjusted to the hours before the event."""

    parameters: DayRule

    @property
    def look_back_days(self) -> int:
        """How many days before the event are searched for eligible ones."""
        return self.parameters.look_back_days or 0

    def final_at(self, case: BaselineInputs) -> int:
        """The end of the event, or of its day if days are ranked by their likeness to it."""
        if self.parameters.select not in ("similar", "temperature"):
            return case.end
        last_day = case.calendar.day_of(case.end - 1 if self.parameters.each_day else case.start)
        return max(case.end, case.calendar.day_span(last_day)[1])

    def baseline(self, case: BaselineInputs) -> Baseline:
        """The mean of the selected days, adjusted once the event has started."""
        first_day = case.calendar.day_of(case.start)
        by_day = _by_day(case, case.slots) if self.parameters.each_day else {first_day: case.slots}
        parts: list[Baseline] = []
        workings: Workings = {"parameters": self.parameters.as_published()}
        for day, slots in by_day.items():
            try:
                parts.append(self._of_day(case, day, slots))
            except UnavailableError as error:
                raise UnavailableError(str(error), _joined(workings, error.workings, day, first_day)) from None
            workings = _joined(workings, parts[-1].workings, day, first_day)
        windows = [part.window for part in parts if part.window is not None]
        unadjusted = [part.columns.get("unadjusted", part.kw) for part in parts]
        return Baseline(
            np.concatenate([part.kw for part in parts]),
            workings,
            list(dict.fromkeys(warning for part in parts for warning in part.warnings)),
            {"unadjusted": np.concatenate(unadjusted)} if any(part.columns for part in parts) else {},
            np.unique(np.concatenate(windows)) if windows else None,
        )

    def _of_day(self, case: BaselineInputs, day: date, slots: Instants) -> Baseline:
        """The baseline in those of the event's `slots` that take the like days of `day`."""
        rule = self.parameters
        window = slots[:0]
        if rule.adjustment != "none":
            window = case.free_before(self._window_end(case, day), rule.adjustment_hours)
        own_window = window[window >= case.calendar.day_span(day)[0]] if rule.each_day else window
        try:
            days = select_days(case, rule, Target(day, slots, own_window))
        except TooFewDaysError as error:
            if rule.too_few_days != "metered" or case.known_until < case.end:
                raise
            warning = f"{error}: the baseline is the metered load"
            return Baseline(case.payable[case.index(slots)], error.workings, [warning])
        unadjusted = np.mean([each.event_kw for each in days.used], axis=0)
        baseline = Baseline(unadjusted, days.workings, days.warnings, {"unadjusted": unadjusted})
        if not len(window) or not case.started:
            return baseline
        try:
            return self._adjusted(case, day, days, baseline, window)
        except UnavailableError as error:
            if rule.missing_window == "unavailable":
                raise UnavailableError(str(error), days.workings) from None
            cause = "has slots that cannot be used"
            if isinstance(error, TooFewDaysError):
                cause = "lies in a day with too few like days"
            return replace(
                baseline, warnings=[*days.warnings, f"the adjustment window {cause}: there is no adjustment"]
            )

    def _window_end(self, case: BaselineInputs, day: date) -> int:
        return self._adjusted_from(case, day) - self.parameters.adjustment_gap_hours * HOUR

    def _adjusted_from(self, case: BaselineInputs, day: date) -> int:
        """The start that the window of `day` lies before. An event that runs into a day is that day's first."""
        if not self.parameters.adjust_once_a_day:
            return case.start
        return max(min(case.start, case.first_response or case.start), case.calendar.day_span(day)[0])

    def _adjusted(
        self, case: BaselineInputs, day: date, days: Selection, plain: Baseline, window: Instants
    ) -> Baseline:
        """The `plain` mean of the like `days` of `day`, moved to the load in `window`."""
        rule, workings = self.parameters, plain.workings
        actual = case.measured(window, "the adjustment window")
        by_day = []
        if rule.each_day:
            for earlier_day, slots in _by_day(case, window).items():
                if earlier_day < day:
                    own = select_days(case, rule, Target(earlier_day, slots, slots[:0]))
                    workings = _with_days(workings, own.workings, earlier_day)
                    by_day.append(np.mean([each.event_kw for each in own.used], axis=0))
        expected = np.concatenate((*by_day, np.mean([each.window_kw for each in days.used], axis=0)))
        mean_abs_kw = float(np.mean([each.mean_abs_kw for each in days.used]))
        adjustment = _adjustment(rule, actual, expected, plain.kw, mean_abs_kw)
        slots_and_expected = zip(_window(window, actual), expected, strict=True)
        adjustment["window"] = [{**slot, "unadjusted": figure(kw)} for slot, kw in slots_and_expected]

        warnings = days.warnings + case.estimates(window, "the adjustment window")
        if window[0] != self._window_end(case, day) - rule.adjustment_hours * HOUR:
            warnings.append("the adjustment window falls in another event, and was moved to the nearest free hours")
        if (start := self._adjusted_from(case, day)) < case.start:
            warnings.append(f"the adjustment is that of the day's first event, at {iso(start)}")
        if adjustment["form"] != rule.adjustment:
            warnings.append("a ratio is meaningless here, near zero or across signs: the difference is added instead")
        applied = adjustment["applied"]
        kw = plain.kw * applied if adjustment["form"] == "multiply" else plain.kw + applied
        return Baseline(kw, workings | {"adjustment": adjustment}, warnings, plain.columns, window)


def _by_day(case: BaselineInputs, slots: Instants) -> dict[date, Instants]:
    """Slots that are in time order, by their local day."""
    days = case.calendar.wall(slots) // DAY
    return {case.calendar.day_of(part[0]): part for part in np.split(slots, np.flatnonzero(np.diff(days)) + 1)}


def _with_days(workings: Workings, more: Workings, for_day: date, first_day: date | None = None) -> Workings:
    """`workings` with the days that `more` lists. Each says which day it is for, unless that is `first_day`."""
    joined = workings.copy()
    for key in ("days_used", "days_dropped"):
        if key in more:
            days: list[Day] = [{**day, "for_day": day.get("for_day", for_day.isoformat())} for day in more[key]]
            for day in days:
                if day["for_day"] == str(first_day):
                    del day["for_day"]
            listed = workings.get(key, [])
            joined[key] = listed + [day for day in days if day not in listed]
    return joined


def _joined(workings: Workings, of_day: Workings, day: date, first_day: date) -> Workings:
    """An event's `workings` so far, with those of one more of its days."""
    joined = _with_days(workings, of_day, day, first_day)
    if "working_day" in of_day:
        joined.setdefault("working_day", of_day["working_day"])
    if "adjustment" in of_day:
        adjustment = of_day["adjustment"].copy()
        if day != first_day:
            adjustment["date"] = day.isoformat()
        if "adjustment" in workings:
            joined["later_adjustments"] = [*workings.get("later_adjustments", ()), adjustment]
        else:
            joined["adjustment"] = adjustment
    return joined


def _adjustment(rule: DayRule, actual: Floats, expected: Floats, unadjusted: Floats, mean_abs_kw: float) -> Adjustment:
    """Compare the window's `actual` load with what the days `expected`."""
    today, usual = float(actual.mean()), float(expected.mean())
    has_ratio = abs(usual) > NEAR_ZERO * mean_abs_kw and today * usual >= 0 and unadjusted.mean() * usual >= 0
    if rule.adjustment == "multiply" and has_ratio:
        raw = applied = today / usual
        if rule.cap is not None:
            applied = min(max(raw, 1 - rule.cap), 1 + rule.cap)
        if rule.upward_only:  # under export, it is a smaller factor that raises the baseline
            applied = max(applied, 1.0) if usual > 0 else min(applied, 1.0)
        return {"form": "multiply", "raw": _twelve_digits(raw), "applied": _twelve_digits(applied), "window": []}
    raw = applied = today - usual
    if rule.cap is not None and rule.adjustment == "add":
        limit = rule.cap * float(np.abs(unadjusted).mean())
        applied = min(max(raw, -limit), limit)
    if rule.upward_only:
        applied = max(applied, 0.0)
    return {"form": "add", "raw": _twelve_digits(raw), "applied": _twelve_digits(applied), "window": []}


def _twelve_digits(value: float) -> float:
    """Enough for any load. A new NumPy could change later digits, and that would count as a revision."""
    return float(f"{value:.12g}")


class Average:
    """The mean of the hour before the event and the hour after it."""

    look_back_days = 0

    def final_at(self, case: BaselineInputs) -> int:
        """The end of the first hour after the event that lies in no other."""
        try:
            return int(case.free_after(case.end, 1)[-1]) + case.calendar.step
        except UnavailableError:
            return case.end

    def baseline(self, case: BaselineInputs) -> Baseline:
        """One level for the whole event: that of the hour before alone, until the hour after has closed."""
        if not case.started:
            raise UnavailableError("this rule has no baseline until the event starts")
        before, after = case.free_before(case.start, 1), case.free_after(case.end, 1)
        kw = case.measured(before, "the hour before")
        workings: Workings = {"before": _window(before, kw)}
        warnings = case.estimates(np.concatenate((before, after)), "the hours next to the event")
        if before[0] != case.start - HOUR or after[-1] >= case.end + HOUR:
            warnings.append("an hour next to the event falls in another, and was moved to the nearest free one")
        if case.known_until > after[-1]:
            later = case.measured(after, "the hour after")
            workings["after"] = _window(after, later)
            kw = np.concatenate((kw, later))
        else:
            warnings.append("the hour after is still to come: this is the hour before alone")
        return Baseline(np.full(len(case.slots), kw.mean()), workings, warnings, window=before)


class ForecastRule:
    """The median of a forecast that was issued before the event, or before its notice."""

    look_back_days = 0

    def final_at(self, case: BaselineInputs) -> int:
        """The end of the event."""
        return case.end

    def cutoff(self, case: BaselineInputs) -> int:
        """The latest origin from which a forecast may stand as the baseline."""
        if case.end - case.start > HORIZON_HOURS * HOUR:
            raise UnavailableError(f"the event is longer than a forecast, which covers {HORIZON_HOURS} hours")
        # Going back past any adjoining event keeps its slots out even if it was announced afterwards.
        cutoff = int(case.free_before(case.start, 1)[-1]) + case.calendar.step
        if case.notice is not None:
            cutoff = min(cutoff, case.calendar.floor(case.notice))
        return max(cutoff, case.end - HORIZON_HOURS * HOUR)

    def baseline(self, case: BaselineInputs) -> Baseline:
        """The median of the last forecast up to `cutoff`. Once the event has started, that forecast is kept."""
        cutoff = self.cutoff(case)
        frozen = case.frozen
        times = [iso(slot) for slot in case.slots]
        if not frozen or frozen["cutoff"] != iso(cutoff) or {*times} - {point["time"] for point in frozen["points"]}:
            frozen = _freeze(case, cutoff)
        by_time = {point["time"]: point for point in frozen["points"]}
        # Earlier releases froze no tails, and their results stay as they were.
        names = [name for name in tails_last(dict.fromkeys(QUANTILE_NAMES)) if name in by_time[times[0]]]
        columns = {name: np.array([by_time[time][name] for time in times], np.float64) for name in names}
        warnings = [f"forecast: {warning}" for warning in frozen["warnings"]]
        if case.notice is not None and case.notice < cutoff:
            warnings.append("no forecast from before the notice reaches the event's end: the first that does is used")
        if case.started and frozen["origin"] != frozen["cutoff"]:
            warnings.append(f"no forecast was issued at {frozen['cutoff']}: the last one before it is used")
        return Baseline(columns["p50"], {"forecast": frozen}, warnings, columns)


def _freeze(case: BaselineInputs, cutoff: int) -> FrozenForecast:
    forecast = case.forecast_at(min(cutoff, case.known_until))
    if forecast is None or forecast.end < case.end:
        raise UnavailableError(f"no forecast issued by {iso(cutoff)} covers the event")
    part = forecast.between(case.start, case.end).for_payment()
    return {
        "origin": iso(forecast.origin),
        "cutoff": iso(cutoff),
        "model": part.model,
        "checksums": list(part.checksums),
        "warnings": list(part.warnings),
        "points": [
            {"time": iso(slot), **tails_last(dict(zip(QUANTILE_NAMES, map(figure, row), strict=True)))}
            for slot, row in zip(case.between(case.start, case.end), part.kw, strict=True)
        ],
    }


def _window(slots: Instants, actual: Floats) -> list[WindowSlot]:
    return [{"time": iso(slot), "actual": figure(kw)} for slot, kw in zip(slots, actual, strict=True)]


@dataclass(frozen=True)
class Fixed:
    """A load from the configuration, by local time and kind of day. A slot takes the profile's mean over it."""

    profile: FixedProfile | None
    look_back_days = 0

    def final_at(self, case: BaselineInputs) -> int:
        """The end of the event."""
        return case.end

    def baseline(self, case: BaselineInputs) -> Baseline:
        """The profile at each slot's local time, for the kind of day on which that slot lies."""
        if self.profile is None:
            raise UnavailableError("this rule needs a meter's fixed_kw")
        calendar, profile = case.calendar, self.profile
        non_working, working = (
            np.repeat(kw, QUARTERS_A_DAY // len(kw)).reshape(DAY // calendar.step, -1).mean(axis=1)
            for kw in (profile.non_working, profile.working)
        )
        slot_of_day = calendar.wall(case.slots) % DAY // calendar.step
        is_working = [calendar.is_working(calendar.day_of(slot)) for slot in case.slots.tolist()]
        kw = np.where(is_working, working[slot_of_day], non_working[slot_of_day])
        return Baseline(kw, {"fixed_kw": profile.model_dump(mode="json")})


class Nominated:
    """The event's own `baseline_kw`, if it came by the start."""

    look_back_days = 0

    def final_at(self, case: BaselineInputs) -> int:
        """The end of the event."""
        return case.end

    def baseline(self, case: BaselineInputs) -> Baseline:
        """The nominated load in each slot."""
        if (nomination := case.nomination) is None:
            raise UnavailableError("no baseline_kw was accepted before the event's start")
        kw = np.array(nomination.kw, np.float64)
        rows = (case.slots - nomination.start) // nomination.step
        if kw.ndim and (nomination.step != case.calendar.step or rows[0] < 0 or rows[-1] >= len(kw)):
            raise UnavailableError("the baseline_kw that was nominated is for other slots than the event has")
        return Baseline(kw[rows] if kw.ndim else np.full(len(rows), kw), {"nominated_at": iso(nomination.arrived or 0)})


def rules_of(response: Response, fixed_kw: FixedProfile | None = None) -> dict[str, Rule]:
    """Every rule that a meter can use, by name. `fixed_kw` is that meter's fixed baseline, if it has one."""
    zero = Fixed(FixedProfile(working=(0,), non_working=(0,)))
    others: dict[str, Rule] = {"average": Average(), "model": ForecastRule(), "zero": zero}
    others |= {"fixed": Fixed(fixed_kw), "nominated": Nominated()}
    rules: dict[str, Rule] = {rule.name: XOfY(rule) for rule in response.day_rules}
    return rules | {name: rule for name, rule in others.items() if name not in rules}


def rule_in(workings: Workings) -> Rule | None:
    """The rule as a result's workings state it, if it is one that has parameters."""
    if "parameters" in workings:
        return XOfY(DayRule.model_validate(workings["parameters"]))
    return Fixed(FixedProfile.model_validate(workings["fixed_kw"])) if "fixed_kw" in workings else None


def differs_from_preset(name: str, workings: Workings) -> bool:
    """Whether the workings state other parameters than those of the preset called `name`, if there is one."""
    stated = rule_in(workings)
    site = Response(look_back_days=stated.look_back_days) if stated and stated.look_back_days else Response()
    preset = rules_of(site, stated.profile if isinstance(stated, Fixed) else None).get(name)
    if isinstance(preset, XOfY) and workings.get("parameters", {}).keys().isdisjoint(("holidays", "each_day")):
        # Stored results may be of the British presets as they were before they had these two.
        preset = XOfY(preset.parameters.model_copy(update={"holidays": None, "each_day": False}))
    return bool(stated and preset and stated != preset)


def baseline_of(rule: Rule, case: BaselineInputs) -> Baseline:
    """A rule's baseline, or `UnavailableError`.

    A rule that reads the meter's load reads it without announced transfers, and those in the event are then added.
    """
    transfer_kw = case.series.transfer_kw
    if not transfer_kw.any() or not isinstance(rule, XOfY | Average):
        return rule.baseline(case)
    baseline = rule.baseline(case.less(transfer_kw))
    if not (in_event := transfer_kw[case.index(case.slots)]).any():
        return baseline
    warning = "announced transfers are taken out of the load that the rule reads, and added to its baseline"
    return replace(baseline, kw=baseline.kw + in_event, warnings=[*baseline.warnings, warning])
