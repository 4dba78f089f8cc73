"""What a check reports, in flags for a program and in a sentence for the operator."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntFlag
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from feedercast.series import HOUR, Series, iso

Kind = Literal["spike", "dropout", "outage", "stuck", "scale", "dead_part", "step"]

_FACTORS = (1e-6, 1e-3, 1e2, 1e3, 1e6)
_LEEWAY = 2.0  # how far the load itself may have changed along with its unit, as a ratio


class Flag(IntFlag):
    """Why a slot is not trusted. A step has no flag, because its load is real."""

    SPIKE = 1
    DROPOUT = 2
    OUTAGE = 4
    STUCK = 8
    SCALE = 16
    DEAD_PART = 32

    @property
    def names(self) -> list[str]:
        """The flags that are set, as a `load` message spells them."""
        return [str(flag.name).lower() for flag in self]


_CURES: dict[Kind, str] = {
    "spike": "if it recurs, check the meter and its wiring, or set max_kw",
    "dropout": "if it recurs, check the meter and its wiring",
    "outage": "check the supply and the meter, or set stuck_hours = 0 if the load may stop at any time",
    "stuck": "check the meter and whatever relays its readings, or set stuck_hours = 0 if the load can be flat",
    "scale": "check the meter's unit and scale, then mend the wrong slots, old or new, in the file or with "
    "`feedercast correct`",
    "dead_part": "check that part's meter, or set its stuck_hours = 0 if it may stand still",
    "step": "if no load was switched, check the meter's scale and its current transformers",
}


@dataclass(frozen=True)
class Finding:
    """A span of slots that a check has picked out. Times are seconds since the epoch."""

    kind: Kind
    start: int
    end: int
    kw: float  # a spike's furthest value, or else the value of one of the span's first slots
    usual_kw: float  # what the meter has read at that time of day; NaN if that is not known
    part: str | None = None  # the part of a sum that the figures are of

    def describe(self, goes_on: bool = False) -> str:
        """One sentence: what was found, why, what follows from it, and what to do. `goes_on` leaves out its end."""
        what = self.kind.replace("_", " ").replace("scale", "change of scale")
        if self.part:
            what += f" in part {self.part}" if self.kind in ("spike", "scale") else f" {self.part}"
        when = f"since {iso(self.start)}"
        if not goes_on and self.kind != "step":
            when = f"from {iso(self.start)} for {(self.end - self.start) / HOUR:g} h"
        usual = "" if math.isnan(self.usual_kw) else f", where {_kw(self.usual_kw)} is usual"
        effect = "taken as real" if self.kind == "step" else "left out of forecasts and baselines"
        cure, factor = _CURES[self.kind], unit_factor(self.kw, self.usual_kw)
        if factor and (goes_on or self.kind in ("scale", "step")):
            cure = f"that is about {factor:g} times the usual, so {_CURES['scale']}"
        return f"{what} {when} ({_kw(self.kw)}{usual}), {effect}: {cure}"


def unit_factor(kw: float, usual_kw: float) -> float | None:
    """The factor between units, such as 1000 or 0.001, by which `kw` is off `usual_kw`; None if there is none."""
    return next((each for each in _FACTORS if abs(usual_kw) / _LEEWAY < abs(kw) / each < abs(usual_kw) * _LEEWAY), None)


def flags_of(found: Iterable[Finding], series: Series) -> NDArray[np.uint8]:
    """A bit mask of `Flag` for each slot of `series`: 0 where it is sound, or missing."""
    flags = np.zeros(len(series), np.uint8)
    for finding in found:
        if finding.kind != "step":
            first, end = (max(0, (time - series.start) // series.step) for time in (finding.start, finding.end))
            flags[first:end] |= Flag[finding.kind.upper()].value
    flags[np.isnan(series.kw)] = 0
    return flags


def _kw(value: float) -> str:
    return f"{value + 0.0:,.0f} kW" if abs(value) >= 1000 else f"{value + 0.0:.3g} kW"
