"""Every meter's slots as the forecaster, the baselines and `dump` see them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from feedercast.config import Config
from feedercast.config.meter import signed_parts
from feedercast.ingest.timestamps import YEAR_2200
from feedercast.series.calendar import DAY
from feedercast.series.slots import ELECTRICAL, WEATHER, Floats, Quality, Series, UnitChange
from feedercast.site.controlled import steered_kw
from feedercast.site.electrical import PHASES, Electrical
from feedercast.site.schedule import Schedule
from feedercast.site.settings_history import SettingsHistory
from feedercast.site.transfers import MovedLoad
from feedercast.store import Store
from feedercast.store.reading_doubts import ReadingDoubt
from feedercast.store.slots import SITE
from feedercast.validation import CONTEXT, unit_changes, validated
from feedercast.validation.stage import as_judged


class StoredSeries:
    """Reads any meter's slots from the store, between boundaries in seconds since the epoch."""

    def __init__(self, config: Config, store: Store) -> None:
        self._meters, self._slots, self.calendar = config.meters, store.slots, config.site.calendar
        self._reading_doubts, self._changes = store.reading_doubts, store.changes
        self._unit_changes: dict[str, tuple[object, tuple[UnitChange, ...]]] = {}  # by meter, with what they rest on
        self._input_names = {meter_id: tuple(config.input_names(meter_id)) for meter_id in config.meters}
        self.settings = SettingsHistory(config, store)
        self.schedule = Schedule(config, store.ledger.events())
        self.tree = self.schedule.tree
        self._moved = MovedLoad(self.calendar, self._ordinary_kw, self.schedule.transfers)
        self.electrical = Electrical(config, store.slots, self.load)

    def load(self, meter_id: str, start: int, end: int) -> Series:
        """Load and quality alone, and the load of a sum's parts.

        A sum is worked out each time from the parts that it had then, so it cannot fall behind them, and is as good as
        the worst of them. History imported for the sum itself stands in where it is better.
        """
        series = self._slots.load(meter_id, start, end)
        parts: dict[str, Floats] = {}
        for first, last, signs in self._sums_between(meter_id, start, end):
            rows = slice((first - start) // series.step, (last - start) // series.step)
            kw, quality = np.zeros(len(series.kw[rows])), np.full(len(series.kw[rows]), Quality.MEASURED, np.uint8)
            for part_id, sign in signs.items():
                part = self.load(part_id, first, last)
                if part_id in self._meters and self._meters[part_id].stuck_hours:  # otherwise it may stand still
                    for name, each in (part.parts or {part_id: part.kw}).items():
                        parts.setdefault(name, np.full(len(series), np.nan))[rows] = sign * each
                kw += sign * part.kw
                np.minimum(quality, part.quality, out=quality)
            series.kw[rows] = np.where(series.quality[rows] > quality, series.kw[rows], kw.round(9) + 0.0)
            series.quality[rows] = np.maximum(series.quality[rows], quality)
        return replace(series, parts=parts) if parts else series

    def series(self, meter_id: str, start: int, end: int) -> Series:
        """Load with its events, the site's weather, its kvar and amps, and the inputs that other meters supply."""
        inputs = self._slots.inputs(SITE, start, end) | self.electrical.inputs(meter_id, start, end)
        for name, other in self._meters[meter_id].inputs.items():
            live = self._sound_kw(other, start, end)
            inputs[name] = np.where(np.isnan(live), inputs.get(name, live), live)
        issued, known_ahead = self._slots.issued_weather(start, end), self._input_names[meter_id]
        if known_ahead or not inputs.keys() <= {*WEATHER, *ELECTRICAL}:
            issued |= self._slots.issued_weather(start, end, meter_id)
            known_ahead = self.known_ahead(meter_id)
        return replace(
            self.with_events(meter_id, start, end), inputs=inputs, issued_weather=issued, known_ahead=known_ahead
        )

    def known_ahead(self, meter_id: str) -> tuple[str, ...]:
        """The names of a meter's `[[input]]` tables, and of its imported columns that go on past its last load."""
        end = (self.span(meter_id) or (0, 0))[1]
        stored = self._slots.inputs(meter_id, end, end + DAY)
        measured = {*ELECTRICAL, *PHASES, *self._meters[meter_id].inputs}
        imported = (name for name, values in stored.items() if name not in measured and not np.isnan(values).all())
        return tuple(sorted({*self._input_names[meter_id], *imported}))

    def with_events(self, meter_id: str, start: int, end: int) -> Series:
        """Load with its events, declared transfers and changes of unit: all that validation reads."""
        return replace(self._marked(meter_id, start, end), unit_changes=self._unit_changes_of(meter_id))

    def own_load(self, meter_id: str, start: int, end: int, origin: int) -> Series:
        """`series` as the meter's models learn and forecast it from `origin`: without its controlled load.

        From the origin on it has no transfer from a meter, which `added_up` then makes from that meter's forecast.
        """
        series = self.series(meter_id, start, end)
        transfers = [each for each in self.schedule.transfers(start, end) if meter_id in each.effects]
        if not transfers and not self.tree.controlled(meter_id):
            return series
        kw, is_past = series.kw - self._controlled_kw(meter_id, start, end), series.times < origin
        is_unjudged = np.isnan(series.unjudged_kw)
        for each in transfers:
            if each.source == meter_id:  # a meter that is switched out may fall silent
                is_silent = np.isnan(kw) & is_past & (each.shares(series.times, series.step) == 1)
                kw[is_silent], is_unjudged[is_silent] = 0, True
        return replace(
            series,
            kw=kw,
            quality=np.where(np.isnan(kw), Quality.MISSING, series.quality.clip(Quality.ESTIMATED)).astype(np.uint8),
            transfer_kw=np.where(is_past, series.transfer_kw, self.schedule.transfer_kw(meter_id, start, end)),
            unjudged_kw=np.where(is_unjudged, np.nan, 0.0),
        )

    def _controlled_kw(self, meter_id: str, start: int, end: int) -> Floats:
        """The load of the controlled meters under this one. NaN for the first day of a gap in any of them."""
        total_kw = np.zeros(max(0, (end - start) // self.calendar.step))
        for name, sign in self.tree.controlled(meter_id).items():
            total_kw += sign * steered_kw(self.load(name, start - DAY, max(start, end)))
        return total_kw

    def _ordinary_kw(self, meter_id: str, start: int, end: int) -> Floats:
        kw = self.load(meter_id, start, end).kw - self._controlled_kw(meter_id, start, end)
        kw -= self.schedule.transfer_kw(meter_id, start, end)
        return np.where(self.schedule.mask(meter_id, start, end), np.nan, kw)

    def _marked(self, meter_id: str, start: int, end: int) -> Series:
        moved = self._moved.of(meter_id, start, max(start, end))
        controlled_kw = self._controlled_kw(meter_id, start, end)
        # A gap in a controlled meter does not stop the checks, but its newest slot may only be a moment behind.
        controlled_kw[:-1] = np.nan_to_num(controlled_kw[:-1])
        return replace(
            self.load(meter_id, start, end),
            event=self.schedule.mask(meter_id, start, end),
            excluded=self.schedule.mask(meter_id, start, end, ("exclude",)),
            transfer_kw=self.schedule.transfer_kw(meter_id, start, end) + moved.kw,
            unjudged_kw=np.where(moved.is_switched_out, np.nan, controlled_kw),
        )

    def _unit_changes_of(self, meter_id: str) -> tuple[UnitChange, ...]:
        """Those in all of the meter's slots, since a change may be older than any window.

        They are sought again each day, and after an import, a correction or a change in the events' slots.
        """
        if not (span := self.span(meter_id)):
            return ()
        moves = [(each.start, each.end, each.share) for each in self.schedule.transfers(*span)]
        basis = (span[1] // DAY, self._changes.recent(0, 1), self.schedule.mask(meter_id, *span).sum(), moves)
        if meter_id not in self._unit_changes or self._unit_changes[meter_id][0] != basis:
            self._unit_changes[meter_id] = basis, tuple(unit_changes(as_judged(self._marked(meter_id, *span))))
        return self._unit_changes[meter_id][1]

    def _sound_kw(self, meter_id: str, start: int, end: int) -> Floats:
        """A meter's load, with NaN where it is flagged."""
        series = self.with_events(meter_id, start - CONTEXT, end)
        series = validated(series, self.calendar, stuck_hours=self._meters[meter_id].stuck_hours).between(start, end)
        return np.where(series.flags > 0, np.nan, series.kw)

    def reading_doubts(self, meter_id: str, start: int, end: int) -> list[ReadingDoubt]:
        """The slots with wild or replaced readings. Those of a sum are its parts', with their signs."""
        doubts = self._reading_doubts.between(meter_id, start, end)
        for first, last, signs in self._sums_between(meter_id, start, end):
            for part_id, sign in signs.items():
                found = self.reading_doubts(part_id, first, last)
                doubts += [replace(each, kw=sign * each.kw, kw_without=sign * each.kw_without) for each in found]
        return doubts

    def span(self, meter_id: str) -> tuple[int, int] | None:
        """From the first slot that may hold load to the end of the last."""
        spans = [self._slots.span(meter_id)]
        for first, last, signs in self._sums_between(meter_id, self.calendar.ceil(0), self.calendar.ceil(YEAR_2200)):
            parts = [span for part in signs if (span := self.span(part))]
            if len(parts) == len(signs):
                spans.append((max(first, *(start for start, _ in parts)), min(last, *(end for _, end in parts))))
        known = [span for span in spans if span and span[0] < span[1]]
        return (min(start for start, _ in known), max(end for _, end in known)) if known else None

    def parts_since(self, meter_id: str, since: float) -> set[str]:
        """The id of every meter that has been a direct part of this one at some time from `since` on."""
        periods = self.settings.between(meter_id, since)
        return {part for _, _, keys in periods for part in signed_parts(keys.get("sum", ()))}

    def _sums_between(self, meter_id: str, start: int, end: int) -> Iterator[tuple[int, int, dict[str, float]]]:
        """Each part of the span in which the meter was a sum, with the sign of each of its parts then."""
        for since, until, keys in self.settings.between(meter_id, start, end):
            if "sum" in keys:
                first, last = (self.calendar.floor(min(max(time, start), end)) for time in (since, until))
                yield first, last, signed_parts(keys["sum"])


@dataclass(frozen=True)
class MeterSource:
    """One meter's stored slots, as they were measured."""

    sources: StoredSeries
    meter_id: str

    def between(self, start: int, end: int) -> Series:
        """The meter's slots from one boundary to another, with its events and inputs."""
        return self.sources.series(self.meter_id, start, end)


@dataclass(frozen=True)
class OwnLoad:
    """The same, as the `Source` of a meter's own forecast from `origin`. See `StoredSeries.own_load`."""

    sources: StoredSeries
    meter_id: str
    origin: int
    with_known_ahead: bool = True

    def between(self, start: int, end: int) -> Series:
        """The meter's slots from one boundary to another, without its controlled load."""
        series = self.sources.own_load(self.meter_id, start, end, self.origin)
        if self.with_known_ahead:
            return series
        inputs = {name: values for name, values in series.inputs.items() if name not in series.known_ahead}
        return replace(series, inputs=inputs, known_ahead=())
