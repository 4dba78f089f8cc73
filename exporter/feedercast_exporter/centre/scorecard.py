"""The archive's forecasts set against its loads, by DuckDB, with the definitions that `backtest` uses.

One part of the archive is scored at a time, so memory does not grow with the fleet. DuckDB is handed tables, and never
a path or an id in a query's text. Times are seconds since 1970.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa
from pyarrow import compute

from feedercast.alarm import ALARM_RISK, SlotLimits, risks
from feedercast.forecast import HORIZON_HOURS, QUANTILE_NAMES
from feedercast.series import DAY, HOUR
from feedercast_exporter.centre.archive import Archive, ArchivedMeter
from feedercast_exporter.evaluation.metrics import skill_percent

USUAL_LEADS = {"1h": HOUR, "1d": DAY, "7d": 7 * DAY}
TREND_NEEDS_DAYS = 14  # so that each half has every day of the week
_NAIVE = ("last_value", "yesterday", "last_week")
_NO_LIMIT_KW = 1e15
_FORECAST_COLUMNS = ("site", "meter", "time", "lead_minutes", *QUANTILE_NAMES, "limit_kw", "export_limit_kw")

# `kw` is the load that was forecast: without that of controlled meters, and null if it is missing or flagged.
_LOADS = """
CREATE OR REPLACE TABLE loads AS
WITH own AS (
    SELECT id, timezone, time, event, CASE WHEN flags = '' THEN kw END AS kw
    FROM archived_loads JOIN meters USING (site, meter)
), steered AS (
    SELECT id, time, sum(sign * kw) AS steered_kw
    FROM archived_loads JOIN controlled USING (site, meter) GROUP BY ALL
), clock AS (
    SELECT timezone, time, epoch(timezone(coalesce(name, 'UTC'), time))::BIGINT AS wall
    FROM (SELECT DISTINCT timezone, time FROM own) LEFT JOIN zones ON timezone = name
)
SELECT id, epoch_us(time) // 1000000 AS time, wall, event, kw - coalesce(steered_kw, 0) AS kw
FROM own JOIN clock USING (timezone, time) LEFT JOIN steered USING (id, time);

CREATE OR REPLACE TABLE by_clock AS  -- one hour comes twice when the clocks go back
SELECT id, wall, min(time) AS time, arg_min(kw, time) AS kw FROM loads WHERE kw IS NOT NULL AND NOT event GROUP BY ALL;
"""

# An outlook has no ratings, so each slot's are those of the last forecast before it.
_RATINGS = """
CREATE OR REPLACE TABLE ratings AS
SELECT id, epoch_us(time) // 1000000 AS time,
    any_value(f.limit_kw) AS limit_kw, any_value(f.export_limit_kw) AS export_limit_kw
