"""`feedercast verify`"""

from pathlib import Path

import click

from feedercast.commands.options import FILE
from feedercast.response.statement.contents import digest
from feedercast.response.statement.figures import statement_total
from feedercast.response.statement.markup import visible
from feedercast.response.statement.page import summary_of
from feedercast.response.statement.verify import verified


@click.command()
@click.argument("statement_path", metavar="STATEMENT", type=FILE)
def command(statement_path: Path) -> None:
    """Recompute the figures on a statement's page, and in the CSV file beside it, from the data that the page carries.

    It needs no store and no configuration. If a figure differs, it names the first and exits with 1.
    """
    path = statement_path.with_suffix(".html") if statement_path.suffix == ".csv" else statement_path
    statement = verified(path)
    settlements = [each for site in statement["sites"] for each in site["settlements"]]
    recomputed = sum(bool(each["evidence"]) for each in settlements)
    summed = sum(each["result"]["state"] == "final" and not each["evidence"] for each in settlements)
    click.echo(f"The statement agrees with the data that it carries. Total: {visible(statement_total(statement))}")
    click.echo(f"Settlements recomputed: {recomputed}")
    if summed:
        click.echo(f"Settlements that carry no readings, of which only the sum was checked: {summed}")
    click.echo(f"CSV file: {'checked' if path.with_suffix('.csv').exists() else 'none beside it'}")
    click.echo(f"Fingerprint: {digest(statement)}")
    for note in summary_of(statement):
        click.echo(visible(note))
