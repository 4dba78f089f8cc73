"""`feedercast convert`: a store to the step and time zone that the configuration now has."""

import sqlite3
from contextlib import closing
from itertools import count
from pathlib import Path

import click

from feedercast.commands.options import config_option
from feedercast.commands.store_change import back_up, changing, dry_run_option
from feedercast.config import Config, load_config
from feedercast.config.meter import Bundles
from feedercast.config.site import Site
from feedercast.errors import StoreError
from feedercast.store import database
from feedercast.store.changes import Change
from feedercast.store.convert import convert_store


@click.command("convert")
@config_option
@dry_run_option
def command(config_path: Path, dry_run: bool) -> None:
    """Bring the store to a new step or time zone, with its history and settlements.

    Stop the daemon, change `step_minutes` or `timezone` in the configuration, and then run this.
    """
    config = load_config(config_path)
    site, path = config.site, database.path_of(config.site)
    if not path.exists():
        raise StoreError(f"{path}: there is no store yet, so nothing needs converting")
    timezone, step_minutes = database.grid_of(site)
    if (timezone, step_minutes) == (site.timezone, site.step_minutes):
        click.echo(f"the store is in {timezone} at {step_minutes} minutes already, as the configuration is")
        return
    old_site = Site.model_validate(site.model_dump() | {"timezone": timezone, "step_minutes": step_minutes})
    before = config.model_copy(update={"site": old_site})
    text = f"the store goes from {timezone} at {step_minutes} minutes to {site.timezone} at {site.step_minutes}"
    copy = next(name for n in count(1) if not (name := path.with_suffix(f".before-{n}.db")).exists())
    click.echo("\n".join([text, *_consequences(config, old_site), f"the store as it is now is kept as {copy}"]))
    if dry_run:
        return
    with changing(before, needs_daemon_stopped=True) as store:
        with closing(database.open_readable(old_site)) as live, closing(sqlite3.connect(copy)) as kept:
            live.backup(kept)
        convert_store(store, old_site.calendar, site.calendar)
        store.changes.add(Change(store.site_time(), "convert", "", text.replace("goes", "went")))
        store.commit()
    back_up(config)
    click.echo("done")


def _consequences(config: Config, before: Site) -> list[str]:
    lines = ["final settlements stay as they are, and are no longer revised"]
    old, new = before.calendar, config.site.calendar
    has_other_boundaries = new.ceil(0) % old.step != old.ceil(0)
    if new.step < old.step or has_other_boundaries:
        lines.append(
            "the slots so far are divided, and so become estimated: baselines need accept_estimates to use them"
        )
    return lines + [f"meter {meter.id}: train its bundle again" for meter in config.meter if meter.model != Bundles()]
