"""Mending a store after a wrong clock: setting aside what lies in the future, and bringing it back if it did not."""

from dataclasses import asdict, dataclass, field, replace
from math import inf, isfinite, nan

from feedercast.config import Config
from feedercast.series import DAY, HOUR, Quality, Series, iso
from feedercast.store import Store, set_aside
from feedercast.store.changes import Change, as_csv

_BRIEF = 6 * HOUR
_LONGEST_REBOOT = 6 * HOUR


@dataclass
class Occasion:
    """One time that the future was set aside. Times are seconds since the epoch, by the clock of the moment."""

    number: int
    at: float
    reach: int  # the slots from here on were the future
    until: float  # as far as the earlier clock had come
    started: float  # when the daemon last did
    ran_seconds: float = 0  # from `at` until `started`, without the times that it was off and the clock's leaps
    event_times: dict[str, tuple[float | None, float | None]] = field(default_factory=dict)  # arrived and changed


def forget_future(config: Config, store: Store, now: float, *, is_stepped: bool = False) -> bool:
    """Set aside what lies in the future, if that is likelier to be wrong than `now` is. Says whether it did.

    Call it before making an engine. `now` is the system clock, in seconds since the epoch. A clock that was ahead and
    one that is behind look alike, so the data decide: `now` must lie in a gap, with less data after it than before.
    Otherwise nothing is touched, and the daemon waits for the clock. If the choice proves wrong, a later call
    brings all of it back; `is_stepped` says that the daemon has just seen the clock being set.
    """
    site, calendar = config.site, config.site.calendar
    holds = (meter.hold_seconds for meter in config.fed_meters if isfinite(meter.hold_seconds))
    reach = calendar.ceil(now + min(max(holds, default=0), DAY) + HOUR)  # of what a true reading can have filled
    last_run = store.restore("site", lambda saved: float(saved["now"]) if saved else 0.0)
    _bring_back_past(config, store, now, last_run, is_stepped=is_stepped)
    until = max([last_run, *(span[1] for meter in config.meters if (span := store.slots.span(meter)))])
    if until <= reach:
        return False
    measured = {meter: _measured_slots(store, meter) for meter in config.meters}
    slots = sorted({slot for each in measured.values() for slot in each})
    future = [slot for slot in slots if slot >= reach]
    past_seconds, future_seconds = (len(slots) - len(future)) * calendar.step, len(future) * calendar.step
    has_one_clock = not any(meter.timed for meter in config.fed_meters)
    if future and future[0] < reach + HOUR:
        return False
    if future_seconds > max(past_seconds, _BRIEF if past_seconds or has_one_clock else 0):
        return False
    if any(_too_much_future(store, meter.id, now, calendar.step) for meter in config.fed_meters if not meter.timed):
        return False

    undecided, settings = _occasions(store), store.settings.all()
    occasion = Occasion(1 + max((each.number for each in undecided), default=0), now, reach, until, started=now)
    for meter, its_slots in measured.items():
        last = max((slot for slot in its_slots if slot < now), default=calendar.floor(now))
        set_aside.copy_aside(store, meter, set_aside.alias_of(meter, occasion.number), last)
        if meter in settings and settings[meter][-1][0] > now:
            store.settings.put(meter, calendar.floor(now), settings[meter][-1][1])
        _forget_after(store, meter, last, reach, now, calendar.step)
    for event in store.ledger.events():
        if (event.changed or 0) > now:
            occasion.event_times[event.id] = event.arrived, event.changed
            store.ledger.save_event(replace(event, arrived=min(event.arrived or now, now), changed=now))
    _keep_occasions(store, [*undecided, occasion])
    store.put_state("site", (store.state("site") or {}) | {"now": now})
    text = f"the clock was ahead, as far as {iso(until)}: what it stamped is set aside"
    store.changes.add(Change(now, "clock", "", f"{text}; check how {site.id}'s clock is set"))
    return True


def _too_much_future(store: Store, meter: str, now: float, step: int) -> bool:
    """Whether a meter that is stamped on arrival has more load after `now` than there has been time to measure.

    A clock that was ahead can have stamped only for as long as has passed since the last true slot. A day more is
    allowed. `now` is in seconds since the epoch, and `step` is a slot's length in seconds.
    """
    past, future_seconds = [], 0
    for day in store.slots.days(meter):
        times = day.times[(day.quality == Quality.MEASURED) & ~store.slots.imported(meter, day.start, day.end)]
        past += times[times < now][-1:].tolist()
        future_seconds += int((times >= now).sum()) * step
    return bool(past) and future_seconds > now - past[-1] + DAY


