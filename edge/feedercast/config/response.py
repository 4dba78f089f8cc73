"""The `[response]` table, and a meter's contract: how events are taken, settled and paid."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from feedercast.config.fields import Name, Table, TopicFilter
from feedercast.errors import ConfigError
from feedercast.series.calendar import Calendar

QUARTERS_A_DAY = 96


def _is_a_country(code: str) -> str:
    try:
        Calendar(holidays=code)
    except ConfigError as error:
        raise ValueError(str(error)) from None
    return code


class DayRule(Table):
    """An X-of-Y rule: the mean of `keep` of the last `days` eligible days, adjusted to the hours before the event."""

    name: Name
    days: int = Field(ge=1, le=120)
    keep: int = Field(ge=1)
    non_working_days: int | None = Field(None, ge=1, le=120)  # these two stand in for an event on a non-working day
    non_working_keep: int | None = Field(None, ge=1)
    day_kind: Literal["same", "working-or-any", "any", "saturdays-apart"] = "same"
    select: Literal["high", "mid", "low", "similar", "temperature"] = "high"
    rank_by: Literal["event", "day"] = "event"
    low_day_share: float = Field(0, ge=0, lt=1)
    look_back_days: int | None = Field(None, ge=1, le=366)
    adjustment: Literal["none", "add", "multiply"] = "none"
    adjustment_hours: int = Field(2, ge=1, le=12)
    adjustment_gap_hours: int = Field(0, ge=0, le=12)
    upward_only: bool = False
    cap: float | None = Field(None, ge=0, le=1)
    fewest_days: int | None = Field(None, ge=1)
    too_few_days: Literal["unavailable", "metered", "event-days"] = "unavailable"
    skip_day_before: bool = False
    clock_changes: Literal["local-time", "bsc"] = "local-time"
    adjust_once_a_day: bool = False
    missing_window: Literal["unavailable", "no-adjustment"] = "unavailable"
    floor_delivery: bool = False
    holidays: Annotated[str, AfterValidator(_is_a_country)] | None = None  # stand in for all of the site's own
    each_day: bool = False  # whether each local day has its own like days, or all have those of the event's start

    def as_published(self) -> dict[str, Any]:
        """The parameters as a result's workings list them. Those after `cap` are listed only where they are set."""
        keys = list(DayRule.model_fields)
        return self.model_dump(include=set(keys[: keys.index("cap") + 1])) | self.model_dump(exclude_defaults=True)

    def fewest(self, working: bool) -> int:
        """How many eligible days give a baseline at all, for an event on a working day or on another."""
        keep, days = self.x_of_y(working)
        return min(days, self.fewest_days or (keep if self.select == "temperature" else (days + 1) // 2))

    def x_of_y(self, working: bool) -> tuple[int, int]:
        """How many days to keep, and of how many, for an event on a working day or on another."""
        if working or self.non_working_days is None or self.non_working_keep is None:
            return self.keep, self.days
        return self.non_working_keep, self.non_working_days

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if (self.non_working_days is None) != (self.non_working_keep is None):
            raise ValueError("give both non_working_days and non_working_keep, or neither")
        for keep, days in (self.x_of_y(True), self.x_of_y(False)):
            if keep > days:
                raise ValueError(f"cannot keep {keep} of {days} days: keep at most {days}")
            if self.select == "mid" and (days - keep) % 2:
                raise ValueError(f"the middle {keep} of {days} days is lopsided: drop an even number")
        keys = {"adjustment_hours", "adjustment_gap_hours", "upward_only", "cap", "adjust_once_a_day", "missing_window"}
        shaping = self.model_dump(include=keys, exclude_defaults=True)
        if self.adjustment == "none" and shaping:
            raise ValueError(f'{next(iter(shaping))} shapes an adjustment: set adjustment to "add" or "multiply"')
        return self


# fmt: off
PRESETS = (
    DayRule(name="high-5-of-10", keep=5, days=10, day_kind="working-or-any", rank_by="day",
            adjustment="add", upward_only=True),
    DayRule(name="similar-5-of-10", keep=5, days=10, day_kind="working-or-any", select="similar", rank_by="day",
            adjustment="add"),
    DayRule(name="daily-profile", keep=1, days=1, day_kind="any",
            adjustment="multiply", adjustment_hours=1),
    DayRule(name="10-in-10", keep=10, days=10, non_working_keep=4, non_working_days=4,
            adjustment="multiply", adjustment_hours=3, adjustment_gap_hours=1, cap=0.2),
    DayRule(name="high-4-of-5", keep=4, days=5, non_working_keep=2, non_working_days=3, low_day_share=0.25,
            adjustment="add", adjustment_hours=3, adjustment_gap_hours=1),
    DayRule(name="mid-8-of-10", keep=8, days=10, non_working_keep=2, non_working_days=4, select="mid"),
    DayRule(name="dfs", keep=10, days=10, non_working_keep=2, non_working_days=4, select="mid", rank_by="day",
            look_back_days=60, fewest_days=5, too_few_days="metered", clock_changes="bsc",
            holidays="GB-ENG", each_day=True),
    DayRule(name="bl01", keep=10, days=10, non_working_keep=2, non_working_days=4, select="mid", rank_by="day",
            look_back_days=60, fewest_days=5, too_few_days="metered", clock_changes="bsc",
            adjustment="add", adjustment_hours=3, adjustment_gap_hours=1, adjust_once_a_day=True,
            missing_window="no-adjustment", holidays="GB-ENG", each_day=True),
)
# fmt: on
_OTHER_RULES = ("average", "model", "zero", "fixed", "nominated")
_REPLACEABLE_RULES = ("dfs", "bl01", "zero", "fixed", "nominated")  # sites had rules of their own by these names


class Scheme(Table):
    """A `[[response.scheme]]` table: the share of a slot's order that is paid, given the share that was delivered."""

    name: Name
    grace: float = Field(0, ge=0, lt=1)  # delivery that is short by no more than this share is paid in full
    multiplier: float = Field(1, ge=0, le=100)  # beyond the grace, the payment falls this many times as fast
    over_delivery: float = Field(0, ge=0, le=100)  # the share beyond the order that is paid too
    penalty: bool = False  # whether the shortfall is charged, at the event's `penalty_per_kwh`
    availability_grace: float | None = Field(None, ge=0, le=1)  # None where availability is not paid
    decimals: int = Field(2, ge=0, le=6)  # of a payment


SCHEMES = (
    Scheme(name="gb-dno", grace=0.05, multiplier=3, availability_grace=0.05),
    Scheme(name="gb-dno-ou", grace=0.1, multiplier=2),
    Scheme(name="uftp", penalty=True),
)


def _fills_a_day(kw: tuple[float, ...]) -> tuple[float, ...]:
    if not kw or QUARTERS_A_DAY % len(kw):
        raise ValueError(f"{len(kw)} values do not divide a day into quarter hours: give 1, 24, 48 or 96")
    return kw


DayProfile = Annotated[
    tuple[Annotated[float, Field(ge=-1e9, le=1e9)], ...],
    BeforeValidator(lambda kw: kw if isinstance(kw, list | tuple) else (kw,)),
    AfterValidator(_fills_a_day),
]


class FixedProfile(Table):
    """A fixed baseline in kW, for each of some equal parts of a local day from midnight on."""

    working: DayProfile
    non_working: DayProfile


def _one_for_every_day(kw: object) -> object:
    return kw if isinstance(kw, dict | FixedProfile | None) else {"working": kw, "non_working": kw}


class Contract(Table):
    """The keys of a `[[meter]]` that say how it is paid."""

    payment: Name | None = None
    fixed_kw: Annotated[FixedProfile | None, BeforeValidator(_one_for_every_day)] = None


class OpenAdr(Table):
    """The `[response.openadr]` table: where OpenADR 3 events come, and which signals and meters they concern."""

    topics: tuple[TopicFilter, ...] = ()
    signals: tuple[str, ...] = Field(("SIMPLE", "DISPATCH_SETPOINT", "DISPATCH_SETPOINT_RELATIVE"), min_length=1)
    targets: dict[str, tuple[Name, ...]] = Field(default_factory=dict)  # the server's name for a resource -> meters


class Response(Table):
    """The `[response]` table: the rules for baselines, and how long settlements are revised and kept."""

    accept_estimates: bool = False
    look_back_days: int = Field(45, ge=1, le=366)
    arrival_is_notice: bool = False
    revise_days: int = Field(35, ge=1, le=366)
    retain_days: int = Field(14, ge=1, le=366)
    keep_years: int = Field(10, ge=1, le=100)
    currency: str | None = Field(None, pattern=r"^[A-Z]{3}$")
    rule: tuple[DayRule, ...] = ()
    scheme: tuple[Scheme, ...] = ()
    openadr: OpenAdr = OpenAdr()

    @property
    def day_rules(self) -> list[DayRule]:
        """The presets and the user's own, each with its look-back filled in."""
        return [
            rule.model_copy(update={"look_back_days": rule.look_back_days or self.look_back_days})
            for rule in {rule.name: rule for rule in (*PRESETS, *self.rule)}.values()
        ]

    @property
    def rule_names(self) -> tuple[str, ...]:
        """Every name that a meter's `baselines` may hold."""
        return tuple(dict.fromkeys((*(rule.name for rule in (*PRESETS, *self.rule)), *_OTHER_RULES)))

    @property
    def schemes(self) -> dict[str, Scheme]:
        """The preset payment schemes and the user's own, by name."""
        return {scheme.name: scheme for scheme in (*SCHEMES, *self.scheme)}

    def check_meter(self, meter_id: str, baselines: tuple[str, ...], contract: Contract) -> None:
        """Raise `ValueError` if a meter names a rule or a scheme that there is not, or lacks what one needs."""
        for rule in baselines:
            if rule not in (rules := self.rule_names):
                raise ValueError(f"meter {meter_id}: there is no baseline {rule!r}: use one of {', '.join(rules)}")
        if "fixed" in baselines and not contract.fixed_kw and all(rule.name != "fixed" for rule in self.rule):
            raise ValueError(f"meter {meter_id}: the baseline 'fixed' needs a load: add fixed_kw")
        if (scheme := contract.payment) not in (None, *self.schemes):
            raise ValueError(f"meter {meter_id}: there is no payment {scheme!r}: use one of {', '.join(self.schemes)}")
        if scheme and not baselines:
            raise ValueError(f"meter {meter_id}: payment needs a rule to pay by: name one in baselines")

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if len(self.schemes) < len(SCHEMES) + len(self.scheme):
            raise ValueError("two payment schemes have one name: give yours a name of its own")
        built_in = (*(rule.name for rule in PRESETS), *_OTHER_RULES)
        taken = [name for name in built_in if name not in _REPLACEABLE_RULES] + [rule.name for rule in self.rule]
        for rule in self.rule:
            if taken.count(rule.name) > 1:
                raise ValueError(f"there is already a rule {rule.name!r}: give yours another name")
            if max(rule.days, rule.non_working_days or 0) > (rule.look_back_days or self.look_back_days):
                raise ValueError(f"rule {rule.name} wants more days than it looks back: raise its look_back_days")
        return self
