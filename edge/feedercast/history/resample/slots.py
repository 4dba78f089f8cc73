"""From one meter's records to its slots."""

from collections.abc import Sequence

import numpy as np

from feedercast.config.meter import FedMeter, Meter
from feedercast.config.rating import Rating
from feedercast.errors import ConfigError
from feedercast.history.cells.headings import direction_sign
from feedercast.history.cells.units import base_unit, units_in
from feedercast.history.detect.layout import Meaning
from feedercast.history.detect.times import Convention
from feedercast.history.notes import Notes, quoted
from feedercast.history.options import FileOptions, Kind
from feedercast.history.records.meters import Term
from feedercast.history.records.spool import EXCLUDE, NO_OFFSET, Records, Spool
from feedercast.history.resample.counters import Counter, find_kind, is_running_total
from feedercast.history.resample.intervals import (
    closes_days_at_midnight,
    judge_label,
    one_per_instant,
    row_lengths,
    rows_that_count,
    usual_interval,
    without_jitter,
)
from feedercast.history.resample.local_time import ClockCheck, to_instants
from feedercast.history.resample.means import Means, Part, add_up, interpolate
from feedercast.ingest.slotting import is_possible, is_spread, rise_times
from feedercast.ingest.weather.slots import MEANS
from feedercast.series.calendar import DAY, HOUR, STEP_MINUTES, Calendar, Instants, iso
from feedercast.series.slots import ELECTRICAL, Floats, Quality, Series

_MAX_GAP_SLOTS = 1.1  # rows further apart than this many slots are coarser than the step
_LONGEST_WEATHER = DAY


