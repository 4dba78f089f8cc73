"""The `[[meter]]` tables: meters with readings of their own, and sums of them."""

from collections.abc import Iterable
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from feedercast.config.feed import APPARENT, CURRENT, Feed
from feedercast.config.fields import Name, RelativePath, Table
from feedercast.config.rating import Rating
from feedercast.config.response import Contract
from feedercast.series.stuck import STUCK_HOURS


class Bundles(Table):
    """The paths of a meter's trained models, one for each kind of forecast. A meter needs none."""

    next_hour: RelativePath | None = None
    day_ahead: RelativePath | None = None
    peak: RelativePath | None = None


def _one_for_all(value: object) -> object:
    return {"next_hour": value, "day_ahead": value} if isinstance(value, str) else value


class Meter(Contract, Rating):
    """The keys that every `[[meter]]` has: its id, place in the network, limits, model and baselines."""

    id: Name
    parent: Name | None = None  # the meter that feeds this one
    controlled: tuple[Name, ...] = ()  # meters behind this one whose load is steered
    stuck_hours: float = Field(STUCK_HOURS, ge=0, le=24 * 14)
    model: Annotated[Bundles, BeforeValidator(_one_for_all)] = Bundles()
    runtime: Literal["auto", "onnx", "tflite"] = "auto"
    inputs: dict[str, Name] = Field(default_factory=dict)  # a model's past-only input -> the meter that measures it
    baselines: tuple[Name, ...] = ("high-5-of-10",)

    @property
    def parts(self) -> dict[str, float]:
        """Each meter that this one adds up, and whether it is added or subtracted. Empty but for a sum."""
        return {}


class FedMeter(Meter, Feed):
    """A meter with readings of its own, which come over MQTT."""

    @property
    def factor(self) -> float:
        """To kW or kWh. Amps and kVA go by `power_factor`. Three currents are the phases, whose mean counts."""
        if self.unit in CURRENT:
            return super().factor * self.kw_per_amp / (3 if self._reads_phases else 1)
        return super().factor * (self.kw_per_kva if self.unit in APPARENT else 1)

    @property
    def channels(self) -> dict[str, Feed]:
        """As a feed's. If `value` is the three phases' amps, those are its `currents` too."""
        if self._reads_phases and not self.currents:
            return self.model_copy(update={"currents": self.terms}).channels
        return super().channels

    @property
    def _reads_phases(self) -> bool:
        return self.unit in CURRENT and self.phases == 3 and self.signs == (1, 1, 1)

    @model_validator(mode="after")
    def _has_volts_for_amps(self) -> Self:
        if self.unit in CURRENT and not self.volts:
            raise ValueError(f"unit {self.unit} needs volts: the voltage between lines, such as 400 or 11000")
        return self


class SumMeter(Meter):
    """A meter whose load is other meters' loads, added or subtracted."""

    sum: tuple[str, ...] = Field(min_length=1)

    @property
    def parts(self) -> dict[str, float]:
        """Each part's id, and whether it is added or subtracted."""
        return signed_parts(self.sum)


def signed_parts(terms: Iterable[str]) -> dict[str, float]:
    """The ids in a `sum`, each with 1 if it is added and -1 if it is subtracted."""
    return {term.removeprefix("-"): -1.0 if term.startswith("-") else 1.0 for term in terms}


def _shape(table: object) -> str:
    return "<sum>" if isinstance(table, SumMeter) or (isinstance(table, dict) and "sum" in table) else "<fed>"


AnyMeter = Annotated[Annotated[FedMeter, Tag("<fed>")] | Annotated[SumMeter, Tag("<sum>")], Discriminator(_shape)]
