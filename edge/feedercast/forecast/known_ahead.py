"""The user's inputs that are known ahead, around the models: what they add is taken out of the past, and added back."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from feedercast.forecast.features.frame import Frame, frame_of
from feedercast.forecast.features.issued_weather import ISSUED_LEAD_HOURS
from feedercast.forecast.input_effects import LAG_SLOTS, Clock, Effect, effects_in
from feedercast.forecast.pretrained.hours import known_mean
from feedercast.forecast.result import HORIZON_HOURS, LOG_ODDS, MEDIAN, OUTSIDE, PARTS, QUANTILE_NAMES, Forecast
from feedercast.series.calendar import DAY, HOUR, Calendar
from feedercast.series.own_inputs import MOST_KNOWN_AHEAD
from feedercast.series.slots import Floats, Series, Source
from feedercast.series.stuck import STUCK_HOURS
from feedercast.validation import validated

_LEARNT_DAYS = 420  # over a year, so that they hold every school holiday
_UNLIKE_SHARE = 0.01  # of an input's values beside sound load, at either end
_AS_ISSUED_DAYS = 14  # that show how far an input is revised
_LOGISTIC_SCALE = np.sqrt(3) / np.pi  # from a standard deviation to the distance of each quantile, in log-odds
_TAKEN_NAMES = (*PARTS, OUTSIDE, *QUANTILE_NAMES, "time", "meter", "limit_kw", "export_limit_kw", "overload_risk")


@dataclass(frozen=True, eq=False)
class WithInputs:
    """A source whose slots have their `input_kw`."""

    source: Source
    calendar: Calendar
    end: int = 0  # of the load that was learnt from, in seconds since the epoch
    effects: Mapping[str, Effect] = field(default_factory=dict)
    unused: Mapping[str, str] = field(default_factory=dict)  # the reason for each input that has no effect

    def between(self, start: int, end: int) -> Series:
        """The slots from one boundary to another. Where an input is missing, it is taken to add what is usual."""
        if not self.effects:
            return self.source.between(start, end)
        series, clock = self._with_margins(start, end)
        input_kw = np.zeros(len(series))
        for name, effect in self.effects.items():
            kw = effect.kw(_values(series, name), clock)
            input_kw += np.where(np.isnan(kw), effect.usual_kw[clock.day_hour], kw)
        return replace(series, input_kw=input_kw).between(start, end)

    def completed(self, forecast: Forecast) -> Forecast:
        """A forecast with a part for each input, wider bands where one is in doubt, and warnings.

        `forecast` has had `input_kw` added, and gives that as a part of the recent deviation.
        """
        warnings = [f"{name} is not used: {reason}" for name, reason in self.unused.items()]
        if not self.effects:
            return replace(forecast, warnings=(*forecast.warnings, *warnings)) if warnings else forecast
        series, clock = self._with_margins(forecast.origin - _AS_ISSUED_DAYS * DAY, forecast.end)
        now, count = (forecast.origin - series.start) // series.step, len(forecast.kw)
        ahead, parts = slice(now, now + count), dict(forecast.parts)
        moved_kw, variance = np.zeros(count), np.zeros(count)
        for name, effect in self.effects.items():
            values, usual_kw = _values(series, name), effect.usual_kw[clock.day_hour]
            off_kw = effect.kw(values, clock) - usual_kw
            is_missing = np.isnan(off_kw[ahead])
            # Where it is missing, it goes on as it was last known, and less so with each slot.
            last = np.maximum.accumulate(np.where(np.isnan(off_kw), 0, np.arange(len(series))))[ahead]
            kept = effect.carry_over ** (np.arange(now, now + count) - last)
            # If that was before the origin, the models have seen what came of it.
            carried_kw = np.where(last >= now - 1, kept * off_kw[last], 0)
            parts[part_name(name)] = part_kw = usual_kw[ahead] + carried_kw
            parts["recent"] = parts["recent"] - part_kw + is_missing * carried_kw
            moved_kw += is_missing * carried_kw
            variance += effect.spread_kw[clock.day_hour[ahead]] ** 2 * (1 - kept**2)
            variance += ~is_missing * _revised_variance(name, effect, series, clock, now, count)
            warnings += _doubts(name, effect, values[ahead][: HORIZON_HOURS * HOUR // series.step], series.step)
        offsets = forecast.kw - forecast.kw[:, MEDIAN, None]
        offsets = np.sign(LOG_ODDS) * np.hypot(offsets, np.sqrt(variance)[:, None] * _LOGISTIC_SCALE * LOG_ODDS)
        kw = (forecast.kw[:, MEDIAN] + moved_kw)[:, None] + offsets
        if not (series.kw[:now] < 0).any() and forecast.kw.min() >= 0:  # doubt is no reason to expect an export
            kw = np.maximum(kw, 0)
        parts["recent"] = parts["recent"] + kw[:, MEDIAN] - forecast.kw[:, MEDIAN] - moved_kw
        return replace(forecast, kw=kw, parts=parts, warnings=(*forecast.warnings, *warnings))

    def _with_margins(self, start: int, end: int) -> tuple[Series, Clock]:
        """The slots of a span, and those beside it that its lags read."""
        margin = max(map(abs, LAG_SLOTS)) * self.calendar.step
        series = self.source.between(start - margin, end + margin)
        return series, Clock.of(Frame(self.calendar, series.start, series.kw, {}, ()), self.end)


class InputEffects:
    """One meter's. They are learnt once a day from the slots up to midnight, and are kept only to save time."""

    def __init__(self, calendar: Calendar, stuck_hours: float = STUCK_HOURS) -> None:
        self._calendar, self._stuck_hours = calendar, stuck_hours
        self._learnt: tuple[tuple[str, ...], WithInputs] | None = None

    def added_to(self, source: Source, origin: int) -> WithInputs:
        """`source` with what its inputs add, as that is known at the boundary `origin`.

        An input that has been missing for a day is left out, as if the meter had never had it.
        """
        calendar = self._calendar
        recent = source.between(origin - DAY, origin + DAY)
        unused = {
            name: "it has had no value for a day, so the bands are as wide as without it"
            for name in recent.known_ahead
            if np.isnan(_values(recent, name)).all()
        }
        names = tuple(name for name in recent.known_ahead if name not in unused)
        unused |= dict.fromkeys(names[MOST_KNOWN_AHEAD:], f"a meter has at most {MOST_KNOWN_AHEAD} inputs known ahead")
        if not (names := names[:MOST_KNOWN_AHEAD]):
            return WithInputs(source, calendar, unused=unused)
        end = calendar.day_span(calendar.day_of(origin))[0]
        if not self._learnt or (self._learnt[0], self._learnt[1].end) != (names, end):
            self._learnt = names, _learnt(source, calendar, names, end, self._stuck_hours)
        return replace(self._learnt[1], source=source, unused={**self._learnt[1].unused, **unused})

    def revise(self, since: int) -> None:
        """Slots or inputs from `since` on have changed. If any of them was learnt from, all is learnt again."""
        if self._learnt and since < self._learnt[1].end:
            self._learnt = None


