"""A meter's latest forecast as its messages, for `forecast` and `need`: from the store, or from a history file."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import click

from feedercast.alarm import MeterLimits, Rating
from feedercast.commands.options import find_meter, needed_config, refuse_options
from feedercast.commands.rating_options import RATING_OPTIONS
from feedercast.config import Config, load_config
from feedercast.config.meter import Meter
from feedercast.engine import forecasts
from feedercast.engine.days_ahead import SPARE_DAYS, DaysAhead, Orders
from feedercast.engine.meter_alarm import alarm_body, heat_bodies
from feedercast.engine.models import Models, open_meter
from feedercast.engine.payloads import peak_body, rolling_body, rounded
from feedercast.forecast import HORIZON_HOURS, Forecast, Forecaster, with_input_kw
from feedercast.forecast.bundles import load_bundle, open_model
from feedercast.forecast.peak import PeakForecaster
from feedercast.history import FileOptions, HistoryInput
from feedercast.series import HOUR, STEP_MINUTES, WINDOW_HOURS, known_from, past_only_columns, seconds_of
from feedercast.site.orders import ordered_kw
from feedercast.site.stored_series import MeterSource, OwnLoad, StoredSeries
from feedercast.store import Store, published
from feedercast.validation import findings

_MOST_LISTED = 10  # flagged spans and steps
_SITE_OPTIONS = {"timezone", "holidays", "latitude", "longitude", "step_minutes"}
_FILE_OPTIONS = FileOptions.__annotations__.keys() - {"meter"}

Messages = dict[str, Any]  # a meter's last message on each of `published.TOPICS`, or None


class View(NamedTuple):
    """How much of a forecast is wanted, where it is made here."""

    explain: bool = False
    outlook_days: int = 0


@dataclass(frozen=True)
class Latest:
    """A meter's messages, with the rating and the orders that they are set against."""

    messages: Messages
    known: MeterLimits  # as of the forecast's origin
    orders: Orders


def configured_meters(history: HistoryInput) -> tuple[Config, list[Meter]]:
    """With no FILE: the site, and its meters or that of --meter. Options that describe a file are refused."""
    refuse_options({"bundle", *RATING_OPTIONS}, "goes with FILE: a daemon takes it from its configuration")
    unused = _FILE_OPTIONS if history.config else _FILE_OPTIONS | _SITE_OPTIONS
    refuse_options(unused, "describes a history file: give one, or leave it out")
    config = history.config or load_config(needed_config())
    return config, [find_meter(config, history.meter)] if history.meter else list(config.meter)


def from_file(history: HistoryInput, bundle: Path | None, rating: Rating, view: View) -> dict[str, Latest]:
    """The forecast from the file's last load, by the id of its meter."""
    config, calendar, meter, models = history.config, history.calendar, Meter(id="load"), Models()
    if config and (history.meter or len(config.meter) == 1):
        meter = find_meter(config, history.meter or config.meter[0].id)
        models = models if bundle else open_meter(config, meter, meter.model, {})
    runtime = config.runtime_of(meter) if config else "auto"
    if bundle:
        model = open_model(load_bundle(bundle), calendar, runtime)
        models = Models(peak=model) if model.is_peak else Models(model, model)
    series = history.read()
    history.warn_without_timezone()
    origin = series.load_end
    series = known_from(series, origin, config.input_names(meter.id) if config and meter in config.meter else ())
    for note in past_only_columns(series, [name for model in models if model for name in model.manifest.inputs]):
        click.echo(f"warning: {note}", err=True)
    found = findings(with_input_kw(series, calendar, meter.stuck_hours), calendar, meter.stuck_hours)
    for finding in [each for each in found if each.end > origin - WINDOW_HOURS * HOUR][-_MOST_LISTED:]:
        click.echo(f"warning: {finding.describe()}", err=True)
    known, no_orders = MeterLimits(rating, calendar, series, origin), lambda start, end: None
    forecaster = Forecaster(
        calendar,
        next_hour=models.next_hour,
        day_ahead=models.day_ahead,
        stuck_hours=meter.stuck_hours,
        runtime=runtime,
        explain=view.explain,
    )
    whole = forecaster.outlook(series, origin, view.outlook_days + SPARE_DAYS)
    ahead = DaysAhead(known, no_orders, series, PeakForecaster(calendar, None, meter.stuck_hours, models.peak))
    messages = _messages(whole and replace(whole, kw=rounded(whole.kw)), ahead, view.outlook_days)
    finer = [minutes for minutes in STEP_MINUTES if (series.row_seconds or series.step) <= minutes * 60 < series.step]
    if messages["alarm"] and finer:
        messages["finer_step"] = f"--step {min(finer)}" + (", without --config" if config else "")
    return {meter.id: Latest(messages, known, no_orders)}


def from_store(
    config: Config, store: Store, meter: Meter, view: View, will_do: Callable[[Messages, int], bool] = lambda *_: True
) -> Latest:
    """What the daemon last published, if that `will_do` given the end of the stored load; or else what it would."""
    messages = {topic: store.published.last(meter.id, topic) for topic in published.TOPICS}
    series, calendar = StoredSeries(config, store), config.site.calendar
    _, origin = series.span(meter.id) or (0, 0)
    known = MeterLimits(meter, calendar, MeterSource(series, meter.id), origin)
    orders = partial(ordered_kw, series.schedule, meter.id, step=calendar.step)
    if origin and not (messages["forecast/rolling"] and will_do(messages, origin)):
        whole = forecasts.from_store(
            config, series, meter.id, origin, view.outlook_days + SPARE_DAYS, explain=view.explain
        )
        peaks = PeakForecaster(calendar, None, meter.stuck_hours, open_meter(config, meter, meter.model, {}).peak)
        messages = _messages(
            whole, DaysAhead(known, orders, OwnLoad(series, meter.id, origin), peaks), view.outlook_days
        )
    if rolling := messages["forecast/rolling"]:
        known = replace(known, origin=int(seconds_of(rolling["points"][0]["time"])))
        if config.site.clock == "system" and (age := time.time() - known.origin) > calendar.step + HOUR:
            messages["age_hours"] = age / HOUR
    return Latest(messages, known, orders)


def _messages(whole: Forecast | None, ahead: DaysAhead, outlook_days: int) -> Messages:
    """Those that a daemon would publish of a forecast, with the peak of the next whole day."""
    messages: Messages = dict.fromkeys(published.TOPICS)
    if not whole:
        return messages
    known, calendar, origin = ahead.known, ahead.known.calendar, whole.origin
    forecast = whole.between(origin, origin + HORIZON_HOURS * HOUR)
    messages["forecast/rolling"] = rolling_body(forecast, known.ahead(forecast))
    if known.rating.is_rated:
        past = known.source.between(origin - WINDOW_HOURS * HOUR, origin)
        messages["alarm"], _ = alarm_body(known, past, forecast, ahead.orders(origin, forecast.end), {})
    if known.rating.transformer:
        messages["alarm"]["transformer"], _ = heat_bodies(known, forecast)
    day = calendar.day_of(origin - 1) + timedelta(days=1)
    if calendar.day_span(day)[1] <= whole.end:
        peak = ahead.peak(whole, day)
        messages["forecast/peak"] = peak_body(day, peak)
        if outlook_days:
            messages["forecast/outlook"] = ahead.outlook_body(whole, day, peak, outlook_days)
    return messages
