"""The archive's forecasts set against its loads, by DuckDB, with the definitions that `backtest` uses.

The archive is scored a few meters at a time, so memory grows with neither the fleet nor the period. DuckDB is handed
tables, and never a path or an id in a query's text. Times are seconds since 1970.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import duckdb
import numpy as np
import pyarrow as pa
from pyarrow import compute

from feedercast.alarm import ALARM_RISK, SlotLimits, risks
from feedercast.config import signed_parts
from feedercast.forecast import HORIZON_HOURS, QUANTILE_NAMES
from feedercast.series import DAY, HOUR
from feedercast_exporter.centre.archive import Archive, ArchivedMeter
from feedercast_exporter.centre.archive.layout import METERS_A_PART
from feedercast_exporter.evaluation.metrics import skill_percent

Database = duckdb.DuckDBPyConnection

USUAL_LEADS = {"1h": HOUR, "1d": DAY, "7d": 7 * DAY}
TREND_NEEDS_DAYS = 14  # so that each half has every day of the week
_NAIVE = ("last_value", "yesterday", "last_week")
_NAIVE_REACH = 8 * DAY  # the most by which last week's slot lies further back than the lead
_LIMITS, _NO_LIMIT_KW = ("limit_kw", "export_limit_kw"), 1e15
_PARTS_AT_ONCE = 2  # a quarter of one takes about 250 MB
_MONTHS_AT_ONCE = 4  # that a quarter may touch. For a longer period, a part is scored in groups of meters
# With no outside access, DuckDB neither fetches an extension nor leaves a file in the working folder.
_SETTINGS: dict[str, Any] = {"enable_external_access": False, "temp_directory": "", "threads": 1}
_CONTROLLED = pa.schema({"id": pa.int64(), "site": pa.string(), "meter": pa.string(), "sign": pa.float64()})
_COLUMNS = {  # an outlook has neither ratings nor risks, which must be worked out from its quantiles
    "forecasts": ("site", "meter", "time", "lead_minutes", "p10", "p50", "p90", "overload_risk", *_LIMITS),
    "outlooks": ("site", "meter", "time", "lead_minutes", *QUANTILE_NAMES),
}

# `kw` is the load that was forecast: without that of controlled meters, and null if it is missing or flagged.
# As on the gateway, it is also null for the first day of a controlled meter's silence, after which that counts as idle.
_LOADS = """
CREATE TABLE loads AS
WITH own AS (
    SELECT id, timezone, time, event, CASE WHEN flags = '' THEN kw END AS kw
    FROM archived_loads JOIN meters USING (site, meter)
), steered AS (
    SELECT id, o.time, sum(sign * c.kw) FILTER (c.time = o.time) AS steered_kw, min(c.time) < o.time AS is_unknown
    FROM (SELECT id, time, site, meter, sign FROM own JOIN controlled USING (id)) o
    ASOF JOIN (FROM archived_loads WHERE kw IS NOT NULL) c ON c.site = o.site AND c.meter = o.meter AND c.time <= o.time
    WHERE c.time > o.time - INTERVAL 24 HOURS GROUP BY id, o.time
), clock AS (
    SELECT timezone, time, epoch(timezone(coalesce(name, 'UTC'), time))::BIGINT AS wall
    FROM (SELECT DISTINCT timezone, time FROM own) LEFT JOIN pg_timezone_names() ON timezone = name
)
SELECT id, epoch_us(time) // 1000000 AS time, wall, event,
    CASE WHEN is_unknown IS NOT true THEN kw - coalesce(steered_kw, 0) END AS kw
FROM own JOIN clock USING (timezone, time) LEFT JOIN steered USING (id, time);

CREATE TABLE by_clock AS  -- one hour comes twice when the clocks go back
SELECT id, wall, min(time) AS time, arg_min(kw, time) AS kw FROM loads WHERE kw IS NOT NULL AND NOT event GROUP BY ALL;
"""

_FORECASTS = """
CREATE VIEW {table} AS
SELECT id, epoch_us(time) // 1000000 AS time, lead_minutes * 60 AS lead, step,
    f.* EXCLUDE (site, meter, time, lead_minutes)
