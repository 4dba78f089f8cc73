"""A site's configuration, and reading it from TOML."""

import codecs
import re
import tomllib
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, ValidationError, ValidationInfo, field_validator, model_validator

from feedercast.config.feed import Input, Weather
from feedercast.config.fields import Table
from feedercast.config.meter import AnyMeter, FedMeter, Meter, SumMeter
from feedercast.config.misplaced_keys import idle_keys, unknown_key_cause
from feedercast.config.response import Response
from feedercast.config.site import Mqtt, Site
from feedercast.config.updates import Updates
from feedercast.errors import ConfigError
from feedercast.series.own_inputs import MOST_KNOWN_AHEAD

MAX_CONFIG_BYTES = 4 << 20

_TOML_CURES = {  # by what the faulty line holds
    "[\u2018-\u201f\xab\xbb]": "replace its curly quotes with straight ones",
    "[\xa0\u2000-\u200d\u202f\u3000\ufeff]": "replace its no-break spaces with plain ones",
    "[\u2013\u2212]": "replace its dash with a plain minus sign",
    "^```": "remove the lines of backticks around the text",
    r'"[^"]*\\': "put a path with backslashes in single quotes",
    r"=\s*-?\d+,\d": "write a number with a decimal point, and no commas",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"^[^=]*=\s*(?!true|false)[^\W\d]": "put text in double quotes",
}


class Config(Table):
    """A site's whole configuration file, with a field for each of its tables."""

    site: Site
    mqtt: Mqtt = Mqtt()
    meter: tuple[AnyMeter, ...] = Field(min_length=1)
    weather: tuple[Weather, ...] = ()
    input: tuple[Input, ...] = ()
    response: Response = Response()
    updates: Updates = Updates()

    @property
    def root(self) -> str:
        """What every topic of this site starts with."""
        return f"{self.mqtt.prefix}/{self.site.id}/"

    @cached_property
    def meters(self) -> dict[str, FedMeter | SumMeter]:
        """By id, with each meter after those under it: its parts, those it feeds and those it has as `controlled`."""
        by_id = {meter.id: meter for meter in self.meter}
        under = {meter.id: [*meter.parts, *meter.controlled] for meter in self.meter}
        for meter in self.meter:
            if meter.parent:
                under[meter.parent].append(meter.id)
        return {name: by_id[name] for name in TopologicalSorter(under).static_order()}

    @property
    def fed_meters(self) -> list[FedMeter]:
        """The meters that have readings of their own, in the file's order: all but the sums."""
        return [meter for meter in self.meter if isinstance(meter, FedMeter)]

    @property
    def warnings(self) -> list[str]:
        """The keys that have no effect. They do no harm, and so do not keep a daemon from starting."""
        return [f"meter {meter.id}: {idle}: remove it" for meter in self.meter for idle in idle_keys(meter)]

    def input_names(self, meter_id: str | None) -> list[str]:
        """The names of a meter's `[[input]]` tables, or with None those of all."""
        return [each.name for each in self.input if not meter_id or meter_id in (each.meters or (meter_id,))]

    def runtime_of(self, meter: Meter) -> Literal["auto", "onnx", "tflite"]:
        """The meter's runtime. "auto" takes one that other meters name, since a second runtime costs memory."""
        if meter.runtime != "auto":
            return meter.runtime
        named = {each.runtime for each in self.meter}
        return "tflite" if "tflite" in named else "onnx" if "onnx" in named else "auto"

    @field_validator("meter", mode="before")
    @classmethod
    def _other_sites_step_alike(cls, tables: Any, info: ValidationInfo) -> Any:
        """Another site's slots are as long as this one's, unless `interval_minutes` is given."""
        if not isinstance(tables, list) or "site" not in info.data:
            return tables
        step = {"interval_minutes": info.data["site"].step_minutes}
        return [
            step | each if isinstance(each, dict) and each.get("format") == "feedercast" else each for each in tables
        ]

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        ids = [meter.id for meter in self.meter]
        for meter in self.meter:
            if ids.count(meter.id) > 1:
                raise ValueError(f"two meters have the id {meter.id!r}: rename one")
            _check_other_meters(meter, ids)
            _check_inputs(meter, self.input_names(meter.id))
            self.response.check_meter(meter.id, meter.baselines, meter)
        for each in self.input:
            if unknown := [meter for meter in each.meters or () if meter not in ids]:
                raise ValueError(f"input {each.name}: there is no meter {unknown[0]!r}: use one of {', '.join(ids)}")
        try:
            _ = self.meters
        except CycleError as error:
            raise ValueError(self._loop_cause(error.args[1])) from None
        if self.site.clock == "data" and not any(meter.timed for meter in self.fed_meters):
            raise ValueError('clock = "data" needs readings that carry their time: set a meter\'s time')
        return self

    def _loop_cause(self, loop: list[str]) -> str:
        """Names each key that makes the loop, in which every meter is under the next."""
        by_id = {meter.id: meter for meter in self.meter}
        if all(lower in by_id[upper].parts for lower, upper in pairwise(loop)):
            return f"a sum contains itself ({' > '.join(loop)}): break the circle"
        links = []
        for lower, upper in pairwise(loop):
            if by_id[lower].parent == upper:
                links.append(f"the parent of {lower} is {upper}")
            else:
                links.append(f"{lower} is in the {'sum' if lower in by_id[upper].parts else 'controlled'} of {upper}")
        return f"meter {loop[0]} is under itself, in a loop ({', and '.join(links)}): remove one of these"