def _forget_after(store: Store, meter: str, last: int, reach: int, now: float, step: int) -> None:
    """Take a meter back to `last`, the start of its last slot with true data."""
    future = [day.between(max(day.start, reach), day.end) for day in store.slots.days(meter, since=reach)]
    if any(day.quality.any() for day in future):
        text = "slots that lay in the future were set aside"
        store.changes.add(Change(now, "clock", meter, text, removed=as_csv(*future)))
    reworked_from = last if last in store.readings.slots(meter) else last + step
    for day in list(store.slots.days(meter, since=last)):
        is_from_readings = (day.times >= reworked_from) & ~store.slots.imported(meter, day.start, day.end)
        store.slots.put(meter, Series.of(day.start, step, day.kw * nan), is_from_readings | (day.times >= reach))
    store.readings.forget_from(meter, reach)
    store.reading_doubts.forget(meter, reach, inf)
    store.forecasts.forget_from(meter, int(now))
    if saved := store.state(f"meter/{meter}"):
        marks = saved.get("marks") and {"shape": saved["marks"].get("shape", ""), "newest": last}
        closed_until = min(saved.get("closed_until", inf), last)
        store.put_state(f"meter/{meter}", saved | {"closed_until": closed_until, "marks": marks or {}, "skewed_at": 0})


def _occasions(store: Store) -> list[Occasion]:
    """Those on which it is not yet known which clock was wrong, oldest first."""
    return store.restore("set_aside", lambda saved: [Occasion(**each) for each in (saved or {}).values()])


def _keep_occasions(store: Store, undecided: list[Occasion]) -> None:
    """Store what `_occasions` is to give."""
    store.put_state("set_aside", {each.number: asdict(each) for each in undecided})


def _measured_slots(store: Store, meter: str) -> set[int]:
    """The slots that hold a reading or a measured load. An estimate may be a counter's energy, spread over a leap."""
    slots = set(store.readings.slots(meter))
    for series in store.slots.days(meter):
        slots.update(series.times[series.quality == Quality.MEASURED].tolist())
    return slots


def _bring_back_past(config: Config, store: Store, now: float, last_run: float, *, is_stepped: bool) -> None:
    """Return what was set aside, if the clock has made up all that it lost then.

    An outage that long looks the same, so the data decide: the clock that measured more is believed. So is a step that
    the daemon saw (`is_stepped`), if the later clock has not yet measured as far as what was set aside.
    """
    if not (undecided := _occasions(store)):
        return
    for occasion in undecided[::-1]:
        occasion.ran_seconds += max(0, last_run - occasion.started)
        occasion.started = now
        earlier, later = _measured_by_each_clock(config, store, occasion)
        is_likely = len(earlier) >= max(len(later), 1)
        is_possible = is_likely or max(later, default=0) < min(earlier, default=0)
        overshoot = now - occasion.ran_seconds - occasion.until
        if overshoot >= -HOUR and (is_likely or (is_stepped and is_possible)):
            _bring_back(config, store, occasion, now, is_sure=is_likely and overshoot <= _LONGEST_REBOOT)
        elif is_possible and occasion.ran_seconds < config.site.keep_days * DAY:
            continue
        set_aside.discard(store, occasion.number)
        undecided.remove(occasion)
    _keep_occasions(store, undecided)


def _measured_by_each_clock(config: Config, store: Store, occasion: Occasion) -> tuple[set[int], set[int]]:
    """The slots that were set aside, and those that have been measured since, on any meter."""
    aside = {
        slot for meter in config.meters for slot in _measured_slots(store, set_aside.alias_of(meter, occasion.number))
    }
    earlier = {slot for slot in aside if slot >= occasion.reach}
    present = {slot for meter in config.meters for slot in _measured_slots(store, meter) if slot > occasion.at}
    return earlier, present - (aside - earlier)


def _bring_back(config: Config, store: Store, occasion: Occasion, now: float, *, is_sure: bool) -> None:
    """With `is_sure`, what the slow clock stamped is taken away. Otherwise nothing is, and only gaps are filled."""
    since = config.site.calendar.floor(occasion.at)
    stamped_on_arrival = {meter.id for meter in config.fed_meters if not meter.timed}
    for meter in config.meters:
        alias = set_aside.alias_of(meter, occasion.number)
        if is_sure and meter in stamped_on_arrival:
            _take_away(store, meter, since, now)
        if span := set_aside.bring_back(store, meter, alias):
            store.changes.add(Change(now, "clock", meter, "slots that a slow clock had set aside came back", *span))
            store.note_import(meter, *span)
    for event in store.ledger.events():
        if event.changed == occasion.at and event.id in occasion.event_times:
            arrived, changed = occasion.event_times[event.id]
            store.ledger.save_event(replace(event, arrived=arrived, changed=changed))
    text = f"the clock was behind, as far back as {iso(occasion.at)}, and not ahead: what was set aside is back"
    store.changes.add(Change(now, "clock", "", f"{text}; check how {config.site.id}'s clock is set"))


def _take_away(store: Store, meter: str, since: int, now: float) -> None:
    """Remove the readings from `since` on, and the slots that they made. Those stay in the record of changes."""
    store.readings.forget_from(meter, since)
    days = [day.between(max(day.start, since), day.end) for day in store.slots.days(meter, since)]
    if any(day.quality.any() for day in days):
        span = days[0].start, days[-1].end
        text = "slots that a slow clock had stamped were taken away"
        store.changes.add(Change(now, "clock", meter, text, *span, removed=as_csv(*days)))
        store.note_import(meter, *span)
    for day in days:
        blank = Series.of(day.start, day.step, day.kw * nan)
        store.slots.put(meter, blank, ~store.slots.imported(meter, day.start, day.end))
