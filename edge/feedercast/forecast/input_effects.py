"""How much load follows each of the user's inputs that are known ahead, learnt from the meter's past.

It is a regression, in which an input is credited only with what nothing else explains:

- It reads changes from hour to hour, so that a load and an input that merely drift together show nothing.
- The calendar and the weather are taken out of both the load and the input (Frisch and Waugh, 1933).
- Both are then filtered until the load's errors no longer carry over (Cochrane and Orcutt, 1949).
- Faults count for little (Huber, 1964), and so do the hours and weeks in which the load is unruly.
- Terms join one at a time, and only on clear evidence. An input with none has no effect at all.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np

from feedercast.forecast.features.frame import Frame, Indices
from feedercast.forecast.pretrained.hours import hours_of, known_mean
from feedercast.forecast.pretrained.regression import WeatherScale, terms_of
from feedercast.series.calendar import DAY, HOUR
from feedercast.series.slots import Floats, Mask

LAG_SLOTS = (1, -1, 2)  # by which the load may follow an input; -1 is a plant that starts up a slot early
LEAST_HOURS = 36  # with both load and the input

_DAY_HOURS = 48  # the hours of a working day, and then those of a day off
_USUAL_DAYS = 28  # whose mean effect stands in for an input that is missing
_REACH_SHARE = 0.5  # of an input's usual range, by which its effect goes on growing beyond that range
_RARE_SHARE = 0.005  # of the values, at either end, that lie outside the usual range
_MOST_BENDS = 7
_GROWTH_DAYS = (3, 7, 14, 28, 56, 112)  # an effect may have changed its size between once and twice this long ago
_CLEAR_CHI_SQUARE = 25.0  # five standard errors: chance gives that once in a million tries
_LEAST_OWN_SHARE = 0.002  # of a term's variance, that is neither calendar, nor weather, nor the terms before it
_DRIFT_DAYS = 56  # between the times at which the load may have a daily shape of its own
_LEAST_SHAPE_DAYS, _LEAST_SHAPE_SWINGS = 21, 2  # such as into one school holiday, and out of it
_FOLDS = 6  # spans of time, each of which tests a daily shape that was learnt from the others
_SHAPE_PENALTY_SHARES = (0.001, 0.01, 0.1)  # of the evidence that an hour of the day has on average
_CARRY_OVER_HOURS = (1, 2, 3, 24)
_ROUNDS = 3  # of choosing terms, and then judging the errors again
_HUBER_ERRORS = 2.0  # usual errors, beyond which an hour counts for less
_WILD_ERRORS = 6.0  # mean errors, beyond which one says no more of how unruly its hour and its week are
_HOUR_PRIOR_DAYS = 14  # that it takes to half believe that an hour of the day is more unruly than others
_RIDGE_DAYS = 10.0  # on the calendar and the weather, when there are only as many days as they have terms


class Term(NamedTuple):
    """One way in which load may follow an input."""

    kind: Literal["level", "working", "bend", "hour"]
    at: float = 0  # a bend's value, or one of the `_DAY_HOURS`
    lag_slots: int = 0
    growth_days: int = 0  # if it has not always been there: one of `_GROWTH_DAYS`


@dataclass(frozen=True, eq=False)
class Clock:
    """What terms read of the calendar, for each of some consecutive slots."""

    day_hour: Indices  # the local hour, plus 24 on a day off
    age_days: Floats  # at the end of the load that is learnt from; negative after it

    @classmethod
    def of(cls, frame: Frame, end: int) -> Self:
        """For a frame's slots. `end` is in seconds since the epoch."""
        return cls((frame.hour + 24 * frame.day_off[frame.day]).astype(np.int64), (end - frame.times) / DAY)


