"""Letting the commands that read history files read an archive. Each meter is written as a file, and read as any is."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import click

from feedercast.errors import FeedercastError, HistoryError
from feedercast.history import HistoryInput, Tell, quoted, write_csv
from feedercast.series import DAY, Calendar, Series
from feedercast_exporter.fleet.table import Row

if TYPE_CHECKING:
    from feedercast_exporter.centre.archive import Archive, ArchivedMeter

_SITE_KEYS = ("timezone", "step_minutes", "holidays", "latitude", "longitude")
_LIMIT_KEYS = ("limit_kw", "export_limit_kw")


def or_archive(command: Callable[..., Any], *, as_measured: bool = False) -> Callable[..., Any]:
    """Let a command's `history` be an archive's folder. The meter's site and rating stand in for options left out.

    Controlled load is taken off, as a gateway's models never see it, unless the command wants the load `as_measured`.
    """

    @click.option("--site", "site_id", metavar="ID", help="If FILE is an archive: the site that --meter is of.")
    @functools.wraps(command)
    def gather(history: HistoryInput, site_id: str | None, **options: Any) -> Any:
        if len(history.paths) != 1 or not (history.paths[0] / "archive.json").exists():
            if site_id:
                raise click.UsageError("--site picks a site from an archive: give its folder, or leave that out")
            return command(history=history, **options)
        archive, context = _open(history.paths[0]), click.get_current_context()
        meter = _pick(archive, site_id or (history.config.site.id if history.config else None), history.meter)
        series = archive.series(meter) if as_measured else archive.series_as_forecast(meter)
        path = _write(series, Path(context.with_resource(TemporaryDirectory())) / f"{meter.meter}.csv")
        history = replace(history, paths=(path,), options=replace(history.options, meter=meter.meter))
        if not history.config:
            site = {
                key: getattr(meter, key) if context.params[key] in (None, "day") else context.params[key]
                for key in _SITE_KEYS
            }
            calendar = Calendar(**{key: value for key, value in site.items() if value is not None})
            history = replace(
                history, calendar=calendar, options=replace(history.options, timezone_given=bool(site["timezone"]))
            )
            if not any(value is not None for key, value in options.items() if key.startswith("limit_")):
                unset = (key for key in (*_LIMIT_KEYS, "alarm_risk") if key in options and options[key] is None)
                options |= {key: getattr(meter, key) for key in unset}
        return command(history=history, **options)

    return gather


def archived_rows(folder: Path, overrides: Mapping[str, object], tell: Tell) -> list[Row]:
    """A fleet's row, named `site/meter`, for each meter with a day of load. The files last as the command does."""
    archive, rows = _open(folder), []
    files = Path(click.get_current_context().with_resource(TemporaryDirectory()))
    for number, meter in enumerate(archive.meters()):
        try:
            series = archive.series_as_forecast(meter)
            if series.end - series.start < DAY:
                raise HistoryError("it has under a day of load")
        except FeedercastError as error:
            tell(f"warning: {meter.name} is left out: {error}")
            continue
        path = _write(series, files / f"{number}.csv")
        facts = {key: value for key, value in asdict(meter).items() if key in _SITE_KEYS + _LIMIT_KEYS}
        cells = {
            key.removesuffix("_minutes"): f"{value:f}" if isinstance(value, float) else value
            for key, value in facts.items()
            if value is not None
        }
        rows.append(Row(meter.name, {**cells, "name": meter.name, "file": path.name, **overrides}, files))
    if not rows:
        raise HistoryError(f"{folder} has no load yet: let `feedercast archive` run until its gateways have sent some")
    return rows


def _open(folder: Path) -> "Archive":
    from feedercast_exporter.centre.archive import Archive  # it loads pyarrow, which a history file seldom needs

    return Archive(folder)


def _pick(archive: "Archive", site_id: str | None, wanted: str | None) -> "ArchivedMeter":
    meters = archive.meters()
    found = [each for each in meters if site_id in (None, each.site) and wanted in (None, each.meter, each.name)]
    if len(found) != 1:
        names = quoted(*(each.name for each in found or meters)) if meters else "none yet"
        what = "several meters" if found else "no such meter"
        raise HistoryError(f"{archive.folder} has {what}: give --meter SITE/METER, of {names}")
    return found[0]


def _write(series: Series, path: Path) -> Path:
    with path.open("w", newline="") as file:
        write_csv(series, file, quality=True)
    return path