def with_input_kw(series: Series, calendar: Calendar, stuck_hours: float = STUCK_HOURS) -> Series:
    """A whole history with its `input_kw`, as a forecast from the end of its load would have it."""
    if not series.known_ahead:
        return series
    end = calendar.day_span(calendar.day_of(series.load_end))[0]
    names = series.known_ahead[:MOST_KNOWN_AHEAD]
    return _learnt(series, calendar, names, end, stuck_hours).between(series.start, series.end)


def whole_load_frame(series: Series, calendar: Calendar, stuck_hours: float = STUCK_HOURS) -> Frame:
    """For a user's model to learn from: the whole load. A jump that an input explains is not flagged as a fault."""
    checked = validated(with_input_kw(series, calendar, stuck_hours), calendar, stuck_hours=stuck_hours)
    return frame_of(replace(checked, input_kw=np.zeros(len(series))), calendar, validate=False)


def part_name(name: str) -> str:
    """What an input's part of a forecast is called: its own name, unless that already means something there."""
    return f"{name} input" if name in _TAKEN_NAMES else name


def _learnt(source: Source, calendar: Calendar, names: tuple[str, ...], end: int, stuck_hours: float) -> WithInputs:
    """Flagged load is learnt from only where an input has an unusual value, which may well explain it."""
    start = calendar.day_span(calendar.day_of(end - _LEARNT_DAYS * DAY))[0]
    series = validated(source.between(start, end), calendar, stuck_hours=stuck_hours)
    inputs = {**series.inputs, **{name: _values(series, name) for name in names}}
    flags, is_sound = series.flags.copy(), (series.flags == 0) & ~np.isnan(series.kw)
    for values in (inputs[name] for name in names):
        if len(sound := values[is_sound & ~np.isnan(values)]):
            low, high = np.quantile(sound, (_UNLIKE_SHARE, 1 - _UNLIKE_SHARE))
            flags[(values < low) | (values > high)] = 0
    series = replace(series, inputs=inputs, flags=flags, known_ahead=names, input_kw=np.zeros(len(series)))
    return WithInputs(source, calendar, end, *effects_in(frame_of(series, calendar, validate=False), end))


def _values(series: Series, name: str) -> Floats:
    return series.inputs.get(name, np.full(len(series), np.nan))


def _revised_variance(name: str, effect: Effect, series: Series, clock: Clock, now: int, count: int) -> Floats:
    """For `count` leads, in kW squared: how far the input as it was issued has been from its last word."""
    last_kw = effect.kw(_values(series, name), clock)[:now]
    by_lead: dict[int, float] = {}
    for lead_hours in ISSUED_LEAD_HOURS:
        if (issued := series.issued_weather.get((name, lead_hours))) is not None:
            variance = known_mean((effect.kw(issued, clock)[:now] - last_kw) ** 2)
            if not np.isnan(variance):
                by_lead[lead_hours] = float(variance)
    hours = np.arange(1, count + 1) * series.step / HOUR
    return np.interp(hours, list(by_lead), list(by_lead.values())) if by_lead else np.zeros(count)


def _doubts(name: str, effect: Effect, ahead: Floats, step: int) -> Iterator[str]:
    """Warn if an input's values `ahead` of the origin are missing, or are unlike any that were learnt from."""
    if (is_missing := np.isnan(ahead)).any():
        first, hours = is_missing.argmax() * step / HOUR, is_missing.sum() * step / HOUR
        when = f"from {first:g} h ahead" if first else "from now"
        yield f"{name} is missing for {hours:g} of the next {HORIZON_HOURS} hours, {when}: their bands are wider"
    if len(beyond := ahead[(ahead < effect.span.low) | (ahead > effect.span.high)]):
        held = beyond[0].clip(effect.span.low, effect.span.high)
        yield f"{name} of {beyond[0]:.4g} is far outside its usual range, and counts as {held:.4g}: check its unit"
