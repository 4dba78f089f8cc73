"""A model's settings: what `train --set` changes and `tune` searches."""

import json
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from feedercast.errors import ConfigError
from feedercast.series import WINDOW_HOURS
from feedercast_exporter.training.task import Recipe

Value = bool | int | float | str
Values = Mapping[str, Value]

Count = Annotated[int, Field(ge=1, le=100_000)]
Units = Annotated[int, Field(ge=1, le=1024)]
Hours = Annotated[int, Field(ge=1, le=WINDOW_HOURS)]
Lookback = Annotated[int, Field(ge=24, le=WINDOW_HOURS)]
Rate = Annotated[float, Field(gt=0, le=1)]
Dropout = Annotated[float, Field(ge=0, lt=1)]
Share = Annotated[float, Field(ge=0, le=1)]
Tolerance = Annotated[float, Field(ge=0, le=0.1)]  # of a gradient; with 0, training always reads the whole window

_MAX_BYTES = 65_536


@dataclass(frozen=True)
class Between:
    """A range to search; of whole numbers if its ends are."""

    low: float
    high: float
    log: bool = False

    def __str__(self) -> str:
        return f"{self.low:g} to {self.high:g}"


Space = Mapping[str, Between | tuple[Value, ...]]


class Settings(BaseModel):
    """The base of every model's settings: unknown names and numbers that are not finite are refused."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    SPACE: ClassVar[Space] = {}  # the values that `tune` tries


class Schedule(Settings):
    """What every published network has. Each gives these its paper's values."""

    learning_rate: Rate
    batch_size: Units
    epochs: Count  # at most
    patience: Count  # epochs without a better validation loss before stopping
    epoch_batches: Count | None = None  # ends an epoch before the examples do


class Overrides(Settings):
    """For a network that declares no settings. What is not given stays as the network has it."""

    learning_rate: Rate | None = None
    weight_decay: Share | None = None
    epochs: Count | None = None
    patience: Count | None = None

    SPACE: ClassVar[Space] = {
        "learning_rate": Between(3e-4, 1e-2, log=True),
        "weight_decay": Between(1e-3, 1.0, log=True),
    }

    def applied_to(self, recipe: Recipe) -> Recipe:
        """`recipe`, with each setting that was given in place of its own."""

        def optimizer() -> Any:
            own = recipe.optimizer()
            changes = self.model_dump(include={"learning_rate", "weight_decay"}, exclude_none=True)
            return own.from_config(own.get_config() | changes) if changes else own

        epochs, patience = self.epochs or recipe.epochs, self.patience or recipe.patience
        return replace(recipe, optimizer=optimizer, epochs=epochs, patience=patience)


_Kind = TypeVar("_Kind", bound=Settings)


def checked(kind: type[_Kind], given: Values) -> _Kind:
    """The settings of `kind` with the values `given`. Raises `ConfigError`, which names the first that is wrong."""
    try:
        settings = kind.model_validate(dict(given))
    except ValidationError as error:
        first = error.errors()[0]
        name = first["loc"][0]
        if first["type"] == "extra_forbidden":
            raise ConfigError(f"this model has no setting {name!r}: use {', '.join(kind.model_fields)}") from None
        raise ConfigError(f"setting {name} cannot be {first['input']!r}: {first['msg'].lower()}") from None
    for name, value in given.items():
        if isinstance(value, bool) and not isinstance(getattr(settings, name), bool):
            raise ConfigError(f"setting {name} cannot be {value}: give a number")
    return settings


def read_settings(path: Path) -> dict[str, Value]:
    """A TOML file of `name = value` lines, which may name its `model`."""
    with path.open("rb") as file:
        data = file.read(_MAX_BYTES + 1)
    cure = "give lines of `name = value`, as `feedercast tune` writes"
    if len(data) > _MAX_BYTES:
        raise ConfigError(f"{path} is too long for a settings file: {cure}")
    try:
        values = tomllib.loads(data.decode("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise ConfigError(f"{path} is not TOML ({error}): {cure}") from None
    for name, value in values.items():
        if not isinstance(value, Value):
            raise ConfigError(f"{path}: {name!r} is not a number, a word, true or false: {cure}")
    return values


def as_toml(values: Values) -> str:
    """`values` as lines of `name = value`, which `read_settings` reads back."""
    return "".join(f"{name} = {json.dumps(value)}\n" for name, value in values.items())
