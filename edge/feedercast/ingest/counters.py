"""What a cumulative counter really counted: a state machine over its readings, for the daemon and for history files.

The counter is counting while each reading rises as usual or stands still. When one jumps or drops, the readings around
it decide the `Transition` by which it returns to counting. docs/meters.md has the table.
Rates are in the counter's own unit per second, and every threshold is a multiple of the counter's own rates.
"""

from collections.abc import Callable, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from feedercast.series.calendar import DAY, HOUR, iso
from feedercast.series.slots import Floats, Mask

STOOD_SECONDS = HOUR  # a lower count that stands for this long may be the new level

_LONGEST_GLITCH = 32 * DAY
_RISES_BEFORE, _RISES_AFTER = 96, 12  # the rises that one is compared with, and none from over a day before
_FASTER = 1.8  # times: a reading that makes up for one missed update rises twice as fast as usual
_SUDDEN = 4  # times the usual rate: how a glitch begins or ends
_LEAP = 20  # times the highest rate nearby
_LEAP_SECONDS = 6 * HOUR  # a leap also holds more energy than this long at that rate, which a short pulse does not
_RECURS_SECONDS = 49 * HOUR  # a leap with two more like it this near is a load that runs every day
_MOST_BACKLOG_READINGS = 8  # that a catch-up may take
_BRIEF_PERIOD = 300  # seconds; renewals this often show within any one slot, and need no verdict to be found again
_FALLING = "its counter keeps falling: check kind, or give import and export their own counters in value"

_SHORTEST_PERIOD = 90  # seconds; a shorter one hardly moves a slot
_USUAL_PERIOD = 1.1 * HOUR  # a longer one may be a load on a timer, and takes more evidence
_LONGEST_PERIOD = 25 * HOUR
_JITTER = 0.25  # of the period


class Transition(Enum):
    """How the counter returns to counting."""

    LOAD = auto()  # the rise is energy
    GLITCH = auto()  # it came back to its level: the readings between are left out
    CATCH_UP = auto()  # it had frozen: the rise is spread over the time that it stood
    RESTART = auto()  # a new session: the new count is energy
    RESET = auto()  # also a wrap, or a swap to a lower count: the energy across it is unknown
    LEAP = auto()  # a swap to a higher count: likewise
    UNIT = auto()  # count and rate changed a thousandfold: likewise
    RENEWED = auto()  # the device renews it only now and then: the rise is spread over the time since it last did
    UNDECIDED = auto()  # it takes more readings to tell, and until then nothing is counted


class Verdict(NamedTuple):
    """The transition after the reading at `time`. `until` is the time of the last that it left out, or `time`."""

    time: float
    until: float
    transition: Transition
    stood_seconds: float = 0  # before a catch-up
    counts_down: bool = False  # it has fallen a little three times running, as a net register does in an export


class Counted(NamedTuple):
    """A counter's energy, in its own unit, in each span that can be trusted. Times are seconds since the epoch."""

    starts: Floats
    ends: Floats
    energy: Floats
    verdicts: list[Verdict]  # one for each time that it jumped or dropped


def follow_counter(times: Floats, values: Floats, rose_at: Floats | None = None, possible_rate: float = 0) -> Counted:
    """Run the machine over one register's readings, which are finite and in order of their distinct `times`.

    `rose_at` has the sorted times at which any register of the same meter rose, and so at which it was being read.
    A rise no faster than `possible_rate` is never a leap.
    """
    is_repeat, renewed_at, period = find_renewals(times, values)
    rose_at = times[:0] if rose_at is None else rose_at
    counted = _Machine(times[~is_repeat], values[~is_repeat], rose_at, possible_rate).run()
    if period > _BRIEF_PERIOD:
        counted.verdicts.append(Verdict(renewed_at, renewed_at, Transition.RENEWED))
    return counted