def _check_inputs(meter: Meter, names: list[str]) -> None:
    """Raises `ValueError` if `names`, of a meter's inputs known ahead, are too many or are not distinct."""
    if len(names) > MOST_KNOWN_AHEAD:
        raise ValueError(
            f"meter {meter.id} has {len(names)} [[input]] tables, and the limit is {MOST_KNOWN_AHEAD}: "
            "list in each the meters that follow it"
        )
    if twice := [name for name in names if names.count(name) > 1 or name in meter.inputs]:
        raise ValueError(f"meter {meter.id} has two inputs named {twice[0]!r}: rename one, or give it other meters")


def _check_other_meters(meter: FedMeter | SumMeter, ids: list[str]) -> None:
    """Raises `ValueError` if a key of `meter` names one that is not among `ids`, or names one twice."""
    if isinstance(meter, SumMeter) and len(meter.parts) < len(meter.sum):
        raise ValueError(f"meter {meter.id}: its sum names a meter twice: name each once")
    if len(set(meter.controlled)) < len(meter.controlled):
        raise ValueError(f"meter {meter.id}: controlled names a meter twice: name each once")
    named = {
        "sum": list(meter.parts),
        "inputs": list(meter.inputs.values()),
        "parent": [meter.parent] if meter.parent else [],
        "controlled": list(meter.controlled),
    }
    for key, others in named.items():
        for other in others:
            if other not in ids:
                cure = f"use one of {', '.join(ids)}"
                raise ValueError(f"meter {meter.id}: there is no meter {other!r} for its {key}: {cure}")


def read_config_file(path: Path) -> bytes:
    """The bytes of a configuration file, or a `ConfigError`."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_CONFIG_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"{path}: {error.strerror}: check the path and its permissions") from None
    if len(raw) > MAX_CONFIG_BYTES:
        raise ConfigError(f"{path}: larger than {MAX_CONFIG_BYTES >> 20} MB: check that this is the configuration")
    return raw


def parse_toml(raw: bytes, name: str) -> dict[str, Any]:
    """The tables of the file called `name`, or a `ConfigError`."""
    try:
        return tomllib.loads(_text(raw))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ConfigError(f"{name}: line {line} is not UTF-8: save the file as UTF-8") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ConfigError(f"{name}: {error}: {_toml_cure(_text(raw), str(error))}") from None


def validate_config(document: dict[str, Any], name: str, folder: Path) -> Config:
    """The configuration in these tables, whose paths start from `folder`, or a `ConfigError`."""
    try:
        return Config.model_validate(document, context={"folder": folder})
    except ValidationError as error:
        raise ConfigError(f"{name}: {_explain(error, document)}") from None


def _text(raw: bytes) -> str:
    """Decode as Windows editors save. Another code page is let pass in comment lines, where it can do no harm."""
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        lines = raw.decode("utf-16").encode().splitlines()
    else:
        lines = raw.removeprefix(codecs.BOM_UTF8).splitlines()
    return b"\n".join(b"" if line.lstrip().startswith(b"#") else line for line in lines).decode()


def _toml_cure(text: str, error: str) -> str:
    """The likeliest cure for a syntax error. The line itself is not shown, as it might hold a password."""
    number = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(number[1]) - 1 if number else -1]
    return next((cure for sign, cure in _TOML_CURES.items() if re.search(sign, line)), "mend the TOML there")


def _explain(error: ValidationError, document: dict[str, Any]) -> str:
    """The first fault in the user's terms. A misspelt key comes first, as it also causes a missing one."""
    fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    place, path, parent, table = [], [], document, document
    for key in fault["loc"]:
        if isinstance(key, int) and isinstance(table, list):
            table = table[key]
            place[-1] += f" {table['id']}" if isinstance(table, dict) and "id" in table else f" number {key + 1}"
        elif isinstance(table, dict) and (key in table or (key == fault["loc"][-1] and fault["type"] == "missing")):
            place.append(str(key))
            path.append(str(key))
            parent, table = table, table.get(str(key), {})
    match fault["type"]:
        case "extra_forbidden":
            cause = unknown_key_cause(Config, path, parent)
        case "missing":
            cause = "is required: add it"
        case "tuple_type" if place in (["meter"], ["weather"], ["input"]):
            cause = f"is a list of tables: write [[{place[0]}]]"
        case "literal_error" if isinstance(fault["input"], str) and fault["input"].isdigit():
            cause = f"should be {fault['ctx']['expected']}, with no quotes"
        case "value_error":
            cause = fault["msg"].removeprefix("Value error, ")
        case _:
            cause = f"{fault['msg'].replace('Input should', 'should').replace('tuple', 'list')}, not {fault['input']!r}"
    return ": ".join([*place, cause])
