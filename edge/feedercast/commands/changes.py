"""`feedercast changes`: the record of changes to the site's past and its settings."""

import json
from pathlib import Path

import click

from feedercast.commands.options import config_option, json_option, refuse_options
from feedercast.commands.terminal_table import text_table
from feedercast.config import load_config
from feedercast.series import iso
from feedercast.store import Store


@click.command("changes")
@config_option
@json_option
@click.option("--removed", type=int, metavar="NUMBER", help="Write the slots that this change took away, as CSV.")
def command(config_path: Path, as_json: bool, removed: int | None) -> None:
    """List each import, correction, rename, conversion and change of settings, oldest first."""
    with Store.read(load_config(config_path)) as store:
        changes = store.changes.all()
    if removed is not None:
        refuse_options({"as_json"}, "does not go with --removed, which writes CSV: leave it out")
        if removed not in changes or not changes[removed].removed:
            raise click.BadParameter(f"no change with the number {removed} took slots away", param_hint="--removed")
        click.echo(changes[removed].removed, nl=False)
        return
    header = ("number", "time", "kind", "meter", "text")
    rows = [(number, iso(each.time), each.kind, each.meter, each.text) for number, each in changes.items()]
    if as_json:
        click.echo(json.dumps([dict(zip(header, row, strict=True)) for row in rows], indent=2))
    else:
        table = text_table(header, [[*map(str, row)] for row in rows], left=(1, 2, 3, 4))
        click.echo(table if rows else "nothing has been changed")
