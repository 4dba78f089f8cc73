"""History files to series: `read_history` for one meter, and `read_meters` for all."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import reduce
from pathlib import Path
from tempfile import SpooledTemporaryFile

import numpy as np

from feedercast.errors import HistoryError
from feedercast.history.cells.headings import PHASE
from feedercast.history.cells.units import BASE_UNITS, base_unit
from feedercast.history.detect.layout import Layout, Meaning, find_layouts
from feedercast.history.detect.times import settle_date_order
from feedercast.history.formats.sheets import copy_of_pipe
from feedercast.history.limits import MAX_VALUES
from feedercast.history.notes import Notes, quoted
from feedercast.history.options import FileOptions, Tell
from feedercast.history.records.meters import Meters, Term
from feedercast.history.records.rows import FutureRows, read_rows
from feedercast.history.records.spool import Spool, span_of
from feedercast.history.records.values import TABLES_UNIT
from feedercast.history.resample.intervals import MOST_CORRECTIONS
from feedercast.history.resample.slots import SlotBuilder, file_clock
from feedercast.ingest.weather.open_meteo_file import read_open_meteo
from feedercast.series.calendar import Calendar, iso
from feedercast.series.slots import WEATHER, Quality, Series

_DEFAULTS = FileOptions()

_FEW_METERS = 3  # what is assumed of each is told under its name; with more, it is told once for all
_SPOOL_IN_MEMORY = 16 << 20
_ROUNDING = 0.1  # the share by which two exports of one load may differ, through their digits and intervals


def read_history(
    path: Path | Sequence[Path], calendar: Calendar, options: FileOptions = _DEFAULTS, tell: Tell | None = None
) -> Series:
    """One meter's slots on the calendar's grid, from one file or several. Raises `HistoryError`."""
    paths, notes = _paths(path, tell)
    series = _read_files(paths, calendar, options, notes, each=False)[""]
    missing, estimated, measured = np.bincount(series.quality, minlength=len(Quality)).tolist()
    if missing == len(series):
        raise notes.refusal("has no slot that its values cover half of: check --load-column and --step")
    notes.assume(
        f"{len(series)} slots of {calendar.step_minutes} min from {iso(series.start)} to {iso(series.end)}: "
        f"{measured} measured, {estimated} estimated, {missing} missing"
    )
    return _with_weather(series, _read_weather(calendar, options, notes), notes)


def read_meters(
    path: Path | Sequence[Path], calendar: Calendar, options: FileOptions = _DEFAULTS, tell: Tell | None = None
) -> dict[str, Series]:
    """Each meter's slots, by the table's name for it. With no meter column, the one meter is named for the file."""
    paths, notes = _paths(path, tell)
    if wanted := options.meter or options.meter_value:
        return {wanted: read_history(paths, calendar, options, tell)}
    meters, weather = _read_files(paths, calendar, options, notes, each=True), _read_weather(calendar, options, notes)
    return {name or paths[0].stem: _with_weather(series, weather, notes) for name, series in meters.items()}


def _paths(path: Path | Sequence[Path], tell: Tell | None) -> tuple[list[Path], Notes]:
    paths = [Path(path)] if isinstance(path, Path | str) else list(path)
    return paths, Notes(str(paths[0]) + (f" and {len(paths) - 1} more" if len(paths) > 1 else ""), tell)


def _read_weather(calendar: Calendar, options: FileOptions, notes: Notes) -> list[Series]:
    found = []
    for path in options.weather:
        about = notes.about(str(path))
        with ExitStack() as files:
            weather = _weather_in(copy_of_pipe(path, files) if path.is_fifo() else path, calendar, options, about)
        if not set(weather.inputs) & set(WEATHER):
            about.warn(f"no column is named as weather, so none is used ahead of time: use {quoted(*WEATHER)}")
        found.append(weather)
    return found


def _weather_in(path: Path, calendar: Calendar, options: FileOptions, notes: Notes) -> Series:
    """Weather comes from elsewhere, so the load file's options apply to it only where it cannot do without."""
    if (weather := read_open_meteo(path, calendar)) is not None:
        notes.assume("weather from Open-Meteo, read as its messages are")
        return weather
    own = FileOptions(timezone_given=options.timezone_given)
    try:
        return _read_files([path], calendar, own, notes, each=False, weather=True)[""]
    except HistoryError:
        with_formats = replace(own, date_order=options.date_order, decimal=options.decimal, encoding=options.encoding)
        return _read_files([path], calendar, with_formats, notes, each=False, weather=True)[""]