class SlotBuilder:
    """Takes a meter's records in batches, earliest first. The meter is `options.meter`.

    With several `terms`, the rows of each are read by themselves, and then added up.
    """

    def __init__(
        self, meaning: Meaning, calendar: Calendar, terms: Sequence[Term], options: FileOptions, notes: Notes
    ) -> None:
        self._meaning, self._calendar, self._notes = meaning, calendar, notes
        meter = options.configured.get(options.meter or "")
        self._zone_given = options.timezone_given or bool(meaning.convention.zone)
        self._zone = file_clock(meaning.convention, calendar, notes)
        self._clock = ClockCheck(meaning.convention, self._zone, notes, is_weather=not meaning.loads)
        self._daily = options.daily
        self._base = (base_unit(meaning.unit or "kW") or "kW").removesuffix("h")  # loads stay in it until the end
        self._to_kw = _kw_per_unit(self._base, quoted(*meaning.loads), options, meter, notes)
        self._most = meter.max_kw / self._to_kw if isinstance(meter, FedMeter) and meter.max_kw else None
        self._kind: Kind | None = None
        self._ends: bool | None = None
        self._edges: list[int] = []
        self._row_seconds: int | None = None
        self._label_doubt = ""
        self._first_rows: dict[Term, int] = {}  # the instant at which each term's rows begin
        self._terms = terms
        self._loads = [[self._part(term, place) for place in range(len(meaning.loads))] for term in terms]
        self._counters = {part: Counter(part.name, self._most, notes) for parts in self._loads for part in parts}
        self._inputs = [Means(calendar) for _ in meaning.inputs]
        self._input_counters: dict[int, Counter | None] = {}  # for each input of energy, by its place in a record
        self._event, self._excluded = Means(calendar), Means(calendar)

    def read(self, spool: Spool, names: Sequence[int], bins: dict[int, int]) -> Series:
        """The slots, in kW, of the records in these bins whose rows have these `names`."""
        latest, left = spool.last_records(names, bins), sum(bins.values())
        for records in spool.batches(names, bins):
            left -= len(records)
            self._settle_clock(records, latest)
            self._add(records, last=not left)
        return self._series()

    def _add(self, records: Records, *, last: bool) -> None:
        by_term = [self._in_order(records, term) for term in self._terms]
        if max(len(instants) for instants, _ in by_term) < 2:
            raise self._notes.refusal(
                "has only one time, which does not show its interval: check the file and --time-column"
            )
        described = self._kind is not None or not self._meaning.loads
        self._kind = self._kind or self._find_kind(by_term)
        # A register that has stopped, or has not begun, has no intervals.
        spans = [self._intervals(instants) if len(instants) > 1 else (instants, instants) for instants, _ in by_term]
        for term, (starts, _) in zip(self._terms, spans, strict=True):
            if len(starts):
                self._first_rows.setdefault(term, int(starts[0]))
        if not described:
            self._describe(*max(spans, key=lambda span: len(span[0])))
        if self._kind == "counter":
            bracketed = self._meaning.convention.bracketed
            self._add_counters(
                [(span[1] if bracketed else at, rows) for span, (at, rows) in zip(spans, by_term, strict=True)], last
            )
        for loads, (starts, ends), (_, rows) in zip(self._loads, spans, by_term, strict=True):
            if len(rows) > 1 and self._kind != "counter":
                self._edges += [int(starts[0]), int(ends[-1])]
                self._add_loads(loads, starts, ends, rows)
            if len(rows) > 1:
                self._add_inputs(starts, ends, rows, last=last)

    def _series(self) -> Series:
        self._clock.conclude()
        if self._label_doubt and self._kind != "counter":
            raise self._notes.refusal(
                f"{self._label_doubt}, so its times may name each interval's end: give --label end or --label start"
            )
        calendar = self._calendar
        start = calendar.floor(min(self._edges))
        count = (calendar.ceil(max(self._edges)) - start) // calendar.step
        kw, quality = np.full(count, np.nan), np.zeros(count, np.uint8)
        if parts := [part for parts in self._loads for part in parts]:
            idle_slots = [self._idle_slots(term, start) for term in self._terms for _ in self._meaning.loads]
            kw, quality = add_up(parts, idle_slots, start, count, self._notes)
        inputs = self._input_means(start, count)
        if self._base != "kW":  # a rating in kVA or amps is judged by the load as it was stated
            inputs.setdefault("amps" if self._base == "A" else "kva", np.abs(kw))
        event, excluded = (means.over(start, count)[1] > 0 for means in (self._event, self._excluded))
        kw = kw * self._to_kw
        return Series(
            start, calendar.step, kw, quality, event, inputs, excluded=excluded, row_seconds=self._row_seconds
        )

    def _part(self, term: Term, place: int) -> Part:
        column, sign = self._meaning.loads[place], term.sign * self._meaning.signs[place]
        name, is_export = term.label if len(self._terms) > 1 else column, term.is_export or direction_sign(column) < 0
        return Part(name, sign, is_export, Means(self._calendar), Means(self._calendar))

    def _input_means(self, start: int, count: int) -> dict[str, Floats]:
        """Each input that has any value. Amps are those of the worst phase, and the parts of kvar and kVA add up."""
        inputs: dict[str, Floats] = {}
        for (name, is_subtracted, _), means in zip(self._meaning.inputs, self._inputs, strict=True):
            values = means.over(start, count)[0]
            if np.isnan(values).all():
                continue
            if name == "amps":
                inputs[name] = np.maximum(inputs.get(name, 0), np.abs(values))
            else:
                values = np.abs(values) if name == "kva" else -np.abs(values) if is_subtracted else values
                inputs[name] = inputs[name] + values if name in inputs else values
        return inputs

    def _idle_slots(self, term: Term, start: int) -> int:
        """The slots from `start` until an export register's first row, if that is days later: solar was added."""
        wait = self._first_rows.get(term, start) - start
        return wait // self._calendar.step if term.is_export and wait >= DAY else 0

    def _settle_clock(self, records: Records, latest: Records) -> None:
        """Decide whether times name the ends of intervals, and tell the user which clock they are on."""
        convention, notes = self._meaning.convention, self._notes
        closes_days = not convention.bracketed and closes_days_at_midnight(records)
        if self._ends is None:
            self._ends = convention.label == "end" if convention.label else closes_days
            if not (self._ends or convention.label or convention.names_start) and self._meaning.loads:
                verdict = judge_label(records, latest, convention, self._zone, self._calendar)
                self._ends, self._label_doubt = verdict
            if closes_days and not self._ends and not convention.numbered:
                notes.warn("its days end with midnight, as if times were ends, but --label start stands")
        if (records["offset"] == NO_OFFSET).any():
            if self._zone_given:
                notes.assume(f"times with no offset are on the clock of {self._zone.timezone}")
            else:
                notes.warn("times have no offset and are read as UTC: give --timezone if they are local")

    def _in_order(self, records: Records, term: Term) -> tuple[Instants, Records]:
        """A term's records, one for each instant, and those instants."""
        if len(self._terms) > 1:
            records = records[np.isin(records["name"], term.numbers)]
        numbered, loads = self._meaning.convention.numbered, len(self._meaning.loads)
        instants, records = to_instants(
            records, self._zone, self._notes, self._clock, ends=bool(self._ends), numbered=numbered
        )
        instants, records = one_per_instant(without_jitter(instants), records, self._notes, term.advice)
        self._clock.compare_name(instants[records["offset"] == NO_OFFSET])
        counted = rows_that_count(instants, ~np.isnan(records["values"][:, : loads or None]).all(axis=1))
        return instants[counted], records[counted]

    def _find_kind(self, by_term: list[tuple[Instants, Records]]) -> Kind:
        """All parts are of one kind. The one that changes most shows it: an idle counter looks like a steady load."""
        columns = [
            (instants, records["values"][:, place])
            for instants, records in by_term
            for place in range(len(self._meaning.loads))
            if len(instants) > 1
        ]
        if not columns:
            return "power"
        instants, values = max(columns, key=lambda column: len(np.unique(column[1])))
        return find_kind(self._meaning, instants, values, self._notes)

    def _intervals(self, instants: Instants) -> tuple[Instants, Instants]:
        usual, step = usual_interval(instants)[0], self._calendar.step
        if self._daily and usual == DAY:
            return self._whole_days(instants)
        if usual > _MAX_GAP_SLOTS * (step if self._meaning.loads else _LONGEST_WEATHER):
            cure = (
                "use a finer export"
                if usual > _MAX_GAP_SLOTS * HOUR
                else f"use a finer export, or --step {60 if usual > 2000 else 30}"
            )
            raise self._notes.refusal(
                f"has a row every {_duration_text(usual)}, "
                f"which is coarser than the step of {_duration_text(step)}: {cure}"
            )
        lengths = row_lengths(instants, ends=bool(self._ends), samples=self._kind == "power")
        return (instants - lengths, instants) if self._ends else (instants, instants + lengths)

    def _whole_days(self, instants: Instants) -> tuple[Instants, Instants]:
        """The site's local day, of 23 to 25 hours, that has the date which each row names."""
        dates = (self._zone.wall(instants) - bool(self._ends)) // DAY * DAY
        if not np.diff(dates).all():
            raise self._notes.refusal("has a row a day, but two on one date: check the file and --timezone")
        return self._calendar.from_wall(dates), self._calendar.from_wall(dates + DAY)

    def _add_loads(self, loads: list[Part], starts: Instants, ends: Instants, records: Records) -> None:
        coarse = ends - starts > max(_MAX_GAP_SLOTS * self._calendar.step, 1.5 * float(np.median(ends - starts)))
        if coarse.any() and loads:
            self._notes.warn(
                f"rows from {iso(starts[coarse][0])} are coarser than the step, and are left out: use a longer --step",
                "coarse",
            )
        columns = records["values"][:, : len(loads)].T * (HOUR / (ends - starts) if self._kind == "energy" else 1)
        total_kw = np.nan_to_num(columns).T @ np.array([load.sign for load in loads])
        if (impossible := ~is_possible(total_kw, self._most)).any():
            self._notes.warn(f"rows past the meter's max_kw are gaps, from {iso(starts[impossible][0])}", "max_kw")
        for load, kw in zip(loads, np.where(coarse | impossible, np.nan, columns), strict=True):
            load.whole.add(starts, ends, kw)
            load.measured.add(starts, ends, np.where(records["quality"] == Quality.MEASURED, kw, np.nan))

    def _add_counters(self, by_term: list[tuple[Instants, Records]], last: bool) -> None:
        columns = len(self._meaning.loads)
        rose_at = np.concatenate([rise_times(at.astype(float), rows["values"][:, :columns]) for at, rows in by_term])
        for loads, (instants, rows) in zip(self._loads, by_term, strict=True):
            self._edges += instants[:1].tolist() + instants[-1:].tolist()
            estimates = instants[rows["quality"] != Quality.MEASURED]
            for load, counts in zip(loads, rows["values"].T, strict=False):
                spans = self._counters[load].spans(instants, counts, rose_at, last=last)
                starts, ends = spans.starts.astype(np.int64), spans.ends.astype(np.int64)
                is_estimate = np.isin(starts, estimates) | np.isin(ends, estimates)
                load.whole.add(starts, ends, spans.kw)
                load.measured.add(
                    starts, ends, np.where(is_spread(spans, self._calendar.step) | is_estimate, np.nan, spans.kw)
                )

    def _add_inputs(self, starts: Instants, ends: Instants, records: Records, *, last: bool) -> None:
        # A counter's last reading closes the series, and its first opens it.
        opens, closes = np.maximum(starts, min(self._edges)), np.minimum(ends, max(self._edges))
        inside, first = opens < closes, len(self._meaning.loads)
        for place, (one, means) in enumerate(zip(self._meaning.inputs, self._inputs, strict=True), first):
            spans = opens[inside], closes[inside], records["values"][inside, place]
            if one.name in ELECTRICAL and len(self._terms) > 1:
                continue  # it is one register's, and the load is a sum
            if one.is_energy:
                means.add(*self._power_from_energy(place, starts, ends, records["values"][:, place], last=last))
            elif self._kind == "counter" and any(unit.endswith("h") for unit in units_in(one.name)):
                continue  # another counter, whose level says nothing
            elif self._meaning.loads or np.median(ends - starts) >= DAY:
                means.add(*spans)
            else:
                means.add(*interpolate(*spans, self._calendar.step, is_mean=one.name in MEANS))
        self._event.add(opens[inside], closes[inside], np.where(records["event"][inside], 1.0, np.nan))
        self._excluded.add(opens[inside], closes[inside], np.where(records["event"][inside] == EXCLUDE, 1.0, np.nan))

    def _power_from_energy(
        self, place: int, starts: Instants, ends: Instants, values: Floats, *, last: bool
    ) -> tuple[Instants, Instants, Floats]:
        """Spans of kvar from a column of kvarh, or of kVA from kVAh. It may be each row's energy, or a counter."""
        instants = ends if self._ends or self._meaning.convention.bracketed else starts
        if place not in self._input_counters:
            is_idle = self._kind == "power" and len(np.unique(values[~np.isnan(values)])) < 2
            is_counter = self._kind == "counter" or is_idle or is_running_total(instants, values)
            name = self._meaning.inputs[place - len(self._meaning.loads)].name
            self._input_counters[place] = Counter(f"{name}h", None, self._notes) if is_counter else None
        if (counter := self._input_counters[place]) is None:
            return starts, ends, values * HOUR / (ends - starts)
        spans = counter.spans(instants, values, rise_times(instants.astype(float), values[:, None]), last=last)
        return spans.starts.astype(np.int64), spans.ends.astype(np.int64), spans.kw

    def _describe(self, starts: Instants, ends: Instants) -> None:
        meaning, notes, calendar = self._meaning, self._notes, self._calendar
        usual, regular = usual_interval(starts)
        self._row_seconds = usual
        unit = meaning.unit or ("kW" if self._kind == "power" else "kWh") + " (--unit)"
        unit = "each row's own unit" if meaning.unit_by_row else unit
        kind = {"power": "power", "energy": "energy per row", "counter": "a counter"}[self._kind or "power"]
        label = "" if self._kind == "counter" else f", named by its {'end' if self._ends else 'start'} (--label)"
        if meaning.named_as_energy and not (meaning.unit or meaning.kind) and self._kind == "power" and usual != HOUR:
            raise notes.refusal(
                f"{quoted(*meaning.loads)} states no unit, and may be each row's energy or its mean power: "
                "give --unit kWh or --unit kW"
            )
        notes.assume(f"load from {quoted(*meaning.loads)}: {kind} in {unit}, every {_duration_text(usual)}{label}")
        if self._kind == "counter" or not regular:
            return
        if (int(starts[0]) - calendar.floor(int(starts[0]))) % usual and calendar.step % usual == 0:
            notes.warn("its rows straddle the slots, and are shared between them: check --timezone")


