"""`feedercast pretrain`"""

import os
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import click

from feedercast.errors import BundleError
from feedercast_exporter.commands.model_options import seed_option
from feedercast_exporter.training.network.corpus import read_corpus
from feedercast_exporter.training.network.supply import Supply

_GPU_STEPS, _GPU_WINDOWS = 19_000, 256  # as the shipped weights were made
_PROCESSOR_STEPS, _PROCESSOR_WINDOWS = 20_000, 32


@click.command()
@click.argument("folder", required=False, type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("-o", "--output", required=True, type=click.Path(dir_okay=False, path_type=Path), help="The bundle.")
@click.option(
    "--leave-out", multiple=True, metavar="FILE", help="A file of the folder not to learn from. May be repeated."
)
@click.option("--gpu", is_flag=True, help="Train on a GPU, by JAX, with larger batches.")
@click.option(
    "--steps",
    type=click.IntRange(10, 1_000_000),
    help=f"Batches.  [default: {_PROCESSOR_STEPS}, or {_GPU_STEPS} on a GPU]",
)
@seed_option
def command(
    folder: Path | None, output: Path, leave_out: tuple[str, ...], gpu: bool, steps: int | None, seed: int
) -> None:
    """Make the pretrained network again, from simulated feeders and the real series in FOLDER.

    If it is stopped, run it again to go on. docs/forecaster.md describes the folder.
    """
    if not os.access(output.parent, os.W_OK):
        raise BundleError(f"{output} cannot be written: create its folder, or check its permissions")
    if gpu and not find_spec("jax"):
        raise BundleError("--gpu needs JAX: pip install 'jax[cuda13]'")
    progress = partial(click.echo, err=True)
    progress(f"learning from the simulator and {len(read_corpus(folder, leave_out)) if folder else 0} real series")
    # TensorFlow takes seconds to load, so a bad folder is refused first.
    from feedercast_exporter.training.pretrain import pretrain

    usual_steps, windows = (_GPU_STEPS, _GPU_WINDOWS) if gpu else (_PROCESSOR_STEPS, _PROCESSOR_WINDOWS)
    checkpoint = output.with_name(f"{output.name}.checkpoint")
    data = pretrain(Supply(folder, leave_out, windows, seed), steps or usual_steps, gpu, checkpoint, progress)
    output.write_bytes(data)
    checkpoint.unlink()
    click.echo(f"wrote {output}: {len(data) / 1000:.0f} kB")
