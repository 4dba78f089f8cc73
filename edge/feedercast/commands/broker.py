"""The options with which a command at the control centre finds its broker."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
from pydantic import ValidationError

from feedercast.commands.options import FILE
from feedercast.config import load_config
from feedercast.config.site import Mqtt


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
