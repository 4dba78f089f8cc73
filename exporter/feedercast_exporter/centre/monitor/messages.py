"""What the monitor keeps of each message from a gateway.

Points become arrays, since a large fleet's forecasts take over a gigabyte as JSON. Times are seconds since 1970, and
power is in kW. A message of the wrong shape raises `ValueError`.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, Field, TypeAdapter
from pydantic_core import from_json, to_json

from feedercast.messages import alarm, forecast, load, settlement, status
from feedercast.messages.packed import COPIES, lengthen_recent, unpack, unpack_forecast
from feedercast.messages.resend import Summary
from feedercast.series import Calendar, Floats
from feedercast_exporter.centre.views import (
    MAX_METERS_A_SITE,
    MOST_POINTS,
    MOST_SENTENCES,
    NAME_PATTERN,
    FirstFew,
    Text,
    View,
    reader,
    view,
)

Column = NDArray[np.float32]

_MOST_OUTLOOK_POINTS = 4000
_MOST_PARTS = 64


def _with_valid_names(meters: dict[str, View]) -> dict[str, View]:
    if not all(re.fullmatch(NAME_PATTERN, meter) for meter in meters):
        raise ValueError("a meter's name is not one that a gateway allows")
    return meters


_METER_STATUS = view(
    status.MeterStatus,
    "state",
    "detail problems accuracy unpaid_events under",
    within={
        "state": Text,
        "accuracy": view(status.Skill, "mae_kw naive_mae_kw coverage_80"),
        "unpaid_events": view(status.UnpaidEvent, "id kind start end", "kw", within={"kind": Text}),
    },
    bounds={"unpaid_events": FirstFew, "under": Field(max_length=MAX_METERS_A_SITE)},
)
_STATUS = view(
    status.Status,
    "state",
    "issued timezone step_minutes problems meters",  # the one that the broker sends for a dead daemon has no `meters`
    within={"meters": _METER_STATUS},
    bounds={"meters": AfterValidator(_with_valid_names)},
)
_WINDOW = view(alarm.AlarmWindow, "start end direction risk need_kw need_kwh", "ordered_kw unmet_kw unmet_kwh")


def _window(window: View) -> View:
    """An earlier release says nothing of orders, so all of its need is unmet."""
    if None in (window.ordered_kw, window.unmet_kw, window.unmet_kwh):
        return replace(window, ordered_kw=0, unmet_kw=window.need_kw, unmet_kwh=window.need_kwh)
    return window


_WINDOWS = {"windows": Annotated[_WINDOW, AfterValidator(_window)]}
_ALARM = view(
    alarm.Alarm,
    "issued state windows",
    "load warnings limit_kw export_limit_kw firm transformer",
    within={
        **_WINDOWS,
        "firm": view(alarm.FirmAlarm, "state windows", "limit_kw export_limit_kw", within=_WINDOWS),
        "transformer": view(
            alarm.TransformerHeat, "hot_spot_c top_oil_c hot_spot_limit_c peak_hot_spot_c loss_of_life_hours"
        ),
        "load": view(alarm.NewestLoad, "time kw"),
    },
)
_EVENT = view(
    settlement.EventResult,
    "event rule start end state",
    "delivered_kwh reason ratings",
    within={
        "state": Text,
        "ratings": view(settlement.MeterOutcome, "meter peak_kw peak_without_kw cleared", "firm_cleared"),
    },
)
_ROLLING = view(
    forecast.Rolling,
    "step_minutes model warnings points",
    "parts",
    within={"points": view(forecast.Point, "time p05 p10 p50 p90 p95", "limit_kw export_limit_kw")},
    bounds={"points": Field(min_length=1, max_length=MOST_POINTS), "parts": Field(max_length=_MOST_PARTS)},
)
_OUTLOOK = view(
    forecast.Outlook,
    "issued step_minutes days points",
    within={
        "days": view(forecast.OutlookDay, "date time p10 p50 p90", "overload_risk"),
        "points": view(forecast.Point, "time p10 p50 p90"),
    },
    bounds={"points": Field(min_length=1, max_length=_MOST_OUTLOOK_POINTS)},
)
_RECENT_LOAD = view(load.RecentLoad, "step_minutes points", within={"points": view(load.Load, "time kw", "flags")})


class Alarm(_ALARM):  # type: ignore[misc, valid-type]
    """A meter's `alarm`, with the ratings that are in force."""

    __slots__ = ()

    def rating_kw(self, direction: str, *, firm: bool = False) -> float | None:
        """The rating, or the firm one, for `import` or `export`, as a positive number. One rating holds both ways."""
        if not (limits := self.firm if firm else self):
            return None
        is_own = direction == "export" and limits.export_limit_kw is not None
        rating_kw: float | None = abs(limits.export_limit_kw) if is_own else limits.limit_kw
        return rating_kw


class Event(_EVENT):  # type: ignore[misc, valid-type]
    """An event's result under one baseline rule, without its workings."""

    __slots__ = ()

    def seconds_from(self, now: float) -> float:
        """How long ago it ended, or how soon it starts. 0 while it lasts."""
        return float(max(self.start - now, now - self.end, 0))


@dataclass(frozen=True, slots=True, eq=False)
class Outlook:
    """`forecast/outlook`: each day's highest load, and the slots of `step` seconds from `start` if any may export."""

    issued: float
    days: tuple[View, ...]
    start: float
    step: int
    kw: Column  # (slots, 3): p10, p50, p90

    def lowest_kw(self, calendar: Calendar) -> Floats:
        """(days, 3): the quantiles of each day's slot with the lowest median. NaN where no slot is kept."""
        lowest = np.full((len(self.days), 3), np.nan)
        dates = [calendar.day_of(self.start + slot * self.step) for slot in range(len(self.kw))]
        for row, day in enumerate(self.days):
            if len(own := self.kw[[each == day.date for each in dates]]):
                lowest[row] = own[own[:, 1].argmin()]
        return lowest