def problem_of(verdicts: Sequence[Verdict], newest: float) -> str:
    """What an operator should do about a counter whose newest reading has this time; empty if nothing."""
    for time, until, transition, stood_seconds, counts_down in reversed(verdicts):
        if counts_down and newest - time < DAY:
            return _FALLING
        if transition is Transition.UNIT:
            return f"its counter and its rate changed a thousandfold at {iso(time)}: set unit to what it now sends"
        if transition is Transition.UNDECIDED and until == newest and until - time >= STOOD_SECONDS:
            return f"its counter dropped at {iso(time)} and has not counted since: check the meter and what reads it"
        if transition is Transition.LEAP and newest - time < DAY:
            cure = "if the meter was replaced, check scale; if that was load, set max_kw above it"
            return f"its counter leapt at {iso(time)}, which is not counted: {cure}"
        if stood_seconds >= STOOD_SECONDS and newest - time < DAY:
            return (
                f"its counter stood for {stood_seconds / HOUR:.1f} h and caught up at {iso(time)}, so that energy is "
                "spread as estimated: check the meter, or import the true load"
            )
    drops = (each for each in verdicts if each.transition in (Transition.RESET, Transition.UNDECIDED))
    return _FALLING if sum(newest - each.time < DAY for each in drops) > 48 else ""


class _Rates(NamedTuple):
    """Of the rises around a reading. Each is 0 if there is none."""

    nearby: Floats  # sorted
    before: float  # the median of the last three
    after: float  # the median of the next three
    usual: float  # the median of the nearest dozen


