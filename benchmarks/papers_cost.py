"""The size of each load model's two files, and the processor time of one forecast under each runtime.

python benchmarks/papers_cost.py DATA

DATA is the folder of papers.py. Neither figure depends on what a network has learnt, so each learns one batch.
"""

import time
from pathlib import Path

import click
import numpy as np
from papers import REFERENCES, RUNS, SITES, Run, protocol

from feedercast.commands.terminal_table import text_table
from feedercast.forecast.bundles.file import FORMATS, parse_bundle
from feedercast.forecast.bundles.model import open_model
from feedercast.forecast.features.frame import Frame
from feedercast.series.calendar import DAY
from feedercast_exporter.training.train import train, training_frame


def cost_row(run: Run, folder: Path) -> list[str]:
    """The model, its kB in each format, and the median ms of 24 forecasts in each."""
    calendar, (series, _) = SITES[run.data], protocol(folder, run.data)
    series = series.between(series.end - 400 * DAY, series.end)
    bundle = parse_bundle(
        train(series, calendar, run.model, settings=run.settings, max_minutes=0, keep_poor=True), run.label
    )
    frame, _ = training_frame(series.between(series.end - 32 * DAY, series.end), calendar)
    inputs = {name: values[-793:] for name, values in frame.inputs.items()}
    frame = Frame(calendar, int(frame.times[-793]), frame.kw[-793:], inputs, frame.weather)
    milliseconds = []
    for runtime in FORMATS:
        model, seconds = open_model(bundle, calendar, runtime), []
        for origin in range(720, 744):
            began = time.process_time()
            model.predict(frame, np.array([origin]), np.arange(1, model.leads + 1))
            seconds.append(time.process_time() - began)
        milliseconds.append(f"{1000 * np.median(seconds):.2f}")
    return [run.label, *(f"{len(bundle.networks[kind]) / 1000:.0f}" for kind in FORMATS), *milliseconds]


@click.command(help=__doc__)
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(data: Path) -> None:
    """Print the table."""
    networks: dict[str, Run] = {}
    for run in RUNS:
        if run.model not in REFERENCES and not run.settings.get("weather"):
            networks.setdefault(f"{run.model} {run.settings}", run)
    header = ["model", *(f"{kind} {unit}" for unit in ("kB", "ms") for kind in FORMATS)]
    click.echo(text_table(header, [cost_row(run, data) for run in networks.values()]))


if __name__ == "__main__":
    main()
