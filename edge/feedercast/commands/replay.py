"""`feedercast replay`: what the daemon would publish for a recording."""

import logging
import sys
from pathlib import Path

import click

from feedercast.commands.options import config_option, instant_option
from feedercast.config import load_config
from feedercast.engine.models import open_models
from feedercast.service.recording import format_line, read_recording, replay


@click.command("replay")
@click.argument("file", type=click.Path(allow_dash=True))
@config_option
@click.option("--until", metavar="TIME", help="Run the clock on to this time after the last line.")
def command(file: str, config_path: Path, until: str | None) -> None:
    """Run a recording through the engine, with no broker, and write what would be published.

    FILE is JSON Lines as `feedercast record` or `mosquitto_sub -F %j` writes it, and so is the output. The run
    starts from the site's store if there is one, and never writes to it.
    """
    logging.basicConfig(format="%(levelname)s %(message)s")
    config = load_config(config_path)
    end = instant_option(until, config.site.calendar, "--until") if until else None
    with click.open_file(file, "rb") as stream:
        for message, now in replay(config, open_models(config), read_recording(stream, file), end):
            sys.stdout.write(format_line(message, now) + "\n")