@dataclass(frozen=True, slots=True, eq=False)
class Forecast:
    """`forecast/rolling`: slots of `step` seconds from `start`."""

    start: float
    step: int
    model: str
    warnings: tuple[str, ...]
    kw: Column  # (slots, 5): p05, p10, p50, p90, p95
    limits_kw: Column  # (slots, 2): the export rating as a negative load, and the import rating; NaN for none
    parts: dict[str, Column]  # (slots,) each, adding up to p50
    peak: int  # the slot whose median is nearest to a rating or furthest past it; with no rating, the largest
    loading: float | None  # that median as a share of the rating; infinite if it is past a rating of zero


@dataclass(frozen=True, slots=True, eq=False)
class RecentLoad:
    """`load/recent`: measured slots of `step` seconds from `start`."""

    start: float
    step: int
    kw: Column  # NaN where missing
    flags: dict[str, NDArray[np.bool_]]  # the slots that have each flag


def _forecast(body: View) -> Forecast:
    points, step = body.points, 60 * body.step_minutes
    start = points[0].time
    parts = {name: np.array(kw, np.float32) for name, kw in (body.parts or {}).items()}
    if points[-1].time != start + (len(points) - 1) * step or {*map(len, parts.values())} - {len(points)}:
        raise ValueError("its points or parts are not one for each slot")
    kw = _columns(points, "p05", "p10", "p50", "p90", "p95")
    limits = np.abs(_columns(points, "export_limit_kw", "limit_kw"))
    limits[:, 0] = -np.where(np.isnan(limits[:, 0]), limits[:, 1], limits[:, 0])  # one rating holds both ways
    return Forecast(start, step, body.model, body.warnings, kw, limits, parts, *_peak(kw[:, 2], limits))


def _columns(points: tuple[View, ...], *keys: str) -> Column:
    """(points, keys), with NaN for None."""
    return np.array(list(map(attrgetter(*keys), points)), np.float32)


def _peak(median: Column, limits: Column) -> tuple[int, float | None]:
    """The `peak` and `loading` of a `Forecast`."""
    if np.isnan(limits).all():
        return int(np.abs(median).argmax()), None
    excess_kw = np.fmax(limits[:, 0] - median, median - limits[:, 1])
    rating_kw = np.where(median < 0, limits[:, 0], limits[:, 1])
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):  # where no export is allowed, the rating is 0
        shares = np.abs(median / rating_kw)
    by_share = np.nanmax(excess_kw) <= 0 and not np.isnan(shares).all()
    peak = int(np.nanargmax(shares if by_share else excess_kw))
    return peak, None if np.isnan(shares[peak]) else float(shares[peak])


def _outlook(body: View) -> Outlook:
    kw = _columns(body.points, "p10", "p50", "p90")
    start, step = body.points[0].time, 60 * body.step_minutes
    return Outlook(body.issued, body.days, start, step, kw if (kw < 0).any() else kw[:0].copy())


def _recent_load(body: View) -> RecentLoad | None:
    if not (points := body.points):
        return None
    times, step = np.array([point.time for point in points]), 60 * body.step_minutes
    slots = ((times - times.min()) // step).astype(int)
    if (length := slots.max() + 1) > MOST_POINTS:
        raise ValueError(f"its points span more than {MOST_POINTS} slots")
    kw, flags = np.full(length, np.nan, np.float32), dict[str, NDArray[np.bool_]]()
    kw[slots] = np.array([point.kw for point in points], np.float32)
    for slot, point in zip(slots.tolist(), points, strict=True):
        for flag in point.flags:
            if flag not in flags and len(flags) == MOST_SENTENCES:
                raise ValueError("it has too many kinds of flag")
            flags.setdefault(flag, np.zeros(length, np.bool_))[slot] = True
    return RecentLoad(float(times.min()), step, kw, flags)


def _unpacking(read: Callable[[bytes], Any]) -> Callable[[bytes], Any]:
    """The reader of a forecast's packed copy."""

    def read_packed(payload: bytes) -> Any:
        body = from_json(payload)
        return read(to_json(unpack_forecast(body) | {"issued": body.get("issued")}))

    return read_packed


def recent_loads_in(summary_payload: bytes) -> dict[str, bytes]:
    """By meter, the `load/recent` messages that a site's summary stands for."""
    summary = _SUMMARY.validate_python(unpack(from_json(summary_payload))[0])
    short = _with_valid_names({meter: each["recent"] for meter, each in summary["meters"].items() if "recent" in each})
    if len(short) > MAX_METERS_A_SITE:
        raise ValueError(f"it has over {MAX_METERS_A_SITE} meters")
    return {meter: to_json(lengthen_recent(each, summary["step_minutes"])) for meter, each in short.items()}


_SUMMARY = TypeAdapter(Summary)
read_status, read_event = reader(_STATUS), reader(Event)
METER_TOPICS = {
    "alarm": ("alarm", reader(Alarm)),
    "forecast/rolling": ("forecast", reader(_ROLLING, _forecast)),
    "forecast/outlook": ("outlook", reader(_OUTLOOK, _outlook)),
    "load/recent": ("recent", reader(_RECENT_LOAD, _recent_load)),
}
"""For each topic below a meter, the attribute of `Feeder` that holds it, and the function that reads its payload."""
METER_TOPICS |= {copy: (METER_TOPICS[whole][0], _unpacking(METER_TOPICS[whole][1])) for whole, copy in COPIES.items()}