def _kw_per_unit(base: str, name: str, options: FileOptions, meter: Meter | None, notes: Notes) -> float:
    """What turns the load `name` from its `base` unit, which is kW, kVA or A, into kW. Options overrule the meter."""
    if base == "kW":
        return 1
    power_factor = options.power_factor or (meter.power_factor if meter else None)
    tell = notes.assume if power_factor else notes.warn
    power_factor = power_factor or 1
    volts = 1000 * options.voltage_kv if options.voltage_kv else meter.volts if meter else None
    if base == "A" and not volts:
        raise notes.refusal(
            f"{name} is in amps: give --voltage-kv, the voltage between phases, or set the meter's volts; "
            "or give --unit kW to take the numbers as they are"
        )
    tell(f"{name} is apparent power, and is turned into kW at a power factor of {power_factor:g} (--power-factor)")
    rating = Rating(power_factor=power_factor, volts=volts, phases=meter.phases if meter else 3)
    return rating.kw_per_amp if base == "A" else rating.kw_per_kva


def file_clock(convention: Convention, calendar: Calendar, notes: Notes) -> Calendar:
    """The calendar of a table's times that have no offset: the site's, unless the table has a zone of its own."""
    try:
        return Calendar(convention.zone, min(STEP_MINUTES)) if convention.zone else calendar
    except ConfigError as error:
        raise notes.refusal(f"--file-timezone: {error}, or an offset such as +01:00") from None


def _duration_text(seconds: int) -> str:
    size, name = next(unit for unit in ((DAY, "d"), (60, "min"), (1, "s")) if seconds % unit[0] == 0)
    return f"{seconds // size} {name}"
