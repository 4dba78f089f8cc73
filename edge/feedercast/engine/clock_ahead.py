"""Mending a store in which slots and readings were stamped by a clock that was ahead."""

from dataclasses import replace
from math import inf, isfinite, nan

from feedercast.config import Config
from feedercast.engine.clock_back import Occasion, bring_back_past, keep_occasions, measured_slots, occasions
from feedercast.series import DAY, HOUR, Quality, Series, iso
from feedercast.store import Store, set_aside
from feedercast.store.changes import Change, as_csv

_BRIEF = 6 * HOUR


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
    bring_back_past(config, store, now, last_run, is_stepped=is_stepped)
    until = max([last_run, *(span[1] for meter in config.meters if (span := store.slots.span(meter)))])
    if until <= reach:
        return False
    measured = {meter: measured_slots(store, meter) for meter in config.meters}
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

    undecided, settings = occasions(store), store.settings.all()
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
    keep_occasions(store, [*undecided, occasion])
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
