"""Files to series: layout, records, spool, slots."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import reduce
from pathlib import Path
from tempfile import SpooledTemporaryFile

import numpy as np

from feedercast.history.cells.headings import PHASE
from feedercast.history.cells.units import BASE_UNITS, base_unit
from feedercast.history.detect.layout import Layout, Meaning, find_layouts
from feedercast.history.limits import MAX_VALUES
from feedercast.history.notes import Notes, quoted
from feedercast.history.options import FileOptions
from feedercast.history.records.future_rows import FutureRows
from feedercast.history.records.loads import TABLES_UNIT
from feedercast.history.records.meters import Meters, Term
from feedercast.history.records.rows import read_rows
from feedercast.history.records.spool import Spool, span_of
from feedercast.history.records.times import settle_date_order
from feedercast.history.resample.repeated_rows import MOST_CORRECTIONS
from feedercast.history.resample.slots import SlotBuilder, file_clock
from feedercast.series.calendar import Calendar
from feedercast.series.slots import Series

_SPOOL_IN_MEMORY = 16 << 20
_ROUNDING = 0.1  # the share by which two exports of one load may differ, through their digits and intervals


def read_files(
    paths: Sequence[Path], calendar: Calendar, options: FileOptions, notes: Notes, *, each: bool, weather: bool = False
) -> dict[str, Series]:
    """With `each`, every meter's series by its name; otherwise the one that is wanted, under the empty name."""
    with ExitStack() as files:
        layouts = [
            layout
            for path in paths
            for layout in find_layouts(path, options, notes.about(str(path)), files, weather=weather)
        ]
        meters = Meters(options, notes)
        spools = _spool(layouts, calendar, options, meters, files)
        picks = meters.terms_by_meter() if each else {"": meters.terms()}
        found, room = {}, MAX_VALUES
        for key, terms in picks.items():
            about = notes.about(f"{notes.place}, meter {key}") if key and len(picks) <= 3 else notes
            numbers, parts = list({number: 0 for term in terms for number in term.numbers}), []
            for meaning, bins in _bins_of_load(spools, terms, options, about).items():
                if (room := room - span_of(bins) // calendar.step * (len(terms) + len(meaning.inputs))) < 0:
                    raise notes.refusal(f"makes over {MAX_VALUES} values: read fewer meters or years at once")
                builder = SlotBuilder(
                    meaning,
                    calendar,
                    spools[meaning].last_records(numbers, bins),
                    about,
                    timezone_given=options.timezone_given,
                    terms=terms,
                    daily=options.daily,
                )
                left = sum(bins.values())
                for batch in spools[meaning].batches(numbers, bins):
                    left -= len(batch)
                    builder.add(batch, last=not left)
                parts.append(builder.series())
            if not each:
                meters.describe(terms)
            found[key] = reduce(lambda earlier, later: overlay(earlier, later, about), parts)
        return found


def _spool(
    layouts: list[Layout], calendar: Calendar, options: FileOptions, meters: Meters, files: ExitStack
) -> dict[Meaning, Spool]:
    """Every row that may be wanted, sorted by its meaning, which is its table's but for the row's own unit."""
    spools: dict[Meaning, Spool] = {}
    orders = settle_date_order([layout.times for layout in layouts], options.date_order)
    for layout, order in zip(layouts, orders, strict=True):
        table, loads = layout.table, len(layout.meaning.loads)
        if layout.values.register is not None:
            meters.register_column = table.names[layout.values.register]
        future = FutureRows(options.latest, file_clock(layout.meaning, calendar, table.notes), loads)
        for names, records, rows in read_rows(layout, order, options):
            records["name"] = numbers = meters.number(names, len(records))
            future.add(records[numbers >= 0], rows[numbers >= 0])
            for unit in np.unique(records["unit"]).tolist():
                meaning = layout.meaning
                if unit != TABLES_UNIT:
                    meaning = replace(meaning, unit=BASE_UNITS[unit], unit_by_row=True)
                if meaning not in spools:
                    file = files.enter_context(SpooledTemporaryFile(_SPOOL_IN_MEMORY))  # noqa: SIM115
                    spools[meaning] = Spool(file, loads + len(meaning.inputs))
                kept = (numbers >= 0) & (records["unit"] == unit)
                spools[meaning].add(numbers[kept], records[kept])
        future.refuse(table.notes)
    return spools


def _bins_of_load(
    spools: dict[Meaning, Spool], terms: list[Term], options: FileOptions, notes: Notes
) -> dict[Meaning, dict[int, int]]:
    """The bins that hold these terms' rows, by meaning. Rows in kVA or amps count only if none is in real power."""
    numbers = list({number for term in terms for number in term.numbers})
    found = {meaning: bins for meaning, spool in spools.items() if (bins := spool.bins(numbers, notes))}
    if not found:
        raise notes.refusal("has no rows of load: check --load-column and --meter-value")
    bases = {meaning: base_unit(meaning.unit or "kW") or "" for meaning in found}
    best = min((base.removesuffix("h") for base in bases.values()), key=BASE_UNITS.index)
    for meaning, base in bases.items():
        if meaning.unit_by_row and base.removesuffix("h") != best:
            notes.assume(f"rows in {base} are left out, as there are others in {best}")
            del found[meaning]
        elif base == "A" and not options.voltage_kv:
            raise notes.refusal(
                f"{quoted(*meaning.loads)} is in amps: give --voltage-kv, the voltage between phases, "
                "or --unit kW to take the numbers as they are"
            )
        elif base == "A" and sum(term.label in PHASE for term in terms) > 1:
            raise notes.refusal("adds up the currents of phases, which triples the load: give --meter-value one phase")
    if len(found) > 1 and not all(spools[meaning].has(term.numbers) for meaning in found for term in terms):
        raise notes.refusal("has the parts of the sum in different kinds of unit or table: read parts that are alike")
    return found


def overlay(earlier: Series, later: Series, notes: Notes) -> Series:
    """Two series as one. Where both have a value, the later stands unless its quality is lower."""
    start, end = min(earlier.start, later.start), max(earlier.end, later.end)
    earlier, later = earlier.between(start, end), later.between(start, end)
    both = ~np.isnan(earlier.kw + later.kw)
    far_apart = np.count_nonzero(~np.isclose(earlier.kw[both], later.kw[both], rtol=_ROUNDING))
    if far_apart > max(2, MOST_CORRECTIONS * np.count_nonzero(both)):
        raise notes.refusal(
            f"have different loads for {far_apart} of the slots that they share, as if their meters, units or clocks "
            "differed: read them one at a time, each with its own options"
        )
    if count := np.count_nonzero(~np.isclose(earlier.kw[both], later.kw[both])):
        notes.warn(f"slots that a later file corrects: {count}; the later file stands")
    wins, inputs = later.quality >= earlier.quality, dict(earlier.inputs)
    for name, values in later.inputs.items():
        inputs[name] = np.where(np.isnan(values), inputs.get(name, values), values)
    return replace(
        later,
        kw=np.where(wins, later.kw, earlier.kw),
        quality=np.maximum(earlier.quality, later.quality),
        event=earlier.event | later.event,
        inputs=inputs,
        row_seconds=later.row_seconds or earlier.row_seconds,
    )
