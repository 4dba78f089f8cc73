"""`feedercast accept`: settling on purpose what the gateway would not."""

from pathlib import Path
from typing import cast

import click

from feedercast.commands.options import config_option, find_meter, meter_option
from feedercast.commands.store_change import Settling, back_up, changing, dry_run_option, one_line
from feedercast.config import load_config
from feedercast.errors import StoreError
from feedercast.messages import Publication
from feedercast.messages.settlement import EventResult
from feedercast.pages import visible
from feedercast.response.events.json_event import brief
from feedercast.response.settlement.holds import WITHOUT_DELIVERY, is_accepted_without_delivery
from feedercast.response.statement.amounts import amount_of, total
from feedercast.series import iso
from feedercast.store.changes import Change


@click.command("accept")
@config_option
@click.option("--event", "event_id", required=True, metavar="ID", help="The event, as `settlements` lists it.")
@meter_option
@click.option("--reason", required=True, metavar="TEXT", callback=one_line, help="Why. It is shown in the statement.")
@dry_run_option
def command(config_path: Path, event_id: str, meter_id: str, reason: str, dry_run: bool) -> None:
    """Settle a held result as it stands, or apply a refused change to a closed event. The daemon may be running.

    An event that lacks slots is paid for those that were measured. One with none is paid nothing, and is left out of
    the month's availability. A refused change applies to all the event's meters.
    """
    config = load_config(config_path)
    find_meter(config, meter_id)
    with changing(config, needs_daemon_stopped=False) as store:
        settling = Settling(config, store, now := store.site_time())
        settlements = settling.settlements
        if results := settlements.accept(event_id, meter_id, {"time": iso(now), "reason": reason}, now):
            settling.publish(results)
            what, since = f"event {brief(event_id)} was accepted as it stood", settling.closed_until.get(meter_id, 0)
        elif event := settlements.apply_refused_change(event_id, meter_id, reason, now):
            results = settling.advance(config.meters)
            what, since = f"the refused change to event {brief(event_id)} was applied", int(event.start)
        else:
            raise StoreError(
                f"event {brief(event_id)} has no held result and no refused change on meter {meter_id}:"
                " see `feedercast settlements` and `feedercast status`"
            )
        store.changes.add(Change(now, "accept", meter_id, f"{what}: {reason}"))
        boundary = config.site.calendar.floor(since)
        store.note_import(meter_id, boundary, boundary)  # which has a running daemon read the ledger again
        click.echo("\n".join((what, *map(_outcome, results))))
        if not dry_run:
            store.commit()
    if not dry_run:
        back_up(config)
        click.echo("done")


def _outcome(publication: Publication) -> str:
    result = cast("EventResult", publication.body)
    words = [result["state"], *filter(None, [result["reason"]])]
    if is_accepted_without_delivery(result) and result["rule"] == result["workings"]["payment"]["rule"]:
        words = [f"{WITHOUT_DELIVERY} ({result['reason']})"]
    if result["delivered_kwh"] is not None:
        words.append(f"{result['delivered_kwh']:z,.3f} kWh")
    if amount := amount_of(result, result.get("payment")):
        words.append(f"payment {total([amount])}")
    return visible(f"event {brief(result['event'])} on {publication.meter} under {result['rule']}: {', '.join(words)}")
