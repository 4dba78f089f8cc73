"""`feedercast import`: history from a file into the store."""

import time

import click
import numpy as np

from feedercast.commands.options import find_meter, needed_config
from feedercast.commands.store_change import back_up
from feedercast.config import Config
from feedercast.errors import HistoryError
from feedercast.forecast import with_input_kw
from feedercast.history.command_options import HistoryInput, history_input
from feedercast.response.settlement.site import SiteSettlements
from feedercast.series.calendar import DAY, HOUR, iso
from feedercast.series.own_inputs import known_from, past_only_columns
from feedercast.series.slots import WEATHER, Quality, Series
from feedercast.site.stored_series import StoredSeries
from feedercast.store import Store
from feedercast.store.changes import Change, as_csv
from feedercast.store.slots import SITE
from feedercast.validation import findings

_CLOCKS_MAY_DIFFER = HOUR
_MOST_LISTED = 10  # flagged spans
_COMPARED_DAYS = 28
_OTHER_UNIT = 100  # no load grows by this factor, and units differ by ten times more


@click.command("import")
@history_input
@click.option("--column", multiple=True, metavar="ID=COLUMN", help="A meter's column, if it is not headed by its id.")
@click.option("--replace", is_flag=True, help="Overwrite slots that are already measured.")
@click.option("--any-scale", is_flag=True, help="Import loads that are hundreds of times off the stored ones.")
def command(history: HistoryInput, column: tuple[str, ...], replace: bool, any_scale: bool) -> None:
    """Load history into the store, so that forecasts start at once. The daemon may be running.

    Give --meter for one meter's file, or --meter-column if a column has the meters' ids. With neither, each column
    that is headed by a meter's id is that meter's.
    """
    config = history.config
    assert config
    latest = int(time.time()) + _CLOCKS_MAY_DIFFER
    if column and (history.meter or history.options.meter_column):
        raise click.UsageError(
            "--column is for a file with a column for each meter: leave out --meter and --meter-column"
        )
    if history.meter:
        find_meter(config, history.meter)
        by_meter = {history.meter: history.read(latest=latest)}
    elif history.options.meter_column:
        by_meter = _configured(history.read_meters(latest=latest), config)
    elif history.options.load_column or history.options.meter_value:
        raise click.UsageError("Missing option '--meter'.")
    else:
        by_meter = history.read_meters(latest, _load_columns(column, config))
        if absent := [meter.id for meter in config.fed_meters if meter.id not in by_meter]:
            click.echo(f"the file has no column for: {', '.join(absent)}", err=True)

    by_meter = {meter: _with_known_ahead(series, meter, config) for meter, series in by_meter.items()}
    with Store.write(config) as store:
        store.connection.execute("BEGIN IMMEDIATE")  # so that the daemon closes no slot between our read and write
        if not any_scale:
            for meter, series in by_meter.items():
                _refuse_other_unit(store, meter, series)
        reports = [
            _import_series(store, config, meter, series, replace, history.paths[0].name)
            for meter, series in by_meter.items()
        ]
        store.commit()
    back_up(config)
    for meter, series in by_meter.items():
        calendar, stuck_hours = config.site.calendar, config.meters[meter].stuck_hours
        for finding in findings(with_input_kw(series, calendar, stuck_hours), calendar, stuck_hours)[-_MOST_LISTED:]:
            click.echo(f"meter {meter}: {finding.describe()}", err=True)
    click.echo("\n".join(reports))


next(each for each in command.params if each.name == "config_path").callback = lambda _, __, given: needed_config(given)


def _load_columns(entries: tuple[str, ...], config: Config) -> dict[str, str]:
    """What each --column says, by meter."""
    columns: dict[str, str] = {}
    for meter, _, column in (entry.partition("=") for entry in entries):
        if not column or meter in columns:
            raise click.UsageError(f"--column {meter}: give each meter once, as in --column 'f7=Feeder 7 MW'")
        find_meter(config, meter)
        columns[meter] = column
    return columns


