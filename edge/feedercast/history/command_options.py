"""The argument and options of every command that reads a history file."""

import functools
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, get_args

import click

from feedercast.config import Config, load_config
from feedercast.config.feed import APPARENT, CURRENT, KILO
from feedercast.config.meter import Meter
from feedercast.errors import ConfigError, HistoryError
from feedercast.history.options import DateOrder, FileOptions, Kind, Label
from feedercast.history.reader import read_history, read_meters
from feedercast.series.calendar import STEP_MINUTES, Calendar
from feedercast.series.slots import Series
from feedercast.series.stuck import STUCK_HOURS


@dataclass(frozen=True)
class HistoryInput:
    """History files that have not been read yet, and the site that they belong to."""

    paths: tuple[Path, ...]
    calendar: Calendar
    options: FileOptions
    config: Config | None = None

    @property
    def meter(self) -> str | None:
        """The id that --meter gave, if any."""
        return self.options.meter

    @property
    def timezone_given(self) -> bool:
        """Whether the user named the site's time zone, by option or by configuration."""
        return self.options.timezone_given

    @property
    def name(self) -> str:
        """What to call the series: the meter, or else the first file."""
        return self.meter or self.options.meter_value or self.paths[0].stem

    @property
    def configured_meter(self) -> Meter | None:
        """The configuration's only meter, or the one that --meter names, if there is such."""
        meters = self.config.meters if self.config else {}
        return next(iter(meters.values())) if len(meters) == 1 else meters.get(self.meter or "")

    @property
    def stuck_hours(self) -> float:
        """How long a flat load lasts before it counts as stuck: the configured meter's setting, or the default."""
        return self.configured_meter.stuck_hours if self.configured_meter else STUCK_HOURS

    def warn_without_timezone(self) -> None:
        """Say so on stderr if days will be counted in UTC."""
        if not self.timezone_given:
            _tell("no --timezone was given: days are counted in UTC, and miss the site's clock changes")

    @contextmanager
    def naming_file(self) -> Iterator[None]:
        """Put the file's name before any `HistoryError` that comes of using its slots."""
        try:
            yield
        except HistoryError as error:
            raise HistoryError(f"{self.paths[0]}: {error}") from None

    def read(self, latest: int | None = None) -> Series:
        """One meter's slots. What was assumed, and warnings, go to stderr.

        If a load is timed after `latest`, in seconds since 1970, a `HistoryError` names the first such rows.
        """
        return read_history(self.paths, self.calendar, replace(self.options, latest=latest), _tell)

    def read_meters(self, latest: int | None = None, columns: Mapping[str, str] | None = None) -> dict[str, Series]:
        """Every meter's slots, by the file's name for it. `latest` and `columns` are as in `FileOptions`."""
        return read_meters(self.paths, self.calendar, replace(self.options, latest=latest, columns=columns), _tell)


def _tell(line: str) -> None:
    click.echo(line, err=True)


def _choice(*words: str) -> "click.Choice[str]":
    return click.Choice(words, case_sensitive=False)


