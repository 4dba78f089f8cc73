"""`feedercast forecast`: the latest forecast with its peak and alarm, from the store or from a history file."""

import time
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np

from feedercast.commands import forecast_text
from feedercast.commands.options import FILE, find_meter, needed_config, refuse_options, span_options
from feedercast.config import Config, load_config
from feedercast.config.meter import Meter
from feedercast.config.site import MOST_OUTLOOK_DAYS
from feedercast.engine.days_ahead import SPARE_DAYS, DaysAhead
from feedercast.engine.meter_alarm import alarm_body
from feedercast.engine.models import Models, open_meter
from feedercast.engine.payloads import peak_body, rolling_body, rounded
from feedercast.errors import HistoryError
from feedercast.forecast import HORIZON_HOURS, Forecaster
from feedercast.forecast.bundles import load_bundle, open_model
from feedercast.forecast.bundles.manifest import Runtime
from feedercast.forecast.peak import PeakForecaster
from feedercast.forecast.result import MEDIAN, P10, P90
from feedercast.history import FileOptions, HistoryInput, history_input
from feedercast.series import DAY, HOUR, WINDOW_HOURS, Calendar
from feedercast.series.calendar import STEP_MINUTES
from feedercast.series.slots import Source
from feedercast.site.stored_series import MeterSource, StoredSeries
from feedercast.store import Store, published
from feedercast.validation import findings

_MOST_LISTED = 10  # flagged spans and steps

_SITE_OPTIONS = {"timezone", "holidays", "latitude", "longitude", "step_minutes"}
_FILE_OPTIONS = FileOptions.__annotations__.keys() - {"meter"}

Messages = dict[str, Any]  # a meter's last message on each of `published.TOPICS`, or None


class _View(NamedTuple):
    """How a forecast is to be made here, and how much of it is to be shown."""

    runtime: Runtime
    explain: bool
    outlook_days: int = 0


@click.command("forecast")
@click.option("--explain", is_flag=True, help="Split each median into the parts that add up to it.")
@click.option("--csv", "as_csv", is_flag=True, help="Write every slot and quantile as CSV.")
@click.option("--outlook", is_flag=True, help="Show each coming day's peak, in place of the next 48 hours.")
@click.option("--since", metavar="TIME", help="List the forecasts issued for slots from here, beside what happened.")
@click.option("--until", metavar="TIME", help="The same, up to here.")
@click.option("--bundle", type=FILE, help="With FILE: a trained model.  [default: the meter's, or none]")
@click.option("--limit-kw", type=click.FloatRange(0, 1e10, min_open=True), metavar="KW", help="With FILE: the rating.")
@history_input
def command(
    history: HistoryInput,
    explain: bool,
    as_csv: bool,
    outlook: bool,
    since: str | None,
    until: str | None,
    bundle: Path | None,
    limit_kw: float | None,
) -> None:
    """Show the latest forecast of each meter, or of --meter, with its peak and alarm.

    With FILE, forecast from the end of a history file, with no daemon or broker. Rows after the last load give the
    weather forecast.
    """
    if history.paths and (since or until):
        raise click.UsageError("--since and --until show what a daemon issued: leave out FILE")
    if not history.paths and (bundle or limit_kw):
        raise click.UsageError("--bundle and --limit-kw go with FILE: a daemon takes them from its configuration")
    if since or until:
        refuse_options({"outlook", "explain"}, "is for the latest forecast alone: leave out --since and --until")
    if outlook:
        refuse_options({"explain"}, "does not go with --outlook, which has no parts: leave one out")
    if history.paths:
        calendar, by_meter = history.calendar, _from_file(history, bundle, limit_kw, explain, outlook)
    else:
        unused = _FILE_OPTIONS if history.config else _FILE_OPTIONS | _SITE_OPTIONS
        refuse_options(unused, "describes a history file: give one, or leave it out")
        config = history.config or load_config(needed_config())
        calendar = config.site.calendar
        meters = [find_meter(config, history.meter)] if history.meter else list(config.meter)
        with Store.read(config) as store:
            if since or until:
                rows = {meter.id: _issued(config, store, meter.id, since, until) for meter in meters}
                click.echo(forecast_text.issued_csv(rows) if as_csv else forecast_text.issued_text(rows, calendar))
                return
            by_meter = {meter.id: _from_store(config, store, meter, explain) for meter in meters}
    topic = "forecast/outlook" if outlook else "forecast/rolling"
    if not any(messages[topic] for messages in by_meter.values()):
        cure = "it comes with the day-ahead" if outlook else "import some history, or wait for the first full slot"
        raise HistoryError(f"there is no {'outlook' if outlook else 'forecast'} yet: {cure}")
    if as_csv:
        click.echo(forecast_text.as_csv({meter: each[topic] for meter, each in by_meter.items()}, explain=explain))
    else:
        views = (forecast_text.as_text(*each, calendar, explain=explain, outlook=outlook) for each in by_meter.items())
        click.echo("\n\n".join(views))