@dataclass(frozen=True)
class Span:
    """The values of an input that its effect follows, in its own unit. It has the same effect at any beyond."""

    low: float
    high: float
    zero: float  # at which it is taken to add nothing: 0, or the nearest to that which is usual

    @classmethod
    def of(cls, known: Floats) -> Self:
        """From past values that differ. A code such as -999 among them does not stretch it."""
        low, high = np.quantile(known, (_RARE_SHARE, 1 - _RARE_SHARE), method="nearest").tolist()
        if low == high:
            low, high = float(known.min()), float(known.max())
        reach = _REACH_SHARE * (high - low)
        return cls(low - reach, high + reach, min(max(0.0, low), high))

    def term(self, term: Term, values: Floats, clock: Clock) -> Floats:
        """A term for each slot, from the input's `values`. It is NaN where they are."""
        if term.lag_slots:
            lagged = values.take(np.arange(len(values)) - term.lag_slots, mode="clip")
            values = np.where(np.isnan(lagged + values), values, lagged)
        size: Floats = values.clip(self.low, self.high) - self.zero
        if term.kind == "bend":
            size = np.maximum(size + self.zero, term.at) - max(self.zero, term.at)
        elif term.kind != "level":
            size *= clock.day_hour < 24 if term.kind == "working" else clock.day_hour == term.at
        return size * (2 - clock.age_days / term.growth_days).clip(0, 1) if term.growth_days else size


@dataclass(frozen=True, eq=False)
class Effect:
    """What one input adds to the load, and what to expect of it where the input is missing."""

    span: Span
    coefficients: Mapping[Term, float]
    usual_kw: Floats  # for each of the `_DAY_HOURS`
    spread_kw: Floats  # the standard deviation about that
    carry_over: float  # the share of a difference from usual that is left a slot later

    @classmethod
    def of(cls, span: Span, coefficients: Mapping[Term, float], values: Floats, clock: Clock) -> Self:
        """With what is usual for these past `values`."""
        kw = _sum_of(span, coefficients, values, clock)
        is_recent = clock.age_days < clock.age_days[~np.isnan(kw)].min() + _USUAL_DAYS
        usual_kw = _usual_kw(np.where(is_recent, kw, np.nan), clock)
        off_kw = kw - usual_kw[clock.day_hour]
        variance = known_mean(off_kw**2)
        # A few weeks show only roughly how the spread differs through the day.
        spread_kw = np.sqrt(0.8 * _means_by(clock.day_hour, off_kw**2, _DAY_HOURS) + 0.2 * variance)
        carry_over = np.nan_to_num(known_mean(off_kw[1:] * off_kw[:-1]) / (variance or 1))
        return cls(span, coefficients, usual_kw, spread_kw, float(carry_over.clip(0, 0.99)))

    def kw(self, values: Floats, clock: Clock) -> Floats:
        """For each slot; NaN where `values` is."""
        return _sum_of(self.span, self.coefficients, values, clock)


def effects_in(frame: Frame, end: int) -> tuple[dict[str, Effect], dict[str, str]]:
    """The effect of each of `frame.known_ahead` that has one, and for each other the reason why it has none.

    The frame is whole days up to `end`, a local midnight in seconds since the epoch.
    """
    clock, has_load = Clock.of(frame, end), ~np.isnan(frame.kw)
    known = {name: frame.inputs[name][has_load & ~np.isnan(frame.inputs[name])] for name in frame.known_ahead}
    reasons = {}
    for name, values in known.items():
        if len(values) < LEAST_HOURS * frame.per_hour:
            reasons[name] = f"there are under {LEAST_HOURS} hours of load with it to learn from"
        elif values.min() == values.max():
            reasons[name] = "it has not changed, so its effect cannot be seen"
            if values[0] and len(values) < has_load.sum():
                reasons[name] += ". An empty cell is unknown: write 0 for off"
    spans = {name: Span.of(values) for name, values in known.items() if name not in reasons}
    if not spans:
        return {}, reasons

    rows = _Rows(frame, clock, spans)
    found = _fitted(rows, {name: _bends(known[name], span) for name, span in spans.items()})
    for name in spans:
        if name not in found:
            is_own = rows.column(name, Term("level")).any()
            reasons[name] = (
                "the load has not clearly followed it" if is_own else "it only repeats the calendar or the weather"
            )
    return {name: Effect.of(spans[name], found[name], frame.inputs[name], clock) for name in found}, reasons


