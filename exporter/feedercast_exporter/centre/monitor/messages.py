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

from feedercast.series import Calendar, Floats

NAME_PATTERN = r"\w[\w.-]{0,63}"  # of a site or a meter, as a gateway's configuration allows

Column = NDArray[np.float32]
Item = TypeVar("Item")

_LONGEST_TEXT, _MOST_SENTENCES = 600, 20
_MOST_POINTS = 400  # 48 hours are 192 at most
_MOST_OUTLOOK_POINTS = 4000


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
class UnpaidEvent:
    """An `exclude` or a `transfer` event, with the load that the latter switches."""

    id: Text
    kind: Text
    start: Instant
    end: Instant
    kw: Number | None = None


@dataclass(frozen=True, slots=True)
class MeterStatus:
    """One meter's part of `status`."""

    state: Text
    detail: Text | None = None
    problems: Sentences = ()
    accuracy: dict[Text, Accuracy] = field(default_factory=dict)
    unpaid_events: Annotated[tuple[UnpaidEvent, ...], AfterValidator(itemgetter(slice(_MOST_SENTENCES)))] = ()


@dataclass(frozen=True, slots=True)
class Status:
    """A site's `status`. The one that the broker sends for a dead daemon has only `state` and `timezone`."""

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

    def rating_kw(self, direction: str) -> float | None:
        """The rating for `import` or for `export`, as a positive number. One rating holds both ways."""
        return self.limit_kw if direction == "import" or self.export_limit_kw is None else abs(self.export_limit_kw)


@dataclass(frozen=True, slots=True)
class OutlookDay:
    """One local day's highest slot: when it is expected, and three quantiles of its load."""

    date: date
    time: Instant
    p10: Number
    p50: Number
    p90: Number
    overload_risk: Chance | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Outlook:
    """`forecast/outlook`: each day's highest load, and the slots of `step` seconds from `start` if any may export."""

    issued: float
    days: list[OutlookDay]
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

    def seconds_from(self, now: float) -> float:
        """How long ago it ended, or how soon it starts. 0 while it lasts."""
        return max(self.start - now, now - self.end, 0)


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


class _OutlookPoint(TypedDict):
    time: AwareDatetime
    p10: Number
    p50: Number
    p90: Number


class _OutlookBody(TypedDict):
    issued: Instant
    step_minutes: StepMinutes
    days: Points[OutlookDay]
    points: Annotated[list[_OutlookPoint], Field(min_length=1, max_length=_MOST_OUTLOOK_POINTS)]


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
    return Forecast(start, step, body["model"], body["warnings"], kw, limits, parts, *_peak(kw[:, 2], limits))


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


def _outlook(body: _OutlookBody) -> Outlook:
    kw = np.array(list(map(itemgetter("p10", "p50", "p90"), body["points"])), np.float32)
    start, step = _seconds(body["points"][0]["time"]), 60 * body["step_minutes"]
    return Outlook(body["issued"], body["days"], start, step, kw if (kw < 0).any() else kw[:0].copy())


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
    "forecast/outlook": ("outlook", _reader(Annotated[_OutlookBody, AfterValidator(_outlook)])),
    "load/recent": ("recent", _reader(Annotated[_LoadBody, AfterValidator(_recent_load)])),
}
"""For each topic below a meter, the attribute of `Feeder` that holds it, and the function that reads its payload."""
