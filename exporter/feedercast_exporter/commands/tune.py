"""`feedercast tune`"""

import math
import os
from pathlib import Path
from typing import get_args

import click

from feedercast.commands import FILE, instant_option, tell
from feedercast.errors import ConfigError
from feedercast.files import write_whole
from feedercast.history import HistoryInput, history_input
from feedercast.series import iso
from feedercast_exporter.commands.archived_history import or_archive
from feedercast_exporter.commands.model_options import known_ahead_option, model_choice, read_with_inputs, seed_option
from feedercast_exporter.papers.tuning.search import Best, Search, tune
from feedercast_exporter.papers.tuning.trial import Validation
from feedercast_exporter.training.settings import Values, as_toml

_MINUTES = click.FloatRange(0, min_open=True)


@click.command()
@click.option("-o", "--output", required=True, type=FILE, metavar="TOML", help="The settings, for `train --settings`.")
@model_choice
@click.option("--until", metavar="TIME", help="Use only slots that end by this time.")
@click.option("--max-minutes", default=60.0, show_default=True, type=_MINUTES, metavar="M", help="The time budget.")
@click.option("--trials", type=click.IntRange(1), metavar="N", help="Stop when the search holds this many.")
@click.option("--fit-minutes", type=_MINUTES, metavar="M", help="Limit on one fit.  [default: room for 8 trials]")
@click.option("--validation", default="walk-forward", show_default=True, type=click.Choice(get_args(Validation)))
@click.option("--folds", default=3, show_default=True, type=click.IntRange(1, 50), metavar="N")
@click.option("--study", type=FILE, metavar="FILE", help="Where trials are kept.  [default: the output, as .study]")
@known_ahead_option
@seed_option
@history_input
@or_archive
def command(
    history: HistoryInput,
    output: Path,
    model: str,
    settings: Values,
    until: str | None,
    max_minutes: float,
    trials: int | None,
    fit_minutes: float | None,
    validation: Validation,
    folds: int,
    study: Path | None,
    known_ahead: tuple[str, ...],
    seed: int,
) -> None:
    """Search for the settings that suit a history. Those given are held fixed. Run it again to search on."""
    if not math.isfinite(max_minutes + (fit_minutes or 0)):
        raise click.UsageError("--max-minutes and --fit-minutes take a number of minutes")
    if validation == "blocked" and folds < 2:
        raise click.BadParameter("blocked validation needs at least 2", param_hint="--folds")
    study = study or output.with_suffix(".study")
    taken = {path.resolve() for path in history.paths}
    if len({output.resolve(), study.resolve()} - taken) < 2:
        raise click.UsageError("the history, --output and --study must be different files: name them apart")
    if not os.access(output.parent, os.W_OK):
        raise ConfigError(f"{output} cannot be written: create its folder, or check its permissions")
    end = None if until is None else history.calendar.floor(instant_option(until, history.calendar, "--until"))
    series = read_with_inputs(history, known_ahead)
    series = series if end is None else series.between(series.start, min(end, series.end))
    search, lines = Search(model, settings, validation, folds, seed), []
    found = tune(
        series,
        history.calendar,
        search,
        study,
        max_minutes=max_minutes,
        trials=trials,
        fit_minutes=fit_minutes,
        progress=tell,
    )
    with history.naming_file():
        for best in found:  # written each time, so that an interrupted search still leaves its best
            lines = _summary(best, search, series.end)
            text = "".join(f"# {line}\n" for line in lines) + as_toml({"model": model, **best.settings})
            write_whole(output, text.encode())
    click.echo("\n".join([*lines, f"wrote {output}: give it to `feedercast train --settings`"]))


def _summary(best: Best, search: Search, end: int) -> list[str]:
    own = "diverged" if best.own_mae_kw is None else f"gave {best.own_mae_kw:.4g}"
    lines = [
        f"MAE {best.mae_kw:.4g} kW, the best of {best.trials} trials ({best.pruned} pruned). The defaults {own}.",
        f"Validation: {search.validation}, {search.folds} folds, up to {iso(end)}. Judge these settings on later load.",
    ]
    if search.validation == "blocked":
        lines.append("Blocked folds learn from their future, so the error is optimistic.")
    if best.cut_short:
        lines.append(f"Fits were cut short at {best.fit_minutes:.3g} minutes, which favours settings that learn fast.")
    return lines
