"""Where readings and weather come from, and how they are written."""

from typing import Literal, Self

from pydantic import Field, model_validator

from feedercast.config.fields import Table, TopicFilter

KILO = {"W": 1e-3, "kW": 1.0, "MW": 1e3, "Wh": 1e-3, "kWh": 1.0, "MWh": 1e3}


class Feed(Table):
    """The keys of a `[[meter]]` that has readings of its own."""

    topic: TopicFilter
    format: Literal["json", "number"]
    value: str | tuple[str, ...] | None = None
    time: str | None = None
    kind: Literal["power", "energy", "counter"]
    unit: Literal["W", "kW", "MW", "Wh", "kWh", "MWh"]
    scale: float = 1
    max_hold_seconds: float = Field(900, gt=0)
    interval_minutes: float | None = Field(None, gt=0, le=60)
    label: Literal["start", "end"] = "end"
    max_kw: float | None = Field(None, gt=0)

    @property
    def terms(self) -> tuple[str, ...]:
        return (self.value,) if isinstance(self.value, str) else self.value or ()

    @property
    def signs(self) -> tuple[float, ...]:
        """Whether each of a reading's values is added or subtracted."""
        return tuple(-1.0 if term.startswith("-") else 1.0 for term in self.terms) or (1.0,)

    @property
    def factor(self) -> float:
        """From the meter's own numbers to kW or kWh."""
        return KILO[self.unit] * self.scale

    @property
    def timed(self) -> bool:
        """Whether readings carry their own time."""
        return self.time is not None

    @property
    def hold_seconds(self) -> float:
        """How long a power sample stands with no successor; may be infinite."""
        return self.max_hold_seconds

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if self.unit.endswith("h") == (self.kind == "power"):
            units = "W, kW or MW" if self.kind == "power" else "Wh, kWh or MWh"
            raise ValueError(f"unit {self.unit} does not fit kind {self.kind}: use {units}")
        if self.kind == "energy" and self.interval_minutes is None:
            raise ValueError("kind energy needs interval_minutes, the length of each reading's interval")
        if not self.scale:
            raise ValueError("a scale of 0 would erase every reading: leave it out, or give the ratio")
        return self


class Weather(Table):
    topic: TopicFilter
    format: Literal["json", "open-meteo", "met-norway"] = "json"
