"""`feedercast read`: how a history file is understood."""

import sys

import click

from feedercast.history import write_csv
from feedercast.history.command_options import HistoryInput, history_input
from feedercast.validation import findings


@click.command("read")
@history_input
def command(history: HistoryInput) -> None:
    """Show how a history file is understood.

    Writes the clean CSV to stdout, in kW and UTC. What was assumed, and the spans that are flagged, go to stderr.
    """
    series = history.read()
    meter = history.config.meters.get(history.meter or "") if history.config else None
    found = findings(series, history.calendar, meter.stuck_hours) if meter else findings(series, history.calendar)
    for finding in found:
        click.echo(f"warning: {finding.describe()}", err=True)
    write_csv(series, sys.stdout, quality=False)
