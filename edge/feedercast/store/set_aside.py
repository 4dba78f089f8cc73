"""A meter's rows that lay in the clock's future. They wait under an alias, in case it was the clock that was wrong."""

from feedercast.series import Series
from feedercast.store.schema import TABLES
from feedercast.store.store import Store

_TIME_COLUMNS = {"readings": "slot", "reading_doubts": "slot", "forecasts": "origin"}
_BY_METER = ("slots", "settings", *_TIME_COLUMNS)


def alias_of(meter: str, number: int) -> str:
    """The id under which a meter's rows were set aside on one occasion. No meter's own id holds a space."""
    return f"{meter} aside {number}"


def copy_aside(store: Store, meter: str, alias: str, since: int) -> None:
    """Copy a meter's settings and state, and its slots, readings and forecasts from `since` on."""
    for day in store.slots.days(meter, since):
        store.slots.copy(meter, alias, day, day.times >= since)
    conditions = {table: f"{column} >= {since}" for table, column in _TIME_COLUMNS.items()}
    for table, condition in (conditions | {"settings": "TRUE"}).items():
        others = ", ".join(TABLES[table].columns[1:])
        store.connection.execute(
            f"REPLACE INTO {table} SELECT ?, {others} FROM {table} WHERE meter = ? AND {condition}", (alias, meter)
        )
    store.put_state(f"meter/{alias}", store.state(f"meter/{meter}"))


def bring_back(store: Store, meter: str, alias: str) -> tuple[int, int] | None:
    """Return what was set aside, wherever the meter has got nothing as good. Gives the slots' span."""
    returned: list[Series] = []
    for day in store.slots.days(alias):
        is_better = day.quality > store.slots.load(meter, day.start, day.end).quality
        store.slots.copy(alias, meter, day, is_better)
        if len(times := day.times[is_better]):
            returned.append(day.between(int(times[0]), int(times[-1]) + day.step))
    for table, column in _TIME_COLUMNS.items():
        store.connection.execute(
            f"UPDATE {table} SET meter = :meter"
            f" WHERE meter = :alias AND {column} NOT IN (SELECT {column} FROM {table} WHERE meter = :meter)",
            {"meter": meter, "alias": alias},
        )
    for time, keys in store.settings.all().get(alias, ()):
        store.settings.put(meter, time, keys)
    then, now = store.state(f"meter/{alias}"), store.state(f"meter/{meter}")
    if then and now:
        marks = max(then["marks"], now["marks"], key=lambda marks: marks.get("newest", 0))
        closed_until = max(then["closed_until"], now["closed_until"])
        store.put_state(f"meter/{meter}", now | {"closed_until": closed_until, "marks": marks, "skewed_at": 0})
    return (returned[0].start, returned[-1].end) if returned else None


def discard(store: Store, number: int) -> None:
    """Delete all that is left of what was set aside on one occasion."""
    for table in _BY_METER:
        store.connection.execute(f"DELETE FROM {table} WHERE meter GLOB ?", (alias_of("*", number),))
    store.connection.execute("DELETE FROM state WHERE key GLOB ?", (alias_of("meter/*", number),))


def rename_aliases(store: Store, old: str, new: str) -> None:
    """Let what was set aside for a meter follow it to a new id."""
    for occasion in (store.state("set_aside") or {}).values():
        aliases = [alias_of(meter, occasion["number"]) for meter in (new, old)]
        for table in _BY_METER:
            store.connection.execute(f"UPDATE OR IGNORE {table} SET meter = ? WHERE meter = ?", aliases)
        store.connection.execute("UPDATE OR IGNORE state SET key = 'meter/' || ? WHERE key = 'meter/' || ?", aliases)
