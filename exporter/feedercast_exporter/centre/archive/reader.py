"""Reading an archive, while it is being written or not. Times are seconds since 1970."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import compute, parquet

from feedercast.config import signed_parts
from feedercast.series import DAY, Calendar, Floats, Instants, Quality, Series
from feedercast.site import steered_kw
from feedercast_exporter.centre.archive.layout import INSTANT, METERS, TABLES, ArchiveError, check_format

_MICROSECONDS = 10**6
_LONGEST_GAP = 5 * 365 * DAY  # slots that lie further from the rest were stamped by a wrong clock


class NoLoadError(ArchiveError):
    """The archive has heard of a meter, and has none of its load."""


@dataclass(frozen=True)
class ArchivedMeter:
    """A row of `meters`. What its gateway has not said is None."""

    site: str
    meter: str
    timezone: str | None
    step_minutes: int | None
    holidays: str | None
    latitude: float | None
    longitude: float | None
    limit_kw: float | None
    export_limit_kw: float | None
    alarm_risk: float | None
    controlled: list[str] | None  # the meters whose load its forecasts leave out; a `-` marks one that it subtracts
    part: int

    @property
    def name(self) -> str:
        """`site/meter`."""
        return f"{self.site}/{self.meter}"

    @property
    def calendar(self) -> Calendar:
        """Its site's slots, local days, holidays and position."""
        zone, step_minutes = self.timezone or "UTC", self.step_minutes or 60
        return Calendar(zone, step_minutes, self.holidays, (), self.latitude, self.longitude)


class Archive:
    """The archive in `folder`. Raises `ArchiveError` if there is none, or its format is a later release's."""

    def __init__(self, folder: Path) -> None:
        check_format(folder)
        self.folder = folder

    def meters(self) -> list[ArchivedMeter]:
        """Every meter that has been heard of, by site and id."""
        rows = self.read(METERS.name).drop_columns(["issued"]).sort_by([("site", "ascending"), ("meter", "ascending")])
        return [ArchivedMeter(**row) for row in rows.to_pylist()]

    def files(
        self, table: str, part: int | None = None, since: float | None = None, until: float | None = None
    ) -> list[Path]:
        """The files that may hold a table's rows, or one part's, whose `dated_by` column is within a span."""
        layout, number = TABLES[table], "*" if part is None else f"{part:04}"
        paths = sorted((self.folder / table).glob(f"**/*part-{number}.parquet"))
        if layout.dated_by and since is not None:
            paths = [path for path in paths if path >= self.folder / layout.file(0, max(since, 0))]
        if layout.dated_by and until is not None:
            paths = [path for path in paths if path <= self.folder / layout.file(9999, max(until, 0))]
        return paths

    def read(
        self, table: str, meter: ArchivedMeter | None = None, since: float | None = None, until: float | None = None
    ) -> pa.Table:
        """A table's rows, or one meter's, from `since` and before `until`. All are read into memory."""
        if not meter:
            return self.select(table, None, since, until)
        is_own = (compute.field("site") == meter.site) & (compute.field("meter") == meter.meter)
        return self.select(table, meter.part, since, until, where=is_own)

    def select(
        self,
        table: str,
        part: int | None,
        since: float | None,
        until: float | None,
        *,
        columns: Sequence[str] | None = None,
        where: compute.Expression | None = None,
    ) -> pa.Table:
        """Some `columns` of a part's rows, from `since` and before `until`, of which `where` holds."""
        layout, wanted = TABLES[table], compute.scalar(True) if where is None else where
        if layout.dated_by and since is not None and since > 0:
            wanted &= compute.field(layout.dated_by) >= pa.scalar(int(since * _MICROSECONDS), INSTANT)
        if layout.dated_by and until is not None:
            wanted &= compute.field(layout.dated_by) < pa.scalar(int(until * _MICROSECONDS), INSTANT)
        names = list(columns or layout.schema.names)
        options = {"schema": layout.schema, "use_threads": False, "pre_buffer": False}  # both only cost, on small files
        found = [layout.schema.empty_table().select(names)]
        for path in self.files(table, part, since, until):
            try:
                with pa.OSFile(str(path)) as file:  # opened once, as the archive may replace it at any moment
                    found.append(parquet.read_table(file, columns=names, filters=wanted, **options))
            except (pa.ArrowException, OSError) as error:
                raise ArchiveError(f"{path} cannot be read ({error!s:.100}): restore it from a backup") from None
        return pa.concat_tables(found)

    def series(self, meter: ArchivedMeter) -> Series:
        """A meter's load, events and inputs, at its present step. Flags are left to whoever validates it."""
        loads, step = self.read("loads", meter).filter(compute.field("kw").is_valid()), meter.calendar.step
        if not len(loads):
            raise NoLoadError(f"{self.folder} has no load of {meter.name} yet")
        times = np.sort(_seconds(loads["time"]))
        times = max(np.split(times, np.flatnonzero(np.diff(times) > _LONGEST_GAP) + 1), key=len)
        start = meter.calendar.floor(times.min())
        slot_count = int(times.max() - start) // step + 1

        def by_slot(rows: pa.Table, values: pa.ChunkedArray) -> Floats:
            """The mean of the values in each slot, of which there are several where the step was once shorter."""
            slots = (_seconds(rows["time"]) - start) // step
            is_inside = (slots >= 0) & (slots < slot_count)
            sums = np.bincount(slots[is_inside], values.to_numpy()[is_inside], slot_count)
            counts = np.bincount(slots[is_inside], minlength=slot_count)
            return np.where(counts, sums / np.maximum(counts, 1), np.nan)

        kw, estimated = by_slot(loads, loads["kw"]), by_slot(loads, compute.equal(loads["quality"], "estimated"))
        quality = np.select([np.isnan(kw), estimated > 0], [Quality.MISSING, Quality.ESTIMATED], Quality.MEASURED)
        stored, inputs = self.read("inputs", meter), {}
        for name in sorted(stored["name"].unique().to_pylist()):
            rows = stored.filter(compute.field("name") == name)
            inputs[name] = by_slot(rows, rows["value"])
        return Series(start, step, kw, quality.astype(np.uint8), by_slot(loads, loads["event"]) > 0, inputs)

    def series_as_forecast(self, meter: ArchivedMeter) -> Series:
        """Its `series` without its controlled load, which is what its gateway's models learn and forecast."""
        series, at_site = self.series(meter), {each.meter: each for each in self.meters() if each.site == meter.site}
        kw = series.kw
        for name, sign in signed_parts(meter.controlled or ()).items():
            with suppress(KeyError, NoLoadError):  # it is not installed yet
                steered = self.series(at_site[name]).between(series.start - DAY, series.end)
                kw = kw - sign * steered_kw(steered)
        return replace(series, kw=kw, quality=np.where(np.isnan(kw), Quality.MISSING, series.quality).astype(np.uint8))


def _seconds(instants: pa.ChunkedArray) -> Instants:
    return np.asarray(instants.cast(pa.int64()).to_numpy() // _MICROSECONDS)
