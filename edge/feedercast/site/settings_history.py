"""Which settings shape a meter's slots at each time. A change of configuration applies from then on."""

import json
from collections.abc import Iterator
from math import inf

from feedercast.config import Config
from feedercast.config.meter import FedMeter, SumMeter
from feedercast.series import iso
from feedercast.store import Store
from feedercast.store.changes import Change
from feedercast.store.settings import Keys

SHAPING = {"sum", "kind", "value", "unit", "scale", "max_hold_seconds", "interval_minutes", "label", "max_kw"}


class SettingsHistory:
    """The stored settings of every meter, and after them the configured ones. Times are seconds since the epoch."""

    def __init__(self, config: Config, store: Store) -> None:
        self._config, self._store = config, store
        self._periods = store.settings.all()
        self._unrecorded: set[str] = set()
        for meter in config.meter:
            periods, keys = self._periods.setdefault(meter.id, []), _keys_of(meter)
            if not periods or periods[-1][1] != keys:
                self._unrecorded.add(meter.id)
                periods.append((self._end_of_past(meter.id) if periods else 0, keys))

    def between(self, meter_id: str, start: float = -inf, end: float = inf) -> Iterator[tuple[float, float, Keys]]:
        """(since, until, keys) for each period that touches a span. The first since and the last until are infinite."""
        periods = self._periods.get(meter_id, [(0, {})])
        edges = [-inf, *(since for since, _ in periods[1:]), inf]
        for since, until, (_, keys) in zip(edges, edges[1:], periods, strict=False):
            if since < min(end, until) and until > start:
                yield since, until, keys

    def record(self, meter_id: str, now: float) -> None:
        """Store a meter's configured settings if they are new, and put the change on record."""
        if meter_id not in self._unrecorded:
            return
        self._unrecorded.remove(meter_id)
        *earlier, (since, keys) = self._periods[meter_id]
        site = self._config.site
        if earlier:
            before = earlier[-1][1]
            if since and site.clock == "system" and reads_alike(before, keys):
                since = max(since, site.calendar.floor(now - site.max_skew_seconds))  # a backlog is of the old ones
            changed = (key for key in sorted({*before, *keys}) if before.get(key) != keys.get(key))
            what = ", ".join(f"{key} from {_toml(before.get(key))} to {_toml(keys.get(key))}" for key in changed)
            when = f"from {iso(since)} on; earlier slots stay as they are" if since else "before it had any readings"
            self._store.changes.add(Change(now, "settings", meter_id, f"changed {what}, {when}"))
        self._periods[meter_id] = [*(period for period in earlier if period[0] < since), (since, keys)]
        self._store.settings.put(meter_id, since, keys)

    def _end_of_past(self, meter_id: str) -> float:
        """The time after the meter's last closed slot and last reading, or 0 if it has had neither."""

        def end(saved: Keys | None) -> float:
            if not saved:  # its state was damaged
                return (self._store.slots.span(meter_id) or (0, 0))[1]
            if not (marks := saved["marks"]) or isinstance(self._config.meters[meter_id], SumMeter):
                return float(saved["closed_until"])
            return float(max(saved["closed_until"], marks["newest"] + 1e-3)) if marks["newest"] else 0

        return self._store.restore(f"meter/{meter_id}", end)


def reads_alike(one: Keys, other: Keys) -> bool:
    """Whether a reading's numbers mean the same things under both settings, but for their unit and scale."""
    return all(one.get(key) == other.get(key) for key in ("kind", "value"))


def _keys_of(meter: FedMeter | SumMeter) -> Keys:
    return meter.model_dump(mode="json", include=SHAPING, exclude_none=True)


def _toml(value: object) -> str:
    return "none" if value is None else f"{value:g}" if isinstance(value, float) else json.dumps(value)
