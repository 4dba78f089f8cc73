"""Where readings and weather come from, and how they are written."""

import math
import re
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any, Literal, Self
from zoneinfo import ZoneInfo

import jmespath
from jmespath.exceptions import JMESPathError
from jmespath.functions import Functions
from pydantic import Field, field_validator, model_validator

from feedercast.config.fields import Name, Table, TopicFilter
from feedercast.series import STEP_MINUTES
from feedercast.series.slots import ELECTRICAL, WEATHER

KILO = {"W": 1e-3, "kW": 1.0, "MW": 1e3, "Wh": 1e-3, "kWh": 1.0, "MWh": 1e3}
APPARENT = {"VA": 1e-3, "kVA": 1.0, "MVA": 1e3}
CURRENT = {"A": 1.0, "kA": 1e3}
REACTIVE = {"var": 1e-3, "kvar": 1.0, "Mvar": 1e3, "varh": 1e-3, "kvarh": 1.0, "Mvarh": 1e3}
_MULTIPLIERS = KILO | APPARENT | CURRENT | REACTIVE

USUAL_HOLD_SECONDS = 900
_LONGEST_INTERVAL_SECONDS = 3600  # between the readings of a counter or an energy meter

_SELF_TIMED = ("influx", "senml", "sparkplug")
_FORMATS_OF_KEY = {
    "value": ("json", *_SELF_TIMED),
    "reactive": ("json", *_SELF_TIMED),
    "currents": ("json", *_SELF_TIMED),
    "time": ("json", *_SELF_TIMED),
    "time_format": ("json",),
    "heartbeat": ("json", "number", "influx", "senml"),
    "timezone": ("json",),
    "quality": ("json",),
    "fewest_entries": ("json",),
    "measurement": ("influx",),
    "tags": ("influx",),
    "rebirth": ("sparkplug",),
}
_SPARKPLUG_TYPES = ("+", "#", "NBIRTH", "NDATA", "DBIRTH", "DDATA")


