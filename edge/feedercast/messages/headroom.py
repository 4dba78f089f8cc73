"""The body of `headroom`."""

from typing_extensions import TypedDict


class HeadroomPoint(TypedDict):
    """The further load that keeps a slot inside the ratings. Below 0, the load must fall. Null with no rating."""

    time: str
    import_kw: float | None
    export_kw: float | None


class HeadroomBody(TypedDict):
    """Counted from the forecast, which is without controlled load. It has no points if there is no forecast.

    `ratings` are the meters whose ratings are counted: this one and those above it. `risk` is this one's `alarm_risk`.
    """

    risk: float
    step_minutes: int
    ratings: list[str]
    warnings: list[str]
    points: list[HeadroomPoint]
