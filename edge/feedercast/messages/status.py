"""The body of `status`."""

from typing import Literal, NotRequired

from typing_extensions import TypedDict

from feedercast.validation import Kind

Health = Literal["waiting", "ok", "stale", "stuck", "skewed"]


class Tally(TypedDict):
    """What has come in since the store was made."""

    accepted: int
    duplicates: int
    refused: int
    refused_by_reason: dict[str, int]
    last_refusal: str | None
    last_refusal_by_reason: NotRequired[dict[str, str]]


class Skill(TypedDict):
    """Recent error, weighted towards the last week. Naive is the last value, or the same time a day before."""

    slots: int
    mae_kw: float
    naive_mae_kw: float
    coverage_80: float


class Flagged(TypedDict):
    """A span of slots that validation has picked out. A step is real load, and its slots have no flag."""

    kind: Kind
    start: str
    end: str


class UnpaidEvent(TypedDict):
    """An event that has no result to publish. `kw` is the load that a `transfer` switches."""

    id: str
    kind: Literal["exclude", "transfer"]
    start: str
    end: str
    kw: float | None


class MeterStatus(TypedDict):
    """One meter's health."""

    state: Health
    detail: str | None
    last_reading: str | None
    skew_seconds: float | None
    closed_until: str | None
    model: str | None
    warnings: list[str]
    readings: Tally
    accuracy: dict[str, Skill]
    problems: NotRequired[list[str]]
    flagged: NotRequired[list[Flagged]]
    unpaid_events: NotRequired[list[UnpaidEvent]]
    under: NotRequired[list[str]]  # the meters that it feeds directly, or adds up
    controlled: NotRequired[list[str]]  # the meters that its forecasts leave out; a leading `-` is the sign


class RecentChange(TypedDict):
    """A change of the last week to the site's settings or its past. `meter` is null for the whole site."""

    time: str
    meter: str | None
    text: str


class Gateway(TypedDict):
    """Which gateway speaks for the site. Its store has served it `since`, and this run of its daemon `started`."""

    host: str
    since: str
    started: str
    connection: int  # counts this run's attempts to connect


class Configuration(TypedDict):
    """The SHA-256 of the file that the daemon runs, and of the last that was pushed; and why that one is set aside."""

    digest: str
    source: Literal["local", "pushed"]
    last_pushed: str | None
    set_aside: str | None


class Inventory(TypedDict, total=False):
    """What a daemon runs. `bundles` has the SHA-256 of each, by meter and job."""

    configuration: Configuration
    bundles: dict[str, dict[str, str]]


class Status(Inventory):
    """The site's health. The message that the broker sends if the daemon dies has no `problems` or `meters`."""

    state: Literal["online", "offline"]
    version: str
    gateway: NotRequired[Gateway]
    problems: NotRequired[list[str]]
    meters: NotRequired[dict[str, MeterStatus]]
    weather: NotRequired[Tally]
    inputs: NotRequired[Tally]
    outside: NotRequired[Tally]
    events: NotRequired[Tally]
    changes: NotRequired[list[RecentChange]]
    timezone: NotRequired[str]
    step_minutes: NotRequired[int]
    latitude: NotRequired[float | None]
    longitude: NotRequired[float | None]
