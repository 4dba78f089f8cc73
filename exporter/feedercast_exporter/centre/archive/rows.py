"""From the bodies of a site's messages to rows of the archive. A body of the wrong shape raises `ValueError`."""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Annotated, Any, Literal

from pydantic import Field, TypeAdapter
from typing_extensions import TypedDict

from feedercast.forecast import QUANTILE_NAMES
from feedercast.messages.alarm import Alarm, AlarmWindow, FirmAlarm, NewestLoad
from feedercast.messages.forecast import ForecastBody, Point
from feedercast.messages.load import Load
from feedercast.messages.settlement import Amounts, EventResult, PaymentTerms, Workings
from feedercast.series import DAY
from feedercast_exporter.centre.archive.layout import ALARMS, INPUTS, LOADS, SETTLEMENTS, Table
from feedercast_exporter.centre.views import Number, Text, view

_MOST_POINTS = 4000  # an outlook of quarter-hours has 1,440
_LONGEST_LEAD = 32 * DAY
_MOST_INPUTS = 100
_YEAR_3000 = 32_503_680_000
_POINT_COLUMNS = ("time", *QUANTILE_NAMES, "overload_risk", "limit_kw", "export_limit_kw")


@dataclass(frozen=True)
class Rows:
    """Rows of one table, for one meter and one file, with times in seconds since 1970. Other columns are null."""

    table: Table
    shared: dict[str, Any]  # the values that every row has
    columns: dict[str, list[Any]] = field(default_factory=dict)  # with none, there is one row

    @property
    def seconds(self) -> int:
        """The time that picks their file."""
        name = self.table.dated_by
        return int(self.shared[name] if name in self.shared else self.columns[name][0]) if name else 0


class _Slots(TypedDict):
    """`feedercast.messages.resend.Slots`, within bounds."""

    time: Annotated[list[Annotated[int, Field(ge=0, lt=_YEAR_3000)]], Field(max_length=_MOST_POINTS)]
    kw: list[Number | None]
    quality: list[Literal["measured", "estimated", "missing"]]
    flags: list[Text]
    event: list[bool]
    inputs: Annotated[dict[Text, list[Number | None]], Field(max_length=_MOST_INPUTS)]


_SLOTS = TypeAdapter(_Slots)
_ISSUED = TypeAdapter(view(Load, "issued"))
_LOAD = TypeAdapter(view(Load, "issued time kw quality", "flags event"))
_FORECAST = TypeAdapter(
    view(
        ForecastBody,
        "issued model step_minutes points",
        "warnings",
        within={
            "points": view(Point, "time p05 p10 p30 p50 p70 p90 p95", "p01 p99 overload_risk limit_kw export_limit_kw")
        },
        bounds={"points": Field(min_length=1, max_length=_MOST_POINTS)},
    )
)
_ALARM = TypeAdapter(
    view(
        Alarm,
        "issued state windows",
        "load limit_kw export_limit_kw firm",
        within={
            "state": Text,
            "windows": view(AlarmWindow, "start end direction risk need_kw need_kwh", "ordered_kw unmet_kw unmet_kwh"),
            "load": view(NewestLoad, "time kw"),
            "firm": view(FirmAlarm, "state", within={"state": Text}),
        },
    )
)
_MONEY = {"held": view(Amounts, "", "payment"), "payment": view(PaymentTerms, "", "currency")}
_SETTLEMENT = TypeAdapter(
    view(
        EventResult,
        "issued event rule start end state revision",
        "delivered_kwh ordered_kwh paid_kwh shortfall_kwh payment reason workings",
        within={
            "state": Text,
            "revision": Annotated[int, Field(ge=0, lt=2**31)],
            "workings": view(Workings, "", "held payment", within=_MONEY),
        },
    )
)
_NUMBER = TypeAdapter[float](Number)


def issued(body: object) -> float:
    """When any message was issued."""
    return float(_ISSUED.validate_python(body).issued)


def load(body: object) -> Rows:
    """The row of a `load` message."""
    slot = _LOAD.validate_python(body)
    return Rows(LOADS, asdict(slot) | {"flags": ",".join(slot.flags), "event": bool(slot.event)})


def slots(body: object, issued_at: float) -> Iterator[Rows]:
    """The loads and inputs of slots that were sent again. They are all of one UTC day."""
    columns: dict[str, Any] = dict(_SLOTS.validate_python(body))
    inputs, times = columns.pop("inputs"), columns["time"]
    if len({*map(len, (*columns.values(), *inputs.values()))}) > 1 or len({time // DAY for time in times}) > 1:
        raise ValueError("its slots are of several days, or its columns of several lengths")
    if times:
        yield Rows(LOADS, {"issued": issued_at}, columns)
    for name, values in inputs.items():
        if known := {time: value for time, value in zip(times, values, strict=True) if value is not None}:
            yield Rows(INPUTS, {"issued": issued_at, "name": name}, {"time": [*known], "value": [*known.values()]})


def forecast(table: Table, body: dict[str, Any]) -> Rows:
    """A row for each point of a rolling forecast or an outlook."""
    checked = _FORECAST.validate_python(body)
    columns = {name: [getattr(point, name) for point in checked.points] for name in _POINT_COLUMNS}
    origin = columns["time"][0]
    if min(columns["time"]) < origin or max(columns["time"]) > origin + _LONGEST_LEAD:
        raise ValueError("a point is before the first, or over a month after it")
    columns["lead_minutes"] = [int(time - origin) // 60 + checked.step_minutes for time in columns["time"]]
    columns["warnings"] = ["\n".join(checked.warnings)] + [None] * (len(checked.points) - 1)
    shared = {"origin": origin, "issued": checked.issued, "model": checked.model}
    return Rows(table, shared | {"resolution_kw": _NUMBER.validate_python(body.get("resolution_kw", 0))}, columns)


def alarm(body: object) -> Rows:
    """The row of an `alarm` message."""
    row = asdict(_ALARM.validate_python(body))
    newest, firm = row.pop("load") or {}, row.pop("firm") or {}
    row |= {"load_time": newest.get("time"), "load_kw": newest.get("kw"), "firm_state": firm.get("state")}
    return Rows(ALARMS, row)


def settlement(body: object) -> Rows | None:
    """The row of an event's result, or None if it has not been settled yet."""
    row = asdict(_SETTLEMENT.validate_python(body))
    workings = row.pop("workings") or {}
    row["held_payment"] = (workings.get("held") or {}).get("payment")
    row["currency"] = (workings.get("payment") or {}).get("currency")
    row["message"] = json.dumps(body, separators=(",", ":"), allow_nan=False)
    return Rows(SETTLEMENTS, row) if row["revision"] else None