FROM archived_{table} f JOIN meters USING (site, meter)
"""

# An outlook's slot has the ratings of the forecast an hour before it.
_RATINGS = f"CREATE TABLE ratings AS SELECT id, time, limit_kw, export_limit_kw FROM forecasts WHERE lead = {HOUR}"

# A lead is rounded up to whole slots. Outlooks come once a day, so theirs may be up to a day longer.
_AT_LEAD = {
    "forecasts": "FROM forecasts WHERE lead >= $lead AND lead < $lead + step",
    "outlooks": f"""
        SELECT o.* REPLACE (coalesce(p01, p05) AS p01, coalesce(p99, p95) AS p99), limit_kw, export_limit_kw
        FROM outlooks o LEFT JOIN ratings USING (id, time)
        SEMI JOIN (SELECT id, time, min(lead) AS lead FROM outlooks WHERE lead >= $lead GROUP BY ALL)
            USING (id, time, lead)
        WHERE lead < $lead + {DAY}""",
}
_PAIRS = """
CREATE OR REPLACE TABLE pairs AS
SELECT issued.*, wall, event, kw FROM ({at_lead}) issued LEFT JOIN loads USING (id, time)
WHERE time >= $since AND time < $until
"""

_ERRORS = f"""
WITH scored AS NOT MATERIALIZED (
    SELECT *, time + step - lead AS origin, (lead + {DAY - 1}) // {DAY} AS days
    FROM pairs WHERE kw IS NOT NULL AND NOT event
), spans AS (
    SELECT id, min(time) AS first, max(time + step) AS last FROM scored GROUP BY id
), errors AS (
    SELECT s.id, s.time, s.kw, p10, p50, p90, abs(p50 - s.kw) AS error,
        abs(v.kw - s.kw) AS last_value, abs(d.kw - s.kw) AS yesterday, abs(w.kw - s.kw) AS last_week
    FROM scored s
    LEFT JOIN (FROM loads WHERE NOT event) v ON v.id = s.id AND v.time = origin - step
    LEFT JOIN by_clock d ON d.id = s.id AND d.wall = s.wall - days * {DAY}
    LEFT JOIN by_clock w ON w.id = s.id AND w.wall = s.wall - (days + 6) // 7 * {7 * DAY}
)
SELECT id, first, last, count(*) AS slots, avg(error) AS mae_kw, avg(p50 - kw) AS bias_kw, avg(abs(kw)) AS load_kw,
    100 * avg((kw BETWEEN p10 AND p90)::INTEGER) AS coverage_80_percent,
    avg(error) FILTER (2 * time < first + last) AS earlier_mae_kw,
    avg(error) FILTER (2 * time >= first + last) AS later_mae_kw,
    [{", ".join(f"[count({name}), avg({name}), avg(error) FILTER ({name} IS NOT NULL)]" for name in _NAIVE)}] AS naive
FROM errors JOIN spans USING (id) GROUP BY id, first, last
"""

_BY_DAY = f"""
SELECT time // {DAY} * {DAY}, sum(abs(p50 - kw)), sum(abs(kw))
FROM pairs WHERE kw IS NOT NULL AND NOT event GROUP BY ALL
"""

_RATED = f"""
SELECT p.* EXCLUDE (limit_kw, export_limit_kw), alarm_risk, coalesce(p.limit_kw, m.limit_kw, {_NO_LIMIT_KW}) AS high,
    -abs(coalesce(p.export_limit_kw, m.export_limit_kw, high)) AS low
