"""`feedercast train`"""

import os
from functools import partial
from pathlib import Path

import click
import numpy as np

from feedercast.commands import FILE, instant_option, tell, text_table
from feedercast.errors import BundleError
from feedercast.files import write_whole
from feedercast.forecast.bundles import parse_bundle
from feedercast.history import HistoryInput, history_input
from feedercast.series import measured_columns
from feedercast_exporter.commands.archived_history import or_archive
from feedercast_exporter.commands.daily import HORIZON_DAYS
from feedercast_exporter.commands.model_options import (
    known_ahead_option,
    max_minutes_option,
    model_choice,
    read_with_inputs,
    seed_option,
)
from feedercast_exporter.papers.daily.networks import DailyNetwork, forecaster_of
from feedercast_exporter.papers.daily.totals import totals_of
from feedercast_exporter.training.settings import Values
from feedercast_exporter.training.start import Start
from feedercast_exporter.training.train import train


@click.command()
@click.option("-o", "--output", required=True, type=FILE, help="The bundle.")
@model_choice
@click.option(
    "--start-from",
    metavar="BUNDLE",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="Fine-tune this bundle's network, such as a fleet's.  [default: the pretrained one]",
)
@click.option("--until", metavar="TIME", help="Learn only from slots that end by this time.")
@max_minutes_option(help="Stop learning after this.")
@seed_option
@known_ahead_option
@click.option("--keep-poor", is_flag=True, help="Write the bundle even if it loses to a plain rule, to study it.")
@click.option("--horizon-days", type=HORIZON_DAYS, metavar="N", help="With --step day.  [default: 1]")
@partial(history_input, days=True)
@or_archive
def command(
    history: HistoryInput,
    output: Path,
    model: str,
    settings: Values,
    start_from: Path | None,
    until: str | None,
    max_minutes: float | None,
    seed: int,
    keep_poor: bool,
    known_ahead: tuple[str, ...],
    horizon_days: int | None,
) -> None:
    """Train a model on a history file, convert it to ONNX and TFLite, check both, and write a bundle.

    No bundle is written that loses to a plain rule, such as repeating the last day, on the held-out days.
    A training that was stopped resumes from its last epoch when the same command is run again. With
    --step day it trains plcnet, unless another model is named, and also prints the coming days' totals.
    """
    end = None if until is None else int(instant_option(until, history.calendar, "--until"))
    if not os.access(output.parent, os.W_OK):
        raise BundleError(f"{output} cannot be written: create its folder, or check its permissions")
    if output.resolve() in {path.resolve() for path in history.paths}:
        raise click.BadParameter("that is the history file: name the bundle apart, as t1.fcast", param_hint="--output")
    if horizon_days and not history.options.daily:
        raise click.UsageError("--horizon-days is for daily totals: add --step day, or use --set horizon_hours")
    if start_from and history.options.daily:
        raise click.UsageError("--start-from is for the model default, which does not forecast daily totals")
    start = Start.of(start_from.read_bytes(), str(start_from)) if start_from else None
    daily = DailyNetwork(model, horizon_days or 1, settings, seed, max_minutes) if history.options.daily else None
    series = history.read() if daily else read_with_inputs(history, known_ahead)
    if series.known_ahead:
        tell(f"what these inputs add is left to the gateway, which needs them too: {', '.join(series.known_ahead)}")
    if not daily:
        for note in measured_columns(series):
            tell(note)
    if not (history.timezone_given or daily):
        tell("no --timezone was given: the model will count time in UTC, and miss the site's clock changes")
    checkpoint = output.with_name(f"{output.name}.checkpoint")
    with history.naming_file():
        if daily:
            totals = totals_of(series, history.calendar, end)
            data = daily.bundle(totals, history.calendar, tell, checkpoint, keep_poor)
        else:
            data = train(
                series,
                history.calendar,
                model,
                settings=settings,
                start_from=start,
                until=end,
                max_minutes=max_minutes,
                seed=seed,
                timezone_given=history.timezone_given,
                keep_poor=keep_poor,
                progress=tell,
                checkpoint=checkpoint,
            )
    write_whole(output, data)
    checkpoint.unlink(missing_ok=True)
    click.echo(f"wrote {output}: {model}, {len(data) / 1000:.0f} kB")
    if daily:
        (kwh,) = forecaster_of(parse_bundle(data, str(output))).predict(totals, np.array([len(totals)]))
        rows = [[str(totals.date_of(len(totals) + lead)), f"{value:,.1f}"] for lead, value in enumerate(kwh)]
        click.echo(text_table(["date", "forecast, kWh"], rows))
