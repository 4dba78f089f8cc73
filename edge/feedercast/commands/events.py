"""`feedercast events`"""

import json
import time
from pathlib import Path
from typing import Any

import click

from feedercast.commands.options import config_option, find_meter, json_option, span_options
from feedercast.commands.terminal_table import text_table
from feedercast.config import load_config
from feedercast.series.calendar import HOUR, Calendar, iso
from feedercast.site.schedule import Schedule
from feedercast.store import Event, Store


@click.command()
@config_option
@click.option("--meter", "meter_id", metavar="ID", help="Only events for this meter, or for a part of it.")
@click.option("--since", metavar="TIME", help="Events that end after this.")
@click.option("--until", metavar="TIME", help="Events that start before this.")
@json_option
def command(config_path: Path, meter_id: str | None, since: str | None, until: str | None, as_json: bool) -> None:
    """List the events that the site holds, with whatever was refused of their orders."""
    config = load_config(config_path)
    calendar = config.site.calendar
    start, end = span_options(since, until, calendar)
    with Store.read(config) as store:
        schedule = Schedule(config, store.ledger.events())
        now = (store.state("site") or {}).get("now", 0) if config.site.clock == "data" else time.time()
        for problem in store.ledger.damaged.values():
            click.echo(f"warning: {problem}", err=True)
    meters = schedule.with_parts[find_meter(config, meter_id).id] if meter_id else None
    events = [
        event
        for event in sorted(schedule.during(start, end), key=lambda event: (event.start, event.id))
        if not (meters and event.meters and meters.isdisjoint((*event.meters, event.source)))
    ]
    if as_json:
        click.echo(json.dumps([_document(event, now) for event in events], indent=2))
    elif events:
        header = ("local start", "hours", "event", "kind", "meters", "state", "kW", "price", "note")
        click.echo(text_table(header, (_row(event, calendar, now) for event in events), left=(0, 2, 3, 4, 5, 8)))
    else:
        click.echo("no events", err=True)


def _state(event: Event, now: float) -> str:
    if event.cancelled:
        return "cancelled"
    return "to come" if now < event.start else "under way" if now < event.end else "over"


def _document(event: Event, now: float) -> dict[str, Any]:
    """With the keys that an event is sent with, and what the site made of it."""
    times = {key: getattr(event, key) for key in ("start", "end", "notice", "arrived", "changed")}
    nominations = {"baseline_kw": event.nomination, "late_baseline_kw": event.late_nomination}
    return {
        "id": event.id,
        "state": _state(event, now),
        **{key: None if instant is None else iso(instant) for key, instant in times.items()},
        **{key: getattr(event, key) for key in ("kind", "meters", "cancelled", "kw", "order_kw")},
        **({"from": event.source, "share": event.share} if event.source else {}),
        **{key: nomination and nomination.kw for key, nomination in nominations.items()},
        **{key: getattr(event, key) for key in ("price_per_kwh", "penalty_per_kwh", "refused", "warnings")},
    }


def _row(event: Event, calendar: Calendar, now: float) -> tuple[str, ...]:
    kw = event.kw if event.kind == "transfer" else event.order_kw
    moved = [f"{event.share or 0:.0%} of the load of {event.source}"] if event.source else []
    return (
        f"{calendar.local(event.start):%Y-%m-%d %H:%M}",
        f"{(event.end - event.start) / HOUR:.4g}",
        event.id if len(event.id) <= 40 else event.id[:37] + "...",
        event.kind,
        ",".join(event.meters or ["all"]),
        _state(event, now),
        *("-" if number is None else f"{number:.12g}" for number in (kw, event.price_per_kwh)),
        "; ".join((*moved, *(f"refused: {cause}" for cause in event.refused.values()), *event.warnings)),
    )