def _with_weather(series: Series, weathers: list[Series], notes: Notes) -> Series:
    for weather in weathers:
        if weather.end <= series.start or weather.start >= series.end:
            notes.warn(f"the weather from {iso(weather.start)} to {iso(weather.end)} does not overlap the load")
        else:
            series = _overlay(series, weather.between(series.start, series.end), notes)
    return series


def _read_files(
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
            about = notes.about(f"{notes.place}, meter {key}") if key and len(picks) <= _FEW_METERS else notes
            numbers, parts = list({number: 0 for term in terms for number in term.numbers}), []
            own_options = replace(options, meter=key or options.meter)
            for meaning, bins in _bins_of_load(spools, terms, about).items():
                if (room := room - span_of(bins) // calendar.step * (len(terms) + len(meaning.inputs))) < 0:
                    raise notes.refusal(f"makes over {MAX_VALUES} values: read fewer meters or years at once")
                parts.append(
                    SlotBuilder(meaning, calendar, terms, own_options, about).read(spools[meaning], numbers, bins)
                )
            if not each:
                meters.describe(terms)
            found[key] = reduce(lambda earlier, later: _overlay(earlier, later, about), parts)
        return found


def _spool(
    layouts: list[Layout], calendar: Calendar, options: FileOptions, meters: Meters, files: ExitStack
) -> dict[Meaning, Spool]:
    """Every row that may be wanted, sorted by its meaning, which is its columns' but for the row's own unit."""
    spools: dict[Meaning, Spool] = {}
    file = files.enter_context(SpooledTemporaryFile(_SPOOL_IN_MEMORY))  # noqa: SIM115
    orders = settle_date_order([layout.times for layout in layouts], options.date_order)
    for layout, order in zip(layouts, orders, strict=True):
        table, meanings = layout.table, {meter: layout.meaning(values) for meter, values in layout.values.items()}
        for values in layout.values.values():
            if values.register is not None:
                meters.register_column = table.names[values.register]
        future = FutureRows(options.latest, file_clock(layout.times.convention, calendar, table.notes))
        for meter, names, records, rows in read_rows(layout, order, options):
            records["name"] = numbers = meters.number(names, len(records), meter)
            future.add(records[numbers >= 0], rows[numbers >= 0], len(meanings[meter].loads))
            for unit in np.unique(records["unit"]).tolist():
                meaning = meanings[meter]
                if unit != TABLES_UNIT:
                    meaning = replace(meaning, unit=BASE_UNITS[unit], unit_by_row=True)
                if meaning not in spools:
                    spools[meaning] = Spool(file, len(meaning.loads) + len(meaning.inputs), len(meanings))
                kept = (numbers >= 0) & (records["unit"] == unit)
                spools[meaning].add(numbers[kept], records[kept])
        future.refuse(table.notes)
    return spools


def _bins_of_load(spools: dict[Meaning, Spool], terms: list[Term], notes: Notes) -> dict[Meaning, dict[int, int]]:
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
        elif base == "A" and sum(term.label in PHASE for term in terms) > 1:
            raise notes.refusal("adds up the currents of phases, which triples the load: give --meter-value one phase")
    if len(found) > 1 and not all(spools[meaning].has(term.numbers) for meaning in found for term in terms):
        raise notes.refusal("has the parts of the sum in different kinds of unit or table: read parts that are alike")
    return found


def _overlay(earlier: Series, later: Series, notes: Notes) -> Series:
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
        excluded=earlier.excluded | later.excluded,
        inputs=inputs,
        row_seconds=later.row_seconds or earlier.row_seconds,
    )
