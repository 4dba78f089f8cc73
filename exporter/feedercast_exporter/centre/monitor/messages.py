"""What the monitor keeps of each message from a gateway, checked and made small.

Nothing that a site sends is trusted: lists and text are cut to a bounded size, and a message of the wrong shape raises
`ValueError`. Points become arrays, since a large fleet's forecasts take over a gigabyte as JSON. Times are seconds
since 1970, and power is in kW.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date, datetime
from operator import itemgetter
from typing import Annotated, Any, Literal, NotRequired, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, AwareDatetime, Field, GetPydanticSchema, TypeAdapter
from typing_extensions import TypedDict

NAME_PATTERN = r"\w[\w.-]{0,63}"  # of a site or a meter, as a gateway's configuration allows

Column = NDArray[np.float32]
Item = TypeVar("Item")

_LONGEST_TEXT, _MOST_SENTENCES = 600, 20
_MOST_POINTS = 400  # 48 hours are 192 at most


def _printable(text: str) -> str:
    """Control characters could reorder the text around them, or reach a terminal through the log."""
    text = text[:_LONGEST_TEXT]
    return sys.intern(text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text))


def _seconds(moment: datetime) -> float:
    if not 1970 <= moment.year < 3000:
        raise ValueError("the year is out of range")
    return moment.timestamp()


Text = Annotated[str, AfterValidator(_printable)]
Sentences = Annotated[tuple[Text, ...], AfterValidator(itemgetter(slice(_MOST_SENTENCES)))]
Instant = Annotated[
    float, GetPydanticSchema(lambda _, schema: schema.generate_schema(AwareDatetime)), AfterValidator(_seconds)
]
Number = Annotated[float, Field(gt=-1e15, lt=1e15)]
Chance = Annotated[float, Field(ge=0, le=1)]
Points = Annotated[list[Item], Field(max_length=_MOST_POINTS)]
StepMinutes = Literal[15, 30, 60]


@dataclass(frozen=True, slots=True)
class Accuracy:
    """Recent mean error of the forecast and of a naive one, and the share of slots inside the 80% band."""

    mae_kw: Number
    naive_mae_kw: Number
    coverage_80: Chance


@dataclass(frozen=True, slots=True)
class MeterStatus:
    """One meter's part of `status`."""

    state: Text
    detail: Text | None = None
    problems: Sentences = ()
    accuracy: dict[Text, Accuracy] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Status:
    """A site's `status`. The one that the broker sends for a dead daemon has only `state`."""

    state: Literal["online", "offline"]
    issued: Instant | None = None
    timezone: Text | None = None
    step_minutes: StepMinutes = 60
    latitude: Annotated[float, Field(ge=-90, le=90)] | None = None
    longitude: Annotated[float, Field(ge=-180, le=180)] | None = None
    problems: Sentences = ()
    meters: dict[Annotated[str, Field(pattern=f"^{NAME_PATTERN}$")], MeterStatus] | None = None


@dataclass(frozen=True, slots=True)
class Window:
    """A run of slots in which an overload is expected, and the flexibility that would prevent it."""

    start: Instant
    end: Instant
    direction: Literal["import", "export"]
    risk: Chance
    need_kw: Number
    need_kwh: Number


@dataclass(frozen=True, slots=True)
class NewestLoad:
    """The slot by which an alarm judged whether the feeder is overloaded."""

    time: Instant
    kw: Number


@dataclass(frozen=True, slots=True)
class Alarm:
    """A meter's `alarm`, with the ratings that are in force."""

    issued: Instant
    state: Literal["overloaded", "expected", "clear", "unknown"]
    windows: Points[Window]
    load: NewestLoad | None = None
    warnings: Sentences = ()
    limit_kw: Number | None = None
    export_limit_kw: Number | None = None


@dataclass(frozen=True, slots=True)
class OutlookDay:
    """One local day's highest slot: when it is expected, and three quantiles of its load."""

    date: date
    time: Instant
    p10: Number
    p50: Number
    p90: Number
    overload_risk: Chance | None = None


@dataclass(frozen=True, slots=True)
class Outlook:
    """The daily peaks of `forecast/outlook`. Its slots are not kept."""

    issued: Instant
    days: Points[OutlookDay]


