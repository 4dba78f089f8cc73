"""`feedercast dump`: a meter's stored slots as CSV."""

import sys
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from feedercast.commands.options import config_option, find_meter, meter_option, span_options
from feedercast.config import load_config
from feedercast.history import write_csv
from feedercast.site.stored_series import StoredSeries
from feedercast.store import Store


@click.command("dump")
@config_option
@meter_option
@click.option("--since", metavar="TIME", help="Leave out slots that start before this.")
@click.option("--until", metavar="TIME", help="Leave out slots that start at or after this.")
def command(config_path: Path, meter_id: str, since: str | None, until: str | None) -> None:
    """Write a meter's stored slots as CSV that `train` and `import` read."""
    config = load_config(config_path)
    find_meter(config, meter_id)
    calendar = config.site.calendar
    first, last = span_options(since, until, calendar)
    with Store.read(config) as store:
        sources = StoredSeries(config, store)
        start, end = sources.span(meter_id) or (calendar.ceil(0),) * 2
        start, end = calendar.ceil(max(start, first)), calendar.ceil(min(end, last))
        series = sources.series(meter_id, start, max(start, end))
    known = {name: values for name, values in series.inputs.items() if not np.isnan(values).all()}
    # Programs read its `event` column as 0 or 1, whatever the event's kind.
    write_csv(replace(series, inputs=known, excluded=np.zeros_like(series.event)), sys.stdout, quality=True)
    if not len(series):
        click.echo(f"meter {meter_id} has no stored slots" + (" in that span" if since or until else ""), err=True)
