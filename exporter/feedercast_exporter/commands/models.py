"""`feedercast models`"""

import json

import click

from feedercast.commands.options import json_option
from feedercast_exporter.models import CATALOGUE


@click.command()
@json_option
def command(as_json: bool) -> None:
    """List the models that can be trained."""
    rows = [
        {"name": name, "horizon_hours": entry.horizon_hours, "summary": entry.summary, "source": entry.source}
        for name, entry in CATALOGUE.items()
    ]
    if as_json:
        click.echo(json.dumps(rows, indent=2))
        return
    width = max(map(len, CATALOGUE))
    for row in rows:
        click.echo(f"{row['name']:<{width}}  {row['horizon_hours']:>3} h  {row['summary']} ({row['source']})")
