"""The bodies of `load` and `load/recent`."""

from typing import Literal, NotRequired

from typing_extensions import TypedDict


class Load(TypedDict):
    """A closed slot. A later message for the same time corrects this one. `flags` is empty if the slot is sound."""

    time: str
    kw: float | None
    quality: Literal["measured", "estimated", "missing"]
    flags: list[str]
    event: NotRequired[bool]  # only there if the slot is in a demand-response or `exclude` event


class RecentLoad(TypedDict):
    """The slots of the last 48 hours, as they now stand."""

    step_minutes: int
    points: list[Load]