FROM pairs p JOIN meters m USING (id)
"""

# A call is of the direction whose limit the median is nearer to.
# A lull of up to an hour ends neither an overload nor a call. Midnight ends a call, so a standing one counts each day.
_OVERLOADS = f"""
WITH sides AS (
    SELECT id, time, step, wall, event, kw, side AS direction, coalesce(side * kw > side * limit_kw, false) AS is_over,
        overload_risk > alarm_risk AND side * (2 * p50 - low - high) > 0 AS is_called
    FROM (SELECT *, 1 AS side, high AS limit_kw FROM near UNION ALL SELECT *, -1, low FROM near)
), matched AS (
    SELECT *, bool_or(is_over) OVER about AS has_overload, bool_or(is_called) OVER about AS has_call
    FROM sides WHERE is_over OR is_called
    WINDOW about AS (PARTITION BY id, direction ORDER BY time RANGE BETWEEN {HOUR} PRECEDING AND {HOUR} FOLLOWING)
), slots AS (
    SELECT id, direction, time, step, 'overload' AS kind, 0 AS day, has_call AS is_met FROM matched WHERE is_over
    UNION ALL SELECT id, direction, time, step, 'call', last_value(wall IGNORE NULLS) OVER so_far // {DAY},
        has_overload OR kw IS NULL OR event
    FROM matched WHERE is_called WINDOW so_far AS (PARTITION BY id, direction ORDER BY time)
), begun AS (
    SELECT *, coalesce(time - lag(time) OVER so_far > {HOUR} + step, true) AS begins
    FROM slots WINDOW so_far AS (PARTITION BY id, direction, kind, day ORDER BY time)
), runs AS (
    SELECT id, kind, bool_or(is_met) AS is_met
    FROM (SELECT *, sum(begins::INTEGER) OVER (PARTITION BY id, direction, kind ORDER BY time) AS run FROM begun)
    GROUP BY id, direction, kind, run
)
SELECT id, count(*) FILTER (kind = 'overload' AND is_met), count(*) FILTER (kind = 'overload' AND NOT is_met),
    count(*) FILTER (kind = 'call' AND NOT is_met)
FROM runs GROUP BY id
"""


@dataclass(frozen=True)
class Score:
    """One meter's forecasts at one lead. Errors are the median's. A figure is None where it has no meaning."""

    site: str
    meter: str
    lead: str
    slots: int
    mae_kw: float
    mae_percent: float | None  # of the mean size of the load
    bias_kw: float  # forecast minus load
    skill_percent: float | None  # over the best naive forecast
    coverage_80_percent: float
    trend_percent: float | None  # the change in `mae_kw` from the first half of the span to the second
    caught: int
    missed: int
    false_calls: int


@dataclass(frozen=True)
class Scorecard:
    """The scores of some meters, the worst first, for the slots from `start` to `end`."""

    leads: list[str]
    ranked_by: str  # the lead whose `mae_percent` orders the meters
    scores: list[Score]
    start: int
    end: int
    daily_kw: dict[str, dict[int, tuple[float, float]]]  # by lead and UTC day: the sums of all errors, and of all loads


class _Found(NamedTuple):
    """What one group of meters gives at one lead."""

    lead: str
    scores: list[Score]
    edges: list[int]  # where each meter's scored slots start and end
    days: list[tuple[int, float, float]]  # the rows of `_BY_DAY`


def scorecard(
    archive: Archive,
    meters: Sequence[ArchivedMeter],
    leads: Mapping[str, int] = USUAL_LEADS,
    since: float = 0,
    until: float | None = None,
) -> Scorecard:
    """Score the slots that start from `since` and before `until`. `leads` has seconds to a slot's end, by name."""
    parts = {(each.site, each.meter): each.part for each in archive.meters()}

    def scored_group(own: Sequence[ArchivedMeter]) -> list[_Found]:
        with duckdb.connect(config=_SETTINGS) as database:
            _add_meters(database, own)
            _add_loads(database, archive, own, parts, since - max(leads.values()) - _NAIVE_REACH, until)
            _add_forecasts(database, archive, own, leads.values(), since - max(leads.values()) - DAY, until)
            return [_at_lead(database, own, name, lead, since, until) for name, lead in leads.items()]

    with ThreadPoolExecutor(_PARTS_AT_ONCE) as threads:
        found = [each for group in threads.map(scored_group, _groups(archive, meters, since, until)) for each in group]
    scores, edges = [score for each in found for score in each.scores], [edge for each in found for edge in each.edges]
    daily_kw: dict[str, dict[int, tuple[float, float]]] = {name: {} for name in leads}
    for each in found:
        for day, error_kw, load_kw in each.days:
            errors_kw, loads_kw = daily_kw[each.lead].get(day, (0, 0))
            daily_kw[each.lead][day] = errors_kw + error_kw, loads_kw + load_kw
    scored = [name for name in leads if daily_kw[name]]
    ranked_by = min(scored or leads, key=lambda name: abs(leads[name] - DAY))
    shares = {(each.site, each.meter): each.mae_percent or 0 for each in scores if each.lead == ranked_by}
    scores.sort(key=lambda each: (-shares.get((each.site, each.meter), -1), each.site, each.meter))
    by_day = {name: dict(sorted(daily_kw[name].items())) for name in scored}
    return Scorecard(list(leads), ranked_by, scores, min(edges, default=0), max(edges, default=0), by_day)


