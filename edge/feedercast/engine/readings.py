"""One meter's readings: which are believed, and the slots that they make."""

from array import array
from dataclasses import dataclass
from math import inf, isnan, nan
from operator import lt, mul
from statistics import median_high
from typing import NamedTuple

import numpy as np

from feedercast.config.feed import Feed
from feedercast.config.meter import FedMeter
from feedercast.config.site import Site
from feedercast.engine.clocks import Outage
from feedercast.engine.feed_periods import FeedPeriods
from feedercast.engine.wild_slots import USUAL_SLOTS_SECONDS, wild_slots
from feedercast.ingest.counters import problem_of
from feedercast.ingest.reading import Refusal
from feedercast.ingest.slotting import Slotted, Spans, interval_seconds, is_alike
from feedercast.ingest.timestamps import YEAR_2200
from feedercast.series.calendar import DAY, HOUR, iso
from feedercast.series.slots import Floats, Mask, Quality, Series
from feedercast.site.schedule import runs
from feedercast.site.settings_history import SettingsHistory
from feedercast.store import Store

MAX_KW = 1e10  # more than the world uses
_YEAR_1971 = 31_536_000
_IN_STEP = 3  # readings, after which those before them are judged for good
_INSTANT = 1e-3  # seconds
_BUSY_SLOT = 240  # readings
_CLASHES, _CLASH_SECONDS = 3, 2 * HOUR  # so many times with two values, no further apart than this, are two devices
_CLASH_SHARE, _CLASH_SHARE_IF_FAST = 0.01, 0.5  # by which the values differ; more where whole seconds are too coarse

_Kept = dict[float, tuple[float, ...]]  # a slot's readings, by time


@dataclass
class ReadingProgress:
    """How far a meter's readings have come, kept across restarts. Times are seconds since the epoch, or 0."""

    shape: str = ""  # what the stored readings are readings of
    newest: float = 0
    trusted_until: float = 0  # counters: the end of the last span that could be trusted
    dropped_at: float = 0  # counters: when one last dropped or jumped
    complete_since: float = -1  # the readings of earlier slots are gone, in whole or in part; -1 if not yet known
    problem: str = ""  # what the operator should know of a counter, or of an energy meter's interval
    in_step: int = _IN_STEP  # energy: how many of the newest readings, up to this, came an interval after the last
    clashes: int = 0  # how often, of late, one of the newest times has come again with another value
    clashed_at: float = 0  # `newest`, when that last happened


class SlotUpdate(NamedTuple):
    """What `MeterReadings.update` has done."""

    revised: list[tuple[int, int]]  # the start and end of each run of closed slots that changed
    has_replaced: bool  # whether any changed because its readings were replaced
    rejudged: tuple[int, ...]  # the starts of closed slots whose readings are now found wild, or no longer