class _Machine:
    """Readings are named by their index: `last` is the last that was believed, and `new` the one to be judged."""

    def __init__(self, times: Floats, values: Floats, rose_at: Floats, possible_rate: float) -> None:
        self._times, self._values, self._rose_at, self._possible_rate = times, values, rose_at, possible_rate
        self._steps = steps = np.diff(values)
        self._drops = np.flatnonzero(steps < 0) + 1
        # Rates to compare with. A rise from zero or next to a drop is left out, as it may be part of a glitch.
        sound = (steps > 0) & (values[:-1] != 0)
        sound[1:] &= steps[:-1] >= 0
        sound[:-1] &= steps[1:] >= 0
        self._rises = np.flatnonzero(sound) + 1
        self._rise_rates = steps[sound] / np.diff(times)[sound]
        self._has_restarted = False

    def run(self) -> Counted:
        times, values = self._times, self._values
        kept, counted_from = np.ones(len(times), np.bool_), np.full(len(times), np.inf)  # inf: the reading before
        verdicts = []
        resume = 0
        for new in self._unusual_readings():
            last = new - 1
            while resume <= new < len(times) and values[new] != values[last]:
                judge = self._after_drop if values[new] < values[last] else self._after_jump
                transition, end = judge(last, new)
                since = self._stood_since(last) if transition is Transition.CATCH_UP else last
                stood_seconds = float(times[last] - times[since])
                until, counts_down = float(times[max(new, end - 1)]), self._counts_down(new, end)
                verdicts.append(Verdict(float(times[new]), until, transition, stood_seconds, counts_down))
                resume = new + 1
                if transition is Transition.CATCH_UP:
                    kept[since + 1 : end], resume = False, end + 1
                elif transition is Transition.RESTART:
                    counted_from[new], self._has_restarted = 0, True
                elif transition in (Transition.GLITCH, Transition.UNDECIDED):
                    kept[new:end] = False
                    new = end  # which is judged in its turn, against the same reading
                    resume = end + (end < len(times) and values[end] == values[last])
                elif transition is not Transition.LOAD:
                    counted_from[new] = np.nan
        times, values, counted_from = times[kept], values[kept], counted_from[kept][1:]
        energy = values[1:] - np.where(np.isinf(counted_from), values[:-1], counted_from)
        known = energy >= 0
        return Counted(times[:-1][known], times[1:][known], energy[known], verdicts)

    def _unusual_readings(self) -> list[int]:
        """Those that may be a jump or a drop. They are found all at once, so that the others cost next to nothing."""
        values, steps = self._values, self._steps
        rises = np.flatnonzero(steps > 0)
        rates = steps[rises] / (self._times[rises + 1] - self._times[rises])
        padded = np.concatenate(([np.inf], rates, [np.inf]))
        beside = np.minimum(padded[:-2], padded[2:]) if len(rises) > 1 else np.zeros(len(rises))
        unusual = (rates > _LEAP * beside) & ((steps[rises] > _LEAP_SECONDS * beside) | (values[rises] == 0))
        unusual |= (rates > _FASTER * beside) & (steps[rises - 1] == 0)
        if len(rises) and not steps[: rises[0]].any():  # after a stand with no rise before it to compare with
            unusual[0] |= self._times[rises[0]] - self._times[0] >= HOUR / 4
        if len(self._drops):  # a rise that the next drop takes back
            drop = self._drops[np.minimum(np.searchsorted(self._drops, rises + 1), len(self._drops) - 1)]
            unusual |= (drop > rises) & (values[rises] <= values[drop]) & (values[drop] < values[rises + 1])
        return sorted([*(rises[unusual] + 1).tolist(), *self._drops.tolist()])

    def _after_jump(self, last: int, new: int) -> tuple[Transition, int]:
        """The transition after a jump, and the first reading after those that it leaves out."""
        values, rates, rate = self._values, self._rates_around(last, new), self._rate(last, new)
        is_leap = self._is_leap(last, new, rates)
        if (drop := self._next_drop(new)) and values[last] <= values[drop] < values[new]:
            usual = max(rates.usual, self._rate(new, new + 1))
            may_be_a_session = values[drop] == 0 and len(rates.nearby) and not is_leap
            if rate > _SUDDEN * usual and not may_be_a_session:
                return Transition.GLITCH, drop
        if self._is_another_unit(last, new, rates):
            return Transition.UNIT, new
        since = self._stood_since(last) if last == new - 1 and values[last] else last  # no counter freezes at zero
        has_frozen, spread = since < last and not self._was_read(since, last), self._rate(since, new)
        end = self._backlog_end(since, new, rates) if has_frozen else new
        if end > new and self._is_catch_up(new, end, self._rate(since, end), self._rates_around(last, end)):
            return Transition.CATCH_UP, end
        if is_leap and (since == last or spread > _SUDDEN * _quantile(rates.nearby, 0.9)):
            return Transition.LEAP, new
        if has_frozen and self._is_catch_up(new, new, spread, rates):
            return (Transition.CATCH_UP, new) if new + 1 < len(values) else (Transition.UNDECIDED, new + 1)
        return Transition.LOAD, new

    def _after_drop(self, last: int, new: int) -> tuple[Transition, int]:
        """The transition after a drop, and the first reading after those that it leaves out."""
        times, values, rates = self._times, self._values, self._rates_around(last, new)
        old, latest = values[last], int(np.searchsorted(times, times[new] + _LONGEST_GLITCH))
        back = _first(values[new:latest], lambda later: later >= old)
        end = latest if back is None else new + back
        has_risen = bool(np.any(self._steps[new : end - 1] > 0))
        if back is not None:
            is_sudden = self._rate(end - 1, end) > _SUDDEN * rates.usual
            returns_at_once = is_sudden and self._steps[end - 1] >= (old - values[new]) / 2
            # After a short session, the next may pass the old count within a reading or two.
            keeps_its_pace = self._rate(end - 1, end) <= _FASTER * self._rate(end, end + 1)
            is_session = self._is_from_zero(new if keeps_its_pace else end, rates)
            if (returns_at_once or not has_risen) and not is_session:
                return Transition.GLITCH, end
        was_idle = last > 0 and values[last - 1] == old
        if back is None and not has_risen:
            # A failed read gives zero, so a zero in the midst of a load needs some other sign that it is real.
            is_credible = values[new] != 0 or was_idle or self._has_restarted or self._was_read(new, end - 1)
            if not (is_credible and times[end - 1] - times[new] >= STOOD_SECONDS and values[end - 1] == values[new]):
                return Transition.UNDECIDED, self._next_drop(new) or end
        if self._is_another_unit(last, new, rates):
            return Transition.UNIT, new
        from_zero = self._is_from_zero(new, rates)
        self._has_restarted |= from_zero
        return Transition.RESTART if from_zero and was_idle else Transition.RESET, new

    def _counts_down(self, new: int, end: int) -> bool:
        """Whether a reading from `new` up to `end` is the third running to fall, and by too little for restarts."""
        values = self._values[max(0, new - 3) : max(end, new + 1)]
        falls = np.diff(values) < 0
        return bool((falls[:-2] & falls[1:-1] & falls[2:] & (values[3:] > 0.9 * values[:-3])).any())

    def _is_from_zero(self, new: int, rates: _Rates) -> bool:
        """Whether the whole count may be the energy since the reading before, or in the last hour if that is less."""
        seconds = min(self._times[new] - self._times[new - 1], HOUR)
        rate = max(_quantile(rates.nearby, 0.9), self._rate(new, new + 1))
        return bool(0 <= self._values[new] <= _FASTER * rate * seconds)

    def _is_leap(self, last: int, new: int, rates: _Rates) -> bool:
        """Whether a rise is far beyond the others. It takes two more like it, or one straight after, to be a load."""
        rise, seconds, nearby = (
            self._values[new] - self._values[last],
            self._times[new] - self._times[last],
            rates.nearby,
        )
        if not len(nearby) or rise / seconds <= max(_LEAP * self._rate(new, new + 1), self._possible_rate):
            return False
        highest = min(nearby[-1], 10 * nearby[-2:][0])
        if self._values[last] == 0:  # a failed read, more likely than not
            return bool(rise > highest * _LEAP * seconds)
        too_few_to_tell = 50 if len(nearby) < 4 else 1
        if rise <= highest * max(_LEAP * too_few_to_tell * seconds, _LEAP_SECONDS):
            return False
        near = np.searchsorted(self._times, self._times[new] + np.array([-_RECURS_SECONDS, _RECURS_SECONDS]))
        some = slice(*np.searchsorted(self._rises, near))
        alike = (self._rise_rates[some] > rise / seconds / _SUDDEN) & (self._rises[some] != new)
        return bool(alike.sum() < 2)

    def _backlog_end(self, since: int, new: int, rates: _Rates) -> int:
        """The last of the few sudden rises from `new` on, if they are brief beside the stand and have ended."""
        for end in range(new, min(new + _MOST_BACKLOG_READINGS, len(self._times) - 1)):
            took, stood = self._times[end] - self._times[new - 1], self._times[new - 1] - self._times[since]
            if 2 * took > stood or not self._rate(end - 1, end) > _FASTER * rates.before > 0:
                break
            if 0 < self._rate(end, end + 1) <= _FASTER * rates.before:
                return end
        return new

    def _is_catch_up(self, new: int, end: int, spread: float, rates: _Rates) -> bool:
        """Whether the rises from `new` to `end` are too fast for their span, and fit the load if they are `spread`."""
        rate, after = self._rate(new - 1, end), self._rate(end, end + 1)
        if not len(rates.nearby) or rate <= _FASTER * max(rates.before, after):
            return False
        low, high = sorted((rates.before, after if end + 1 < len(self._values) else rates.before))
        fits_both_sides = 0 < low / 1.5 <= spread <= high * 1.5
        is_beyond_any_load = rate > _FASTER * _quantile(rates.nearby, 0.9) and rate * spread > rates.usual**2
        # A real load may well run fast for a few readings, so then its energy must not exceed the backlog's.
        return fits_both_sides or (is_beyond_any_load and (end == new or spread <= 1.5 * rates.nearby[-1]))

    def _is_another_unit(self, last: int, new: int, rates: _Rates) -> bool:
        """Whether the count is about 1000 times as large or as small, and the rate has gone the same way."""
        counts, speeds = (self._values[last], self._values[new]), (rates.before, rates.after)
        if counts[1] < counts[0]:
            counts, speeds = counts[::-1], speeds[::-1]
        return bool(500 * counts[0] < counts[1] < 2000 * counts[0] and 0 < 100 * speeds[0] < speeds[1])

    def _rates_around(self, last: int, new: int) -> _Rates:
        day_before = np.searchsorted(self._times, self._times[self._stood_since(last)] - DAY, "right")
        first, until, since = np.searchsorted(self._rises, (day_before, last + 1, new + 1)).tolist()
        before = self._rise_rates[max(until - _RISES_BEFORE, first) : until]
        after = self._rise_rates[since : since + _RISES_AFTER]
        medians = (
            _quantile(np.sort(some), 0.5) for some in (before[-3:], after[:3], np.append(before[-6:], after[:6]))
        )
        return _Rates(np.sort(np.append(before, after)), *medians)

    def _rate(self, start: int, end: int) -> float:
        """0 where `end` is past the last reading, or is not after `start`."""
        if not start < end < len(self._times):
            return 0.0
        return float((self._values[end] - self._values[start]) / (self._times[end] - self._times[start]))

    def _was_read(self, start: int, end: int) -> bool:
        """Whether any of the meter's registers rose between these readings."""
        return bool(np.diff(np.searchsorted(self._rose_at, self._times[[start, end]], "right"))[0])

    def _next_drop(self, new: int) -> int | None:
        """The first drop after this reading, if it is soon enough to end a glitch."""
        drops = self._drops[np.searchsorted(self._drops, new + 1) :][:1].tolist()
        return next((drop for drop in drops if self._times[drop] - self._times[new] < _LONGEST_GLITCH), None)

    def _stood_since(self, last: int) -> int:
        """The first reading of the run of equal counts that ends with `last`."""
        length = _first(self._steps[:last][::-1], lambda steps: steps != 0)
        return 0 if length is None else last - length