class Feed(Table):
    """The keys of a `[[meter]]` that has readings of its own."""

    topic: TopicFilter
    format: Literal["json", "number", "influx", "senml", "sparkplug", "feedercast"]
    value: str | tuple[str, ...] | None = None
    time: str | None = None
    time_format: str | None = None  # "dsmr" or a `strptime` pattern, for times that are neither ISO 8601 nor epochs
    timezone: str | None = None  # of times written without one, where it is not the site's
    quality: str | None = None
    good_quality: tuple[str | bool | int, ...] = Field(("good", "valid", "ok", True, 192), min_length=1)
    fewest_entries: int | None = Field(None, ge=0)  # that a sum() must add up; by default, as many as it has had
    measurement: str | None = None
    tags: dict[str, str | int] = Field(default_factory=dict)
    rebirth: bool = False
    kind: Literal["power", "energy", "counter"]
    unit: Literal["W", "kW", "MW", "Wh", "kWh", "MWh", "VA", "kVA", "MVA", "A", "kA"]
    scale: float = 1
    reactive: str | tuple[str, ...] | None = None  # as `value`, for the reactive power
    reactive_unit: Literal["var", "kvar", "Mvar", "varh", "kvarh", "Mvarh"] | None = None
    currents: str | tuple[str, ...] | None = None  # each phase's amps
    currents_scale: float | None = Field(None, gt=0)
    max_hold_seconds: float | None = Field(None, gt=0)
    heartbeat: TopicFilter | None = None  # messages here show that a source which sends only changes is alive
    interval_minutes: float | None = Field(None, gt=0, le=60)
    label: Literal["start", "end"] = "end"
    max_kw: float | None = Field(None, gt=0)

    @property
    def terms(self) -> tuple[str, ...]:
        """The entries of `value`, each with its leading "-" if it is subtracted. Empty for format `number`."""
        return _listed(self.value)

    @property
    def signs(self) -> tuple[float, ...]:
        """Whether each of a reading's values is added or subtracted."""
        if self.format == "feedercast":
            return (1.0, 0.0)  # the second is the slot's quality
        return tuple(-1.0 if term.startswith("-") else 1.0 for term in self.terms) or (1.0,)

    @property
    def factor(self) -> float:
        """The multiplier from the meter's own numbers to kW, or to kWh for energy and counters."""
        return _MULTIPLIERS[self.unit] * self.scale

    @property
    def channels(self) -> dict[str, "Feed"]:
        """What else its messages give, each as a feed of its own: "kvar", and for each phase "amps 1" and so on.

        A channel's `factor` leads to kvar or amps.
        """
        found = {}
        if self.reactive:
            unit = self.reactive_unit or self.unit.partition("W")[0] + "var"
            found["kvar"] = self._channel(self.reactive, unit, self.scale)
        if self.currents:
            scale = self.currents_scale or abs(self.scale)
            unit = self.unit if self.unit in CURRENT else "A"
            for phase, path in enumerate(_listed(self.currents), 1):
                found[f"amps {phase}"] = self._channel(path, unit, scale)
        return found

    def _channel(self, value: str | tuple[str, ...], unit: str, scale: float) -> "Feed":
        keys = {key: getattr(self, key) for key in Feed.model_fields}
        keys |= dict.fromkeys(("reactive", "currents", "max_kw", "fewest_entries"))
        if self.kind != "power" and not unit.endswith("h"):  # a sample that comes with each count or interval
            keys |= {"kind": "power", "max_hold_seconds": max(self.hold_seconds, _LONGEST_INTERVAL_SECONDS)}
        keys |= {"value": value, "unit": unit, "scale": scale}
        # Where a filter picks the value's point from a list, a channel has the time and quality of its own point.
        point, its_point = (_listed(paths)[0].removeprefix("-").rpartition("].")[0] for paths in (self.value, value))
        for key in ("time", "quality") if "[?" in point and its_point else ():
            keys[key] = keys[key] and keys[key].replace(point, its_point)
        return Feed.model_construct(**keys)

    @property
    def timed(self) -> bool:
        """Whether readings carry their own time."""
        if self.format == "feedercast":
            return True
        return self.time != "arrival" if self.format in _SELF_TIMED else self.time is not None

    @property
    def hold_seconds(self) -> float:
        """How long a power sample stands with no successor; may be infinite."""
        return self.max_hold_seconds or (math.inf if self.format == "sparkplug" else USUAL_HOLD_SECONDS)

    @property
    def holds_long(self) -> bool:
        """Whether a power sample may stand for longer than usual, as where only changes are reported."""
        return self.kind == "power" and (self.hold_seconds > USUAL_HOLD_SECONDS or self.heartbeat is not None)

    @model_validator(mode="before")
    @classmethod
    def _reads_slots(cls, keys: Any) -> Any:
        """Another site's slots are taken as the energy of intervals, which are named by their starts."""
        if not isinstance(keys, dict) or keys.get("format") != "feedercast":
            return keys
        for key, allowed in (("kind", ("power", "energy")), ("unit", ("kW", "kWh")), ("label", ("start",))):
            if keys.get(key, allowed[0]) not in allowed:
                raise ValueError(f"format feedercast is always the mean kW of the slot from its time: remove {key}")
        return {"interval_minutes": 60} | keys | {"kind": "energy", "unit": "kWh", "label": "start"}

    @field_validator("timezone")
    @classmethod
    def _is_a_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError(f"unknown time zone {name!r}: use an IANA name such as UTC or Europe/Oslo") from None
        return name

    @field_validator("time_format")
    @classmethod
    def _gives_a_time(cls, pattern: str) -> str:
        sample = datetime(2026, 11, 23, 17, 45, tzinfo=UTC)
        try:  # %Z is read and then ignored, which would misdate every reading
            fits = (
                "%Z" not in pattern and datetime.strptime(f"{sample:{pattern}}", pattern).replace(tzinfo=UTC) == sample
            )
        except (ValueError, re.error):
            fits = False
        if not fits and pattern != "dsmr":
            cure = 'write "dsmr", or a strptime pattern without %Z, such as "%d.%m.%Y %H:%M:%S"'
            raise ValueError(f"{pattern!r} does not give the date, the hour of 24 and the minute: {cure}")
        return pattern

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if self.unit.endswith("h") == (self.kind == "power"):
            units = "W, kW or MW" if self.kind == "power" else "Wh, kWh or MWh"
            raise ValueError(f"unit {self.unit} does not fit kind {self.kind}: use {units}")
        if self.kind == "energy" and self.interval_minutes is None:
            raise ValueError("kind energy needs interval_minutes, the length of each reading's interval")
        if self.heartbeat and self.kind != "power":
            raise ValueError(f"heartbeat keeps a power sample standing, which kind {self.kind} has not: remove it")
        if self.heartbeat and self.heartbeat[0] in "+#":
            raise ValueError("heartbeat would take any device's message for a sign of life: begin it with a name")
        if not self.scale:
            raise ValueError("a scale of 0 would erase every reading: leave it out, or give the ratio")
        if self.reactive and self.unit not in KILO:
            raise ValueError(f"reactive needs the active power in value, not {self.unit}: remove it, or read kW")
        if self.kind == "power" and (self.reactive_unit or "").endswith("h"):
            raise ValueError(f"reactive_unit {self.reactive_unit} does not fit kind power: use var, kvar or Mvar")
        if len(_listed(self.currents)) > 3:
            raise ValueError("currents has more than three paths: give one for each phase")
        return self

    @model_validator(mode="after")
    def _fits_the_format(self) -> Self:
        for key, formats in _FORMATS_OF_KEY.items():
            if getattr(self, key) not in (None, False, {}) and self.format not in formats:
                raise ValueError(f"format {self.format} has no use for {key}: remove it, or use format {formats[0]}")
        names = [term.removeprefix("-") for term in self.terms]
        if self.format not in ("number", "feedercast") and not (names and all(names)):
            raise ValueError(f"format {self.format} needs value, to say which number in the payload is the reading")
        if len(set(names)) < len(names):
            raise ValueError("value names the same thing twice: name each once")
        if "good_quality" in self.model_fields_set and not self.quality:
            raise ValueError("good_quality needs quality, the path to a reading's quality")
        if self.time_format and not self.time:
            raise ValueError("time_format needs time, the path to a reading's time")
        for key in ("reactive", "currents"):
            if not all(paths := [path.removeprefix("-") for path in _listed(getattr(self, key))]):
                raise ValueError(f"{key} has an empty path: name a number in the payload")
            if len(set(paths)) < len(paths):
                raise ValueError(f"{key} names the same thing twice: name each once")
        if self.format == "json":
            for key in ("value", "reactive", "currents", "time", "quality"):
                for path in _listed(getattr(self, key)):
                    _check_path(key, path.removeprefix("-"))
        elif self.time not in (None, "time", "timestamp") and (self.timed or self.format == "sparkplug"):
            otherwise = "" if self.format == "sparkplug" else ', or set it to "arrival"'
            raise ValueError(f"format {self.format} carries its own time: leave time out{otherwise}")
        if self.format == "feedercast" and self.interval_minutes not in STEP_MINUTES:
            raise ValueError("interval_minutes is the other site's step_minutes: give 60, 30 or 15")
        if self.format == "sparkplug":
            _check_sparkplug_topic(self.topic, self.rebirth)
        return self


