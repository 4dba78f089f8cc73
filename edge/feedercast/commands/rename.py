"""`feedercast rename`: a meter's history and settlements to a new id."""

from pathlib import Path

import click

from feedercast.commands.options import config_option
from feedercast.commands.store_change import back_up, changing, dry_run_option
from feedercast.config import Config, load_config
from feedercast.config.fields import check_name
from feedercast.engine import plain_numbers
from feedercast.errors import ConfigError
from feedercast.messages import Outgoing
from feedercast.messages.topics import SCHEMAS
from feedercast.response.events.json_event import topic_level
from feedercast.series import iso
from feedercast.store import Store
from feedercast.store.changes import Change
from feedercast.store.pushed_bundles import PushedBundles
from feedercast.store.rename import rename_meter


@click.command("rename")
@click.argument("old")
@click.argument("new")
@config_option
@dry_run_option
def command(old: str, new: str, config_path: Path, dry_run: bool) -> None:
    """Move a meter's history and settlements from the id OLD to NEW. Stop the daemon first.

    Change the id in the configuration too, before or after.
    """
    config = load_config(config_path)
    try:
        check_name(new)
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint="NEW") from None
    if old == new or (old in config.meters and new in config.meters):
        raise ConfigError(f"the configuration has a meter {new!r} already: choose an id that is not in use")
    with changing(config, needs_daemon_stopped=not dry_run) as store:
        span = store.slots.span(old)
        if not span and not store.state(f"meter/{old}"):
            held = ", ".join(store.slots.meters()) or "none"
            raise ConfigError(f"the store holds nothing for a meter {old!r}: it has slots for {held}")
        slots = f"slots from {iso(span[0])} to {iso(span[1])}" if span else "settings"
        click.echo(f"meter {old} becomes {new}, with its {slots} and its settlements")
        if store.slots.span(new):
            click.echo(f"the slots that {new} has already are joined to them")
        if dry_run:
            return
        _copy_pushed_bundles(config, old, new)
        topics = _retained_topics(config, store, old)
        rename_meter(store, old, new)
        topics += [f"event/{topic_level(event)}/{rule}" for event, rule in store.ledger.rename_meter(old, new)]
        store.outbox.add(
            [Outgoing(f"{config.root}{old}/{topic}", b"", True, False) for topic in topics], coalesce=False
        )
        store.changes.add(Change(store.site_time(), "rename", new, f"was renamed from {old}"))
        store.commit()
    back_up(config)
    click.echo("done" + (f': now set id = "{new}" in {config_path}' if new not in config.meters else ""))


def _retained_topics(config: Config, store: Store, meter: str) -> list[str]:
    """Those below the meter's own level that the broker may hold, but for the results of events."""
    fixed = (topic.removeprefix("<meter>/") for topic in SCHEMAS if topic.startswith("<meter>/"))
    days = (store.state(f"meter/{meter}") or {}).get("days", {}).get("retained", [])
    return [
        *(topic for topic in fixed if "<" not in topic and topic != "load"),
        *(f"day/{day}" for day in days),
        *(f"baseline/{rule}" for rule in config.response.rule_names),
        *(f"plain/{name}" for name in plain_numbers.NAMES if config.mqtt.plain_numbers),
    ]


def _copy_pushed_bundles(config: Config, old: str, new: str) -> None:
    """The old id keeps its record too, so that a kill before the store's commit leaves it in force."""
    pushed = PushedBundles(config)
    if old in (record := pushed.read()).meters:
        record.meters.setdefault(new, record.meters[old])
        pushed.write(record)