class MeterReadings:
    """Keeps one meter's raw readings in the store, and works out its slots from them.

    Times are seconds since the epoch. A reading's `values` are in the meter's own unit, one for each of its terms.
    """

    def __init__(
        self,
        meter: FedMeter,
        site: Site,
        store: Store,
        marks: ReadingProgress,
        history: SettingsHistory | None = None,
        outage: Outage | None = None,
        closed_until: int = 0,
    ) -> None:
        self.meter, self._site, self._store, self._outage = meter, site, store, outage or Outage()
        self.periods = FeedPeriods(meter, history, site.calendar)
        self._calendar = site.calendar
        self._signs = meter.signs
        self._counter = meter.kind == "counter"
        self.interval = interval_seconds(meter)
        self._late = site.late_hours * HOUR
        self._skew = site.max_skew_seconds if site.clock == "system" else inf
        self._to_kw = _to_kw(meter)
        self._pending: dict[int, array[float]] = {}
        self._latest_values: tuple[float, ...] = ()
        self._per_minute: dict[float, int] = {}
        self._seen: tuple[int, _Kept] | None = None  # the slot last searched for a repeat
        self.stale: tuple[float, float] | None = None  # closed slots in this span may have changed
        self._replacing: list[tuple[float, float]] = []  # the parts of it that replaced readings bear on
        self._usual_count: int | None = None  # of readings in a slot, as last looked up

        shape = f"{meter.kind} {meter.unit} {self._signs} {meter.terms}"
        if marks.shape not in ("", shape) and self.periods.at(marks.newest) in (None, meter):
            store.readings.prune(meter.id, inf)
            marks = ReadingProgress(newest=marks.newest)
        if not (kept := store.readings.slots(meter.id)) and marks.newest:  # as after the backup was restored
            marks.complete_since = closed_until
        elif marks.complete_since < 0:
            marks.complete_since = min(kept, default=0)
        marks.shape = shape
        self.marks = marks

    def refusal(self, time: float, values: tuple[float, ...], arrival: float, closed_until: float) -> Refusal | None:
        """Why this reading cannot be believed, if it cannot. On the data clock, `arrival` is the site's time."""
        if not _YEAR_1971 < time < YEAR_2200:
            return Refusal("skewed", "its time is before 1971 or after 2200: set the meter's clock")
        if time > arrival + self._skew:
            return Refusal("skewed", f"its time, {iso(time)}, is {time - arrival:.0f} s ahead: set the meter's clock")
        if time < arrival - self._late and time < closed_until and time < self._late_before(arrival):
            return Refusal("late", f"its time, {iso(time)}, is past late_hours: check the meter's clock")
        feed: Feed | None = self.meter
        to_kw = self._to_kw
        if time < self.periods.latest_since:
            to_kw = _to_kw(feed) if (feed := self.periods.at(time)) else nan
        if not feed:
            return Refusal("late", f"its time, {iso(time)}, is from before its kind or value was changed")
        if self._counter:  # its power shows only against its neighbours
            if max(map(abs, values)) * abs(to_kw) > MAX_KW * 1e6:
                return Refusal("out-of-range", "no counter gets that far: check unit and scale")
        elif abs(kw := sum(map(mul, values, self._signs)) * to_kw) > (feed.max_kw or MAX_KW):
            return Refusal("out-of-range", f"{kw:.6g} kW is past max_kw: check unit and scale")
        minutes, minute = self._per_minute, time // 60
        minutes[minute] = count = minutes.get(minute, 0) + 1
        if count > self._site.max_readings_per_minute:
            return Refusal("flood", "past max_readings_per_minute: slow the meter down")
        if len(minutes) > 64:
            del minutes[next(iter(minutes))]
        return None

    def reach(self, time: float) -> float:
        """How far a reading with this time tells the load: for `energy`, to the end of its interval."""
        if not self.interval:
            return time
        feed = self.periods.at(time) or self.meter
        interval = interval_seconds(feed)
        end = time + interval if feed.label == "start" else time
        hour = self._calendar.floor(end)
        on_grid = hour + round((end - hour) / interval) * interval
        return on_grid if abs(end - on_grid) <= min(60, interval / 10) else end  # loggers stamp a little late

    def add(self, time: float, values: tuple[float, ...], closed_until: float) -> bool:
        """Keep a reading at its `reach`. False if it repeats one that is already kept."""
        marks, is_late, replaces = self.marks, time - self.interval < closed_until, False
        if time == marks.newest and isnan(values[0]) and not any(map(isnan, self._latest_values)):
            time += _INSTANT  # it ends the newest value, and does not take its place
        slot = self._calendar.floor(time)
        if time <= marks.newest:
            kept = self._kept(slot)
            if time in kept and (kept[time] == values or isnan(values[0])):
                return False
            self._note_clash(time, values, kept)
            replaces = (is_late or self._counter) and self._replaces(slot, time, kept)
        if slot not in self._pending:
            self._pending[slot] = array("d")
        self._pending[slot].extend((time, *values))
        if self._seen and self._seen[0] == slot:
            self._seen[1][time] = values

        if is_late or replaces:
            feed = self.periods.at(time) or self.meter
            reaches_forward = max(feed.hold_seconds, self.meter.hold_seconds) if feed.kind == "power" else 0
            since, until = time - max(interval_seconds(feed), self.interval), time + reaches_forward
            self._mark_stale(min(since, closed_until - 1), until)
            if replaces:
                self._replacing.append((-inf, inf) if self._counter else (since, until))
        elif self._counter and (
            (marks.trusted_until < closed_until and values != self._latest_values)
            or marks.newest < closed_until
            or any(map(lt, values, self._latest_values))
        ):
            self._mark_stale(closed_until - 1, closed_until)
        if self.interval:
            self._follow_intervals(time, closed_until)
        if time >= marks.newest:
            marks.newest, self._latest_values = time, values
        return True

    def recheck_slots(self, start: int, end: int) -> None:
        """Have kept readings counted in slots that an import closed. Times are seconds since the epoch."""
        until = self.marks.newest + (self.meter.hold_seconds if self.meter.kind == "power" else 0)
        if self.marks.newest and until > start:
            self._mark_stale(start, min(until, end))

    def interrupt(self, time: float) -> None:
        """Let nothing be held or spread across this instant."""
        if self.marks.newest and not any(map(isnan, self._latest_values)):
            self.add(max(time, self.marks.newest + _INSTANT), (nan,) * len(self._signs), -inf)

    def flush(self) -> None:
        """Write the readings in hand into the store."""
        for slot, flat in self._pending.items():
            self._store.readings.append(self.meter.id, slot, np.array(flat))
        self._pending.clear()
        self._seen = self._usual_count = None

    def update(self, closed_until: int, target: int) -> SlotUpdate:
        """Store the slots from `closed_until` up to `target`, any earlier that have changed, and their doubts."""
        self.flush()
        step = self._calendar.step
        start, end = closed_until, target
        if self.stale:
            start = self._calendar.floor(self.stale[0])
            start = self._two_slots_before(start) - step if self.interval else start
            if target == closed_until and self.meter.kind == "power":
                end = min(target, self._calendar.floor(min(self.stale[1], target)) + step)
            self.stale = None
        slotted = self._slots(start, end, oldest=self._calendar.floor(self._late_before(closed_until)) - step)
        new = self._store.changes.corrected(self.meter.id, slotted.series)
        old = self._store.slots.load(self.meter.id, new.start, new.end)
        changed = (new.quality != old.quality) | ((new.kw != old.kw) & ~np.isnan(new.kw))
        changed &= (new.quality == Quality.MEASURED) | ~self._store.slots.imported(self.meter.id, new.start, new.end)
        changed &= (new.quality > old.quality) | (new.times >= self.marks.complete_since)
        self._store.slots.put(self.meter.id, new, changed)
        revised = changed & (new.times < closed_until)
        self._store.reading_doubts.forget(self.meter.id, closed_until, target)  # left by a clock that was ahead
        has_replaced = self._record_replaced(old, revised)
        if self._is_clashing():
            self._record_clashing(max(closed_until, new.start), target)
        rejudged = self._record_wild(slotted.spans, new.times[changed | (new.times >= closed_until)].tolist(), target)
        closed = tuple(slot for slot in rejudged if slot < closed_until)
        return SlotUpdate(runs(revised, new.start, step), has_replaced, closed)

    def prune(self, closed_until: int) -> None:
        """Forget readings that no correction can need. A counter keeps its last good one however long it is down."""
        readings = self._store.readings
        oldest = self._calendar.floor(self._late_before(closed_until)) - self._calendar.step
        self.marks.complete_since = max(self.marks.complete_since, oldest)
        oldest -= DAY if self._counter else 0  # the oldest slots are judged by the readings before them too
        oldest = self._two_slots_before(oldest)
        spare = None
        if self._counter and self.marks.dropped_at >= oldest:
            anchor = self.periods.slots(self._rows(-inf, inf), oldest, oldest).anchor
            spare = self._calendar.floor(anchor)
        readings.prune(self.meter.id, oldest, spare)

    def problems(self) -> list[str]:
        """What is wrong with the readings taken together, as sentences with their cures."""
        clash = (
            "different values keep coming for the same times: if two devices share its topic, tell them apart in "
            "topic, value or tags, and if its times are too coarse, use the time of arrival"
        )
        return [*filter(None, [self.marks.problem]), *([clash] if self._is_clashing() else [])]

    def _is_clashing(self) -> bool:
        return self.marks.clashes >= _CLASHES and self.marks.newest - self.marks.clashed_at <= _CLASH_SECONDS

    def _note_clash(self, time: float, values: tuple[float, ...], kept: _Kept) -> None:
        """Count another value for a recent time. A correction of many readings counts once, as `newest` stands."""
        marks = self.marks
        if time not in kept or marks.newest == marks.clashed_at or marks.newest - time > _CLASH_SECONDS:
            return
        share = _CLASH_SHARE_IF_FAST if time - 1 in kept else _CLASH_SHARE
        if any(abs(new - old) > share * max(abs(new), abs(old)) for new, old in zip(values, kept[time], strict=True)):
            marks.clashes = marks.clashes + 1 if marks.newest - marks.clashed_at <= _CLASH_SECONDS else 1
            marks.clashed_at = marks.newest

    def _follow_intervals(self, time: float, closed_until: float) -> None:
        """An energy reading is judged by the spacing of the next two, so one out of step reopens closed slots."""
        marks = self.marks
        is_in_step = not marks.newest or is_alike(time - marks.newest, self.interval)
        marks.in_step = min(marks.in_step + 1, _IN_STEP) if is_in_step else 0
        if marks.in_step < _IN_STEP and closed_until > 0:
            self._mark_stale(closed_until - 1, closed_until)

    def _late_before(self, time: float) -> float:
        """As of `time`, the time before which a reading no longer corrects its slot."""
        return min(time, self._outage.since or time) - self._late

    def _replaces(self, slot: int, time: float, kept: _Kept) -> bool:
        """Whether a reading that repeats none is for a time that is measured: its own is taken, or its slot is full."""
        if time in kept:
            return not isnan(kept[time][0])
        if self._usual_count is None:
            counts = self._store.readings.counts(self.meter.id, 1 + len(self._signs), slot - DAY, slot + DAY)
            self._usual_count = median_high(counts or [0])
        return 0 < self._usual_count <= len(kept) and not any(isnan(values[0]) for values in kept.values())

    def _record_replaced(self, old: Series, changed: Mask) -> bool:
        """Keep the load that each slot had before replaced readings changed it. Says whether there was any."""
        doubts, is_reached = self._store.reading_doubts, np.zeros(len(old), np.bool_)
        for since, until in set(self._replacing):
            is_reached |= (old.times + old.step > since) & (old.times < until)
        self._replacing.clear()
        replaced = changed & is_reached & (old.quality > 0)
        for slot, kw in zip(old.times[replaced].tolist(), old.kw[replaced].tolist(), strict=True):
            doubts.add(self.meter.id, slot, "replaced", kw / doubts.scale_of(self.meter.id, slot))
        return bool(replaced.any())

    def _record_clashing(self, start: int, end: int) -> None:
        """While two devices send the same times, keep the load that each new slot has by the one that sends first."""
        first = self.periods.slots(self._rows(self._two_slots_before(start), inf, first=True), start, end).series
        for slot, kw in zip(first.times[first.quality > 0].tolist(), first.kw[first.quality > 0].tolist(), strict=True):
            self._store.reading_doubts.add(self.meter.id, slot, "replaced", kw)

    def _record_wild(self, spans: Spans, changed: list[int], closed_until: int) -> list[int]:
        """Judge the readings of these slots, and of those beside them. Returns the slots whose verdict has changed."""
        meter, doubts, step = self.meter.id, self._store.reading_doubts, self._calendar.step
        beside = {slot + offset for slot in changed for offset in (-step, 0, step)}
        judged = sorted(slot for slot in beside if self.marks.complete_since <= slot < closed_until)
        if not judged or not len(spans.kw):
            return []
        # The newest sample may yet be followed by another at any moment.
        spans.ends[-1] = min(spans.ends[-1], max(closed_until, spans.starts[-1] + 1))
        history = self._store.slots.load(meter, judged[0] - USUAL_SLOTS_SECONDS, judged[-1])
        before = doubts.of_kind(meter, "wild", judged[0], judged[-1] + step)
        wild = wild_slots(spans, history, judged, self._spans)
        rejudged = [slot for slot in judged if wild.get(slot) != before.get(slot)]
        for slot in rejudged:
            doubts.forget(meter, slot, slot + step, "wild")
            if slot in wild:
                doubts.add(meter, slot, "wild", wild[slot])
        return rejudged

    def _spans(self, start: int, end: int) -> Spans:
        return self.periods.slots(self._rows(start, end), start, start).spans

    def _slots(self, start: int, end: int, oldest: int) -> Slotted:
        """At least these slots. A counter's reach further, as each of its readings bears on those around it."""
        meter, marks, readings, step = self.meter.id, self.marks, self._store.readings, self._calendar.step
        if not self._counter:
            start = max(start, oldest)
            rows = self._rows(self._two_slots_before(start), inf if self.interval else end + HOUR + step)
            slotted = self.periods.slots(rows, start, end)
            marks.problem = slotted.problem
            return slotted
        if marks.dropped_at < oldest and marks.trusted_until >= oldest:
            start = max(readings.before(meter, start), oldest)
            rows = self._rows(self._two_slots_before(start), inf)
            slotted = self.periods.slots(rows, start, end)
            if slotted.dropped_at < 0:
                marks.trusted_until, marks.problem = slotted.trusted_until, ""
                return slotted
        # What a drop or a jump was may depend on readings far from it, so all that are kept are judged.
        rows = self._rows(-inf, inf)
        start = min(start, self._calendar.floor(rows[0, 0])) if len(rows) else start
        slotted = self.periods.slots(rows, max(start, oldest), end)
        marks.trusted_until, marks.dropped_at = slotted.trusted_until, max(slotted.dropped_at, 0)
        marks.problem = problem_of(slotted.verdicts, marks.newest)
        return slotted

    def _two_slots_before(self, slot: int) -> int:
        """The start of the second last slot before this one that has readings."""
        before = self._store.readings.before
        return before(self.meter.id, before(self.meter.id, slot))

    def _rows(self, start: float, end: float, *, first: bool = False) -> Floats:
        width = 1 + len(self._signs)
        slots = self._store.readings.by_slot(self.meter.id, width, start, end, first=first)
        return np.concatenate([np.empty((0, width)), *(map(_thinned, slots) if self._counter else slots)])

    def _kept(self, slot: int) -> _Kept:
        if not self._seen or self._seen[0] != slot:
            width = 1 + len(self._signs)
            stored = self._store.readings.by_slot(self.meter.id, width, slot, slot + 1)
            rows = np.concatenate([*stored, np.array(self._pending.get(slot, ())).reshape(-1, width)])
            self._seen = slot, {row[0]: tuple(row[1:]) for row in rows.tolist()}
        return self._seen[1]

    def _mark_stale(self, start: float, end: float) -> None:
        earliest, latest = self.stale or (start, end)
        self.stale = min(earliest, start), max(latest, end)


def _to_kw(feed: Feed) -> float:
    return feed.factor * HOUR / (interval_seconds(feed) or HOUR)


def _thinned(rows: Floats) -> Floats:
    """A busy counter's first and last reading of each minute, which give the same energy in far less memory."""
    if len(rows) <= _BUSY_SLOT:
        return rows
    turns = np.diff(rows[:, 0] // 60) > 0
    return rows.compress(np.append(True, turns) | np.append(turns, True) | np.isnan(rows[:, 1]), axis=0)
