"""Options that several commands share."""

import functools
import os
from collections.abc import Callable, Container
from datetime import datetime
from math import inf
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource
from pydantic import ValidationError

from feedercast.config import Config, load_config
from feedercast.config.meter import FedMeter, SumMeter
from feedercast.config.site import Mqtt
from feedercast.errors import ConfigError
from feedercast.series.calendar import Calendar

FILE = click.Path(dir_okay=False, path_type=Path)
PACKAGED_CONFIG = Path("/etc/feedercast/site.toml")


def needed_config(given: Path | None = None) -> Path:
    """The configuration's path: as given, or else `$FEEDERCAST_CONFIG`, or else the Debian package's."""
    if path := given or os.environ.get("FEEDERCAST_CONFIG"):
        return Path(path)
    if not PACKAGED_CONFIG.parent.exists():
        raise click.UsageError("Missing option '--config': give the site's TOML file, or set FEEDERCAST_CONFIG.")
    return PACKAGED_CONFIG


config_option = click.option(
    "--config",
    "config_path",
    type=click.Path(path_type=Path),
    callback=lambda _, __, given: needed_config(given),
    help=f"The site's TOML file.  [default: $FEEDERCAST_CONFIG, or {PACKAGED_CONFIG}]",
)
meter_option = click.option("--meter", "meter_id", required=True, metavar="ID", help="The meter's id.")
json_option = click.option("--json", "as_json", is_flag=True, help="Write JSON.")


def tell(line: str) -> None:
    """Write a note or a line of progress to stderr."""
    click.echo(line, err=True)


def refuse_options(names: Container[str], why: str) -> None:
    """Stop if any option with one of these parameter names was given, since it would have no effect."""
    context = click.get_current_context()
    for option in context.command.params:
        is_given = context.get_parameter_source(str(option.name)) is ParameterSource.COMMANDLINE
        if is_given and isinstance(option, click.Option) and option.name in names:
            raise click.UsageError(f"{option.opts[-1]} {why}")


def span_options(since: str | None, until: str | None, calendar: Calendar) -> tuple[float, float]:
    """The instants that --since and --until give, each infinite if it is left out."""
    start = instant_option(since, calendar, "--since") if since else -inf
    end = instant_option(until, calendar, "--until") if until else inf
    if start > end:
        raise click.UsageError(f"--since {since} is after --until {until}: swap them")
    return start, end


def find_meter(config: Config, meter_id: str) -> FedMeter | SumMeter:
    """The configured meter with this id, or a `ConfigError` that lists those there are."""
    if meter_id not in config.meters:
        raise ConfigError(f"the configuration has no meter {meter_id!r}: use one of {', '.join(config.meters)}")
    return config.meters[meter_id]


def instant_option(text: str, calendar: Calendar, option: str) -> float:
    """Seconds since 1970 for an ISO 8601 date or time given to `option`. Without an offset, it is local to the site."""
    try:
        moment = datetime.fromisoformat(text)
        return (moment if moment.tzinfo else moment.replace(tzinfo=calendar.zone)).timestamp()
    except (ValueError, OverflowError):
        raise click.BadParameter(f"{text!r} is no time: write it as 2026-03-10T12:00:00Z", param_hint=option) from None


def broker_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add --config, --host, --port and the login and TLS options to a command, which gets them as `mqtt`."""

    @click.option("--config", "path", type=FILE, help="A site's TOML file, whose [mqtt] stands for the next nine.")
    @click.option("--host", metavar="NAME", help="The broker.  [default: 127.0.0.1]")
    @click.option("--port", type=click.IntRange(1, 65535), metavar="N", help="[default: 1883, or 8883 with TLS]")
    @click.option("--prefix", metavar="TOPIC", help="[default: feedercast]")
    @click.option("--username", metavar="NAME")
    @click.option("--password-file", type=FILE)
    @click.option("--tls/--no-tls", default=None, help="Implied by --ca-file and --cert-file.")
    @click.option("--ca-file", type=FILE, help="What the broker's certificate is checked against.")
    @click.option("--cert-file", type=FILE, help="Your client certificate.")
    @click.option("--key-file", type=FILE, help="Its key.")
    @functools.wraps(command)
    def gather(*args: Any, path: Path | None, **options: Any) -> Any:
        given = {key: value for key in Mqtt.model_fields if (value := options.pop(key, None)) is not None}
        return command(*args, mqtt=_broker(path, given), **options)

    return gather


def _broker(config_path: Path | None, given: dict[str, Any]) -> Mqtt:
    settings = load_config(config_path).mqtt.model_dump(exclude_unset=True) if config_path else {}
    if given.get("tls") or given.keys() & {"ca_file", "cert_file"}:
        settings = {"port": 8883} | settings | {"tls": True}
    if "password_file" in given:
        settings.pop("password_credential", None)
    try:
        return Mqtt.model_validate(settings | given)
    except ValidationError as error:
        raise click.UsageError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None
