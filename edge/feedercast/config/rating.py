"""The keys of a `[[meter]]` that say how much load it may carry."""

import math
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from feedercast.config.fields import Table
from feedercast.config.transformer import Transformer

ALARM_RISK = 0.2
_LEAST_VOLTS = 100  # of any public supply, which is Japan's
_Factor = Annotated[float, Field(gt=0, le=3)]
_LIMITS, _UNITS = ("limit", "export_limit", "firm_limit"), ("kw", "kva", "amps")


class Limit(NamedTuple):
    """A limit as it is stated."""

    value: float
    unit: str  # "kw", "kva" or "amps"


class Rating(Table):
    """Limits for import, for export and with a transformer out, each in kW, kVA or amps, and how they vary."""

    limit_kw: float | None = Field(None, gt=0)
    limit_kva: float | None = Field(None, gt=0)
    limit_amps: float | None = Field(None, gt=0)
    export_limit_kw: float | None = None
    export_limit_kva: float | None = Field(None, ge=0)
    export_limit_amps: float | None = Field(None, ge=0)
    firm_limit_kw: float | None = Field(None, gt=0)
    firm_limit_kva: float | None = Field(None, gt=0)
    firm_limit_amps: float | None = Field(None, gt=0)
    transformer: Transformer | None = None
    volts: float | None = Field(None, gt=0)  # between lines if there are three phases
    phases: Literal[1, 3] = 3
    power_factor: float = Field(0.95, gt=0, le=1)
    limit_by_month: tuple[_Factor, ...] = ()  # a factor for each month, January first
    limit_by_temperature: tuple[tuple[float, _Factor], ...] = ()  # (degrees Celsius, factor)
    alarm_risk: float = Field(ALARM_RISK, gt=0, lt=1)

    @property
    def kva_per_amp(self) -> float:
        """The apparent power of one amp on every phase; 0 with no `volts`."""
        return math.sqrt(self.phases) * (self.volts or 0) / 1000

    @property
    def kw_per_kva(self) -> float:
        """Where nothing better is measured."""
        return self.power_factor

    @property
    def kw_per_amp(self) -> float:
        """Where nothing better is measured."""
        return self.kva_per_amp * self.power_factor

    @property
    def nominal_kw(self) -> tuple[float | None, float | None]:
        """The limits for import and for export, in kW at `power_factor`, before any factor. None if not given."""
        return self._nominal_kw("limit"), self._nominal_kw("export_limit")

    @property
    def has_limit(self) -> bool:
        """Whether anything limits the load while all plant is in service."""
        return self.nominal_kw != (None, None) or self.transformer is not None

    @property
    def is_rated(self) -> bool:
        """Whether there is any rating, be it only a firm one."""
        return self.has_limit or self.stated("firm_limit") is not None

    @property
    def is_in_kva_or_amps(self) -> bool:
        """Whether any limit is stated so that reactive power or currents bear on it."""
        return any(limit.unit != "kw" for limit in map(self.stated, _LIMITS) if limit)

    @property
    def is_constant_kw(self) -> bool:
        """Whether the limits are the same kW in every slot, whatever is measured."""
        return not (self.is_in_kva_or_amps or self.transformer or self.limit_by_month or self.limit_by_temperature)

    @property
    def firm(self) -> "Rating | None":
        """The rating with the largest transformer out. It holds for export too, unless that has a lower limit."""
        if (limit := self.stated("firm_limit")) is None:
            return None
        shared = {"volts", "phases", "power_factor", "limit_by_month", "limit_by_temperature", "alarm_risk"}
        keys = {key: getattr(self, key) for key in shared} | {f"limit_{limit.unit}": limit.value}
        export = self.stated("export_limit")
        if export and abs(self._kw(export)) < self._kw(limit):
            keys[f"export_limit_{export.unit}"] = export.value
        return Rating(**keys)

    def stated(self, name: str) -> Limit | None:
        """The `limit`, `export_limit` or `firm_limit`, if it is given."""
        for unit in _UNITS:
            if (value := getattr(self, f"{name}_{unit}")) is not None:
                return Limit(value, unit)
        return None

    def _nominal_kw(self, name: str) -> float | None:
        return self._kw(limit) if (limit := self.stated(name)) else None

    def _kw(self, limit: Limit) -> float:
        return limit.value * {"kw": 1, "kva": self.kw_per_kva, "amps": self.kw_per_amp}[limit.unit]

    @model_validator(mode="after")
    def _is_one_rating(self) -> Self:
        for limit in _LIMITS:
            given = [key for unit in _UNITS if getattr(self, key := f"{limit}_{unit}") is not None]
            if len(given) > 1:
                raise ValueError(f"{given[0]} and {given[1]} are the same limit: give one")
            if f"{limit}_amps" in given and not self.volts:
                raise ValueError("a limit in amps needs volts: the voltage between lines, such as 400 or 11000")
        if self.volts and self.volts < _LEAST_VOLTS:
            raise ValueError(f"volts is {self.volts:g}, which looks like kV: write {1000 * self.volts:g}")
        if (firm := self.stated("firm_limit")) and (whole := self.stated("limit")):
            leeway = 1 if firm.unit == whole.unit else self.power_factor  # which is only assumed
            if leeway * self._kw(firm) > self._kw(whole):
                raise ValueError("the firm limit is above the limit: it is the rating with the largest transformer out")
        if len(self.limit_by_month) not in (0, 12):
            raise ValueError(f"limit_by_month has {len(self.limit_by_month)} factors: give 12, January first")
        degrees = [degrees for degrees, _ in self.limit_by_temperature]
        if len(degrees) == 1 or degrees != sorted(set(degrees)):
            raise ValueError("limit_by_temperature needs two or more [degrees, factor] pairs, coldest first")
        if self.limit_by_month and degrees:
            raise ValueError("limit_by_month and limit_by_temperature would count the season twice: give one")
        if (self.limit_by_month or degrees) and not any(map(self.stated, _LIMITS)):
            raise ValueError("there is no limit to vary: give limit_kw, limit_kva or limit_amps")
        return self