def _quantile(ordered: Floats, share: float) -> float:
    """The entry this far up a sorted array, rounding down; 0 if it is empty."""
    return float(ordered[int(share * (len(ordered) - 1))]) if len(ordered) else 0.0


def _first(values: Floats, test: Callable[[Floats], Mask]) -> int | None:
    """The first index that passes, looking no further than it must."""
    start = 0
    while start < len(values):
        end = 4 * start + 16
        if (passed := test(values[start:end])).any():
            return start + int(passed.argmax())
        start = end
    return None


class Renewals(NamedTuple):
    """Which readings only repeat an old count, and the time and period of the last renewal, in seconds; 0 if none."""

    is_repeat: Mask
    last_at: float = 0
    period: float = 0


def find_renewals(times: Floats, counts: Floats) -> Renewals:
    """Find a count that is sent more often than it is renewed, as by a cloud service that updates once an hour.

    It stands, leaps in one reading and stands again, at a regular period. Taken as readings, its repeats would give no
    load for most of the period and many times the load for the rest. `times` are distinct and in order.
    """
    found = Renewals(np.zeros(len(times), np.bool_))
    steps = np.diff(counts)
    if len(steps) < 2:
        return found
    before, after = np.append(abs(steps[1]), steps[:-1]), np.append(steps[1:], 0)  # the ends are judged by one side
    lone_rises = np.flatnonzero((steps > 0) & (before == 0) & (after <= 0) & (counts[:-1] != 0)) + 1
    if not len(lone_rises):
        return found
    if len(lone_rises) == np.count_nonzero(steps > 0) < 3 and times[-1] - times[lone_rises[-1]] < _USUAL_PERIOD:
        # It has never been seen to run, and it takes a third rise to show whether these are renewals.
        found.is_repeat[times > times[lone_rises[0]] - _USUAL_PERIOD] = True
        return found._replace(last_at=float(times[lone_rises[-1]]), period=_USUAL_PERIOD)
    ran_before = np.cumsum((steps > 0) & (before > 0))[lone_rises - 1]
    for rises in np.split(lone_rises, np.flatnonzero(np.diff(ran_before)) + 1):
        if len(rises) > 2 and (period := _period(times, rises)):
            _mark_repeats(found.is_repeat, times, rises, period)
            found = found._replace(last_at=float(times[rises[-1]]), period=period)
    return found


