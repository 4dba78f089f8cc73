"""`feedercast need`: the windows to buy flexibility for."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import click

from feedercast.alarm import Rating, rated_windows
from feedercast.commands.forecast_text import kw_text, local_text
from feedercast.commands.latest_forecast import Latest, Messages, View, configured_meters, from_file, from_store
from feedercast.commands.options import FILE
from feedercast.commands.rating_options import rating_options
from feedercast.commands.terminal_table import text_table
from feedercast.config import MOST_OUTLOOK_DAYS
from feedercast.engine.days_ahead import forecast_in
from feedercast.engine.meter_alarm import window_body
from feedercast.errors import ConfigError, HistoryError
from feedercast.history import HistoryInput, history_input
from feedercast.pages import csv_text
from feedercast.series import DAY, Calendar, seconds_of
from feedercast.store import Store

_AMOUNTS = ("need_kw", "need_kwh", "ordered_kw", "unmet_kw", "unmet_kwh")
_FIELDS = ("meter", "rating", "start", "end", "direction", "risk", *_AMOUNTS)

Row = dict[str, Any]  # a window, with each of `_FIELDS`


@click.command("need")
@click.option("--days", default=7, show_default=True, type=click.IntRange(1, MOST_OUTLOOK_DAYS), help="How far ahead.")
@click.option(
    "--quantile",
    default=0.95,
    show_default=True,
    type=float,
    metavar="P",
    help="The chance that what is bought for a slot is enough: 0.5 to 0.999.",
)
@click.option("--csv", "as_csv", is_flag=True, help="Write CSV, in UTC.")
@click.option("--bundle", type=FILE, help="With FILE: a trained model.  [default: the meter's, or none]")
@partial(history_input, optional=True)
@rating_options
def command(
    history: HistoryInput, rating: Rating, days: int, quantile: float, as_csv: bool, bundle: Path | None
) -> None:
    """List the windows to buy flexibility for, with the kW and kWh needed, less what is ordered.

    They are those of each rated meter in the store, or of --meter. With FILE, they follow the end of a history file.
    """
    if not 0.5 <= quantile <= 0.999:
        raise click.BadParameter("give 0.5 to 0.999, such as 0.95 for p95, for export too", param_hint="--quantile")
    view = View(outlook_days=days)
    if history.paths:
        if not rating.is_rated:
            raise click.UsageError("there is no rating to keep within: add --limit-kw, or a --meter that has one")
        calendar, latest = history.calendar, from_file(history, bundle, rating, view)
        rows = _rows(latest, days, quantile)
    else:
        config, meters = configured_meters(history)
        if not (meters := [meter for meter in meters if meter.is_rated]):
            raise ConfigError(f"{history.meter or 'the site'} has no rating to keep within: set limit_kw or the like")
        with Store.read(config) as store:
            latest = {each.id: from_store(config, store, each, view, partial(_reaches, days)) for each in meters}
            calendar, rows = config.site.calendar, _rows(latest, days, quantile)
    if as_csv:
        click.echo(csv_text(_FIELDS, rows), nl=False)
    else:
        forecast_for = [meter for meter, each in latest.items() if each.messages["forecast/outlook"]]
        click.echo(
            "\n".join(_text(rows, forecast_for, calendar, f"in the next {days * 24} hours at p{100 * quantile:g}"))
        )


def _reaches(days: int, messages: Messages, stored_until: int) -> bool:
    """Whether the published forecasts know the newest load, and reach far enough."""
    origin, outlook = seconds_of(messages["forecast/rolling"]["points"][0]["time"]), messages["forecast/outlook"]
    return bool(outlook) and origin >= stored_until and seconds_of(outlook["valid_until"]) >= origin + days * DAY


def _rows(latest: dict[str, Latest], days: int, quantile: float) -> list[Row]:
    """Each meter's windows. What they should not be trusted for is said on stderr."""
    if not any(each.messages["forecast/outlook"] for each in latest.values()):
        raise HistoryError("there is no forecast yet: import some history, or wait for the first full slot")
    rows: list[Row] = []
    for meter, each in latest.items():
        for warning in _warnings(each):
            click.echo(f"warning: {meter}: {warning}", err=True)
        if outlook := each.messages["forecast/outlook"]:
            start, end = each.known.origin, each.known.origin + days * DAY
            rolling = each.messages["forecast/rolling"]  # newer than the outlook, as far as it goes
            later = [point for point in outlook["points"] if point["time"] >= rolling["valid_until"]]
            forecast = forecast_in(rolling | {"points": rolling["points"] + later})
            found = rated_windows(each.known, forecast.between(start, end), each.orders(start, end), {}, quantile)
            rows += [{"meter": meter, "rating": name, **window_body(one)} for name in found for one in found[name]]
    return rows


def _warnings(latest: Latest) -> Iterator[str]:
    messages = latest.messages
    if not messages["forecast/outlook"]:
        yield "there is no forecast, so its need is not known"
        return
    if age := messages.get("age_hours"):
        yield f"its forecast is {age:.0f} hours old: see `feedercast status`"
    if finer := messages.get("finer_step"):
        yield f"a slot's mean can hide a shorter overload, and your rows allow {finer}"
    yield from (messages["alarm"] or messages["forecast/rolling"])["warnings"]


def _text(rows: list[Row], meters: list[str], calendar: Calendar, when: str) -> Iterator[str]:
    for meter in meters:
        if not (own := [row for row in rows if row["meter"] == meter]):
            yield f"{meter}: nothing is needed {when}"
        for name in dict.fromkeys(row["rating"] for row in own):
            kw, kwh = zip(*((row["unmet_kw"], row["unmet_kwh"]) for row in own if row["rating"] == name), strict=True)
            which = "firm rating" if name == "firm" else "rating"
            yield f"{meter}: to keep its {which} {when}, buy {kw_text(sum(kwh))} kWh, and at most {kw_text(max(kw))} kW"
    if rows:
        header = [name.replace("_kwh", " kWh").replace("_kw", " kW") for name in _FIELDS]
        cells = [
            [
                *(row["meter"], row["rating"], local_text(row["start"], calendar), local_text(row["end"], calendar)),
                *(row["direction"], f"{row['risk']:.0%}", *(kw_text(row[name]) for name in _AMOUNTS)),
            ]
            for row in rows
        ]
        yield f"Times are those of {calendar.timezone}\n"
        yield text_table(header, cells, left=range(5))
