"""`feedercast pretrain`"""

import os
from pathlib import Path

import click

from feedercast.errors import BundleError
from feedercast_exporter.commands.model_options import seed_option
from feedercast_exporter.training.network.corpus import read_corpus

SHIPPED_STEPS = 22_000


@click.command()
@click.argument("folder", required=False, type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("-o", "--output", required=True, type=click.Path(dir_okay=False, path_type=Path), help="The bundle.")
@click.option(
    "--leave-out", multiple=True, metavar="FILE", help="A file of the folder not to learn from. May be repeated."
)
@click.option("--steps", type=click.IntRange(10, 200_000), default=SHIPPED_STEPS, show_default=True, help="Batches.")
@seed_option
def command(folder: Path | None, output: Path, leave_out: tuple[str, ...], steps: int, seed: int) -> None:
    """Make the pretrained network again, from simulated feeders and the real series in FOLDER.

    It takes about an hour and 4 GB on one core. docs/forecaster.md describes the folder.
    """
    if not os.access(output.parent, os.W_OK):
        raise BundleError(f"{output} cannot be written: create its folder, or check its permissions")
    real = list(read_corpus(folder, leave_out).values()) if folder else []
    # TensorFlow takes seconds to load, so a bad folder is refused first.
    from feedercast_exporter.training.network.pretraining import pretrain

    data = pretrain(real, steps, seed, lambda line: click.echo(line, err=True))
    output.write_bytes(data)
    click.echo(f"wrote {output}: {len(data) / 1000:.0f} kB")
