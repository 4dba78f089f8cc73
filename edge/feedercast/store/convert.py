"""Bringing a store to another step or time zone."""

import numpy as np

from feedercast.series import DAY, Calendar, Floats, Quality, Series
from feedercast.series.slots import quality_of
from feedercast.store.slots import Slots
from feedercast.store.store import Store

_QUARTER = 900  # seconds; every slot of every zone is made of whole quarters of an hour


def convert_store(store: Store, before: Calendar, after: Calendar) -> None:
    """Put the slots, inputs and readings of a store that is open on the `before` calendar onto the `after` one.

    Final settlements stand as they are. Forecasts are dropped. The caller commits.
    """
    database, target = store.connection, Slots(store.connection, after)
    states = database.execute("SELECT substr(key, 7) FROM state WHERE key LIKE 'meter/%'").fetchall()
    for meter in store.slots.meters():
        _convert_slots(store, target, meter, after)
    for owner, first, last in database.execute("SELECT meter, min(day), max(day) FROM inputs GROUP BY 1").fetchall():
        start, end = before.ceil(first * DAY), before.ceil((last + 1) * DAY)
        columns = store.slots.inputs(owner, start, end)
        database.execute("DELETE FROM inputs WHERE meter = ?", (owner,))
        for name, values in columns.items():
            quarters = _quarters(values, start, before.step, after)
            target.put_inputs(owner, after.floor(start), {name: _means(quarters)})
    for (meter,) in states:
        _convert_readings(store, meter, after)
    for table in ("forecasts", "published"):
        database.execute(f"DELETE FROM {table}")
    for row, since, until in database.execute("SELECT rowid, since, until FROM imports").fetchall():
        span = after.floor(since), after.ceil(until)
        database.execute("UPDATE imports SET since = ?, until = ? WHERE rowid = ?", (*span, row))
    database.execute("UPDATE site SET timezone = ?, step_minutes = ?", (after.timezone, after.step_minutes))


def _convert_slots(store: Store, target: Slots, meter: str, after: Calendar) -> None:
    """A new slot is the mean of what it covers. It is measured only if it is made of whole measured slots."""
    span = store.slots.span(meter)
    old, imported = store.slots.load(meter, *span or (0, 0)), store.slots.imported(meter, *span or (0, 0))
    doubts = store.reading_doubts.between(meter, old.start, old.end)
    for table in ("slots", "reading_doubts"):
        store.connection.execute(f"DELETE FROM {table} WHERE meter = ?", (meter,))
    if not span:
        return

    def quarters(values: Floats) -> Floats:
        return _quarters(values, old.start, old.step, after)

    known = quality_of((~np.isnan(quarters(old.kw))).mean(axis=1))
    is_whole = after.step % old.step == 0 and (old.start - after.floor(old.start)) % old.step == 0
    is_measured = is_whole & (quarters(old.quality.astype(np.float64)) == Quality.MEASURED).all(axis=1)
    quality = np.where(is_measured, Quality.MEASURED, np.minimum(known, Quality.ESTIMATED)).astype(np.uint8)
    kw = np.where(quality > 0, _means(quarters(old.kw)), np.nan)
    new = Series(after.floor(old.start), after.step, kw, quality, np.zeros(len(kw), np.bool_))
    is_closed = (quality > 0) & (new.times + new.step <= old.end)  # the readings go on to fill a part slot
    was_imported = (quarters(imported.astype(np.float64)) == 1).any(axis=1)
    target.put(meter, new, is_closed & was_imported, imported=True)
    target.put(meter, new, is_closed & ~was_imported)
    for kind in {doubt.kind for doubt in doubts}:
        kw_without = old.kw.copy()
        for doubt in (each for each in doubts if each.kind == kind):
            kw_without[(doubt.slot - old.start) // old.step] = doubt.kw_without
        kw_without = _means(quarters(kw_without))
        is_moved = is_closed & (kw_without != new.kw)
        for slot, without in zip(new.times[is_moved].tolist(), kw_without[is_moved].tolist(), strict=True):
            store.reading_doubts.add(meter, slot, kind, without / store.reading_doubts.scale_of(meter, slot))


def _convert_readings(store: Store, meter: str, after: Calendar) -> None:
    if not (saved := store.state(f"meter/{meter}")):
        return
    closed_until = after.floor(saved["closed_until"]) if saved["closed_until"] else 0
    marks = saved["marks"]
    if marks.get("complete_since"):
        marks["complete_since"] = after.ceil(marks["complete_since"])
    days = {"retained": saved["days"]["retained"]}
    store.put_state(f"meter/{meter}", saved | {"closed_until": closed_until, "days": days, "flagged": [], "scores": {}})
    if marks:
        width = 1 + len(marks["shape"].partition("(")[2].partition(")")[0].rstrip(",").split(","))
        old = f"{meter} before"  # no meter's id holds a space
        store.connection.execute("UPDATE readings SET meter = ? WHERE meter = ?", (old, meter))
        for slot in store.readings.slots(old):
            for rows in list(store.readings.by_slot(old, width, slot, slot + 1)):
                slots = np.array([after.floor(time) for time in rows[:, 0]])
                for each in np.unique(slots).tolist():
                    store.readings.append(meter, each, rows[slots == each])
        store.readings.forget_from(old, 0)


def _quarters(values: Floats, start: int, step: int, after: Calendar) -> Floats:
    """Slots of `step` seconds from `start`, as (new slots, quarters of an hour in each). NaN pads both ends."""
    end = start + len(values) * step
    padding = (start - after.floor(start)) // _QUARTER, (after.ceil(end) - end) // _QUARTER
    padded = np.pad(np.repeat(values, step // _QUARTER), padding, constant_values=np.nan)
    return padded.reshape(-1, after.step // _QUARTER)


def _means(quarters: Floats) -> Floats:
    counts = (~np.isnan(quarters)).sum(axis=1)
    means: Floats = np.nansum(quarters, axis=1) / np.where(counts > 0, counts, np.nan)
    return means
