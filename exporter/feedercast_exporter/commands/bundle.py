"""`feedercast bundle`"""

import re
from functools import partial
from pathlib import Path

import click

from feedercast.commands import FILE, instant_option
from feedercast.files import write_whole
from feedercast.history import HistoryInput, history_input
from feedercast_exporter.own_model import Statement, wrap

_LONGEST_NAME = 40
_OUR_NAMES = ("adaptive", "default", "profile")


@click.command()
@click.argument("model", metavar="MODEL.onnx", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("-o", "--output", type=FILE, help="[default: MODEL.fcast]")
@click.option(
    "--inputs",
    multiple=True,
    metavar="[INPUT=]A,B,C",
    help="The feature in each column, in order, or load_past. Once for each input that is not named for a feature.",
)
@click.option("--outputs", metavar="p10,p50,p90", help="The quantile in each column, in kW.  [default: p50]")
@click.option("--name", metavar="NAME", help="What forecasts call it.  [default: the file's name]")
@click.option("--until", metavar="TIME", help="The end of the load that it learnt from.  [default: FILE's]")
@partial(history_input, optional=True)
def command(
    history: HistoryInput,
    model: Path,
    output: Path | None,
    inputs: tuple[str, ...],
    outputs: str | None,
    name: str | None,
    until: str | None,
) -> None:
    """Wrap your own ONNX model as a bundle, and try it on the history in FILE, or else on a made-up feeder.

    Give the time zone, holidays, place and step that its features were made with. docs/own-models.md lists them.
    """
    output = output or model.with_suffix(".fcast")
    if output.resolve() in {path.resolve() for path in (model, *history.paths)}:
        raise click.BadParameter("that file is an input: name the bundle apart, as mine.fcast", param_hint="--output")
    name = re.sub(r"[^a-z0-9]+", "-", (name or model.stem).lower()).strip("-")[:_LONGEST_NAME]
    if not name or name in _OUR_NAMES:
        raise click.UsageError(f"the model cannot be called {name!r}: give another --name, in Latin letters")
    series = history.read() if history.paths else None
    end = int(instant_option(until, history.calendar, "--until")) if until else None
    if series and end is None:
        end = series.load_end
    statement = Statement(name, inputs, [each.strip() for each in outputs.split(",")] if outputs else (), end)
    wrapped = wrap(model, statement, history.calendar, series, history.timezone_given)
    write_whole(output, wrapped.data)

    hours = wrapped.layout.leads * history.calendar.step_minutes / 60
    click.echo(f"wrote {output}: {name}, {len(wrapped.data) / 1000:.0f} kB, {hours:g} h ahead")
    if series:
        click.echo(
            f"on the history's last days it is off by {wrapped.mae_kw:.4g} kW on average, "
            f"and repeating the last day by {wrapped.same_time_mae_kw:.4g} kW"
        )
    if not history.timezone_given:
        click.echo("no --timezone was given: its features will count time in UTC", err=True)
    if end is None:
        click.echo("no --until was given: a backtest cannot tell whether it has learnt from the test days", err=True)
