"""The body of `alarm`."""

from typing import Literal

from typing_extensions import TypedDict


class LimitKeys(TypedDict, total=False):
    """The ratings that hold, in kW. Both are positive."""

    limit_kw: float
    export_limit_kw: float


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
