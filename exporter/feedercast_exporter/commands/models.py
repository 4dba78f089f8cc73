"""`feedercast models`"""

import json

import click

from feedercast.commands import json_option, text_table
from feedercast_exporter.evaluation.references.catalogue import REFERENCES, Reference
from feedercast_exporter.training.catalogue import CATALOGUE, Entry


@click.command()
@click.argument("model", metavar="[NAME]", required=False, type=click.Choice(list(CATALOGUE)))
@json_option
def command(model: str | None, as_json: bool) -> None:
    """List the models; or one model's settings, and what `tune` tries for each."""
    if model:
        _list_settings(model, as_json)
        return
    entries: dict[str, Entry | Reference] = {**CATALOGUE, **REFERENCES}
    rows = [
        {"name": name, "horizon_hours": entry.horizon_hours, "summary": entry.summary, "source": entry.source}
        | {"trainable": name in CATALOGUE}
        for name, entry in entries.items()
    ]
    if as_json:
        click.echo(json.dumps(rows, indent=2))
        return
    width = max(map(len, entries))
    for number, row in enumerate(rows):
        if number == len(CATALOGUE):
            click.echo("\nReferences, for `backtest` only:")
        click.echo(f"{row['name']:<{width}}  {row['horizon_hours']:>3} h  {row['summary']} ({row['source']})")


def _list_settings(model: str, as_json: bool) -> None:
    entry = CATALOGUE[model]
    defaults, space = entry.settings({}).model_dump(), entry.space
    if as_json:
        click.echo(json.dumps([{"name": name, "default": value} for name, value in defaults.items()], indent=2))
        return
    rows = [
        [name, "-" if value is None else str(value).lower(), str(space.get(name, "")).strip("()")]
        for name, value in defaults.items()
    ]
    click.echo(text_table(["setting", "default", "tune tries"], rows, left=(0, 1, 2)))
