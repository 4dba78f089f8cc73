"""`feedercast monitor`: the live page of a fleet, at the control centre."""

import re
from functools import partial
from pathlib import Path

import click

from feedercast.commands import broker_options
from feedercast.config import Mqtt
from feedercast_exporter.centre.monitor.fleet import Fleet
from feedercast_exporter.centre.monitor.server import serve
from feedercast_exporter.commands.as_service import run_as_service


@click.command()
@click.option("--listen", default="127.0.0.1:8750", show_default=True, metavar="[ADDRESS:]PORT", help="For the pages.")
@click.option("--allow-host", multiple=True, metavar="NAME", help="A name that a proxy passes on; repeat it.")
@click.option(
    "--clock",
    default="system",
    show_default=True,
    type=click.Choice(["system", "data"]),
    help="`data` takes the present from the messages, for a replay.",
)
@click.option(
    "--archive", type=click.Path(path_type=Path), metavar="FOLDER", help="Adds each feeder's past and scores."
)
@broker_options
def command(mqtt: Mqtt, listen: str, allow_host: tuple[str, ...], clock: str, archive: Path | None) -> None:
    """Serve a read-only page of every feeder on a broker, the worst first, and /metrics for Prometheus."""
    parts = re.fullmatch(r"(?:\[?([\w.:-]+?)\]?:)?([0-9]{1,5})", listen, re.ASCII)
    if not parts or int(parts[2]) > 65535:
        raise click.BadParameter("give a port, or an address and a port, as 127.0.0.1:8750", param_hint="--listen")
    past = None
    if archive:  # DuckDB and Arrow take more memory than a small fleet does
        from feedercast_exporter.centre.archive import Archive
        from feedercast_exporter.centre.monitor.past import past_of

        past = partial(past_of, Archive(archive))
    run_as_service()
    fleet = Fleet(mqtt.prefix, data_clock=clock == "data")
    serve(mqtt, fleet, parts[1] or "127.0.0.1", int(parts[2]), allow_host, past)
