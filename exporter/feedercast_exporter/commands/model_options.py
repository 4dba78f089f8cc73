"""The options that choose a model, its settings, and how it is trained."""

import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from feedercast.errors import ConfigError
from feedercast.history import HistoryInput
from feedercast.series import Series, known_throughout
from feedercast_exporter.training.catalogue import CATALOGUE
from feedercast_exporter.training.settings import Values, read_settings

seed_option = click.option("--seed", default=0, show_default=True, type=click.IntRange(0, 2**31 - 1), metavar="N")
known_ahead_option = click.option(
    "--known-ahead", multiple=True, metavar="COLUMN", help="A column that was known ahead, like a plan; repeat it."
)


def read_with_inputs(history: HistoryInput, named: tuple[str, ...]) -> Series:
    """The history's slots, with the columns that are known ahead: those `named`, configured, or plainly so."""
    series = history.read()
    configured = history.config.input_names(history.meter) if history.config else ()
    with history.naming_file():
        return known_throughout(series, [*named, *(name for name in configured if name in series.inputs)])


def max_minutes_option(**details: Any) -> Callable[..., Any]:
    """`--max-minutes`, a positive number. `details` are those of `click.option`, such as `help`."""

    def check(_: click.Context, __: click.Parameter, minutes: float | None) -> float | None:
        if minutes is not None and math.isnan(minutes):
            raise click.BadParameter("give a number of minutes", param_hint="--max-minutes")
        return minutes

    return click.option(
        "--max-minutes", type=click.FloatRange(0, min_open=True), metavar="M", callback=check, **details
    )


def model_choice(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add --model, --settings and --set to a command, which gets `model` and the checked `settings` that were given."""

    @click.option("--model", type=click.Choice(list(CATALOGUE)), help="[default: the settings file's, or default]")
    @click.option("--settings", "path", type=click.Path(path_type=Path), metavar="TOML", help="As `tune` writes.")
    @click.option("--set", "pairs", multiple=True, metavar="NAME=VALUE", help="One setting; `models NAME` lists them.")
    @functools.wraps(command)
    def gather(*args: Any, model: str | None, path: Path | None, pairs: tuple[str, ...], **others: Any) -> Any:
        named, settings = chosen(model, path, pairs, "plcnet" if others.get("step_minutes") == "day" else "default")
        return command(*args, model=named, settings=settings, **others)

    return gather


def chosen(
    model: str | None, path: Path | None, pairs: tuple[str, ...], otherwise: str = "default"
) -> tuple[str, Values]:
    """The model, and those of its settings that the file and then the pairs give. It is `otherwise` if not named."""
    given = read_settings(path) if path else {}
    named = str(given.pop("model", model or otherwise))
    if named not in CATALOGUE:
        raise ConfigError(f"{path}: there is no model {named!r}: use one of {', '.join(CATALOGUE)}")
    if model not in (None, named):
        raise click.UsageError(f"--model {model} contradicts {path}, which is for {named}: leave one out")
    try:
        if given:
            CATALOGUE[named].settings(given)
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None
    for pair in pairs:
        name, equals, value = pair.partition("=")
        if not equals:
            raise click.BadParameter(f"{pair!r} has no value: write NAME=VALUE", param_hint="--set")
        given[name.strip()] = value.strip()
    try:
        settings = CATALOGUE[named].settings(given).model_dump(include=set(given)) if given else {}
    except ConfigError as error:
        raise click.BadParameter(str(error), param_hint="--set") from None
    return named, settings