def _groups(
    archive: Archive, meters: Sequence[ArchivedMeter], since: float, until: float | None
) -> Iterator[Sequence[ArchivedMeter]]:
    """The meters that are scored together. They are all of one part."""
    for part in sorted({each.part for each in meters}):
        own, months = [each for each in meters if each.part == part], len(archive.files("loads", part, since, until))
        size = math.ceil(METERS_A_PART / math.ceil(max(months, 1) / _MONTHS_AT_ONCE))
        yield from (own[first : first + size] for first in range(0, len(own), size))


def _rows_of(meters: Sequence[ArchivedMeter]) -> compute.Expression:
    """Picks the rows of these meters and of their controlled ones, and few others."""
    ids = {name for each in meters for name in (each.meter, *signed_parts(each.controlled or ()))}
    return compute.field("site").isin({each.site for each in meters}) & compute.field("meter").isin(ids)


def _table_for(lead: int) -> str:
    return "forecasts" if lead <= HORIZON_HOURS * HOUR else "outlooks"


def _add_meters(database: Database, meters: Sequence[ArchivedMeter]) -> None:
    """A meter's `id` is its place in `meters`."""
    described = {
        "id": range(len(meters)),
        "site": [each.site for each in meters],
        "meter": [each.meter for each in meters],
        "timezone": [each.timezone or "UTC" for each in meters],
        "step": [_step(each) for each in meters],
        "alarm_risk": [each.alarm_risk or ALARM_RISK for each in meters],
        "limit_kw": pa.array([each.limit_kw for each in meters], pa.float64()),
        "export_limit_kw": pa.array([each.export_limit_kw for each in meters], pa.float64()),
    }
    database.from_arrow(pa.table(described)).create("meters")


def _step(meter: ArchivedMeter) -> int:
    return 60 * (meter.step_minutes or 60)


def _add_loads(
    database: Database,
    archive: Archive,
    meters: Sequence[ArchivedMeter],
    parts: Mapping[tuple[str, str], int],
    since: float,
    until: float | None,
) -> None:
    """A controlled meter may be in another part, which `parts` gives by site and meter."""
    controlled: list[dict[str, Any]] = [
        {"id": number, "site": each.site, "meter": name, "sign": sign}
        for number, each in enumerate(meters)
        for name, sign in signed_parts(each.controlled or ()).items()
    ]
    database.register("controlled", pa.Table.from_pylist(controlled, _CONTROLLED))
    own_part, columns = meters[0].part, ("site", "meter", "time", "kw", "flags", "event")
    needed = {own_part, *(parts.get((each["site"], each["meter"]), own_part) for each in controlled)}
    loads = [archive.select("loads", part, since, until, columns=columns, where=_rows_of(meters)) for part in needed]
    database.register("archived_loads", pa.concat_tables(loads))
    database.execute(_LOADS)


