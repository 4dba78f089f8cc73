"""`feedercast archive`: keep what every site sends, at the control centre."""

from pathlib import Path

import click

from feedercast.commands import broker_options
from feedercast.config import Mqtt
from feedercast_exporter.centre.archive.service import serve
from feedercast_exporter.commands.as_service import run_as_service


@click.command()
@click.option(
    "--to", "folder", required=True, type=click.Path(file_okay=False, path_type=Path), help="The archive's folder."
)
@broker_options
def command(mqtt: Mqtt, folder: Path) -> None:
    """Keep every site's loads, forecasts, alarms and settlements as Parquet, until stopped.

    What it has missed, it asks the gateways for. `fleet` and `backtest` read the folder, as do DuckDB and pandas.
    """
    run_as_service()
    serve(mqtt, folder)
