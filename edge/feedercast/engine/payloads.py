"""Making the bodies of what the engine publishes, whose types are in `feedercast.messages`."""

import json
import math
from collections.abc import Iterable
from datetime import date
from typing import cast

import numpy as np

from feedercast.alarm import SlotLimits, risks
from feedercast.config import Config
from feedercast.forecast.peak.forecaster import Peak
from feedercast.forecast.result import QUANTILE_NAMES, Forecast, tails_last
from feedercast.messages import SCHEMA_VERSION, Outgoing, Publication
from feedercast.messages.alarm import LimitKeys
from feedercast.messages.forecast import ForecastBody, OutlookDay, PeakBody, Point, Rolling
from feedercast.messages.load import Load
from feedercast.series.calendar import iso
from feedercast.series.slots import Floats, Quality, Series
from feedercast.validation import Flag


def encode(publication: Publication, config: Config, now: float) -> Outgoing:
    """Address a publication, and add what every payload has."""
    meter, payload = publication.meter, b""
    if publication.body is not None:
        head = {"schema": SCHEMA_VERSION, "site": config.site.id, "issued": iso(now)} | (
            {"meter": meter} if meter else {}
        )
        payload = json.dumps({**head, **publication.body}, separators=(",", ":"), allow_nan=False).encode()
    topic = config.root + (f"{meter}/" if meter else "") + publication.topic
    return Outgoing(topic, payload, publication.retain, publication.supersedes)


def load_body(time: int, kw: float, quality: Quality, flags: int = 0) -> Load:
    """The `load` message for the slot that starts at `time`. `kw` is NaN if it is missing."""
    body = {"time": iso(time), "kw": None if math.isnan(kw) else kw, "quality": str(quality)}
    return cast(Load, body | {"flags": Flag(flags).names if flags else []})


def load_bodies(series: Series) -> list[Load]:
    """A `load` message for each slot."""
    columns = series.times.tolist(), series.kw.tolist(), map(Quality, series.quality), series.flags.tolist()
    return list(map(load_body, *columns))


def limit_keys(limits: SlotLimits, slot: int) -> LimitKeys:
    """The ratings in the slot with this index."""
    return cast(LimitKeys, {key: kw[slot] for key, kw in _limit_columns(limits).items()})


def _limit_columns(limits: SlotLimits) -> dict[str, list[float]]:
    both = {"limit_kw": limits.high, "export_limit_kw": -limits.low}
    return {key: (kw.round(3) + 0.0).tolist() for key, kw in both.items() if np.isfinite(kw).all()}


def forecast_body(
    forecast: Forecast, overload_risk: Floats | None = None, limits: SlotLimits | None = None
) -> ForecastBody:
    """A forecast's message. `overload_risk` has a chance from 0 to 1 for each lead, and `limits` its ratings."""
    columns: dict[str, Iterable[object]] = {"time": map(iso, range(forecast.origin, forecast.end, forecast.step))}
    columns.update(zip(QUANTILE_NAMES, forecast.kw.T.tolist(), strict=True))
    if overload_risk is not None:
        columns["overload_risk"] = overload_risk.round(4).tolist()
    if limits:
        columns.update(_limit_columns(limits))
    columns = tails_last(columns)
    points = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return {
        "model": forecast.model,
        "step_minutes": forecast.step // 60,
        "valid_until": iso(forecast.end),
        "warnings": list(forecast.warnings),
        "points": cast(list[Point], points),
    }


def rolling_body(forecast: Forecast, limits: SlotLimits | None) -> Rolling:
    """The `forecast/rolling` message. `limits` has the ratings for each lead, if the meter has any."""
    body = forecast_body(forecast, np.add(*risks(forecast.kw, limits)) if limits else None, limits)
    return {**body, "parts": {name: rounded(kw).tolist() for name, kw in forecast.parts.items()}}


def outlook_day(day: date, peak: Peak) -> OutlookDay:
    """One of the outlook's days."""
    kept = ("date", "time", *QUANTILE_NAMES, "overload_risk")
    return cast(OutlookDay, {key: value for key, value in peak_body(day, peak).items() if key in kept})


def peak_body(day: date, peak: Peak) -> PeakBody:
    """The `forecast/peak` message for a local day."""
    times = range(peak.start, peak.end, peak.step)
    body = {
        "date": str(day),
        "model": peak.model,
        "step_minutes": peak.step // 60,
        "valid_until": iso(peak.end),
        "warnings": list(peak.warnings),
        **dict(zip(QUANTILE_NAMES, rounded(peak.kw).tolist(), strict=True)),
        "time": iso(peak.time),
        **({} if peak.overload_risk is None else {"overload_risk": round(peak.overload_risk, 4)}),
        "points": [{"time": iso(t), "chance": p} for t, p in zip(times, peak.chance.round(4).tolist(), strict=True)],
    }
    return cast(PeakBody, tails_last(body))


def rounded(kw: Floats) -> Floats:
    """To the watt, or to seven digits of the largest value where that is finer."""
    return kw.round(min(12, max(3, 6 - math.floor(math.log10(abs(kw).max() or 1))))) + 0.0