def _listed(paths: str | tuple[str, ...] | None) -> tuple[str, ...]:
    return (paths,) if isinstance(paths, str) else paths or ()


def _check_path(key: str, path: str) -> None:
    try:
        tree = jmespath.compile(path).parsed
    except (JMESPathError, RecursionError):
        cure = """put double quotes round a key with spaces, colons or hyphens, as in 'params."em:0".power'"""
        raise ValueError(f"{key} {path!r} is no JMESPath: {cure}") from None
    if fault := _faulty_call(tree):
        raise ValueError(f"{key} {path!r}: {fault}")


def _faulty_call(node: Mapping[str, Any]) -> str | None:
    """JMESPath itself would find these only when a message came."""
    children = [child for child in node["children"] if isinstance(child, dict)]
    if node["type"] == "function_expression":
        if node["value"] not in Functions.FUNCTION_TABLE:
            return f"JMESPath has no function {node['value']}(): check its spelling"
        wanted = Functions.FUNCTION_TABLE[node["value"]]["signature"]
        if len(children) < len(wanted) or (len(children) > len(wanted) and not wanted[-1].get("variadic")):
            return f"{node['value']}() is given {len(children)} arguments: give it {len(wanted)}"
    return next(filter(None, map(_faulty_call, children)), None)


def _check_sparkplug_topic(topic: str, rebirth: bool) -> None:
    levels = topic.split("/")
    whole = len(levels) <= 5 and (len(levels) >= 4 or levels[-1] == "#")
    if levels[0] != "spBv1.0" or not whole or (len(levels) > 2 and levels[2] not in _SPARKPLUG_TYPES):
        raise ValueError(f"{topic!r} is no Sparkplug topic: write spBv1.0/GROUP/+/NODE, and /DEVICE if there is one")
    if rebirth and (len(levels) < 4 or {levels[1], levels[3]} & {"+", "#"}):
        raise ValueError("rebirth sends commands to plant: name the group and the node in topic, without wildcards")


class Weather(Table):
    """A `[[weather]]` table: a topic on which the site's weather comes, and its format."""

    topic: TopicFilter
    format: Literal["json", "open-meteo", "met-norway"] = "json"


class Input(Table):
    """An `[[input]]` table: a topic on which something that is known ahead comes, such as a schedule or a price."""

    name: str
    topic: TopicFilter
    meters: tuple[Name, ...] | None = Field(None, min_length=1)  # None is every meter

    @field_validator("name")
    @classmethod
    def _is_the_users_own(cls, name: str) -> str:
        if name in WEATHER:
            raise ValueError(f"{name} is weather: send it on a [[weather]] topic, or choose another name")
        if name in ("time", "load", "event", "quality") or name.split(" ")[0] in ELECTRICAL:
            raise ValueError(f"{name!r} already has a meaning: choose another name")
        if not (0 < len(name) <= 64 and name.isprintable() and name == " ".join(name.split())):
            raise ValueError(f"{name!r} cannot head a column: use up to 64 letters, digits and signs")
        return name
