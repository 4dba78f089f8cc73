"""The table of substations: a row each, with columns named as the options of `train`."""

import re
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import dropwhile, islice
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError, ValidationInfo, field_validator

from feedercast.config import KILO, RelativePath, Table
from feedercast.errors import ConfigError
from feedercast.history import DateOrder, FileOptions, Kind, Label, Notes, Tell, open_sheets, quoted, read_history
from feedercast.series import STEP_MINUTES, Calendar, Series, known_throughout, measured_columns
from feedercast_exporter.training.catalogue import LOAD_MODELS

MAX_ROWS = 100_000
_ALIASES = {"id": "name", "substation": "name", "path": "file", "country": "holidays", "step_minutes": "step"}


class Substation(Table):
    """One row of the table, checked. `step` is in minutes."""

    name: str = Field(max_length=200)
    file: RelativePath
    timezone: str | None = None
    holidays: str | None = None
    latitude: float | None = Field(None, ge=-90, le=90)
    longitude: float | None = Field(None, ge=-180, le=180)
    step: int = 60
    model: str = "default"
    test_days: int = Field(28, ge=1, le=3660)
    limit_kw: float | None = Field(None, gt=0)
    export_limit_kw: float | None = None
    weather: RelativePath | None = None
    unit: str | None = None
    kind: Kind | None = None
    label: Label | None = None
    time_column: str | None = None
    load_column: str | None = None
    meter_column: str | None = None
    meter: str | None = None
    file_timezone: str | None = None
    multiplier: str | None = None
    date_order: DateOrder | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    @property
    def calendar(self) -> Calendar:
        """Its time zone, step, holidays and position."""
        if (self.latitude is None) != (self.longitude is None):
            raise ConfigError("give both latitude and longitude, or neither")
        return Calendar(self.timezone or "UTC", self.step, self.holidays, (), self.latitude, self.longitude)

    def read(self, tell: Tell) -> Series:
        """Its history file as slots. `tell` is given each note and warning."""
        given = self.model_dump(include={*FileOptions.__annotations__} - {"weather"})
        weather = (self.weather,) if self.weather else ()
        options = FileOptions(**given, weather=weather, timezone_given=self.timezone is not None)
        series = known_throughout(read_history(self.file, self.calendar, options, tell))
        for note in measured_columns(series, cure="give it a day of values past the last load"):
            tell(f"warning: {self.file}: {note}")
        return series

    @field_validator("latitude", "longitude", "limit_kw", "export_limit_kw", mode="before")
    @classmethod
    def _as_typed(cls, text: str, info: ValidationInfo) -> str:
        if "limit" in str(info.field_name) and re.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}", text):
            raise ValueError(f"{text} could be thousands or a fraction: write it with no mark, or fewer decimals")
        return "".join(text.split()).replace(",", ".").replace("\N{MINUS SIGN}", "-")

    @field_validator("step", "model", "unit", "decimal")
    @classmethod
    def _is_known(cls, value: object, info: ValidationInfo) -> object:
        known: Any = {"step": STEP_MINUTES, "model": LOAD_MODELS, "unit": KILO, "decimal": ".,"}[str(info.field_name)]
        if value not in [*known]:
            raise ValueError(f"{value!r} is not known: use one of {' '.join(map(str, known))}")
        return value


@dataclass(frozen=True)
class Row:
    """A row is understood only when its turn comes, so that a bad one fails alone."""

    name: str
    cells: Mapping[str, object]  # those that are not blank, by column
    folder: Path

    def substation(self) -> Substation:
        """The row, checked, or a `ConfigError` that names the column at fault."""
        try:
            return Substation.model_validate(
                {"file": f"{self.name}.csv", **self.cells}, context={"folder": self.folder}
            )
        except ValidationError as error:
            fault = error.errors()[0]
            cause = fault["msg"].removeprefix("Value error, ").replace("Input should", f"{fault['input']!r} should")
            raise ConfigError(f"column {fault['loc'][0]}: {cause}") from None


def read_table(path: Path, overrides: Mapping[str, object], tell: Tell) -> list[Row]:
    """CSV or the first sheet of a workbook. `overrides` stand in for columns, in every row."""
    notes = Notes(str(path), tell)
    lines = max((_lines(path, separator, notes) for separator in ",;\t|"), key=_known_columns)
    if not lines:
        raise notes.refusal("has no column name or file: start it with a header such as name,file,timezone,holidays")
    if not 1 < len(lines) <= MAX_ROWS + 1:
        raise notes.refusal(f"needs a header, and from 1 to {MAX_ROWS} substations under it")
    header, rows = _header(lines[0], notes), {}
    for number, line in enumerate(lines[1:], 1):
        cells = {key: cell for key, cell in zip(header, line, strict=False) if cell and key in Substation.model_fields}
        name = cells.get("name") or Path(cells.get("file", "")).stem
        if not name or name.casefold() in rows:
            raise notes.refusal(f"substation number {number} has no name, or another's: give each its own")
        if any(line[len(header) :]):
            raise notes.refusal(f"{quoted(name)} has more cells than the header: put quotes round any with a comma")
        rows[name.casefold()] = Row(name, {**cells, "name": name, **overrides}, path.parent)
    return list(rows.values())


def _lines(path: Path, separator: str, notes: Notes) -> list[list[str]]:
    """The rows that are not blank, from the header on."""
    with ExitStack() as files:
        sheets = open_sheets(path, FileOptions(separator=separator), notes, files)
        stripped = ([cell.strip() for cell in row] for sheet in sheets[:1] for row in sheet.rows())
        top = islice(filter(any, stripped), 2 * MAX_ROWS)
        return list(dropwhile(lambda row: not {"name", "file"} & {*_keys(row)}, top))


def _known_columns(lines: list[list[str]]) -> int:
    """The right separator is the one under which the header makes most sense."""
    return sum(key in Substation.model_fields for header in lines[:1] for key in _keys(header))


def _keys(header: list[str]) -> list[str]:
    keys = [re.sub(r"[\W_]+", "_", cell.lower()).strip("_").replace("time_zone", "timezone") for cell in header]
    return [_ALIASES[key] if key in _ALIASES and _ALIASES[key] not in keys else key for key in keys]


def _header(cells: list[str], notes: Notes) -> list[str]:
    keys = _keys(cells)
    if twice := [key for key in Substation.model_fields if keys.count(key) > 1]:
        raise notes.refusal(f"has two columns for {twice[0]}: remove one")
    if unused := [cell for cell, key in zip(cells, keys, strict=True) if cell and key not in Substation.model_fields]:
        notes.warn(f"these columns are not used: {quoted(*unused)}")
    return keys
