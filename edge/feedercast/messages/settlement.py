"""The bodies of the demand-response messages. Power is in kW, and times are ISO 8601 in UTC."""

from typing import Literal, NotRequired

from typing_extensions import TypedDict

State = Literal["provisional", "adjusted", "final", "unavailable", "cancelled"]


class Day(TypedDict):
    """A local day that a rule looked at."""

    date: str
    score: float | None  # what it was ranked by: kWh, or a correlation
    reason: NotRequired[str]  # why it was dropped
    for_day: NotRequired[str]  # the day that it is a like day of, if not the event's first


class WindowSlot(TypedDict):
    """A slot outside the event that the baseline rests on."""

    time: str
    actual: float
    unadjusted: NotRequired[float]


class Adjustment(TypedDict):
    """`raw` and `applied` are kW to add, or a factor to multiply by, before and after the rule's limits."""

    form: Literal["add", "multiply"]
    raw: float
    applied: float
    window: list[WindowSlot]
    date: NotRequired[str]  # the later day that it is for


class FrozenForecast(TypedDict):
    """The forecast as it was issued. No later reading or model changes it."""

    origin: str
    cutoff: str  # the latest origin that was allowed
    model: str
    checksums: list[str]
    warnings: list[str]
    points: list[dict[str, str | float]]


class PaymentTerms(TypedDict):
    """The order, the prices and the meter's contract. `rule` is the one that the meter is paid by."""

    order_kw: float
    price_per_kwh: float | None
    penalty_per_kwh: float | None
    currency: str | None
    rule: str
    scheme: dict[str, str | float | bool | None] | None


class UnusualWindow(TypedDict):
    """The mean load in an adjustment window that was unusual, and the part of the result that rests on it."""

    actual_kw: float
    usual_kw: float
    delivered_kwh: float
    payment: float | None


class Amounts(TypedDict):
    """What an event delivered, and with an order, what that earns."""

    delivered_kwh: float | None
    paid_kwh: NotRequired[float | None]
    shortfall_kwh: NotRequired[float | None]
    payment: NotRequired[float | None]


class Acceptance(TypedDict):
    """When a person settled a result as it stood, and why."""

    time: str
    reason: str


class Workings(TypedDict, total=False):
    """What an auditor needs besides the slots."""

    timezone: str
    step_minutes: int
    accept_estimates: bool
    parameters: dict[str, str | float | bool | None]
    working_day: bool
    days_used: list[Day]
    days_dropped: list[Day]
    adjustment: Adjustment
    later_adjustments: list[Adjustment]  # where each day of an event has its own
    before: list[WindowSlot]
    after: list[WindowSlot]
    forecast: FrozenForecast
    fixed_kw: dict[str, list[float]]
    nominated_at: str
    unusual_window: UnusualWindow
    doubts: list[str]  # each doubtful load that the amounts rest on
    held: Amounts  # what `accept` would settle, in a result that its doubts have made unavailable
    accepted: Acceptance
    payment: PaymentTerms
    available: list[list[str]]  # the start and end of each part of an availability window that counts


class EventPoint(TypedDict):
    """One slot of an event. `unadjusted` comes with an X-of-Y rule, quantiles with `model`, and kWh with an order."""

    time: str
    baseline: float | None
    actual: float | None
    unadjusted: NotRequired[float]
    p05: NotRequired[float]
    p10: NotRequired[float]
    p30: NotRequired[float]
    p50: NotRequired[float]
    p70: NotRequired[float]
    p90: NotRequired[float]
    p95: NotRequired[float]
    p01: NotRequired[float]
    p99: NotRequired[float]
    ordered_kwh: NotRequired[float]
    delivered_kwh: NotRequired[float]
    paid_kwh: NotRequired[float]


class SoFar(TypedDict):
    """The delivery beside the order, in those slots of an event under way that have closed and are measured."""

    until: str  # the end of the newest closed slot
    slots: int
    ordered_kwh: float
    delivered_kwh: float
    shortfall_kwh: float
    paid_kwh: float | None
    payment: float | None


class MeterOutcome(TypedDict):
    """A rated meter's peak in an event, with and without the delivery. Null is for want of its load."""

    meter: str
    peak_kw: float | None  # the lowest load, if export is what comes nearest to a limit
    peak_without_kw: float | None
    cleared: bool | None  # whether it stayed inside its rating
    firm_cleared: NotRequired[bool | None]


class Outcome(TypedDict, total=False):
    """With a final result, if the meter or one above it is rated. It may change within a revision, and pays nothing."""

    peak_kw: float | None  # these two are the meter's own, if it is rated
    peak_without_kw: float | None
    cleared: bool | None  # whether all of `ratings` are
    ratings: list[MeterOutcome]  # of the meter and those above it


OUTCOME_KEYS = tuple(Outcome.__annotations__)


class EventResult(Outcome):
    """An event's baseline under one rule, and in the end its settlement."""

    event: str
    rule: str
    start: str
    end: str
    state: State
    revision: int  # 0 until it is first settled
    points: list[EventPoint]
    delivered_kwh: float | None
    reason: str | None
    warnings: list[str]
    workings: Workings
    ordered_kwh: NotRequired[float]  # these four come with an order
    paid_kwh: NotRequired[float | None]
    shortfall_kwh: NotRequired[float | None]
    payment: NotRequired[float | None]
    so_far: NotRequired[SoFar]
    cause: NotRequired[str]  # why this revision replaces the one before


class BaselinePoint(TypedDict):
    """One slot of a day-ahead baseline."""

    time: str
    kw: float


class DayAheadBaseline(TypedDict):
    """A whole local day's baseline, before any adjustment. Without points, `reason` says why."""

    date: str
    rule: str
    state: Literal["provisional", "unavailable"]
    points: list[BaselinePoint]
    reason: str | None
    warnings: list[str]


def adjustments_of(workings: Workings) -> list[Adjustment]:
    """The adjustment of an event's first day, and those of any later ones."""
    return [*([workings["adjustment"]] if "adjustment" in workings else []), *workings.get("later_adjustments", ())]


def outside_slots(workings: Workings) -> list[WindowSlot]:
    """The slots outside an event whose load moves its baseline."""
    windows = (slot for adjustment in adjustments_of(workings) for slot in adjustment["window"])
    return [*windows, *workings.get("before", ()), *workings.get("after", ())]


def figure(value: float) -> float:
    """A number as it is published: to a milliwatt, and never minus zero."""
    return round(float(value), 6) + 0.0
