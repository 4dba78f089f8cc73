"""All that a settlement was worked out from, as plain JSON. It is kept with each revision, and goes into statements.

The store's slots may later be corrected or deleted, and the configuration changed. The evidence stays as it was.
"""

from collections.abc import Iterable
from dataclasses import replace
from datetime import date, timedelta
from typing import Any

import numpy as np

from feedercast.config.response import Response
from feedercast.messages.settlement import EventResult
from feedercast.response.baselines.gaming import COMPARED_DAYS
from feedercast.response.baselines.inputs import BaselineInputs, Rule, span
from feedercast.response.baselines.rules import XOfY, rule_in, rules_of
from feedercast.response.events.json_event import check_limits
from feedercast.response.settlement.delivery import settle, settle_availability
from feedercast.series.calendar import DAY, STEP_MINUTES, Calendar, iso, seconds_of
from feedercast.series.slots import Floats, Mask, Quality, Series
from feedercast.site.schedule import runs
from feedercast.store.ledger import Event

Evidence = dict[str, Any]

_BUILT_IN = rules_of(Response())


def evidence_of(event: Event, inputs: BaselineInputs, rule: Rule, result: EventResult) -> Evidence:
    """What `recompute` needs besides the result's own workings. It starts at the first day that was looked at."""
    calendar, workings = inputs.calendar, result["workings"]
    window = (*workings.get("before", ()), *(workings["adjustment"]["window"] if "adjustment" in workings else ()))
    earliest = min((inputs.start, *(seconds_of(slot["time"]) for slot in window)))
    days = [day["date"] for day in (*workings.get("days_used", ()), *workings.get("days_dropped", ()))]
    days_back = (calendar.day_of(inputs.start) - date.fromisoformat(min(days))).days if days else 0
    if isinstance(rule, XOfY) and rule.parameters.too_few_days == "event-days":
        days_back = rule.look_back_days
    start = max(inputs.series.start, earliest - (max(days_back, COMPARED_DAYS if window else 0) + 2) * DAY)
    series = inputs.series.between(start, inputs.known_until)
    rows = slice((start - inputs.series.start) // series.step, (series.end - inputs.series.start) // series.step)
    first_day, last_day = calendar.day_of(start), calendar.day_of(series.end)
    dates = [first_day + timedelta(days) for days in range((last_day - first_day).days + 1)]
    evidence = {
        "event": event.as_json(),
        "start": iso(start),
        "load_kw": _numbers(series.kw),
        "estimated": _spans(series.quality == Quality.ESTIMATED, series),
        "flagged": {name: spans for name, mask in inputs.flagged.items() if (spans := _spans(mask[rows], series))},
        "events": _spans(inputs.series.event, inputs.series),
        "paid": _spans(np.isin(series.times, inputs.slots), series),
        "non_working_days": [day.isoformat() for day in dates if not calendar.is_working(day)],
        "notice": inputs.notice,
        "first_response": inputs.first_response,
    }
    if isinstance(rule, XOfY) and (holidays := rule.parameters.holidays):
        evidence["rule_days_off"] = [day.isoformat() for day in dates if not inputs.is_working(day, holidays)]
    if series.transfer_kw.any():
        evidence["transfer_kw"] = _numbers(series.transfer_kw)
    if "temperature" in series.inputs:
        evidence["temperature"] = _numbers(series.inputs["temperature"])
    return evidence


def recompute(result: EventResult, evidence: Evidence) -> EventResult:
    """Settle an event again from its evidence. Of `result`, only the terms are read: the rule, scheme and forecast."""
    workings, event = result["workings"], Event.from_json(evidence["event"])
    check_limits(event, None, 0)
    terms = workings.get("payment")
    if terms:  # the order and the prices are the event's
        terms = terms | {
            "order_kw": event.order_kw or 0,
            "price_per_kwh": event.price_per_kwh,
            "penalty_per_kwh": event.penalty_per_kwh,
        }
    if event.kind == "availability":
        return settle_availability(event, [(seconds_of(a), seconds_of(b)) for a, b in evidence["paid"]], "final", terms)

    rule = rule_in(workings) or _BUILT_IN.get(result["rule"], _BUILT_IN["nominated"])
    calendar = _RecordedCalendar(workings["timezone"], workings["step_minutes"], evidence["non_working_days"])
    start, end = calendar.floor(event.start), calendar.ceil(event.end)
    first, last = span(start, end, rule.look_back_days)
    times = np.arange(first, last, calendar.step, dtype=np.int64)
    recorded = load_of(evidence, calendar.step)

    def column(key: str) -> Floats:
        return load_of(evidence, calendar.step, key).between(first, last).kw

    def mask(spans: Iterable[list[str]]) -> Mask:
        marked = np.zeros(len(times), np.bool_)
        for since, until in spans:
            marked[slice(*np.searchsorted(times, (seconds_of(since), seconds_of(until))))] = True
        return marked

    series = recorded.between(first, last)
    series.quality[mask(evidence["estimated"])] = Quality.ESTIMATED
    if "temperature" in evidence:
        series = replace(series, inputs={"temperature": column("temperature")})
    if "transfer_kw" in evidence:
        series = replace(series, transfer_kw=np.nan_to_num(column("transfer_kw")))
    inputs = BaselineInputs(
        calendar,
        replace(series, event=mask(evidence["events"])),
        start,
        end,
        times[mask(evidence["paid"])],
        known_until=recorded.end,
        accept_estimates=workings["accept_estimates"],
        notice=evidence["notice"],
        frozen=workings.get("forecast"),
        nomination=event.nomination,
        first_response=evidence["first_response"],
        recorded_flags={name: mask(spans) for name, spans in evidence["flagged"].items()},
        recorded_days_off=frozenset(map(date.fromisoformat, evidence.get("rule_days_off", ()))),
    )
    return settle(event, inputs, result["rule"], rule, "final", terms)


def load_of(evidence: Evidence, step: int, key: str = "load_kw") -> Series:
    """The evidence's load, or its column `key`, as slots of `step` seconds."""
    return Series.of(seconds_of(evidence["start"]), step, np.array(evidence[key], np.float64))


class _RecordedCalendar(Calendar):
    """Has the working days that the gateway had, whatever this machine's list of holidays says."""

    def __init__(self, timezone: str, step_minutes: int, non_working_days: list[str]) -> None:
        if step_minutes not in STEP_MINUTES:
            raise ValueError(f"{step_minutes!r} minutes is no step")
        super().__init__(timezone, step_minutes, extra_holidays=map(date.fromisoformat, non_working_days))

    def is_working(self, day: date) -> bool:
        return day not in self.extra_holidays


def _numbers(values: Floats) -> list[float | None]:
    return [None if np.isnan(value) else value for value in values.tolist()]


def _spans(mask: Mask, series: Series) -> list[list[str]]:
    return [[iso(start), iso(end)] for start, end in runs(mask, series.start, series.step)]
