"""What the store holds of a meter, as the items of `messages/resend.py`. Times are seconds since 1970."""

import math
import zlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from feedercast.alarm import MeterLimits
from feedercast.config import Config
from feedercast.engine.payloads import rolling_body
from feedercast.forecast import MEDIAN
from feedercast.messages.packed import Packed, pack_forecast
from feedercast.messages.resend import ALL_KEYS, Item, Kind, Slots, forecast_mark, settlement_key_and_mark, slot_mark
from feedercast.series import DAY, Floats, Mask, Quality, Series, iso
from feedercast.site.stored_series import MeterSource, StoredSeries
from feedercast.store import Store
from feedercast.validation import CONTEXT, Flag, validated

_FLAGS_SETTLE = 7 * DAY  # a day's mark changes once at this age, so that it is sent again with its flags as they ended


class Marks(NamedTuple):
    """The mark of each item of one kind, by its key. There is no other from `since` and before `until`."""

    since: int
    until: int
    by_key: dict[int, int]


class HeldItems:
    """One meter's items, up to the boundary `closed_until`. `known_forecasts` keeps their marks for the next time."""

    def __init__(
        self, config: Config, store: Store, meter_id: str, closed_until: int, known_forecasts: dict[int, int]
    ) -> None:
        self._known_forecasts = known_forecasts
        self._store, self._series, self._meter = store, StoredSeries(config, store), config.meters[meter_id]
        self._calendar, self._closed_until = config.site.calendar, closed_until
        self._today, self._kept_seconds = self._day_start(closed_until), config.site.keep_days * DAY

    def marks(self, kind: Kind) -> Marks:
        """The marks of all the items of a kind."""
        if kind == "days":
            return self._day_marks()
        if kind == "slots":
            slots = self._slots(self._load(self._today, self._closed_until))
            rows = zip(slots["time"], slots["kw"], slots["quality"], slots["event"], strict=True)
            return Marks(self._today, self._closed_until, {row[0]: slot_mark(*row) for row in rows})
        if kind == "forecasts":
            return self._forecast_marks()
        revisions = self._store.ledger.last_revisions(self._meter.id)
        return Marks(*ALL_KEYS, dict(settlement_key_and_mark(*each) for each in revisions))

    def items(self, kind: Kind, marks: dict[int, int]) -> list[Item]:
        """The items with these keys and marks. One that is damaged in the store has only those."""
        items = {key: Item(key=key, mark=mark) for key, mark in marks.items()}
        if kind == "settlements":
            for event, rule, number in self._store.ledger.last_revisions(self._meter.id):
                if (key := settlement_key_and_mark(event, rule, number)[0]) in items:
                    for revision in self._store.ledger.revisions(self._meter.id, event, rule, number):
                        items[key]["settlement"] = {"issued": iso(revision.issued), **revision.body}
        elif kind == "forecasts":
            for origin, item in items.items():
                if forecast := self._forecast(origin):
                    item["forecast"] = forecast
        elif items:
            seconds = DAY if kind == "days" else self._calendar.step
            end = min(max(items) + seconds + _FLAGS_SETTLE, self._closed_until)
            series = self._series.series(self._meter.id, min(items) - CONTEXT, end)
            series = replace(series, flags=validated(series, self._calendar, stuck_hours=self._meter.stuck_hours).flags)
            for start, item in items.items():
                item["slots"] = self._slots(series.between(start, start + seconds), with_inputs=True)
        return list(items.values())

    def _day_marks(self) -> Marks:
        span = self._series.span(self._meter.id)
        voided = [max(since, self._today - self._kept_seconds) for since, _ in self._voided()]
        since = self._day_start(min([self._today, *voided, *(span or ())]))
        load = self._load(since, self._today)
        slots_a_day = DAY // load.step
        slots = np.rec.fromarrays([np.nan_to_num(load.kw), load.quality, load.event]).reshape(-1, slots_a_day)
        has_slots = self._is_sent(load).reshape(-1, slots_a_day).any(axis=1)
        imports = self._store.changes.spans("import", self._meter.id)  # which may have brought only new weather
        by_key = {}
        for day in np.flatnonzero(has_slots).tolist():
            start = since + day * DAY
            import_count = sum(first < start + DAY and start < last for first, last in imports)
            facts = f"{start} {start < self._today - _FLAGS_SETTLE} {import_count}"
            by_key[start] = zlib.crc32(facts.encode() + slots[day].tobytes())
        return Marks(since, self._today, by_key)

    def _forecast_marks(self) -> Marks:
        """Only the newest forecast is ever issued again, so an earlier one is read only once."""
        known, by_key = self._known_forecasts, {}
        known.pop(max(known, default=0), None)
        for origin in self._store.forecasts.origins(self._meter.id):
            if origin in known:
                by_key[origin] = known[origin]
            elif forecast := self._store.forecasts.latest(self._meter.id, origin):
                by_key[origin] = forecast_mark(origin, forecast.kw[:, MEDIAN].tolist())
        known.clear()
        known.update(by_key)
        return Marks(min(by_key, default=self._closed_until), max(by_key, default=0) + 1, by_key)

    def _voided(self) -> list[tuple[int, int]]:
        meters = (self._meter.id, *self._series.parts_since(self._meter.id, 0))
        return [span for meter in meters for span in self._store.changes.spans("void", meter)]

    def _day_start(self, time: int) -> int:
        return self._calendar.ceil(time - time % DAY)

    def _load(self, start: int, end: int) -> Series:
        series = self._series.load(self._meter.id, start, end)
        series.event[:] = self._series.schedule.mask(self._meter.id, start, end)
        return series

    def _is_sent(self, series: Series) -> Mask:
        """A missing slot is sent only if it was voided. A gateway that replaces another must not empty the archive."""
        is_sent: Mask = series.quality > 0
        for since, until in self._voided():
            is_sent |= (series.times >= since) & (series.times < until)
        return is_sent

    def _slots(self, series: Series, *, with_inputs: bool = False) -> Slots:
        is_sent = self._is_sent(series)
        inputs = {name: values[is_sent] for name, values in series.inputs.items()} if with_inputs else {}
        return {
            "time": series.times[is_sent].tolist(),
            "kw": _with_nulls(series.kw[is_sent]),
            "quality": [str(Quality(each)) for each in series.quality[is_sent]],  # type: ignore[misc]
            "flags": [",".join(Flag(each).names) for each in series.flags[is_sent].tolist()],
            "event": series.event[is_sent].tolist(),
            "inputs": {name: _with_nulls(each.round(3)) for name, each in inputs.items() if not np.isnan(each).all()},
        }

    def _forecast(self, origin: int) -> Packed | None:
        """The store keeps no limits, so they are worked out again, unless the settings have changed since."""
        forecast = self._store.forecasts.latest(self._meter.id, origin)
        if not forecast:
            return None
        limits = MeterLimits(self._meter, self._calendar, MeterSource(self._series, self._meter.id), origin)
        is_rating_known = origin >= self._calendar.floor(self._store.changes.last_time("settings"))
        return pack_forecast(rolling_body(forecast, limits.ahead(forecast) if is_rating_known else None))


def _with_nulls(values: Floats) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]
