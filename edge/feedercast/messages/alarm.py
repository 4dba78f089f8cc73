"""The bodies of `alarm` and `hot-spot`."""

from typing import Literal, NotRequired

from typing_extensions import TypedDict

AlarmState = Literal["clear", "expected", "overloaded", "unknown"]


class LimitKeys(TypedDict, total=False):
    """The ratings that hold, in kW. Both are positive."""

    limit_kw: float
    export_limit_kw: float


class AlarmWindow(TypedDict):
    """A run of slots at risk, and the flexibility that would keep p90 (for export, p10) inside the limit.

    `ordered_kw` is the most that is ordered in any of them, at or under the meter, and the unmet need is what is left.
    """

    start: str
    end: str
    direction: Literal["import", "export"]
    risk: float
    need_kw: float
    need_kwh: float
    ordered_kw: NotRequired[float]
    unmet_kw: NotRequired[float]
    unmet_kwh: NotRequired[float]


class NewestLoad(TypedDict):
    """The newest slot that has a load."""

    time: str
    kw: float


class FirmAlarm(LimitKeys):
    """The same as the alarm, against the rating with the largest transformer out."""

    state: AlarmState
    windows: list[AlarmWindow]


class TransformerHeat(TypedDict):
    """By IEC 60076-7: now, and over the next 48 hours at the median load. Loss of life is in hours of normal life."""

    top_oil_c: float
    hot_spot_c: float
    hot_spot_limit_c: float
    peak_hot_spot_c: float
    loss_of_life_hours: float
    past_day_loss_of_life_hours: float


class HotSpotPoint(TypedDict):
    """Degrees Celsius at the end of the slot that starts at `time`, at the median load.

    `high_hot_spot_c` is for a load that keeps to p90, or for export p10.
    """

    time: str
    top_oil_c: float
    hot_spot_c: float
    high_hot_spot_c: float


class HotSpot(TypedDict):
    """A transformer's temperatures over the next 48 hours, if no load is shed."""

    step_minutes: int
    valid_until: str
    points: list[HotSpotPoint]


class Alarm(LimitKeys):
    """`overloaded` while `load` is past a limit, `expected` while there is a window in the next 48 hours.

    Otherwise it is `clear`, or `unknown` with no forecast, no load for a day, or a load held flat just under a limit.
    """

    state: AlarmState
    windows: list[AlarmWindow]
    load: NewestLoad | None
    warnings: list[str]
    firm: NotRequired[FirmAlarm]
    transformer: NotRequired[TransformerHeat]