@dataclass(frozen=True, slots=True)
class Event:
    """An event's result under one baseline rule, without its workings."""

    event: Text
    rule: Text
    start: Instant
    end: Instant
    state: Text
    delivered_kwh: Number | None = None
    reason: Text | None = None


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
    loading: float | None  # that median as a share of the rating


@dataclass(frozen=True, slots=True, eq=False)
class RecentLoad:
    """`load/recent`: measured slots of `step` seconds from `start`."""

    start: float
    step: int
    kw: Column  # NaN where missing
    flags: dict[str, NDArray[np.bool_]]  # the slots that have each flag


class _ForecastPoint(TypedDict):
    time: AwareDatetime
    p05: Number
    p10: Number
    p50: Number
    p90: Number
    p95: Number
    limit_kw: NotRequired[Number | None]
    export_limit_kw: NotRequired[Number | None]


class _ForecastBody(TypedDict):
    step_minutes: StepMinutes
    model: Text
    warnings: Sentences
    points: Annotated[Points[_ForecastPoint], Field(min_length=1)]
    parts: NotRequired[Annotated[dict[Text, Points[Number]], Field(max_length=12)]]


class _LoadPoint(TypedDict):
    time: AwareDatetime
    kw: Number | None
    flags: NotRequired[list[Text]]


class _LoadBody(TypedDict):
    step_minutes: StepMinutes
    points: Points[_LoadPoint]


def _forecast(body: _ForecastBody) -> Forecast:
    points, step = body["points"], 60 * body["step_minutes"]
    start = _seconds(points[0]["time"])
    parts = {name: np.array(kw, np.float32) for name, kw in body.get("parts", {}).items()}
    if _seconds(points[-1]["time"]) != start + (len(points) - 1) * step or {*map(len, parts.values())} - {len(points)}:
        raise ValueError("its points or parts are not one for each slot")
    kw = np.array(list(map(itemgetter("p05", "p10", "p50", "p90", "p95"), points)), np.float32)
    limits = np.abs(np.array([(point.get("export_limit_kw"), point.get("limit_kw")) for point in points], np.float32))
    limits[:, 0] = -np.where(np.isnan(limits[:, 0]), limits[:, 1], limits[:, 0])  # one rating holds both ways
    median = kw[:, 2]
    # A rating of zero, as where no export is allowed, has no share to give.
    shares = median / np.where(limits == 0, np.nan, limits)[np.arange(len(kw)), (median >= 0).astype(int)]
    rated = not np.isnan(shares).all()
    peak = int(np.nanargmax(shares) if rated else np.abs(median).argmax())
    loading = float(shares[peak]) if rated else None
    return Forecast(start, step, body["model"], body["warnings"], kw, limits, parts, peak, loading)


def _recent_load(body: _LoadBody) -> RecentLoad | None:
    if not (points := body["points"]):
        return None
    times, step = np.array([_seconds(point["time"]) for point in points]), 60 * body["step_minutes"]
    slots = ((times - times.min()) // step).astype(int)
    if (length := slots.max() + 1) > _MOST_POINTS:
        raise ValueError(f"its points span more than {_MOST_POINTS} slots")
    kw, flags = np.full(length, np.nan, np.float32), dict[str, NDArray[np.bool_]]()
    kw[slots] = np.array([point["kw"] for point in points], np.float32)
    for slot, point in zip(slots.tolist(), points, strict=True):
        for flag in point.get("flags", ()):
            if flag not in flags and len(flags) == _MOST_SENTENCES:
                raise ValueError("it has too many kinds of flag")
            flags.setdefault(flag, np.zeros(length, np.bool_))[slot] = True
    return RecentLoad(float(times.min()), step, kw, flags)


def _reader(shape: Any) -> Callable[[bytes], Any]:
    return TypeAdapter(shape).validate_json


read_status: Callable[[bytes], Status] = _reader(Status)
read_event: Callable[[bytes], Event] = _reader(Event)
METER_TOPICS = {
    "alarm": ("alarm", _reader(Alarm)),
    "forecast/rolling": ("forecast", _reader(Annotated[_ForecastBody, AfterValidator(_forecast)])),
    "forecast/outlook": ("outlook", _reader(Outlook)),
    "load/recent": ("recent", _reader(Annotated[_LoadBody, AfterValidator(_recent_load)])),
}
"""For each topic below a meter, the attribute of `Feeder` that holds it, and the function that reads its payload."""