def _configured(by_meter: dict[str, Series], config: Config) -> dict[str, Series]:
    known = {name: series for name, series in by_meter.items() if name in config.meters}
    others = ", ".join(map(repr, [name for name in by_meter if name not in known][:10]))
    if not known:
        raise HistoryError(f"no meter in the file ({others}) is in the configuration: use --meter and --meter-value")
    if others:
        click.echo(f"left out, as they are not in the configuration: {others}", err=True)
    return known


def _with_known_ahead(series: Series, meter: str, config: Config) -> Series:
    series = known_from(series, series.load_end, [name for name in config.input_names(meter) if name in series.inputs])
    for note in past_only_columns(series, config.meters[meter].inputs):
        click.echo(f"meter {meter}: {note}. To use one, give it an [[input]] of just that name", err=True)
    return series


def _refuse_other_unit(store: Store, meter: str, series: Series) -> None:
    """Set the file against the slots that it would replace, and against the meter's latest weeks."""
    if not (span := store.slots.span(meter)):
        return
    latest = store.slots.load(meter, max(span[0], span[1] - _COMPARED_DAYS * DAY), span[1])
    stored = np.append(store.slots.load(meter, series.start, series.end).kw, latest.kw)
    # Zero is the same in any unit, and a solar plant is at zero half of the time.
    file_kw, stored_kw = (np.abs(kw[np.abs(kw) > 0]) for kw in (series.kw, stored))
    if not (len(file_kw) and len(stored_kw)):
        return
    (file_usual, file_high), (stored_usual, stored_high) = (np.quantile(kw, [0.5, 0.95]) for kw in (file_kw, stored_kw))
    if file_usual > _OTHER_UNIT * stored_high or stored_usual > _OTHER_UNIT * file_high:
        raise HistoryError(
            f"meter {meter}: the file has about {file_usual:,.6g} kW and the store {stored_usual:,.6g} kW, as if one "
            "were in another unit, so nothing was imported: give --unit, or --any-scale if the file is right"
        )


def _import_series(store: Store, config: Config, meter: str, series: Series, replace: bool, file: str) -> str:
    for name, values in series.inputs.items():
        owner = SITE if name in WEATHER else meter
        stored = None if replace else store.slots.inputs(owner, series.start, series.end).get(name)
        store.slots.put_inputs(
            owner, series.start, {name: values if stored is None else np.where(np.isnan(stored), values, stored)}
        )
    if series.known_ahead and series.quality.any():  # its later rows are plans, and no sign that their time has come
        series = series.between(series.start, series.load_end)
    start, end = series.start, series.end
    old = store.slots.load(meter, start, end)
    given = series.quality != Quality.MISSING
    wanted = given if replace else given & (old.quality < Quality.MEASURED) & (series.quality >= old.quality)
    store.slots.put(meter, series, wanted, imported=True)
    SiteSettlements.of(config, store, StoredSeries(config, store)).import_events(meter, series)
    store.note_import(meter, start, end)
    if wanted.any():
        text = f"{wanted.sum()} slots from {iso(start)} to {iso(end)} were imported from {file!r:.100}"
        replaced = wanted & (old.quality > 0) & (old.kw != series.kw)
        removed = as_csv(Series(start, old.step, old.kw, old.quality * replaced, old.event)) if replaced.any() else ""
        store.changes.add(Change(store.site_time(), "import", meter, text, start, end, removed=removed))

    if end - start > config.site.keep_days * DAY:
        click.echo(f"meter {meter}: the daemon keeps the newest {config.site.keep_days} days (keep_days)", err=True)
    report = f"meter {meter}: imported {wanted.sum()} slots, {iso(start)} to {iso(end)}"
    kept = np.count_nonzero(given & ~wanted)
    return f"{report}; kept {kept} that were already stored (--replace overwrites them)" if kept else report
