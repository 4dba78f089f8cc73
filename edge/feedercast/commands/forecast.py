"""`feedercast forecast`: the latest forecast with its peak and alarm, from the store or from a history file."""

from functools import partial
from pathlib import Path

import click
import numpy as np

from feedercast.alarm import Rating
from feedercast.commands import forecast_text
from feedercast.commands.latest_forecast import View, configured_meters, from_file, from_store
from feedercast.commands.options import FILE, refuse_options, span_options
from feedercast.commands.rating_options import rating_options
from feedercast.config import MOST_OUTLOOK_DAYS, Config
from feedercast.errors import HistoryError
from feedercast.forecast.result import MEDIAN, P10, P90
from feedercast.history import HistoryInput, history_input
from feedercast.series import DAY
from feedercast.site.stored_series import StoredSeries
from feedercast.store import Store


@click.command("forecast")
@click.option("--explain", is_flag=True, help="Split each median into the parts that add up to it.")
@click.option("--csv", "as_csv", is_flag=True, help="Write every slot and quantile as CSV.")
@click.option("--outlook", is_flag=True, help="Show each coming day's peak, in place of the next 48 hours.")
@click.option("--since", metavar="TIME", help="List the forecasts issued for slots from here, beside what happened.")
@click.option("--until", metavar="TIME", help="The same, up to here.")
@click.option("--bundle", type=FILE, help="With FILE: a trained model.  [default: the meter's, or none]")
@partial(history_input, optional=True)
@rating_options
def command(
    history: HistoryInput,
    explain: bool,
    as_csv: bool,
    outlook: bool,
    since: str | None,
    until: str | None,
    bundle: Path | None,
    rating: Rating,
) -> None:
    """Show the latest forecast of each meter, or of --meter, with its peak and alarm.

    With FILE, forecast from the end of a history file, with no daemon or broker. Rows after the last load give the
    weather forecast.
    """
    if history.paths and (since or until):
        raise click.UsageError("--since and --until show what a daemon issued: leave out FILE")
    if since or until:
        refuse_options({"outlook", "explain"}, "is for the latest forecast alone: leave out --since and --until")
    if outlook:
        refuse_options({"explain"}, "does not go with --outlook, which has no parts: leave one out")
    if history.paths:
        days = (history.config and history.config.site.outlook_days) or MOST_OUTLOOK_DAYS
        calendar, latest = history.calendar, from_file(history, bundle, rating, View(explain, days if outlook else 0))
    else:
        config, meters = configured_meters(history)
        calendar = config.site.calendar
        with Store.read(config) as store:
            if since or until:
                rows = {meter.id: _issued(config, store, meter.id, since, until) for meter in meters}
                click.echo(forecast_text.issued_csv(rows) if as_csv else forecast_text.issued_text(rows, calendar))
                return
            latest = {meter.id: from_store(config, store, meter, View(explain)) for meter in meters}
    by_meter = {meter: each.messages for meter, each in latest.items()}
    topic = "forecast/outlook" if outlook else "forecast/rolling"
    if not any(messages[topic] for messages in by_meter.values()):
        cure = "it comes with the day-ahead" if outlook else "import some history, or wait for the first full slot"
        raise HistoryError(f"there is no {'outlook' if outlook else 'forecast'} yet: {cure}")
    if as_csv:
        click.echo(forecast_text.as_csv({meter: each[topic] for meter, each in by_meter.items()}, explain=explain))
    else:
        views = (forecast_text.as_text(*each, calendar, explain=explain, outlook=outlook) for each in by_meter.items())
        click.echo("\n\n".join(views))


def _issued(
    config: Config, store: Store, meter: str, since: str | None, until: str | None
) -> list[forecast_text.Issued]:
    """Each closed slot of the span, beside the forecasts made as it began and 24 hours before its end."""
    calendar, series = config.site.calendar, StoredSeries(config, store)
    end = (series.span(meter) or (0, 0))[1]
    start = end - (config.site.keep_forecast_days + 3) * DAY
    first, last = span_options(since, until, calendar)
    start, end = calendar.ceil(max(start, first)), calendar.ceil(min(end, last))
    actual, rows = series.with_events(meter, start, max(start, end)), []
    actual_kw = actual.kw - np.nan_to_num(actual.unjudged_kw)  # as it is forecast: with no controlled load
    for slot, kw in zip(actual.times.tolist(), actual_kw.tolist(), strict=True):
        figures: list[float] = []
        for origin in (slot, slot + calendar.step - DAY):
            forecast = store.forecasts.latest(meter, origin)
            is_issued = forecast and forecast.origin == origin
            figures += (
                forecast.kw[(slot - origin) // calendar.step, [P10, MEDIAN, P90]].tolist()
                if forecast and is_issued
                else [np.nan] * 3
            )
        if not np.isnan(figures).all():
            rows.append((slot, [kw, *figures]))
    return rows
