"""`feedercast backtest`"""

import json
import math
import os
import re
from datetime import time
from functools import partial
from pathlib import Path

import click

from feedercast.commands.columns import columns
from feedercast.commands.history_options import HistoryInput, history_input
from feedercast.commands.options import json_option
from feedercast.errors import HistoryError
from feedercast.forecast.bundle import load_bundle
from feedercast.forecast.model import open_model
from feedercast.forecast.result import HORIZON_HOURS
from feedercast.series.calendar import HOUR
from feedercast.series.stuck import STUCK_HOURS
from feedercast_exporter.scoring import tables, words
from feedercast_exporter.scoring.files import as_document, write_forecasts
from feedercast_exporter.scoring.runs import Plan, Run, model_names, refuse_if_seen, run_bundle, run_model, span_to_test
from feedercast_exporter.scoring.study import Study, study_of

_FILE = click.Path(path_type=Path, dir_okay=False)
_DAYS = click.IntRange(1, 36_500)


@click.command()
@click.option("--test-days", required=True, type=_DAYS, metavar="N", help="Score the last N x 24 hours.")
@click.option(
    "--model",
    "names",
    multiple=True,
    type=click.Choice(model_names()),
    metavar="NAME",
    help="One of `feedercast models`, or `adaptive` for no bundle; repeat it.  [default: default]",
)
@click.option("--bundle", "bundles", multiple=True, type=_FILE, help="Score a ready bundle as it is; repeat it.")
@click.option("--forecasts", type=_FILE, metavar="CSV", help="Write every forecast.")
@click.option("--leads", metavar="1,24", help="Write only these leads, counted in slots.")
@click.option("--report", type=_FILE, metavar="HTML", help="Write a page of charts that stands alone.")
@json_option
@click.option("--refit-days", type=_DAYS, metavar="N", help="Train again every N days.  [default: once]")
@click.option(
    "--day-ahead-at", metavar="HH:MM", help="On the day before, up to 24:00.  [default: the site's, or 10:00]"
)
@click.option("--max-minutes", type=click.FloatRange(0, min_open=True), metavar="M", help="Cap each training.")
@click.option("--seed", default=0, show_default=True, type=click.IntRange(0, 2**31 - 1), metavar="N")
@history_input
def command(
    history: HistoryInput,
    test_days: int,
    names: tuple[str, ...],
    bundles: tuple[Path, ...],
    forecasts: Path | None,
    leads: str | None,
    report: Path | None,
    as_json: bool,
    refit_days: int | None,
    day_ahead_at: str | None,
    max_minutes: float | None,
    seed: int,
) -> None:
    """Score models on the end of a history file, with the forecasting code that the gateway runs."""
    if max_minutes is not None and math.isnan(max_minutes):
        raise click.BadParameter("give a number of minutes", param_hint="--max-minutes")
    kept, issued_at = _leads(leads, history.calendar.step), _issue_time(day_ahead_at, history)
    _check_outputs({"--forecasts": forecasts, "--report": report}, [*history.paths, *history.options.weather, *bundles])
    ready = {_label(path, bundles): open_model(load_bundle(path), history.calendar) for path in bundles}
    series = history.read()
    if not history.timezone_given:
        click.echo("no --timezone was given: days are counted in UTC, and miss the site's clock changes", err=True)
    training = {"max_minutes": max_minutes, "seed": seed, "timezone_given": history.timezone_given}

    runs: dict[str, Run] = {}
    place = str(history.paths[0])
    try:
        start, end = span_to_test(series, test_days)
        plan = Plan(series, history.calendar, start, end, issued_at, refit_days, _stuck_hours(history), training)
        for label, model in ready.items():
            refuse_if_seen(plan, label, model)
        for name in dict.fromkeys(names or ([] if ready else ["default"])):
            place = f"{history.paths[0]}: {name}, before the last {test_days} days"
            runs[name] = run_model(plan, name, partial(_tell, name))
        place = str(history.paths[0])
        runs |= {label: run_bundle(plan, model, partial(_tell, label)) for label, model in ready.items()}
        study = study_of(history.name, plan, runs)
    except HistoryError as error:
        raise HistoryError(f"{place}: {error}") from None

    if forecasts:
        with forecasts.open("w", encoding="utf-8", errors="replace", newline="") as file:
            write_forecasts(file, runs, kept)
    if report:
        from feedercast_exporter.report.backtest import backtest_report  # Matplotlib is slow to load

        report.write_text(backtest_report(study), encoding="utf-8", errors="replace")
    click.echo(json.dumps(as_document(study), indent=2, allow_nan=False) if as_json else _text(study))


def _text(study: Study) -> str:
    parts = [f"Backtest over {words.span(study.plan)}"]
    for table in tables.printed(study):
        parts += [f"{table.title}\n{click.wrap_text(table.note, 100)}", columns(table.header, table.rows)]
    sentences = ([words.headline(study), *words.verdict(study)], words.caveats(study))
    return "\n\n".join([*parts, *(click.wrap_text(" ".join(each), 100) for each in sentences)])


def _tell(name: str, line: str) -> None:
    click.echo(f"{name}: {line}", err=True)


def _leads(text: str | None, step: int) -> list[int] | None:
    if text is None:
        return None
    most, parts = HORIZON_HOURS * HOUR // step, [part.strip() for part in text.split(",")]
    if not all(re.fullmatch("[0-9]{1,3}", part) and 1 <= int(part) <= most for part in parts):
        raise click.BadParameter(f"give slots from 1 to {most} with commas between, as 1,24", param_hint="--leads")
    return sorted(set(map(int, parts)))


def _issue_time(text: str | None, history: HistoryInput) -> time | None:
    if text is None:
        return history.config.site.day_ahead_at if history.config else Plan.day_ahead_at
    if text == "24:00":
        return None
    if not (clock := re.fullmatch("([01]?[0-9]|2[0-3]):([0-5][0-9])", text)):
        raise click.BadParameter("give a local time from 00:00 to 24:00", param_hint="--day-ahead-at")
    return time(int(clock[1]), int(clock[2]))


def _stuck_hours(history: HistoryInput) -> float:
    meters = history.config.meters if history.config else {}
    meter = next(iter(meters.values())) if len(meters) == 1 else meters.get(history.meter or "")
    return meter.stuck_hours if meter else STUCK_HOURS


def _label(path: Path, bundles: tuple[Path, ...]) -> str:
    """A bundle's name in the results: never a model's, nor something that a spreadsheet would run."""
    shared = any(other != path and other.name == path.name for other in bundles)
    label = "".join(each if each.isprintable() else "?" for each in (str(path) if shared else path.name))
    return label if label[0].isalnum() and label not in model_names() else f"bundle {label}"


def _check_outputs(outputs: dict[str, Path | None], inputs: list[Path]) -> None:
    """A slip in a path should cost neither a long run nor the history."""
    taken = {path.resolve() for path in inputs}
    for option, path in outputs.items():
        if path is None:
            continue
        if path.resolve() in taken:
            raise click.BadParameter(f"{path} is already in use here: give it a name of its own", param_hint=option)
        if not (os.access(path, os.W_OK) or (path.parent.is_dir() and os.access(path.parent, os.W_OK))):
            raise click.BadParameter(f"{path} cannot be written: create its folder, or check it", param_hint=option)
        taken.add(path.resolve())