def _add_forecasts(
    database: Database,
    archive: Archive,
    meters: Sequence[ArchivedMeter],
    leads: Collection[int],
    since: float,
    until: float | None,
) -> None:
    """The forecasts and outlooks at `leads` whose origins are in a span."""
    steps, minutes = set(map(_step, meters)), compute.field("lead_minutes")
    wanted = {"forecasts": minutes == HOUR // 60, "outlooks": compute.scalar(False)}
    for lead in leads:
        if _table_for(lead) == "outlooks":
            wanted["outlooks"] |= (minutes >= lead // 60) & (minutes < (lead + DAY) // 60)
        else:
            for step in steps:
                wanted["forecasts"] |= minutes == math.ceil(lead / step) * step // 60
    for table, where in wanted.items():
        rows = archive.select(
            table, meters[0].part, since, until, columns=_COLUMNS[table], where=where & _rows_of(meters)
        )
        database.register(f"archived_{table}", rows)
        database.execute(_FORECASTS.format(table=table))
    database.execute(_RATINGS)


def _at_lead(
    database: Database, meters: Sequence[ArchivedMeter], name: str, lead: int, since: float, until: float | None
) -> _Found:
    span = {"since": since, "until": math.inf if until is None else until}
    database.execute(_PAIRS.format(at_lead=_AT_LEAD[_table_for(lead)]), {"lead": lead, **span})
    rows, overloads = pa.table(database.sql(_ERRORS)).to_pylist(), _overloads(database, _table_for(lead))
    scores = [_score(meters[row["id"]], name, row, overloads.get(row["id"], (0, 0, 0))) for row in rows]
    edges = [row[edge] for row in rows for edge in ("first", "last")]
    return _Found(name, scores, edges, database.sql(_BY_DAY).fetchall())


def _overloads(database: Database, table: str) -> dict[int, tuple[int, ...]]:
    """By meter: the overloads that were caught and missed, and the false calls. `table` is where `pairs` came from."""
    if table == "outlooks":
        is_near = "greatest(kw, p99) > high OR least(kw, p01) < low"
    else:  # a forecast with no risk was made with no rating, and could call nothing
        is_near = "overload_risk > alarm_risk OR (overload_risk IS NOT NULL AND kw NOT BETWEEN low AND high)"
    near = pa.table(database.sql(_RATED).filter(is_near))
    if not len(near):
        return {}
    if table == "outlooks":
        kw = np.column_stack([near[name].to_numpy() for name in QUANTILE_NAMES])
        limits = SlotLimits(near["low"].to_numpy(), near["high"].to_numpy())
        near = near.append_column("overload_risk", [np.add(*risks(kw, limits))])
    database.register("near", near)
    return {row[0]: row[1:] for row in database.sql(_OVERLOADS).fetchall()}


def _score(meter: ArchivedMeter, lead: str, errors: Mapping[str, Any], overloads: Sequence[int]) -> Score:
    """`errors` is a row of `_ERRORS`. A naive forecast competes if it is known for half of the slots."""
    naive = [(naive_kw, own_kw) for slots, naive_kw, own_kw in errors["naive"] if 2 * slots >= errors["slots"]]
    naive_mae_kw, mae_there_kw = min(naive, default=(0, 0))
    earlier_kw, later_kw = errors["earlier_mae_kw"], errors["later_mae_kw"]
    has_trend = earlier_kw and errors["last"] - errors["first"] >= TREND_NEEDS_DAYS * DAY
    caught, missed, false_calls = overloads
    return Score(
        site=meter.site,
        meter=meter.meter,
        lead=lead,
        slots=errors["slots"],
        mae_kw=errors["mae_kw"],
        mae_percent=100 * errors["mae_kw"] / errors["load_kw"] if errors["load_kw"] else None,
        bias_kw=errors["bias_kw"],
        skill_percent=skill_percent(mae_there_kw, naive_mae_kw),
        coverage_80_percent=errors["coverage_80_percent"],
        trend_percent=100 * (later_kw / earlier_kw - 1) if has_trend else None,
        caught=caught,
        missed=missed,
        false_calls=false_calls,
    )
