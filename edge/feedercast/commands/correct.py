"""`feedercast correct`: mending stored slots on purpose."""

import math
from dataclasses import replace
from pathlib import Path

import click

from feedercast.commands.options import config_option, find_meter, instant_option, meter_option
from feedercast.commands.store_change import Settling, back_up, changing, dry_run_option, one_line
from feedercast.config import Config, load_config
from feedercast.config.meter import SumMeter
from feedercast.errors import ConfigError, HistoryError
from feedercast.response.events.json_event import brief
from feedercast.series import HOUR, Series, iso
from feedercast.store import Store
from feedercast.store.changes import Change, as_csv


@click.command("correct")
@config_option
@meter_option
@click.option("--since", required=True, metavar="TIME", help="The start of the first slot to mend.")
@click.option("--until", required=True, metavar="TIME", help="The end of the last.")
@click.option("--scale", type=float, metavar="X", help="Multiply the slots by this.")
@click.option("--void", is_flag=True, help="Mark the slots as missing.")
@click.option(
    "--reason", required=True, metavar="TEXT", callback=one_line, help="Why. Each revised settlement shows it."
)
@dry_run_option
def command(
    config_path: Path,
    meter_id: str,
    since: str,
    until: str,
    scale: float | None,
    void: bool,
    reason: str,
    dry_run: bool,
) -> None:
    """Mend a meter's stored slots, and revise the settlements that rest on them. The daemon may be running."""
    if void == (scale is not None):
        raise click.UsageError("give either --scale or --void")
    if scale is not None and not (math.isfinite(scale) and 1e-9 <= abs(scale) <= 1e9):
        raise click.BadParameter("give a factor from 1e-9 to 1e9, of either sign, or use --void", param_hint="--scale")
    config = load_config(config_path)
    if isinstance(meter := find_meter(config, meter_id), SumMeter):
        raise ConfigError(f"meter {meter_id} is a sum: correct its parts ({', '.join(meter.parts)})")
    start, end = _boundary(since, config, "--since"), _boundary(until, config, "--until")

    with changing(config, needs_daemon_stopped=False) as store:
        first, last = store.slots.span(meter_id) or (start, start)
        start, end = max(start, first), min(end, last)
        if start >= end or not (old := store.slots.load(meter_id, start, end)).quality.any():
            raise HistoryError(f"meter {meter_id} has no stored load from {since} to {until}: check both, with `dump`")
        what = f"slots from {iso(start)} to {iso(end)} " + ("voided" if scale is None else f"multiplied by {scale:g}")
        change = Change(store.site_time(), "void", meter_id, f"{what}: {reason}", start, end)
        change = replace(change, removed=as_csv(old)) if scale is None else replace(change, kind="scale", scale=scale)
        if (earlier := store.changes.cause_of(meter_id, start, end)) and earlier.text == change.text:
            raise HistoryError(f"this correction was made at {iso(earlier.time)}: give another --reason to repeat it")
        new = change.applied(old)
        click.echo(f"meter {meter_id}: {(old.quality > 0).sum()} {what}: {_kwh(old)} kWh become {_kwh(new)} kWh")
        if not dry_run:
            revised = _apply(config, store, change, new)
            store.commit()
    if not dry_run:
        back_up(config)
        click.echo(f"done: {revised}")


def _apply(config: Config, store: Store, change: Change, new: Series) -> str:
    """Write the slots and revise the settlements, closed ones too. Returns words on those."""
    settling = Settling(config, store, change.time)
    settlements, out_of_reach = settling.settlements, set()
    meters = settlements.meters_holding(change.meter) & settling.closed_until.keys()
    settling.advance(meters)  # so that nothing that was due in any case is put down to this correction
    stays_imported = store.slots.imported(change.meter, new.start, new.end) & (new.quality > 0)
    store.slots.put(change.meter, new, stays_imported, imported=True)
    store.slots.put(change.meter, new, ~stays_imported)
    store.changes.add(change)
    store.note_import(change.meter, new.start, new.end)
    for meter in meters:
        settlements.slots_changed(meter, new.start, new.end, change.text)
        out_of_reach |= settlements.revise_closed(meter, new.start, new.end, change.text, settling.closed_until[meter])
    words = f"{len(settling.advance(meters))} results of events are revised"
    if out_of_reach:
        events = ", ".join(map(brief, sorted(out_of_reach)))
        words += f"; those of {events} stay as they are, as the store no longer has all the slots that they used"
    return words


def _boundary(text: str, config: Config, option: str) -> int:
    calendar = config.site.calendar
    if (instant := instant_option(text, calendar, option)) != calendar.floor(instant):
        slot = calendar.local(calendar.floor(instant)).isoformat()
        raise click.BadParameter(f"{text} is inside a slot: give a boundary, such as {slot}", param_hint=option)
    return int(instant)


def _kwh(series: Series) -> str:
    return f"{series.kw[series.quality > 0].sum() * series.step / HOUR:,.1f}"
