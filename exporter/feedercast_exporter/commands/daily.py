"""`feedercast backtest --step day`"""

import csv
import functools
import inspect
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import numpy as np

from feedercast.commands import refuse_options, text_table
from feedercast.errors import ConfigError
from feedercast.forecast.bundles import load_bundle
from feedercast.history import HistoryInput, history_input
from feedercast_exporter.commands.archived_history import or_archive
from feedercast_exporter.commands.backtest_options import check_outputs, label_of, models_of
from feedercast_exporter.papers.daily.networks import NETWORKS, DailyNetwork
from feedercast_exporter.papers.daily.totals import totals_of
from feedercast_exporter.report.numbers import counted

Command = Callable[..., Any]

HORIZON_DAYS = click.IntRange(1, 92)

_COLUMNS = {  # the scores, each with its heading and format
    "mae_kwh": ("MAE, kWh", ",.1f"),
    "rmse_kwh": ("RMSE, kWh", ",.1f"),
    "mape_percent": ("MAPE, %", ".2f"),
    "r2": ("R2", ".3f"),
    "first_day_r2": ("R2 of the first day", ".3f"),
}


def history_or_days(daily: Command) -> Callable[[Command], Command]:
    """As `history_input`, but --step may be `day`. `daily` then runs instead, and options that it lacks are refused."""

    def decorate(command: Command) -> Command:
        @click.option(
            "--horizon-days",
            multiple=True,
            type=HORIZON_DAYS,
            metavar="N",
            help="With --step day: how far to forecast; repeat it.  [default: 1, 7, 10 and 30]",
        )
        @functools.wraps(command)
        def dispatch(history: HistoryInput, horizon_days: tuple[int, ...], **options: Any) -> Any:
            if not history.options.daily:
                if horizon_days:
                    raise click.UsageError("--horizon-days is for daily totals: add --step day, or leave it out")
                return command(history=history, **options)
            taken = inspect.signature(daily).parameters
            refuse_options(options.keys() - taken.keys(), "does not apply to --step day: leave it out")
            return daily(history, horizon_days, **{name: options[name] for name in options if name in taken})

        return history_input(or_archive(dispatch), days=True)

    return decorate


def backtest_days(
    history: HistoryInput,
    horizon_days: tuple[int, ...],
    *,
    test_days: int,
    names: tuple[str, ...],
    settings: tuple[Path, ...],
    pairs: tuple[str, ...],
    bundles: tuple[Path, ...],
    forecasts: Path | None,
    as_json: bool,
    max_minutes: float | None,
    seed: int,
) -> None:
    """Score models on the last days' totals. With none named, plcnet and all the references are scored."""
    from feedercast_exporter.papers.daily.backtest import HORIZONS_DAYS, DailyBacktest  # scikit-learn is slow to load
    from feedercast_exporter.papers.daily.references import REFERENCES

    check_outputs({"--forecasts": forecasts}, [*history.paths, *history.options.weather, *settings, *bundles])
    named = names or (() if settings or bundles else ("plcnet", *REFERENCES))
    models = models_of((*named, "last-week"), settings, pairs)
    if others := [name for name in models if name not in (*NETWORKS, *REFERENCES)]:
        raise ConfigError(f"{others[0]} is not for daily totals: use one of {', '.join((*NETWORKS, *REFERENCES))}")
    ready = {label_of(path, bundles): load_bundle(path) for path in bundles}
    horizons = sorted(set(horizon_days or [each.manifest.layout.leads for each in ready.values()] or HORIZONS_DAYS))
    networks = [
        DailyNetwork(name, days, models[name], seed, max_minutes)
        for name in models
        for days in horizons
        if name in NETWORKS
    ]
    series = history.read()
    with history.naming_file():
        test = DailyBacktest(totals_of(series, history.calendar), test_days)
        runs = [test.of_bundle(name, bundle, history.calendar) for name, bundle in ready.items()]
        runs += [test.of_network(network, functools.partial(_tell, network)) for network in networks]
        runs += [run for name in models if name in REFERENCES for run in test.of_reference(name, horizons)]
        runs.sort(key=lambda run: run.kwh.shape[1])
        rows = [{"model": run.model, "horizon_days": run.kwh.shape[1], **run.scores} for run in runs]

    if forecasts:
        with forecasts.open("w", encoding="utf-8", errors="replace", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(("model", "horizon_days", "date", "lead", "actual_kwh", "forecast_kwh"))
            for run in runs:
                for origin, lead in np.argwhere(~np.isnan(run.actual_kwh)).tolist():
                    day = test.totals.date_of(test.origins[origin] + lead)
                    kwh = (f"{values[origin, lead]:.10g}" for values in (run.actual_kwh, run.kwh))
                    writer.writerow((run.model, run.kwh.shape[1], day, lead + 1, *kwh))
    first, last = (test.totals.date_of(index).isoformat() for index in test.origins[[0, -1]])
    document = {"schema": 1, "series": history.name, "step": "day", "first": first, "last": last, "scores": rows}
    click.echo(json.dumps(document, indent=2, allow_nan=False) if as_json else _text(first, last, rows))


def _text(first: str, last: str, rows: list[dict[str, Any]]) -> str:
    cells = [
        [
            row["model"],
            str(row["horizon_days"]),
            *("-" if row[name] is None else format(row[name], shape) for name, (_, shape) in _COLUMNS.items()),
        ]
        for row in rows
    ]
    table = text_table(["model", "days ahead", *(heading for heading, _ in _COLUMNS.values())], cells)
    horizons = sorted({row["horizon_days"] for row in rows})
    verdict = "\n".join(_verdict(days, [row for row in rows if row["horizon_days"] == days]) for days in horizons)
    return f"{verdict}\n\nDaily totals from {first} to {last}. A row scores every day up to its horizon.\n\n{table}"


def _verdict(days: int, rows: list[dict[str, Any]]) -> str:
    errors = {row["model"]: row["mae_kwh"] for row in rows}
    best = min(errors, key=errors.__getitem__)
    text = f"Up to {counted(days, 'day')} ahead, {best} has the least error: {errors[best]:,.1f} kWh a day"
    if errors.get("last-week", 0) > errors[best]:
        text += f", {1 - errors[best] / errors['last-week']:.0%} less than repeating last week"
    return f"{text}."


def _tell(network: DailyNetwork, line: str) -> None:
    click.echo(f"{network.model}, {network.horizon_days} d: {line}", err=True)
