"""What a user can say about a history file. Whatever is left as None is worked out from the file."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from feedercast.config.meter import Meter

Kind = Literal["power", "energy", "counter"]
Label = Literal["start", "end"]
DateOrder = Literal["dmy", "mdy", "ymd"]

Tell = Callable[[str], None]
"""Takes a line for the user: what was assumed or, if it starts with `warning:`, what looks wrong."""


@dataclass(frozen=True)
class FileOptions:
    """Each field is the command-line option of the same name. A column is given by name, or by number from 1."""

    unit: str | None = None
    kind: Kind | None = None
    label: Label | None = None
    time_column: str | None = None
    load_column: str | None = None
    meter_column: str | None = None
    meter: str | None = None  # whose rows to read, if the table holds several meters
    meter_value: str | None = None  # as `meter`, but it must be there; "A,B,-C" adds and subtracts several
    file_timezone: str | None = None  # a zone or an offset, if times without one are not on the site's clock
    date_order: DateOrder | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    weather: tuple[Path, ...] = ()
    timezone_given: bool = True  # False when the calendar's zone is only a default
    voltage_kv: float | None = None  # between phases, for a load in amps
    power_factor: float | None = None  # of a load in kVA or amps
    columns: Mapping[str, str] | None = None  # if each meter has its own: the loads that are not headed by their ids
    multiplier: str | None = None  # a number, or the column that has one for each row
    quality_column: str | None = None  # or "none"
    quality_marks: str | None = None  # such as "3=estimated,9=missing"
    latest: int | None = None  # no option: a file with a load after this instant, in seconds since 1970, is refused
    # No option: the configured meters by id, for their `max_kw`, `volts` and `power_factor`.
    configured: Mapping[str, Meter] = field(default_factory=dict)
    daily: bool = False  # --step day: a row may stand for a whole local day, and is spread over its slots