def _period(times: Floats, rises: NDArray[np.intp]) -> float:
    """The seconds between these lone rises, or 0 if they are too irregular, or too like a load, to be renewals."""
    gaps = np.diff(times[rises])
    period = float(np.sort(gaps)[(len(gaps) - 1) // 2])
    regular = np.count_nonzero(np.abs(gaps - period) <= _JITTER * period)
    if not _SHORTEST_PERIOD <= period <= _LONGEST_PERIOD or 3 * regular < 2 * len(gaps):
        return 0
    if period <= _USUAL_PERIOD:
        return period
    rise_seconds = np.median(times[rises] - times[rises - 1])
    return period if regular > 2 and rise_seconds <= HOUR / 4 else 0


def _mark_repeats(is_repeat: Mask, times: Floats, rises: NDArray[np.intp], period: float) -> None:
    """Mark the readings between renewals. Where the count stood for longer, the load was idle until the last period."""
    longest = (1 + _JITTER) * period
    for previous, rise in zip([None, *rises[:-1].tolist()], rises.tolist(), strict=True):
        if previous is not None and times[rise] - times[previous] <= longest:
            is_repeat[previous + 1 : rise] = True
        else:
            is_repeat[np.searchsorted(times, times[rise] - period, "right") : rise] = True
    if times[-1] - times[rises[-1]] <= longest:
        is_repeat[rises[-1] + 1 :] = True
