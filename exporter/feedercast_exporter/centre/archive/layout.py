"""The archive's tables, and which file a row belongs in.

A row's key decides its file, so a correction replaces it there, and no reader ever sees both. Ids are only in columns:
in a path, `007` would be read back as a number, and `Mill` and `mill` would be one folder on some disks.
"""

import json
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import pyarrow as pa
from pyarrow import compute

from feedercast.errors import FeedercastError
from feedercast.forecast import QUANTILE_NAMES

FORMAT = 1
FORMAT_FILE = "archive.json"
METERS_A_PART = 50  # so that a file can be rewritten in little memory, whatever the size of the fleet or of a site
INSTANT = pa.timestamp("us", "UTC")
_ISSUED = compute.field("issued")


class ArchiveError(FeedercastError):
    """The archive cannot be opened or written."""


@dataclass(frozen=True)
class Table:
    """One table. Of two rows with one `key`, the one that is greater in `precedence` stands, or else the later."""

    name: str
    schema: pa.Schema
    key: tuple[str, ...]  # and the order of the rows
    dated_by: str | None = None  # the column that picks a row's month and file
    days_a_file: int = 31
    precedence: tuple[compute.Expression, ...] = (_ISSUED,)

    def file(self, part: int, seconds: float = 0) -> str:
        """The path, within the archive, for a row of a meter in `part` whose `dated_by` is `seconds` since 1970."""
        if not self.dated_by:
            return f"{self.name}/part-{part:04}.parquet"
        day = datetime.fromtimestamp(seconds, UTC)
        first_day = day.day - (day.day - 1) % self.days_a_file
        return f"{self.name}/month={day:%Y-%m}/day-{first_day:02}-part-{part:04}.parquet"


def _columns(**kinds: pa.DataType) -> pa.Schema:
    return pa.schema({"site": pa.string(), "meter": pa.string(), **kinds, "issued": INSTANT})


def _numbers(*names: str) -> dict[str, pa.DataType]:
    return dict.fromkeys(names, pa.float64())


_FORECAST = _columns(
    origin=INSTANT,
    time=INSTANT,
    lead_minutes=pa.int32(),
    **_numbers(*QUANTILE_NAMES, "overload_risk", "limit_kw", "export_limit_kw", "resolution_kw"),
    model=pa.string(),
    warnings=pa.string(),
)
_BY_LEAD = ("lead_minutes", "site", "meter", "origin")  # a query for one lead then skips most of each file
_EXACT = (_ISSUED, compute.field("resolution_kw") == 0)  # a whole forecast stands before its packed copy
_WINDOW = pa.struct(
    {"start": INSTANT, "end": INSTANT, "direction": pa.string()}
    | _numbers("risk", "need_kw", "need_kwh", "ordered_kw", "unmet_kw", "unmet_kwh")
)

METERS = Table(
    "meters",
    _columns(
        timezone=pa.string(),
        step_minutes=pa.int32(),
        holidays=pa.string(),
        **_numbers("latitude", "longitude", "limit_kw", "export_limit_kw", "alarm_risk"),
        controlled=pa.list_(pa.string()),
        part=pa.int32(),
    ),
    ("site", "meter"),
    precedence=(),
)
LOADS = Table(
    "loads",
    _columns(time=INSTANT, kw=pa.float64(), quality=pa.string(), flags=pa.string(), event=pa.bool_()),
    ("site", "meter", "time"),
    dated_by="time",
)
INPUTS = Table(
    "inputs",
    _columns(name=pa.string(), time=INSTANT, value=pa.float64()),
    ("site", "meter", "name", "time"),
    dated_by="time",
)
FORECASTS = Table("forecasts", _FORECAST, _BY_LEAD, dated_by="origin", days_a_file=1, precedence=_EXACT)
OUTLOOKS = Table("outlooks", _FORECAST, _BY_LEAD, dated_by="origin", days_a_file=8, precedence=_EXACT)
ALARMS = Table(
    "alarms",
    _columns(
        state=pa.string(),
        firm_state=pa.string(),
        load_time=INSTANT,
        **_numbers("load_kw", "limit_kw", "export_limit_kw"),
        windows=pa.list_(_WINDOW),
    ),
    ("site", "meter", "issued"),
    dated_by="issued",
    precedence=(),
)
SETTLEMENTS = Table(
    "settlements",
    _columns(
        event=pa.string(),
        rule=pa.string(),
        start=INSTANT,
        end=INSTANT,
        state=pa.string(),
        revision=pa.int32(),
        **_numbers("delivered_kwh", "ordered_kwh", "paid_kwh", "shortfall_kwh", "payment", "held_payment"),
        currency=pa.string(),
        reason=pa.string(),
        message=pa.string(),
    ),
    ("site", "meter", "event", "rule"),  # not dated, since a revision may move the start
    precedence=(compute.field("revision"), _ISSUED),
)
TABLES = {table.name: table for table in (METERS, LOADS, INPUTS, FORECASTS, OUTLOOKS, ALARMS, SETTLEMENTS)}


def check_format(folder: Path) -> None:
    """Raise `ArchiveError` unless `folder` is an archive that this release can use."""
    path = folder / FORMAT_FILE
    try:
        found = json.loads(path.read_bytes())["format"]
    except (FileNotFoundError, NotADirectoryError):
        raise ArchiveError(f"{folder} is no archive: give the folder that `feedercast archive --to` fills") from None
    except (ValueError, LookupError, TypeError):
        raise ArchiveError(f'{path} is damaged: write {{"format": {FORMAT}}} in it') from None
    if found != FORMAT:
        raise ArchiveError(f"{folder} has format {found!r:.20}, and this release knows {FORMAT}: upgrade feedercast")
