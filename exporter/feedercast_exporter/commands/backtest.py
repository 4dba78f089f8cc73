"""`feedercast backtest`"""

import json
from dataclasses import replace
from functools import partial
from pathlib import Path

import click

from feedercast.alarm import Rating
from feedercast.commands import FILE, json_option, rating_options, refuse_options, tell, text_table
from feedercast.config import MOST_OUTLOOK_DAYS
from feedercast.errors import HistoryError
from feedercast.forecast.bundles import load_bundle, open_model
from feedercast.history import FileOptions, HistoryInput, IssuedRows, Notes, read_forecast_file
from feedercast.series import WEATHER, further_columns, known_throughout
from feedercast_exporter.commands.backtest_options import check_outputs, issue_time_of, label_of, leads_of, models_of
from feedercast_exporter.commands.daily import backtest_days, history_or_days
from feedercast_exporter.commands.model_options import (
    known_ahead_option,
    max_minutes_option,
    read_with_inputs,
    seed_option,
)
from feedercast_exporter.evaluation import tables
from feedercast_exporter.evaluation import verdict as words
from feedercast_exporter.evaluation.all_models import run_all_models
from feedercast_exporter.evaluation.comparison import Comparison
from feedercast_exporter.evaluation.output_files import as_document, write_forecasts
from feedercast_exporter.evaluation.outside import as_backtest
from feedercast_exporter.evaluation.peaks.tables import peak_tables
from feedercast_exporter.evaluation.procurement import procure
from feedercast_exporter.evaluation.runs import Plan, model_names, span_to_test
from feedercast_exporter.evaluation.weather_forecasts import read_weather_forecasts
from feedercast_exporter.report.backtest.sections import backtest_report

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
@click.option(
    "--settings", "settings", multiple=True, type=FILE, metavar="TOML", help="As `tune` writes; adds its model."
)
@click.option("--set", "pairs", multiple=True, metavar="NAME=VALUE", help="One setting, for each model trained.")
@click.option("--bundle", "bundles", multiple=True, type=FILE, help="Score a ready bundle as it is; repeat it.")
@click.option(
    "--weather-forecasts", type=FILE, metavar="CSV", help="Score with weather as it was forecast: time,issued,..."
)
@click.option(
    "--score", "scored", multiple=True, type=FILE, help="Score forecasts made elsewhere too: time,issued,p50,..."
)
@known_ahead_option
@click.option("--forecasts", type=FILE, metavar="CSV", help="Write every forecast.")
@click.option("--leads", metavar="1,24", help="Write only these leads, counted in slots.")
@click.option("--report", type=FILE, metavar="HTML", help="Write a page of charts that stands alone.")
@json_option
@click.option("--refit-days", type=_DAYS, metavar="N", help="Train again every N days.  [default: once]")
@click.option(
    "--day-ahead-at", metavar="HH:MM", help="On the day before, up to 24:00.  [default: the site's, or 10:00]"
)
@click.option(
    "--procure-days",
    type=click.IntRange(1, MOST_OUTLOOK_DAYS),
    metavar="N",
    help="With a rating: buy flexibility N days ahead, to each quantile.",
)
@max_minutes_option(help="Cap each training.")
@seed_option
@history_or_days(backtest_days)
@rating_options
def command(
    history: HistoryInput,
    rating: Rating,
    test_days: int,
    names: tuple[str, ...],
    settings: tuple[Path, ...],
    pairs: tuple[str, ...],
    bundles: tuple[Path, ...],
    weather_forecasts: Path | None,
    scored: tuple[Path, ...],
    known_ahead: tuple[str, ...],
    forecasts: Path | None,
    leads: str | None,
    report: Path | None,
    as_json: bool,
    refit_days: int | None,
    day_ahead_at: str | None,
    procure_days: int | None,
    max_minutes: float | None,
    seed: int,
) -> None:
    """Score models on the end of a history file, with the forecasting code that the gateway runs."""
    kept, issued_at = leads_of(leads, history.calendar.step), issue_time_of(day_ahead_at, history)
    if not forecasts:
        refuse_options({"leads"}, "picks what --forecasts writes: add that, or leave it out")
    if not rating.is_rated:
        refuse_options({"procure_days"}, "buys what passes a rating: add --limit-kw, or a meter that has one")
    read = [*history.paths, *history.options.weather, *settings, *bundles, *scored, *filter(None, [weather_forecasts])]
    check_outputs({"--forecasts": forecasts, "--report": report}, read)
    models = models_of(names or (() if settings or bundles else ("default",)), settings, pairs)
    if models.keys() <= {"adaptive"}:
        refuse_options({"refit_days"}, "is for a model that is trained here: add --model")
    ready = {label_of(path, bundles): open_model(load_bundle(path), history.calendar) for path in bundles}
    theirs = {path: _read_forecasts(path, history) for path in scored}
    series, weather = read_with_inputs(history, known_ahead), None
    if weather_forecasts:
        weather = read_weather_forecasts(weather_forecasts, history.calendar, further_columns(series))
        series = known_throughout(
            series, [*series.known_ahead, *(name for name in weather.names if name not in WEATHER)]
        )
    history.warn_without_timezone()
    training = {"max_minutes": max_minutes, "seed": seed, "timezone_given": history.timezone_given}

    with history.naming_file():
        start, end = span_to_test(series, test_days)
        if weather and not weather.share_forecast(series.between(start, end)):
            raise HistoryError(f"{weather_forecasts} has no weather forecast a day ahead for its last {test_days} days")
        plan = Plan(
            series,
            history.calendar,
            start,
            end,
            issued_at,
            refit_days,
            history.stuck_hours,
            training,
            models,
            weather,
        )
        outside = {
            label_of(path, (*scored, *bundles), "file"): as_backtest(rows, plan, Notes(str(path), tell))
            for path, rows in theirs.items()
        }
        study = run_all_models(history.name, plan, ready, _tell, rating, outside)
        if procure_days:
            bought = procure(plan, rating, procure_days, study.runs[study.best].models, partial(_tell, study.best))
            study = replace(study, procurement=bought)

    if forecasts:
        with forecasts.open("w", encoding="utf-8", errors="replace", newline="") as file:
            write_forecasts(file, study.forecasts, kept)
    if report:
        report.write_text(backtest_report(study), encoding="utf-8", errors="replace")
    click.echo(json.dumps(as_document(study), indent=2, allow_nan=False) if as_json else _text(study))


def _text(study: Comparison) -> str:
    verdict = ([words.headline(study), *words.verdict(study)], [words.alarm_verdict(study)], words.caveats(study))
    parts = [*(click.wrap_text(" ".join(each), 100) for each in verdict), f"Backtest over {words.span(study.plan)}"]
    for table in (*tables.printed(study), *peak_tables(study.peaks)):
        parts += [f"{table.title}\n{click.wrap_text(table.note, 100)}", text_table(table.header, table.rows)]
    return "\n\n".join(parts)


def _read_forecasts(path: Path, history: HistoryInput) -> IssuedRows:
    """The file comes from elsewhere, so the history's options apply to it only where it cannot do without."""
    notes, given = Notes(str(path), tell), history.options
    try:
        return read_forecast_file(path, history.calendar, FileOptions(), notes)
    except HistoryError:
        options = FileOptions(date_order=given.date_order, decimal=given.decimal, encoding=given.encoding)
        return read_forecast_file(path, history.calendar, options, notes)


def _tell(name: str, line: str) -> None:
    click.echo(f"{name}: {line}", err=True)