class _Rows:
    """A frame's load and terms as changes from hour to hour, less all that the calendar and the weather say.

    The hours are whole days on the local clock, from the first that has load and an input. An unknown one is 0.
    """

    def __init__(self, frame: Frame, clock: Clock, spans: Mapping[str, Span]) -> None:
        self._frame, self._clock, self._spans = frame, clock, spans
        has_input = (~np.isnan([frame.inputs[name] for name in spans])).any(axis=0)
        first_day, last_day = frame.wall[has_input & ~np.isnan(frame.kw)][0] // DAY, frame.wall[-1] // DAY
        hours = hours_of(frame, int(first_day) * DAY, int(last_day + 1 - first_day) * DAY // HOUR)
        first_slots = (frame.calendar.from_wall(hours.wall) - frame.start) // frame.calendar.step
        self._slots = (first_slots + np.arange(frame.per_hour)[:, None]).clip(0, len(frame) - 1).astype(np.intp)
        # Those terms have no Tuesday or Wednesday of their own, which a weekly plan may well have.
        others = np.vstack((terms_of(hours, WeatherScale.of(hours.weather)), hours.weekday == [[1], [2]]))
        # The load's daily shape drifts with the seasons, and no input is to be credited with that.
        age = np.arange(len(hours))[::-1] / (24 * _DRIFT_DAYS)
        drift = np.maximum(1 - np.abs(age - np.arange(age[0] + 1)[:, None]), 0)
        others = np.vstack((others, np.diff(others, prepend=others[:, :1]), 3 * drift))
        others = others[others.any(axis=1)]
        self._others = others.reshape(len(others), -1, 24).transpose(2, 1, 0).astype(np.float64)  # (24, days, terms)

        load_kw = self._changes(frame.kw)
        self.is_known: Mask = ~np.isnan(load_kw)
        self.kw = self._own_part(load_kw, self._solver(self.is_known))
        self._known = {name: self.is_known & ~np.isnan(self._changes(frame.inputs[name])) for name in spans}
        # Only one input's are kept at a time, to save memory.
        self._name, self._name_solver = "", np.zeros(0)
        self._columns: dict[Term, Floats] = {}

    def column(self, name: str, term: Term) -> Floats:
        """One term of one input. It is 0 throughout if it has next to nothing of its own."""
        if self._name != name:
            self._name, self._name_solver, self._columns = name, self._solver(self._known[name]), {}
        if term not in self._columns:
            by_slot = self._spans[name].term(term, self._frame.inputs[name], self._clock)
            hourly = np.where(self._known[name], self._changes(by_slot), np.nan)
            own = self._own_part(hourly, self._name_solver)
            self._columns[term] = own * (own @ own > _LEAST_OWN_SHARE * np.nansum(hourly**2))
        return self._columns[term]

    def can_show_a_shape(self, name: str) -> bool:
        """Whether an input has been high and low often enough that its days differ by more than their season."""
        hourly = np.where(self._known[name], self._frame.inputs[name][self._slots[0]], np.nan)
        known = hourly[~np.isnan(hourly)]
        if len(known) < 24 * _LEAST_SHAPE_DAYS:
            return False
        low, high = np.quantile(known, (_RARE_SHARE, 1 - _RARE_SHARE))
        far = known[np.abs(known - (low + high) / 2) > (high - low) / 8]
        return int(np.count_nonzero(np.diff(far > (low + high) / 2))) >= _LEAST_SHAPE_SWINGS

    def _changes(self, by_slot: Floats) -> Floats:
        changes: Floats = np.diff(by_slot[self._slots].mean(axis=0), prepend=np.nan)
        return changes

    def _solver(self, is_known: Mask) -> Floats:
        """(24, terms, days): from the known values at an hour of the day to that hour's coefficients."""
        known = (self._others * is_known.reshape(-1, 24).T[..., None]).transpose(0, 2, 1)
        penalty = np.full(known.shape[1], _RIDGE_DAYS * known.shape[1] / max(is_known.sum() / 24, 1))
        penalty[0] = 1e-6  # the hour's mean
        solver: Floats = np.linalg.solve(known @ self._others + np.diag(penalty), known).astype(np.float64)
        return solver

    def _own_part(self, hourly: Floats, solver: Floats) -> Floats:
        own = hourly - known_mean(hourly)
        for _ in range(2):  # the second time takes out what the ridge has left
            by_hour = np.nan_to_num(own).reshape(-1, 24).T[..., None]
            own = own - (self._others @ (solver @ by_hour))[..., 0].T.ravel()
        return np.nan_to_num(own)


@dataclass(frozen=True, eq=False)
class _Errors:
    """How the load strays by itself: how much of that carries over, and how far each hour is to be believed."""

    carry_over: Floats  # from each of `_CARRY_OVER_HOURS` before
    weight: Floats  # 1 over an hour's standard deviation; 0 if its change is not known

    @classmethod
    def of(cls, error_kw: Floats, is_known: Mask, carry_over: Floats | None = None) -> Self:
        """From each hour's error. `carry_over` is estimated unless it is given."""
        if carry_over is None:
            lagged = np.array([_earlier(error_kw, hours) for hours in _CARRY_OVER_HOURS])
            # A fault would otherwise pass for how the load strays.
            size = np.abs(np.vstack((error_kw, lagged))).max(axis=0)
            weight = is_known / np.maximum(size, _HUBER_ERRORS * size[is_known].mean() + 1e-12)
            carry_over = np.linalg.lstsq((lagged * weight).T, error_kw * weight, rcond=None)[0].astype(np.float64)
        size = np.where(is_known, np.abs(cls(carry_over, np.ones(len(is_known))).filtered(error_kw)), np.nan)
        mean = np.nan_to_num(known_mean(np.minimum(size, _WILD_ERRORS * known_mean(size)))) + 1e-9
        hour, week = np.arange(len(size)) % 24, (len(size) - 1 - np.arange(len(size))) // (7 * 24)
        # Neither an hour nor a week is believed to be free of error, as a solar farm's nights seem to be.
        share, days = np.minimum(size / mean, _WILD_ERRORS), is_known.sum() / 24
        by_hour = np.maximum(_means_by(hour, share, 24) ** (days / (days + _HOUR_PRIOR_DAYS)), 0.5)[hour]
        by_week = np.maximum(_means_by(week, share / by_hour, 1), 0.5)[week]
        usual = mean * by_hour * by_week * np.sqrt(np.pi / 2)  # from the mean size to the standard deviation
        deviation_kw = np.sqrt(usual * np.fmax(usual, size / _HUBER_ERRORS))
        return cls(carry_over, np.where(is_known, 1 / deviation_kw, 0))

    def filtered(self, hourly: Floats) -> Floats:
        """What is new in each hour, in standard deviations."""
        carried = sum(
            share * _earlier(hourly, hours) for share, hours in zip(self.carry_over, _CARRY_OVER_HOURS, strict=True)
        )
        return (hourly - carried) * self.weight


class _Regression:
    """Least squares on filtered hours, which gains terms as they are shown to be needed."""

    def __init__(self, rows: _Rows, errors: _Errors) -> None:
        self._rows, self._errors = rows, errors
        self._target = self._left = errors.filtered(rows.kw)
        self._columns = np.zeros((0, len(rows.kw)))
        self._penalties = np.zeros(0)
        self.terms: list[tuple[str, Term]] = []
        self.coefficients: Floats = np.zeros(0)

    def add_clear(self, candidates: list[tuple[str, Term]]) -> None:
        """Add the candidate with the clearest evidence, for as long as any has enough."""
        columns = self._filtered(candidates)
        least = _LEAST_OWN_SHARE * (columns**2).sum(axis=1) + 1e-12
        for _ in candidates:
            own = columns - self._solved(columns.T).T @ self._columns
            size = (own**2).sum(axis=1)
            chi_square = np.where(size > least, (own @ self._left) ** 2 / np.maximum(size, least), 0)
            if chi_square.max() < _CLEAR_CHI_SQUARE:
                return
            best = int(chi_square.argmax())
            self._add([candidates[best]], columns[best, None], 0)

    def add_daily_shape(self, name: str) -> None:
        """Let an input's effect differ by the hour, if a shape that is learnt at other times holds in most spans.

        One that only follows the seasons, as the shape of any load does, fails that test.
        """
        candidates = [(name, Term("hour", hour)) for hour in range(_DAY_HOURS)]
        columns = self._filtered(candidates)
        evidence = (columns**2).sum(axis=0).cumsum()
        if not evidence[-1]:
            return
        own = columns - self._solved(columns.T).T @ self._columns
        edges = np.searchsorted(evidence, evidence[-1] * np.arange(1, _FOLDS) / _FOLDS)
        folds = list(zip(np.split(own, edges, axis=1), np.split(self._left, edges), strict=True))
        grams = np.array([fold @ fold.T for fold, _ in folds])
        moments = np.array([fold @ left for fold, left in folds])[..., None]
        gains = {}  # by the penalty: for each span, the squared error that is saved by the others' shape
        for penalty in np.array(_SHAPE_PENALTY_SHARES) * evidence[-1] / _DAY_HOURS:
            others_gram = grams.sum(axis=0) - grams + penalty * np.eye(_DAY_HOURS)
            shapes = np.linalg.solve(others_gram, moments.sum(axis=0) - moments)
            gains[penalty] = (shapes * (2 * moments - grams @ shapes)).sum(axis=(1, 2))
        best = max(gains, key=lambda penalty: gains[penalty].sum())
        if np.median(gains[best]) > _CLEAR_CHI_SQUARE / 2 and np.count_nonzero(gains[best] <= 0) <= 1:
            self._add(candidates, columns, best)
            if (level := (name, Term("level"))) not in self.terms:  # or the penalty would centre the shape on zero
                self._add([level], self._filtered([level]), best / _DAY_HOURS)

    def _add(self, terms: list[tuple[str, Term]], columns: Floats, penalty: float) -> None:
        self.terms += terms
        self._columns = np.vstack((self._columns, columns))
        self._penalties = np.append(self._penalties, np.full(len(terms), penalty))
        self.coefficients = self._solved(self._target)
        self._left = self._target - self.coefficients @ self._columns

    def _solved(self, targets: Floats) -> Floats:
        gram = self._columns @ self._columns.T + np.diag(self._penalties)
        return np.linalg.solve(gram, self._columns @ targets).astype(np.float64)

    def _filtered(self, terms: list[tuple[str, Term]]) -> Floats:
        return np.array([self._errors.filtered(self._rows.column(*each)) for each in terms])


def _fitted(rows: _Rows, bends: Mapping[str, list[float]]) -> dict[str, dict[Term, float]]:
    """The coefficients of each input that has any. `bends` has the values at which each input's effect may bend."""
    errors = _Errors.of(rows.kw, rows.is_known, np.zeros(len(_CARRY_OVER_HOURS)))
    for number in range(_ROUNDS):
        regression = _Regression(rows, errors)
        regression.add_clear([(name, Term("level")) for name in bends])
        for name, values in bends.items():
            regression.add_clear([(name, term) for term in _first_terms(values)])
            if number and rows.can_show_a_shape(name):  # until the errors have been judged, any shape would seem clear
                regression.add_daily_shape(name)
            if taken := [term for other, term in regression.terms if other == name and term.kind != "hour"]:
                regression.add_clear([(name, term) for term in dict.fromkeys(_further_terms(taken, values))])
        pairs = list(zip(regression.terms, regression.coefficients.tolist(), strict=True))
        errors = _Errors.of(rows.kw - sum(kw * rows.column(*each) for each, kw in pairs), rows.is_known)
    found: dict[str, dict[Term, float]] = {}
    for (name, term), kw in pairs:
        found.setdefault(name, {})[term] = kw
    return found


def _first_terms(bends: list[float]) -> Iterator[Term]:
    """The terms that can show an effect by themselves."""
    yield from (Term("level"), Term("working"))
    yield from (Term("level", lag_slots=slots) for slots in LAG_SLOTS)
    yield from (Term("bend", value) for value in bends)


def _further_terms(taken: list[Term], bends: list[float]) -> Iterator[Term]:
    """Those that may refine the terms `taken`: bends at their lags, and each at other lags, or grown or shrunk."""
    yield from _first_terms(bends)
    for term in taken:
        yield from (Term("bend", value, term.lag_slots) for value in bends)
        yield from (term._replace(lag_slots=slots) for slots in LAG_SLOTS)
        yield from (term._replace(growth_days=days) for days in _GROWTH_DAYS)


def _bends(known: Floats, span: Span) -> list[float]:
    """Each of a few steps between an input's lowest and highest, or else values that are spread over its range."""
    distinct = np.unique(known.clip(span.low, span.high))
    if len(distinct) <= _MOST_BENDS + 2:
        return [float(value) for value in distinct[1:-1]]
    return [float(value) for value in np.quantile(distinct, np.linspace(0.1, 0.95, _MOST_BENDS))]


def _sum_of(span: Span, coefficients: Mapping[Term, float], values: Floats, clock: Clock) -> Floats:
    """kW for each slot. The hours' terms are summed in one step, which saves most of the time."""
    by_hour = np.array([coefficients.get(Term("hour", hour), 0.0) for hour in range(_DAY_HOURS)])
    kw: Floats = by_hour[clock.day_hour] * span.term(Term("level"), values, clock)
    for term, coefficient in coefficients.items():
        if term.kind != "hour":
            kw += coefficient * span.term(term, values, clock)
    return kw


def _usual_kw(kw: Floats, clock: Clock) -> Floats:
    """The mean of the known `kw` in each of the `_DAY_HOURS`, drawn towards that of all by what may be chance."""
    mean_kw, by_hour_kw = known_mean(kw), _means_by(clock.day_hour, kw, _DAY_HOURS)
    per_hour = 1 / (24 * (clock.age_days[0] - clock.age_days[1]))
    days = np.bincount(clock.day_hour.astype(np.intp), ~np.isnan(kw), _DAY_HOURS) / per_hour
    chance = known_mean((kw - by_hour_kw[clock.day_hour]) ** 2) / np.maximum(days - 1, 0.5)  # as a variance
    real = max(np.mean((by_hour_kw - mean_kw) ** 2 - chance), 0)
    usual_kw: Floats = mean_kw + (by_hour_kw - mean_kw) * (real + 1e-12) / (real + chance + 1e-12)
    return usual_kw


def _means_by(group: Indices, values: Floats, count: int) -> Floats:
    """The mean of the known `values` in each of `count` groups or more. One that has none gets the mean of all."""
    is_known = ~np.isnan(values)
    sums, sizes = (np.bincount(group.astype(np.intp), each, count) for each in (np.nan_to_num(values), is_known))
    return np.where(sizes > 0, sums / np.maximum(sizes, 1), np.nan_to_num(known_mean(values)))


def _earlier(hourly: Floats, hours: int) -> Floats:
    """For each hour, the value that many hours before; 0 at the start."""
    return np.concatenate((np.zeros(hours), hourly))[: len(hourly)]
