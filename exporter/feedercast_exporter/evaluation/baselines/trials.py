"""The gateway's rules over a history: on made-up events, on its real ones, and with the load raised on purpose."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import count

import numpy as np

from feedercast.forecast.bundles import Model
from feedercast.response import (
    MAX_DAYS,
    BaselineInputs,
    EventResult,
    Fixed,
    Nominated,
    Rule,
    UnavailableError,
    baseline_of,
    flags_by_name,
    runs,
    settle,
    span,
)
from feedercast.series import DAY, HOUR, STUCK_HOURS, Calendar, Floats, Mask, Series, iso
from feedercast.store import Event
from feedercast.validation import validated
from feedercast_exporter.evaluation.backtest import forecaster_with

GAMED_HOURS = (1, 2, 4)
GAMED_SHARE = 0.1  # of the mean absolute load
_GAMED_EVERY_HOURS = 5 * 24 + 5  # leaves ordinary days between events, and visits every hour and weekday
_GAMED_EVENTS = 24


@dataclass(frozen=True)
class Terms:
    """The calendar, rules and settings by which a site settles."""

    calendar: Calendar
    rules: Mapping[str, Rule]
    stuck_hours: float = STUCK_HOURS
    accept_estimates: bool = False
    notice_hours: int = 0
    bundle: Model | None = None


@dataclass(frozen=True, eq=False)
class Trial:
    """A made-up event. Nothing was delivered, so a perfect baseline equals the actual load."""

    start: int
    hours: int
    actual: Floats
    baselines: dict[str, Floats]  # of each rule that gave one


@dataclass(frozen=True, eq=False)
class SettledEvent:
    """An event's span, and its final result under each rule."""

    start: int
    end: int
    results: dict[str, EventResult]


