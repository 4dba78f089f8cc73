"""Bringing back what was set aside as the future, when it turns out that the clock was behind."""

from dataclasses import asdict, dataclass, field, replace
from math import nan

from feedercast.config import Config
from feedercast.series import DAY, HOUR, Quality, Series, iso
from feedercast.store import Store, set_aside
from feedercast.store.changes import Change, as_csv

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


def occasions(store: Store) -> list[Occasion]:
    """Those on which it is not yet known which clock was wrong, oldest first."""
    return store.restore("set_aside", lambda saved: [Occasion(**each) for each in (saved or {}).values()])


def keep_occasions(store: Store, undecided: list[Occasion]) -> None:
    """Store what `occasions` is to give."""
    store.put_state("set_aside", {each.number: asdict(each) for each in undecided})


def measured_slots(store: Store, meter: str) -> set[int]:
    """The slots that hold a reading or a measured load. An estimate may be a counter's energy, spread over a leap."""
    slots = set(store.readings.slots(meter))
    for series in store.slots.days(meter):
        slots.update(series.times[series.quality == Quality.MEASURED].tolist())
    return slots


def bring_back_past(config: Config, store: Store, now: float, last_run: float, *, is_stepped: bool) -> None:
    """Return what was set aside, if the clock has made up all that it lost then.

    An outage that long looks the same, so the data decide: the clock that measured more is believed. So is a step that
    the daemon saw (`is_stepped`), if the later clock has not yet measured as far as what was set aside.
    """
    if not (undecided := occasions(store)):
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
    keep_occasions(store, undecided)


def _measured_by_each_clock(config: Config, store: Store, occasion: Occasion) -> tuple[set[int], set[int]]:
    """The slots that were set aside, and those that have been measured since, on any meter."""
    aside = {
        slot for meter in config.meters for slot in measured_slots(store, set_aside.alias_of(meter, occasion.number))
    }
    earlier = {slot for slot in aside if slot >= occasion.reach}
    present = {slot for meter in config.meters for slot in measured_slots(store, meter) if slot > occasion.at}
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
