"""Moving all that the store holds for a meter to another id."""

from feedercast.store.set_aside import rename_aliases
from feedercast.store.slots import ISSUED
from feedercast.store.store import Store

_BY_METER = ("inputs", "forecasts", "imports", "changes", "reading_doubts")


def rename_meter(store: Store, old: str, new: str) -> None:
    """Move the slots, readings and settings; `Ledger.rename_meter` moves the rest. The caller commits.

    If the daemon has already run under `new`, the two histories are joined, and the better slot of each pair stands.
    """
    database = store.connection
    for day in list(store.slots.days(old)):
        is_better = (day.quality >= store.slots.load(new, day.start, day.end).quality) & (day.quality > 0)
        store.slots.copy(old, new, day, is_better)
    rename_aliases(store, old, new)
    store.outside.rename_meter(old, new)
    database.execute("UPDATE OR REPLACE inputs SET meter = ? WHERE meter = ?", (ISSUED + new, ISSUED + old))
    channels = "UPDATE OR REPLACE readings SET meter = ? || substr(meter, ?) WHERE meter GLOB ? OR meter GLOB ?"
    database.execute(channels, (new, len(old) + 1, f"{old} kvar *", f"{old} amps *"))
    for table in _BY_METER:
        database.execute(f"UPDATE OR IGNORE {table} SET meter = ? WHERE meter = ?", (new, old))

    settings, later = store.settings.all(), (store.state(f"meter/{new}") or {})
    if later.get("marks", {}).get("newest"):  # the readings under the new id are the ones that go on
        since = min(store.readings.slots(new), default=later["closed_until"])
        later["marks"]["complete_since"] = since
        store.put_state(f"meter/{new}", later)
        periods = [period for period in settings.get(old, []) if period[0] < since]
        settings[new] = periods + [
            (max(time, since) if periods else time, keys) for time, keys in settings.get(new, [])
        ]
    else:
        settings[new] = settings.get(old, [])
        database.execute("UPDATE OR REPLACE readings SET meter = ? WHERE meter = ?", (new, old))
        database.execute("UPDATE OR REPLACE state SET key = ? WHERE key = ?", (f"meter/{new}", f"meter/{old}"))

    for table in (*_BY_METER, "slots", "readings", "published"):
        database.execute(f"DELETE FROM {table} WHERE meter = ?", (old,))
    database.execute("DELETE FROM state WHERE key = ?", (f"meter/{old}",))
    database.execute("DELETE FROM settings")
    settings.pop(old, None)
    terms = {old: new, f"-{old}": f"-{new}"}
    for meter, periods in settings.items():
        for time, keys in periods:
            parts = {"sum": [terms.get(term, term) for term in keys["sum"]]} if "sum" in keys else {}
            store.settings.put(meter, time, keys | parts)