class SimulatedGateway:
    """Settles as a gateway would whose meter recorded `series`. Ask it about events in the order of their starts."""

    def __init__(self, series: Series, terms: Terms) -> None:
        temperature = {name: values for name, values in series.inputs.items() if name == "temperature"}
        self._terms, self._series = terms, replace(series, inputs=temperature)
        self._look_back_days = max(rule.look_back_days for rule in terms.rules.values())
        forecaster = forecaster_with(terms.bundle, terms.calendar, terms.stuck_hours)
        self._forecast_at = lru_cache(maxsize=64)(lambda origin: forecaster.forecast(series, origin))

    def inputs(self, start: int, end: int) -> BaselineInputs:
        """What a rule sees of an event between two slot boundaries."""
        terms, series = self._terms, self._series.between(*span(start, end, self._look_back_days))
        slots = np.arange(start, end, series.step, dtype=np.int64)
        series.event[(slots - series.start) // series.step] = True
        today = series.between(terms.calendar.day_span(terms.calendar.day_of(start))[0], end)
        return BaselineInputs(
            terms.calendar,
            series,
            start,
            end,
            slots,
            known_until=series.end,
            stuck_hours=terms.stuck_hours,
            accept_estimates=terms.accept_estimates,
            notice=start - terms.notice_hours * HOUR if terms.notice_hours else None,
            forecast_at=self._forecast_at,
            first_response=int(today.times[today.event.argmax()]),
        )

    def settle(self, start: int, end: int) -> SettledEvent:
        """Settle an event between two slot boundaries under every rule."""
        event, inputs = Event(iso(start), start, end), self.inputs(start, end)
        by_time: dict[int, BaselineInputs] = {}  # so that rules share the work of finding flags
        results = {}
        for name, rule in self._terms.rules.items():
            until = min(inputs.series.end, inputs.certain_at(rule))
            results[name] = settle(
                event, by_time.setdefault(until, replace(inputs, known_until=until)), name, rule, "final"
            )
        return SettledEvent(start, end, results)

    @cached_property
    def _validated(self) -> Series:
        """The history with its flags, found once: made-up events are thousands, and move no load."""
        return validated(self._series, self._terms.calendar, stuck_hours=self._terms.stuck_hours)

    def trial(self, start: int, hours: int) -> Trial | None:
        """Each rule's baseline for a made-up event. None on a day with a real event, or without sound readings."""
        calendar, end = self._terms.calendar, start + hours * HOUR
        days = calendar.day_span(calendar.day_of(start))[0], calendar.day_span(calendar.day_of(end - 1))[1]
        if self._series.between(*days).event.any():
            return None
        inputs = self.inputs(start, end)
        flags = flags_by_name(self._validated.between(inputs.series.start, inputs.series.end))
        inputs = replace(inputs, recorded_flags=flags)
        actual = inputs.payable[inputs.index(inputs.slots)]
        if np.isnan(actual).any():
            return None
        baselines = {}
        for name, rule in self._terms.rules.items():
            try:
                baselines[name] = baseline_of(rule, inputs).kw
            except UnavailableError:
                continue
        return Trial(start, hours, actual, baselines)


def usual_rules(rules: Mapping[str, Rule], own: Collection[str] = ()) -> list[str]:
    """The rules worth judging on a history: those that read it, and a fixed one among the meter's `own`."""
    return [
        name
        for name, rule in rules.items()
        if not isinstance(rule, Nominated) and (name in own or not isinstance(rule, Fixed))
    ]


def starts(calendar: Calendar, start: int, end: int, most: int) -> range:
    """At most `most` whole local hours: every n-th, with n chosen so that each hour of the week gets its share."""
    first = next(slot for slot in count(calendar.ceil(start), calendar.step) if not calendar.local(slot).minute)
    least = max(1, math.ceil((end - first) / HOUR / most))
    return range(first, end, next(n for n in count(least) if math.gcd(n, 7 * 24) == 1) * HOUR)


def made_up_events(series: Series, terms: Terms, at: Sequence[int], lengths: Sequence[int]) -> Iterator[Trial]:
    """A trial for each start in `at` and each of the `lengths`, in hours. Each is judged as if it were the only one."""
    gateway = SimulatedGateway(series, terms)
    return (trial for start in at for hours in lengths if (trial := gateway.trial(start, hours)))


def real_events(series: Series, terms: Terms) -> list[SettledEvent]:
    """Each run of event slots, settled under every rule. A run too long to be a response is an outage."""
    gateway = SimulatedGateway(series, terms)
    spans = runs(series.event, series.start, series.step)
    return [gateway.settle(start, end) for start, end in spans if end - start <= MAX_DAYS["response"] * DAY]


def gaming(series: Series, terms: Terms, since: int, hours: int = 2) -> dict[str, list[float | None]]:
    """For each rule, the kW that the baseline gains for each kW of load added in the last `GAMED_HOURS` before events.

    The same made-up events are settled on the history as it is, and as a participant who always cheats would leave it.
    """
    every = starts(terms.calendar, since, series.end - DAY, len(series))[::_GAMED_EVERY_HOURS]
    at = [start for start in every if not series.between(start - DAY, start + DAY).event.any()][-_GAMED_EVENTS:]
    added_kw = GAMED_SHARE * float(np.nanmean(np.abs(series.between(since, series.end).kw)))

    def within(before: int, after: int) -> Mask:
        lead = series.times[:, None] - np.array(at, np.int64)
        return np.asarray(((lead >= -before * HOUR) & (lead < after * HOUR)).any(axis=1))

    def delivered_kwh(raised_hours: int) -> Floats:
        kw = series.kw + added_kw * within(raised_hours, 0)
        gateway = SimulatedGateway(replace(series, kw=kw, event=series.event | within(0, hours)), terms)
        results = (gateway.settle(start, start + hours * HOUR).results.values() for start in at)
        figures = [[result["delivered_kwh"] for result in each] for each in results]
        return np.array(figures, np.float64).reshape(len(at), len(terms.rules))

    honest = delivered_kwh(0)
    gains: dict[str, list[float | None]] = {name: [] for name in terms.rules}
    for raised_hours in GAMED_HOURS:
        for name, extra in zip(terms.rules, (delivered_kwh(raised_hours) - honest).T, strict=True):
            known = extra[~np.isnan(extra)]
            gains[name].append(float(known.mean() / hours / added_kw) if len(known) and added_kw else None)
    return gains
