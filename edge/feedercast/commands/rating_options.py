"""The options that give a feeder's rating, for commands that read a history file."""

import functools
from collections.abc import Callable
from typing import Any

import click
from pydantic import ValidationError

from feedercast.alarm import ALARM_RISK, Rating
from feedercast.history import HistoryInput

RATING_OPTIONS = {  # by the meter's key that each stands for: what it takes, and its help
    "limit_kw": ("KW", "The file's rating.  [default: the meter's]"),
    "limit_kva": ("KVA", "The same, judged by the file's kvar or kVA."),
    "limit_amps": ("A", "The same, judged by the file's currents; needs --voltage-kv."),
    "export_limit_kw": ("KW", "Its rating for export, if that differs."),
    "firm_limit_kw": ("KW", "Its rating with the largest transformer out."),
    "firm_limit_kva": ("KVA", "The same in kVA."),
    "alarm_risk": ("P", f"That raises the alarm.  [default: {ALARM_RISK}]"),
}
_KEPT_WITH_ANOTHER_LIMIT = {"alarm_risk", "volts", "phases", "power_factor"}


def rating_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add `RATING_OPTIONS` to a command that has `history`. It gets `rating` in their place.

    That is the configured meter's rating, unless a limit is given. It may set no limit at all.
    """

    @functools.wraps(command)
    def gather(history: HistoryInput, **options: Any) -> Any:
        given = {key: value for key in RATING_OPTIONS if (value := options.pop(key)) is not None}
        meter = history.configured_meter
        kept = _KEPT_WITH_ANOTHER_LIMIT if given.keys() - _KEPT_WITH_ANOTHER_LIMIT else set(Rating.model_fields)
        if history.options.power_factor:
            given["power_factor"] = history.options.power_factor
        if history.options.voltage_kv:
            given["volts"] = 1000 * history.options.voltage_kv
        if "limit_amps" in given and not ("volts" in given or (meter and meter.volts)):
            raise click.UsageError("--limit-amps needs --voltage-kv, the voltage between phases")
        try:
            rating = Rating.model_validate((meter.model_dump(include=kept) if meter else {}) | given)
        except ValidationError as error:
            fault = error.errors()[0]
            if not fault["loc"]:
                raise click.UsageError(fault["msg"].removeprefix("Value error, ")) from None
            raise click.BadParameter(fault["msg"], param_hint=_flag(str(fault["loc"][0]))) from None
        return command(history=history, rating=rating, **options)

    decorated: Callable[..., Any] = gather
    for key, (metavar, text) in reversed(RATING_OPTIONS.items()):
        decorated = click.option(_flag(key), type=float, metavar=metavar, help=text)(decorated)
    return decorated


def _flag(key: str) -> str:
    return "--" + key.replace("_", "-")
