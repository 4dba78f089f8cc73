"""The bodies of what the engine publishes. The JSON Schemas in the docs are made from these."""

import json
import math
from datetime import date
from typing import Literal, NotRequired, cast

import numpy as np
from typing_extensions import TypedDict

from feedercast.alarm import SlotLimits, risks
from feedercast.config import Config
from feedercast.forecast.peak.forecaster import Peak
from feedercast.forecast.result import QUANTILE_NAMES, Forecast, tails_last
from feedercast.messages import Outgoing, Publication
from feedercast.series.calendar import iso
from feedercast.series.slots import Floats, Quality, Series
from feedercast.validation import Flag, Kind

SCHEMA_VERSION = 1
Health = Literal["waiting", "ok", "stale", "stuck", "skewed"]


class Load(TypedDict):
    """A closed slot. A later message for the same time corrects this one. `flags` is empty if the slot is sound."""

    time: str
    kw: float | None
    quality: Literal["measured", "estimated", "missing"]
    flags: list[str]


class RecentLoad(TypedDict):
    """The slots of the last 48 hours, as they now stand."""

    step_minutes: int
    points: list[Load]


class LimitKeys(TypedDict, total=False):
    """The ratings that hold, in kW. Both are positive."""

    limit_kw: float
    export_limit_kw: float


class Quantiles(TypedDict):
    """Load in kW. There is a 5% chance that it is below `p05`, a 10% chance that it is below `p10`, and so on."""

    p05: float
    p10: float
    p30: float
    p50: float
    p70: float
    p90: float
    p95: float
    p01: float
    p99: float


class Point(Quantiles, LimitKeys):
    """Mean power over the slot that starts at `time`, in kW."""

    time: str
    overload_risk: NotRequired[float]


class ForecastBody(TypedDict):
    """A forecast, with a point for each slot."""

    model: str
    step_minutes: int
    valid_until: str
    warnings: list[str]
    points: list[Point]


class Rolling(ForecastBody):
    """The next 48 hours. Each of `parts` has a value in kW for each point, and together they add up to its `p50`."""

    parts: dict[str, list[float]]


class OutlookDay(Quantiles):
    """The highest slot of a local day, in kW, and when it is expected."""

    date: str
    time: str
    overload_risk: NotRequired[float]


class Outlook(ForecastBody):
    """The forecast to the end of `outlook_days`, and the peak of each day from tomorrow on."""

    days: list[OutlookDay]


class AlarmWindow(TypedDict):
    """A run of slots at risk, and the flexibility that would keep p90 (for export, p10) inside the limit."""

    start: str
    end: str
    direction: Literal["import", "export"]
    risk: float
    need_kw: float
    need_kwh: float


class NewestLoad(TypedDict):
    """The newest slot that has a load."""

    time: str
    kw: float


class Alarm(LimitKeys):
    """`overloaded` while `load` is past a limit, `expected` while there is a window in the next 48 hours.

    Otherwise it is `clear`, or `unknown` if there is no forecast or has been no load for a day.
    """

    state: Literal["clear", "expected", "overloaded", "unknown"]
    windows: list[AlarmWindow]
    load: NewestLoad | None
    warnings: list[str]


class DayAhead(ForecastBody):
    """The forecast for one local day."""

    date: str


class Chance(TypedDict):
    """The chance that the slot starting at `time` holds the day's peak."""

    time: str
    chance: float


class PeakBody(Quantiles):
    """The highest slot of a local day, in kW. `time` is the slot that is expected to fall least short of it.

    `overload_risk` is the chance that any slot passes a limit, in either direction; a meter with no limit has none.
    """

    date: str
    model: str
    step_minutes: int
    valid_until: str
    warnings: list[str]
    time: str
    overload_risk: NotRequired[float]
    points: list[Chance]


class Tally(TypedDict):
    """What has come in since the store was made."""

    accepted: int
    duplicates: int
    refused: int
    refused_by_reason: dict[str, int]
    last_refusal: str | None
    last_refusal_by_reason: NotRequired[dict[str, str]]


