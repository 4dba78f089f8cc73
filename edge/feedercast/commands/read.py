"""`feedercast read`: how a history file is understood."""

import sys
from contextlib import suppress

import click

from feedercast.errors import HistoryError
from feedercast.forecast import with_input_kw
from feedercast.history import write_csv
from feedercast.history.command_options import HistoryInput, history_input
from feedercast.series import STUCK_HOURS, known_throughout
from feedercast.validation import findings


@click.command("read")
@history_input
def command(history: HistoryInput) -> None:
    """Show how a history file is understood.

    Writes the clean CSV to stdout, in kW and UTC. What was assumed, and the spans that are flagged, go to stderr.
    """
    series = history.read()
    meter = history.config.meters.get(history.meter or "") if history.config else None
    stuck_hours, judged = meter.stuck_hours if meter else STUCK_HOURS, series
    with suppress(HistoryError):  # too many inputs for a forecast can still be read
        judged = with_input_kw(known_throughout(series), history.calendar, stuck_hours)
    for finding in findings(judged, history.calendar, stuck_hours):
        click.echo(f"warning: {finding.describe()}", err=True)
    write_csv(series, sys.stdout, quality=False)
