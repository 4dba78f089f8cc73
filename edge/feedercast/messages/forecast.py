"""The bodies of the forecasts' topics."""

from typing import NotRequired

from typing_extensions import TypedDict

from feedercast.messages.alarm import AlarmWindow, LimitKeys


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


class FirmWindows(TypedDict):
    """The windows against the rating with the largest transformer out."""

    windows: list[AlarmWindow]


class OutlookWindows(TypedDict, total=False):
    """As the alarm's, for a rated meter. They are published again when an order changes them."""

    windows: list[AlarmWindow]
    firm: FirmWindows


class Outlook(ForecastBody, OutlookWindows):
    """The forecast to the end of `outlook_days`, and the peak of each day from tomorrow on."""

    days: list[OutlookDay]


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
