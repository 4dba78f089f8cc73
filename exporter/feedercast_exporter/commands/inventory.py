"""`feedercast inventory`: what each site runs."""

import json
from pathlib import Path

import click

from feedercast.commands import broker_options, json_option, refuse_options, text_table
from feedercast.config import SHORT_DIGEST, Mqtt
from feedercast.pages import csv_text
from feedercast_exporter.centre.rollout.inventory import COLUMNS, listen, rows
from feedercast_exporter.centre.rollout.site_files import read_site_files


@click.command("inventory")
@click.option(
    "--site-config",
    "site_configs",
    multiple=True,
    type=click.Path(path_type=Path),
    help="The configuration that a site should run, or a folder of them. Repeat it for more.",
)
@broker_options
@click.option("--csv", "as_csv", is_flag=True, help="Write CSV.")
@json_option
def command(site_configs: tuple[Path, ...], mqtt: Mqtt, as_csv: bool, as_json: bool) -> None:
    """List each site's version, configuration and bundles, when it was last heard, and how it has drifted."""
    if as_csv:
        refuse_options({"as_json"}, "does not go with --csv: give one")
    meant = {site: file.digest for site, file in read_site_files(site_configs).items()}
    sites = rows(listen(mqtt), meant)
    if as_csv:
        click.echo(csv_text(COLUMNS, sites), nl=False)
    elif as_json:
        click.echo(json.dumps(sites, indent=2))
    elif sites:
        shortened = [(row | {"configuration": row["configuration"][:SHORT_DIGEST]}).values() for row in sites]
        header = [column.replace("_", " ") for column in COLUMNS]
        click.echo(text_table(header, [[cell or "-" for cell in row] for row in shortened], left=range(len(COLUMNS))))
    else:
        click.echo(f"the broker holds no status under {mqtt.prefix}/: check --prefix, and that this user may read it")