FROM newest_forecasts f JOIN meters USING (site, meter) WHERE lead_minutes * 60 = step GROUP BY ALL
"""

# A lead is rounded up to whole slots. Outlooks come once a day, so theirs may be up to a day longer.
_PAIRS = f"""
CREATE OR REPLACE TABLE pairs AS
WITH issued AS (
    SELECT id, epoch_us(time) // 1000000 AS time, lead_minutes * 60 AS lead, step, {", ".join(QUANTILE_NAMES)},
        f.limit_kw, f.export_limit_kw
    FROM archived_forecasts f JOIN meters USING (site, meter)
    WHERE lead >= $lead AND lead < $lead + CASE WHEN $lead > {HORIZON_HOURS * HOUR} THEN {DAY} ELSE step END
        AND epoch(f.time) >= $since AND epoch(f.time) < $until
), repeated AS (  -- outlooks that were issued less than a day apart
    SELECT id, time, min(lead) AS least_lead FROM issued GROUP BY ALL HAVING count(*) > 1
)
SELECT issued.*, wall, event, kw FROM issued LEFT JOIN repeated USING (id, time) LEFT JOIN loads USING (id, time)
WHERE lead = coalesce(least_lead, lead)
"""

_ERRORS = f"""
WITH scored AS (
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

_NEAR_A_LIMIT = f"""
WITH rated AS (
    SELECT id, time, step, wall, event, kw, alarm_risk, coalesce(p01, p05) AS p01, p05, p10, p30, p50, p70, p90, p95,
        coalesce(p99, p95) AS p99, coalesce(p.limit_kw, r.limit_kw, m.limit_kw, {_NO_LIMIT_KW}) AS high,
        -abs(coalesce(p.export_limit_kw, r.export_limit_kw, m.export_limit_kw, high)) AS low
    FROM pairs p JOIN meters m USING (id, step) LEFT JOIN ratings r USING (id, time)
)
FROM rated WHERE greatest(kw, p99) > high OR least(kw, p01) < low
"""

# A lull of up to an hour ends neither an overload nor a call. Midnight ends a call, so a standing one counts each day.
_OVERLOADS = f"""
WITH sides AS (
    SELECT *, 'import' AS direction, coalesce(kw > high, false) AS is_over, above > alarm_risk AS is_called FROM near
    UNION ALL SELECT *, 'export', coalesce(kw < low, false), below > alarm_risk FROM near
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


def scorecard(
    archive: Archive,
    meters: Sequence[ArchivedMeter],
    leads: Mapping[str, int] = USUAL_LEADS,
    since: float = 0,
    until: float | None = None,
) -> Scorecard:
    """Score the slots that start from `since` and before `until`. `leads` has seconds to a slot's end, by name."""
    scores, edges, span = list[Score](), list[int](), (since, until)
    daily_kw = {name: defaultdict[int, tuple[float, float]](lambda: (0, 0)) for name in leads}
    parts = {(each.site, each.meter): each.part for each in archive.meters()}
    # With no outside access, DuckDB neither fetches an extension nor leaves a file in the working folder.
    with duckdb.connect(config={"enable_external_access": False, "temp_directory": ""}) as database:
        database.execute("CREATE TABLE zones AS SELECT name FROM pg_timezone_names()")
        for part in sorted({each.part for each in meters}):
            own = [each for each in meters if each.part == part]
            tables = _open_part(database, archive, own, parts, list(leads.values()), span)
            for name, lead in leads.items():
                database.register("archived_forecasts", tables[_table_for(lead)])
                database.execute(_PAIRS, {"lead": lead, "since": since, "until": np.inf if until is None else until})
                overloads = _overloads(database)
                for errors in pa.table(database.sql(_ERRORS)).to_pylist():
                    scores.append(_score(own[errors["id"]], name, errors, overloads.get(errors["id"], (0, 0, 0))))
                    edges += errors["first"], errors["last"]
                for day, error_kw, load_kw in database.sql(_BY_DAY).fetchall():
                    daily_kw[name][day] = daily_kw[name][day][0] + error_kw, daily_kw[name][day][1] + load_kw
    scored = [name for name in leads if daily_kw[name]]
    ranked_by = min(scored or leads, key=lambda name: abs(leads[name] - DAY))
    shares = {(each.site, each.meter): each.mae_percent or 0 for each in scores if each.lead == ranked_by}
    scores.sort(key=lambda each: (-shares.get((each.site, each.meter), -1), each.site, each.meter))
    by_day = {name: dict(sorted(daily_kw[name].items())) for name in scored}
    return Scorecard(list(leads), ranked_by, scores, min(edges, default=0), max(edges, default=0), by_day)


def _table_for(lead: int) -> str:
    return "forecasts" if lead <= HORIZON_HOURS * HOUR else "outlooks"


def _open_part(
    database: duckdb.DuckDBPyConnection,
    archive: Archive,
    meters: Sequence[ArchivedMeter],
    parts: Mapping[tuple[str, str], int],
    leads: Sequence[int],
    span: tuple[float, float | None],
) -> dict[str, pa.Table]:
    """Make the tables of these meters' loads and ratings. Returns their forecasts and outlooks near `leads`."""
    since, until = span
    described = {
        "id": range(len(meters)),
        **{key: pa.array([getattr(each, key) for each in meters], pa.string()) for key in ("site", "meter")},
        "timezone": [each.timezone or "UTC" for each in meters],
        "step": [60 * (each.step_minutes or 60) for each in meters],
        "alarm_risk": [each.alarm_risk or ALARM_RISK for each in meters],
        "limit_kw": pa.array([each.limit_kw for each in meters], pa.float64()),
        "export_limit_kw": pa.array([each.export_limit_kw for each in meters], pa.float64()),
    }
    controlled: list[dict[str, Any]] = [
        {"id": number, "site": each.site, "meter": name.removeprefix("-"), "sign": -1 if name.startswith("-") else 1}
        for number, each in enumerate(meters)
        for name in each.controlled or ()
    ]
    kinds = pa.schema({"id": pa.int64(), "site": pa.string(), "meter": pa.string(), "sign": pa.float64()})
    database.register("meters", pa.table(described))
    database.register("controlled", pa.Table.from_pylist(controlled, kinds))

    part, columns = meters[0].part, ("site", "meter", "time", "kw", "flags", "event")
    of_loads = {part, *(parts.get((each["site"], each["meter"]), part) for each in controlled)}
    first_origin = since - max(leads) - DAY
    loads = [archive.select("loads", each, first_origin - 7 * DAY, until, columns=columns) for each in of_loads]
    database.register("archived_loads", pa.concat_tables(loads))
    database.execute(_LOADS)

    tables, minutes = {}, compute.field("lead_minutes")
    for table, spread in (("forecasts", HOUR), ("outlooks", DAY)):
        wanted = [
            (minutes >= lead // 60) & (minutes < (lead + spread) // 60) for lead in leads if _table_for(lead) == table
        ]
        where = reduce(or_, wanted, minutes <= 60 if table == "forecasts" else compute.scalar(False))
        tables[table] = archive.select(table, part, first_origin, until, columns=_FORECAST_COLUMNS, where=where)
    database.register("newest_forecasts", tables["forecasts"])
    database.execute(_RATINGS)
    return tables


def _overloads(database: duckdb.DuckDBPyConnection) -> dict[int, tuple[int, ...]]:
    """By meter: the overloads that were caught and missed, and the false calls, with the gateway's own risks."""
    near = pa.table(database.sql(_NEAR_A_LIMIT))
    if not len(near):
        return {}
    kw = np.column_stack([near[name].to_numpy() for name in QUANTILE_NAMES])
    above, below = risks(kw, SlotLimits(near["low"].to_numpy(), near["high"].to_numpy()))
    database.register("near", near.append_column("above", [above]).append_column("below", [below]))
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