_PATH = click.Path(path_type=Path)
_SITE = (
    click.option("--config", "config_path", type=_PATH, help="The site's TOML file; stands for the next five."),
    click.option("--timezone", metavar="ZONE", help="The site's time zone, such as Europe/Oslo.  [default: UTC]"),
    click.option("--holidays", metavar="CODE", help="Country or subdivision, such as NO or GB-ENG."),
    click.option("--latitude", type=click.FloatRange(-90, 90), metavar="DEGREES", help="Degrees north."),
    click.option("--longitude", type=click.FloatRange(-180, 180), metavar="DEGREES", help="Degrees east."),
)
_FILE_OPTIONS = (
    click.option("--unit", type=_choice(*KILO, *APPARENT, *CURRENT), metavar="UNIT", help="Such as MW, kWh, kVA or A."),
    click.option("--multiplier", metavar="NUMBER", help="To multiply the load by; or the column that has it."),
    click.option("--voltage-kv", type=click.FloatRange(0.1, 1200), metavar="KV", help="Between phases, to read amps."),
    click.option("--power-factor", type=click.FloatRange(0.1, 1), metavar="PF", help="To read kVA or amps as kW."),
    click.option("--kind", type=_choice(*get_args(Kind)), help="Mean power, energy per row, or a running total."),
    click.option("--label", type=_choice(*get_args(Label)), help="Which end of its interval a row's time names."),
    click.option("--time-column", metavar="COLUMN", help="By name or number; DATE,HOUR if it is split."),
    click.option("--load-column", metavar="COLUMN", help="By name or number; IMPORT,-EXPORT adds several."),
    click.option("--meter-column", metavar="COLUMN", help="The column that says whose each row is."),
    click.option("--meter", metavar="ID", help="The meter's id; picks its rows from a table of several."),
    click.option("--meter-value", metavar="TEXT", help="The file's name for the meter; A,B,-C adds registers."),
    click.option("--quality-column", metavar="COLUMN", help="The column that marks bad values, or 'none'."),
    click.option("--quality-marks", metavar="MARKS", help="What its marks mean, as in 3=estimated,9=missing."),
    click.option("--file-timezone", metavar="ZONE", help="The file's clock if not the site's: a zone, or +01:00."),
    click.option("--date-order", type=_choice(*get_args(DateOrder)), help="How to read 01/02/03."),
    click.option("--decimal", type=_choice(".", ","), help="The decimal mark."),
    click.option("--separator", metavar="CHARACTER", help="What stands between cells; also 'tab' or 'space'."),
    click.option("--encoding", metavar="NAME", help="The code page, such as cp1251, if not Unicode."),
    click.option("--sheet", metavar="SHEET", help="One sheet or table of several, by name or number."),
)
_WEATHER = click.option("--weather", type=_PATH, multiple=True, metavar="FILE", help="A separate file of weather.")
_SITE_OPTIONS = ("timezone", "holidays", "latitude", "longitude", "step_minutes")


def history_input(command: Callable[..., Any], days: bool = False, optional: bool = False) -> Callable[..., Any]:
    """Add FILE... and the site's and the file's options to a command, which gets them as `history`.

    With `days`, --step may be `day`, which sets `history.options.daily` and leaves the slots as they were.
    With `optional`, there may be no file.
    """

    @functools.wraps(command)
    def gather(*args: Any, files: tuple[Path, ...], config_path: Path | None, **given: Any) -> Any:
        site = {name: value for name in _SITE_OPTIONS if (value := given.pop(name)) is not None}
        if daily := site.get("step_minutes") == "day":
            del site["step_minutes"]
        config = load_config(config_path) if config_path else None
        calendar = _configured_calendar(config, site) if config else _calendar(site)
        own = {name: given.pop(name) for name in FileOptions.__annotations__ if name in given}
        timezone_given = config is not None or "timezone" in site
        configured = config.meters if config else {}
        options = FileOptions(**own, timezone_given=timezone_given, configured=configured, daily=daily)
        return command(*args, history=HistoryInput(files, calendar, options, config), **given)

    files = click.argument(
        "files", metavar="[FILE]..." if optional else "FILE...", nargs=-1, required=not optional, type=_PATH
    )
    steps = click.Choice((*STEP_MINUTES, "day") if days else STEP_MINUTES)
    help_text = f"Minutes a slot{', or daily totals' if days else ''}.  [default: 60]"
    step = click.option("--step", "step_minutes", type=steps, help=help_text)
    return functools.reduce(
        lambda inner, add: add(inner), reversed([files, *_SITE, step, *_FILE_OPTIONS, _WEATHER]), gather
    )


def file_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add only the options that say how to read a file. The command gets each by its name in `FileOptions`."""
    return functools.reduce(lambda inner, add: add(inner), reversed(_FILE_OPTIONS), command)


def _calendar(site: dict[str, Any]) -> Calendar:
    if ("latitude" in site) != ("longitude" in site):
        raise click.UsageError("give both --latitude and --longitude, or neither")
    try:
        return Calendar(**site)
    except ConfigError as error:
        raise click.UsageError(str(error)) from None


def _configured_calendar(config: Config, site: dict[str, Any]) -> Calendar:
    for name, value in site.items():
        if str(value).upper() != str(configured := getattr(config.site, name)).upper():
            option, has = name.removesuffix("_minutes"), "none" if configured is None else configured
            raise click.UsageError(f"--{option} {value} contradicts the configuration, which has {has}: leave it out")
    return config.site.calendar
