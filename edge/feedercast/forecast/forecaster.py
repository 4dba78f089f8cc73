"""One meter's forecaster: the same code on the gateway, in a replay and in a backtest."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from feedercast.forecast.bounds import Bounds
from feedercast.forecast.bundles.lead_assignment import LeadAssignment
from feedercast.forecast.bundles.model import Model
from feedercast.forecast.features.frame import Frame, frame_of
from feedercast.forecast.features.issued_weather import without_bias
from feedercast.forecast.features.load_summary import LoadSummary
from feedercast.forecast.learning.cache import Digests, digests_of, pack, unpack
from feedercast.forecast.learning.combiner_inputs import combiner_inputs
from feedercast.forecast.learning.learner import (
    AHEAD,
    LEARNING_DELAY,
    REACH_DAYS,
    WINDOW,
    InputChoice,
    Learner,
    LearningSetup,
)
from feedercast.forecast.learning.regression import DAY_AHEAD
from feedercast.forecast.outlook import LAST_YEAR_DAYS, structural_outlook, with_last_year, with_like_days, with_weather
from feedercast.forecast.result import MEDIAN, PARTS, Forecast
from feedercast.forecast.warnings import bundle_warnings, choose_inputs, load_warnings, weather_slots
from feedercast.series.calendar import DAY, HOUR, Calendar
from feedercast.series.slots import Floats, Series, Source
from feedercast.series.stuck import STUCK_HOURS
from feedercast.validation import with_unit_changes

_MAX_LEARNERS = 3  # one for each choice of inputs


class Forecaster:
    """Forecasts are a function of the source's slots. What is kept between calls only saves time."""

    def __init__(
        self,
        calendar: Calendar,
        *,
        next_hour: Model | None = None,
        day_ahead: Model | None = None,
        stuck_hours: float = STUCK_HOURS,
        saved: bytes | None = None,
    ) -> None:
        self._setup = LearningSetup(calendar, LeadAssignment(HOUR // calendar.step, next_hour, day_ahead), stuck_hours)
        learners, self._digests = unpack(self._setup, saved or b"")
        self._learners = {learner.choice: learner for learner in learners}
        self._unchecked = bool(learners)  # the store may have changed since they were saved
        self._unsaved = False
        self._preparing: tuple[tuple[int, bool], Iterator[None]] | None = None

    def forecast(self, source: Source, origin: int) -> Forecast | None:
        """The 48 hours from `origin`, or None when the window holds no load. Later load is never looked at."""
        source = with_unit_changes(source, origin)
        series, frame, now = self._read(source, origin, origin + AHEAD)
        choice, covered, warnings = choose_inputs(frame, now, self._setup.assignment)
        if frame.first > now:
            if any(change.end > series.start for change in series.unit_changes):
                return None  # load in the wrong unit is not even worth repeating
            ordinary = replace(series, event=np.zeros_like(series.event))
            frame = frame_of(ordinary, self._setup.calendar, origin, validate=False)
            if frame.first > now:
                return None
            bounds = Bounds(source, frame, origin, self._setup.stuck_hours)
            warnings.append("all the load so far is stuck or inside an event: the forecast only repeats it")
            forecast = self._forecast(source, frame, now, bounds, InputChoice(), warnings, trusted=False)
        else:
            bounds = Bounds(source, frame, origin, self._setup.stuck_hours)
            forecast = self._forecast(source, frame, now, bounds, choice, warnings)
            if covered < len(forecast.kw):
                without_weather = self._forecast(source, frame, now, bounds, InputChoice((), choice.dropped), [])
                forecast = forecast.between(origin, origin + covered * forecast.step).followed_by(without_weather)
        return _finished(forecast, series, bounds)

    def outlook(self, source: Source, origin: int, days: int) -> Forecast | None:
        """The `days` x 24 hours from `origin`. The first 48 are `forecast`, and the rest use what weather there is."""
        source = with_unit_changes(source, origin)
        forecast, end = self.forecast(source, origin), origin + days * DAY
        if forecast is None or end <= forecast.end:
            return forecast and forecast.between(origin, end)
        series, frame, now = self._read(source, origin, end + HOUR)
        choice, _, _ = choose_inputs(frame, now, self._setup.assignment)
        count, outlook = days * frame.per_day, None
        if frame.first < now:
            plain = InputChoice((), choice.dropped)
            tracker = self._learner(source, plain, origin, whole=False).structural
            outlook = structural_outlook(tracker, plain.of(frame), now, count)
        if outlook is None:
            return forecast.followed_by(_repeated(forecast, series.transfer_kw[now : now + count]))
        if not tracker.has_stepped:
            start = origin - LAST_YEAR_DAYS * DAY
            last_year = source.between(start, start + (42 + days) * DAY)
            last_frame = frame_of(last_year, self._setup.calendar, origin, self._setup.stuck_hours)
            outlook = with_last_year(with_like_days(outlook, frame, now), frame, now, last_frame)
        if len(forecast.kw) < (covered := weather_slots(frame, now, choice, count)) and choice.weather:
            tracker = self._learner(source, choice, origin).structural
            if weather := structural_outlook(tracker, choice.of(frame), now, covered):
                outlook = with_weather(outlook, weather)
        bounds = Bounds(source, frame, origin, self._setup.stuck_hours)
        return forecast.followed_by(_finished(outlook, series, bounds))

    def prepare(self, source: Source, origin: int, outlook: bool = False) -> bool:
        """Do one short piece of the learning that `forecast`, or else `outlook`, would do. True when none is left.

        No forecast depends on whether this was called.
        """
        if self._preparing is None or self._preparing[0] != (self._day(origin), outlook):
            self._preparing = (self._day(origin), outlook), self._preparation(source, origin, outlook)
        if next(self._preparing[1], True) is None:
            return False
        self._preparing = None
        return True

    def revise(self, since: int) -> None:
        """Slots from `since` on have changed. What was learnt from them is learnt again when it is next needed."""
        day = (since - self._setup.midnight(0)) // DAY
        if self._preparing and day < self._preparing[0][0]:
            self._preparing = None
        for learner in self._learners.values():
            learner.forget(day)
        if day <= max(self._digests, default=day - 1):
            self._digests = {each: digest for each, digest in self._digests.items() if each < day}

    def save(self) -> bytes | None:
        """What has been learnt, for `saved`; None if that has not changed since the last call."""
        unsaved, self._unsaved = self._unsaved, False
        return pack(self._setup, list(self._learners.values()), self._digests) if unsaved else None

    def _read(self, source: Source, origin: int, end: int) -> tuple[Series, Frame, int]:
        """The slots from a window before `origin` up to `end`, their frame, and the origin's index."""
        series = source.between(origin - WINDOW, end)
        frame = frame_of(series, self._setup.calendar, origin, self._setup.stuck_hours)
        return series, without_bias(frame, frame.index(origin)), frame.index(origin)

    def _forecast(
        self,
        source: Source,
        frame: Frame,
        now: int,
        bounds: Bounds,
        choice: InputChoice,
        warnings: list[str],
        trusted: bool = True,
    ) -> Forecast:
        calendar, assignment = self._setup.calendar, self._setup.assignment
        origin, origins = frame.start + now * calendar.step, np.array([now], np.int64)
        summary, learner = choice.of(frame), self._learner(source, choice, origin)
        combiner = learner.combiner
        assert combiner is not None
        # The fitted parts read a day of load at the least. Until there is one, the profile stands alone.
        fitted = trusted and now >= summary.first + summary.per_day
        regression_kw = learner.regression_kw(summary, now, fitted)
        network, failures = np.full((len(assignment.leads), 1, 2), np.nan), list[str]()
        if fitted:
            network, failures = assignment.predict(summary, origins, assignment.leads)
        for model, first, last in assignment.spans:
            if bounds.rules_out(network[first - 1 : last, :, 0]):
                network[first - 1 : last] = np.nan
                failures.append(
                    f"{model.name} is far outside all that this meter has done, and is left out: retrain it"
                )
        made = learner.structural.forecast(summary, now, len(assignment.leads)) if fitted else None
        structural, parts = (made[0][..., None], made[1]) if made else (None, {})
        inputs = combiner_inputs(summary, regression_kw, network, origins, assignment.leads, structural)
        kw = combiner.apply(inputs)[:, 0]

        models = ["adaptive" if made else "profile"] * len(kw)
        checksums = []
        for model, first, last in assignment.spans:
            if not np.isnan(network[first - 1, 0, 0]):
                models[first - 1 : last] = [model.name] * (last - first + 1)
                checksums.append(model.checksum)
                if model.calendar.timezone != calendar.timezone:
                    warnings.append(f"{model.name} counts time in UTC: retrain it with --timezone {calendar.timezone}")
        warnings += (
            *failures,
            *load_warnings(summary, now, regression_kw[:, DAY_AHEAD]),
            *bundle_warnings(assignment, combiner.share),
        )
        kw = _widened(kw, summary, int(summary.age[now - 1]), combiner.typical)
        parts = {name: np.zeros(len(kw)) for name in PARTS} | (parts or {"usual": kw[:, MEDIAN]})
        return Forecast(
            origin, calendar.step, kw, tuple(models), tuple(warnings), tuple(dict.fromkeys(checksums)), parts
        )

    def _day(self, origin: int) -> int:
        """The day whose learning serves `origin`."""
        return (origin - LEARNING_DELAY - self._setup.midnight(0)) // DAY

    def _preparation(self, source: Source, origin: int, outlook: bool) -> Iterator[None]:
        source = with_unit_changes(source, origin)
        _, frame, now = self._read(source, origin, origin + AHEAD)
        choice, covered, _ = choose_inputs(frame, now, self._setup.assignment)
        if frame.first < now:
            yield from self._learning(source, choice, origin)
            if covered < len(self._setup.assignment.leads) or outlook:
                whole = covered < len(self._setup.assignment.leads)
                yield from self._learning(source, InputChoice((), choice.dropped), origin, whole)

    def _learner(self, source: Source, choice: InputChoice, origin: int, whole: bool = True) -> Learner:
        """The learner for this choice of inputs, brought up to date: all of it, or its structural model alone."""
        for _ in self._learning(source, choice, origin, whole):
            self._preparing = None  # which may have been part of the way through the same work
        return self._learners[choice]

    def _learning(self, source: Source, choice: InputChoice, origin: int, whole: bool = True) -> Iterator[None]:
        day = self._day(origin)
        if self._unchecked:
            self._unchecked = False
            self._check(source)
        learner = self._learners.get(choice) or Learner(self._setup, choice)
        if learner.structural.day == day and (learner.day == day or not whole):
            return
        yield
        self._learners.pop(choice, None)
        self._learners = dict([*self._learners.items(), (choice, learner)][-_MAX_LEARNERS:])
        first = max(day - REACH_DAYS, max(self._digests, default=0) + 1)
        kept = {each: digest for each, digest in self._digests.items() if each >= day - REACH_DAYS}
        self._digests = kept | self._read_digests(source, first, day)
        yield from learner.steps(source, day) if whole else learner.structural_steps(source, day)
        self._unsaved = True

    def _check(self, source: Source) -> None:
        """Forget from the first day whose slots are not what they were when the learners were saved."""
        end = max(
            max([learner.structural.day or 0, *(day + 1 for day in learner.hindcasts)])
            for learner in self._learners.values()
        )
        first = end - REACH_DAYS
        stored = self._read_digests(source, first, end)
        if stored and min(self._digests, default=end) < min(stored):
            first = min(stored) + 1  # the store has let its oldest slots go, which is no change
        for day in range(first, end):
            if stored.get(day) != self._digests.get(day):
                self.revise(self._setup.midnight(day))
                return

    def _read_digests(self, source: Source, first: int, end: int) -> Digests:
        series = source.between(self._setup.midnight(min(first, end)), self._setup.midnight(end))
        return digests_of(series, first, DAY // series.step)


def _widened(kw: Floats, summary: LoadSummary, gap: int, typical: Floats) -> Floats:
    """After `gap` slots without load, each lead is in truth that much longer, and its band as wide as that lead's."""
    if not gap:
        return kw
    typical = np.maximum.accumulate(np.maximum(typical, 1e-6))
    reach = np.arange(len(kw)) + gap
    beyond = np.maximum(reach - len(kw), 0) / (7 * summary.per_day)
    factor = typical.take(reach, mode="clip") / typical * np.sqrt(1 + beyond)
    median = kw[:, MEDIAN, None]
    widened: Floats = median + factor[:, None] * (kw - median)
    return widened


def _finished(forecast: Forecast, series: Series, bounds: Bounds) -> Forecast:
    """A forecast held within the load's bounds, with the declared transfers and every part."""
    now = bounds.window.index(forecast.origin)
    kw = bounds.forecast(forecast.kw, series.transfer_kw)
    parts = {**forecast.parts, "transfers": series.transfer_kw[now : now + len(kw)]}
    parts["recent"] = kw[:, MEDIAN] - sum(parts.values())
    return replace(forecast, kw=kw, parts=parts)


def _repeated(forecast: Forecast, transfer_kw: Floats) -> Forecast:
    """The last day of `forecast` over and over, with these transfers in place of its own."""
    day = DAY // forecast.step
    slots = np.arange(len(transfer_kw)) % day - day
    kw = forecast.kw[slots] + (transfer_kw - forecast.parts["transfers"][slots])[:, None]
    parts = {name: each[slots] for name, each in forecast.parts.items()} | {"transfers": transfer_kw}
    return replace(forecast, kw=kw, models=("profile",) * len(kw), parts=parts)