_FILES = next(parameter for parameter in command.params if parameter.name == "files")
_FILES.required, _FILES.metavar = False, "[FILE]..."


def _from_file(
    history: HistoryInput, bundle: Path | None, limit_kw: float | None, explain: bool, outlook: bool
) -> dict[str, Messages]:
    config, meter, models = history.config, Meter(id="load"), Models()
    if config and (history.meter or len(config.meter) == 1):
        meter = find_meter(config, history.meter or config.meter[0].id)
        models = models if bundle else open_meter(config, meter, meter.model, {})
    runtime = config.runtime_of(meter) if config else "auto"
    if limit_kw:
        meter = Meter(id=meter.id, stuck_hours=meter.stuck_hours, limit_kw=limit_kw)
    if bundle:
        model = open_model(load_bundle(bundle), history.calendar, runtime)
        models = Models(peak=model) if model.is_peak else Models(model, model)
    series = history.read()
    if not history.timezone_given:
        click.echo("no --timezone was given: days are counted in UTC, and miss the site's clock changes", err=True)
    origin = int(series.times[~np.isnan(series.kw)][-1]) + series.step
    found = findings(series, history.calendar, meter.stuck_hours)
    for finding in [each for each in found if each.end > origin - WINDOW_HOURS * HOUR][-_MOST_LISTED:]:
        click.echo(f"warning: {finding.describe()}", err=True)
    days = (config and config.site.outlook_days) or MOST_OUTLOOK_DAYS
    view = _View(runtime, explain, days if outlook else 0)
    messages = _worked_out(series, meter, history.calendar, models, origin, view)
    finer = [minutes for minutes in STEP_MINUTES if (series.row_seconds or series.step) <= minutes * 60 < series.step]
    if messages["alarm"] and finer:
        messages["finer_step"] = f"--step {min(finer)}" + (", without --config" if config else "")
    return {meter.id: messages}


def _from_store(config: Config, store: Store, meter: Meter, explain: bool) -> Messages:
    """What the daemon last published or, if it has not yet, what it would."""
    messages = {topic: store.published.last(meter.id, topic) for topic in published.TOPICS}
    series = StoredSeries(config, store)
    if not messages["forecast/rolling"] and (span := series.span(meter.id)):
        models = open_meter(config, meter, meter.model, {})
        view = _View(config.runtime_of(meter), explain)
        messages = _worked_out(MeterSource(series, meter.id), meter, config.site.calendar, models, span[1], view)
    if (rolling := messages["forecast/rolling"]) and config.site.clock == "system":
        age = time.time() - forecast_text.seconds_of(rolling["points"][0]["time"])
        if age > config.site.calendar.step + HOUR:
            messages["age_hours"] = age / HOUR
    return messages


def _worked_out(source: Source, meter: Meter, calendar: Calendar, models: Models, origin: int, view: _View) -> Messages:
    """The messages that a daemon would publish from `origin`, with the peak of the next whole day."""
    messages: Messages = dict.fromkeys(published.TOPICS)
    forecaster = Forecaster(
        calendar,
        next_hour=models.next_hour,
        day_ahead=models.day_ahead,
        stuck_hours=meter.stuck_hours,
        runtime=view.runtime,
        explain=view.explain,
    )
    if not (whole := forecaster.outlook(source, origin, view.outlook_days + SPARE_DAYS)):
        return messages
    whole = replace(whole, kw=rounded(whole.kw))
    forecast = whole.between(origin, origin + HORIZON_HOURS * HOUR)
    ahead = DaysAhead(meter, source, PeakForecaster(calendar, None, meter.stuck_hours, models.peak))
    limits = ahead.limits(origin, forecast.end)
    messages["forecast/rolling"] = rolling_body(forecast, limits)
    if limits:
        messages["alarm"], _ = alarm_body(meter, calendar, source.between(origin - DAY, origin), forecast, limits, [])
    day = calendar.day_of(origin - 1) + timedelta(days=1)
    if calendar.day_span(day)[1] <= whole.end:
        peak = ahead.peak(whole, day)
        messages["forecast/peak"] = peak_body(day, peak)
        if view.outlook_days:
            messages["forecast/outlook"] = ahead.outlook_body(whole, day, peak, view.outlook_days)
    return messages


def _issued(
    config: Config, store: Store, meter: str, since: str | None, until: str | None
) -> list[forecast_text.Issued]:
    """Each closed slot of the span, beside the forecasts made as it began and 24 hours before its end."""
    calendar, series = config.site.calendar, StoredSeries(config, store)
    end = (series.span(meter) or (0, 0))[1]
    start = end - (config.site.keep_forecast_days + 3) * DAY
    first, last = span_options(since, until, calendar)
    start, end = calendar.ceil(max(start, first)), calendar.ceil(min(end, last))
    actual, rows = series.load(meter, start, max(start, end)), []
    for slot, kw in zip(actual.times.tolist(), actual.kw.tolist(), strict=True):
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