class Skill(TypedDict):
    """Recent error, weighted towards the last week. Naive is the last value, or the same time a day before."""

    slots: int
    mae_kw: float
    naive_mae_kw: float
    coverage_80: float


class Flagged(TypedDict):
    """A span of slots that validation has picked out. A step is real load, and its slots have no flag."""

    kind: Kind
    start: str
    end: str


class UnpaidEvent(TypedDict):
    """An event that has no result to publish. `kw` is the load that a `transfer` switches."""

    id: str
    kind: Literal["exclude", "transfer"]
    start: str
    end: str
    kw: float | None


class MeterStatus(TypedDict):
    """One meter's health."""

    state: Health
    detail: str | None
    last_reading: str | None
    skew_seconds: float | None
    closed_until: str | None
    model: str | None
    warnings: list[str]
    readings: Tally
    accuracy: dict[str, Skill]
    problems: NotRequired[list[str]]
    flagged: NotRequired[list[Flagged]]
    unpaid_events: NotRequired[list[UnpaidEvent]]


class RecentChange(TypedDict):
    """A change of the last week to the site's settings or its past. `meter` is null for the whole site."""

    time: str
    meter: str | None
    text: str


class Gateway(TypedDict):
    """Which gateway speaks for the site. Its store has served it `since`, and this run of its daemon `started`."""

    host: str
    since: str
    started: str
    connection: int  # counts this run's attempts to connect


class Status(TypedDict):
    """The site's health. The message that the broker sends if the daemon dies has no `problems` or `meters`."""

    state: Literal["online", "offline"]
    version: str
    gateway: NotRequired[Gateway]
    problems: NotRequired[list[str]]
    meters: NotRequired[dict[str, MeterStatus]]
    weather: NotRequired[Tally]
    events: NotRequired[Tally]
    changes: NotRequired[list[RecentChange]]
    timezone: NotRequired[str]
    step_minutes: NotRequired[int]
    latitude: NotRequired[float | None]
    longitude: NotRequired[float | None]


SCHEMAS: dict[str, type] = {
    "<meter>/load": Load,
    "<meter>/forecast/next-hour": ForecastBody,
    "<meter>/forecast/rolling": Rolling,
    "<meter>/forecast/outlook": Outlook,
    "<meter>/alarm": Alarm,
    "<meter>/load/recent": RecentLoad,
    "<meter>/forecast/day-ahead": DayAhead,
    "<meter>/forecast/peak": PeakBody,
    "<meter>/day/<date>": DayAhead,
    "status": Status,
}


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
    both = {"limit_kw": float(limits.high[slot]), "export_limit_kw": -float(limits.low[slot])}
    return cast(LimitKeys, {key: round(kw, 3) + 0.0 for key, kw in both.items() if math.isfinite(kw)})


def forecast_body(forecast: Forecast, overload_risk: Floats | None = None) -> ForecastBody:
    """A forecast's message. `overload_risk` has a chance from 0 to 1 for each lead."""
    times = range(forecast.origin, forecast.end, forecast.step)
    keys = ("time", *QUANTILE_NAMES)
    points = [dict(zip(keys, (iso(t), *row), strict=True)) for t, row in zip(times, forecast.kw.tolist(), strict=True)]
    if overload_risk is not None:
        for point, risk in zip(points, overload_risk.round(4).tolist(), strict=True):
            point["overload_risk"] = risk
    return {
        "model": forecast.model,
        "step_minutes": forecast.step // 60,
        "valid_until": iso(forecast.end),
        "warnings": list(forecast.warnings),
        "points": cast(list[Point], list(map(tails_last, points))),
    }


def rolling_body(forecast: Forecast, limits: SlotLimits | None) -> Rolling:
    """The `forecast/rolling` message. `limits` has the ratings for each lead, if the meter has any."""
    body = forecast_body(forecast, np.add(*risks(forecast.kw, limits)) if limits else None)
    if limits:
        points = [tails_last({**point, **limit_keys(limits, lead)}) for lead, point in enumerate(body["points"])]
        body["points"] = cast(list[Point], points)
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
