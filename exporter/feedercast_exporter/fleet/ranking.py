"""The fleet in order, for the terminal, the report and a spreadsheet alike."""

import math
from collections.abc import Mapping, Sequence
from statistics import median

from feedercast.pages import csv_text
from feedercast_exporter.fleet.folder import Result
from feedercast_exporter.report.numbers import Table, counted, number

AT_RISK_HOURS = 0.1  # a week beyond a limit, expected or observed
_NAMED = 5

_CSV_HEADER = (
    "name", "state", "skill_rank", "overload_rank", "model", "scored_days", "day_ahead_skill_percent",
    "day_ahead_mae_kw", "day_ahead_coverage_80_percent", "next_hour_skill_percent", "next_hour_mae_kw", "peak_kw",
    "limit_kw", "expected_overload_hours", "observed_overload_hours", "error",
)  # fmt: skip


def verdict(results: Sequence[Result], failed: int) -> tuple[str, str]:
    """A sentence on which substations are at risk of overload, and a paragraph on how far that can be trusted."""
    limited, risky, notes = by_overload(results), at_risk(results), []
    if risky:
        names = ", ".join(each.name for each in risky[:_NAMED]) + (" and others" if risky[_NAMED:] else "")
        headline = f"At risk of overload: {len(risky)} of {counted(len(limited), 'rated substation')}, led by {names}."
    elif limited:
        headline = f"No overload risk was found in the test days, at {counted(len(limited), 'rated substation')}."
    else:
        headline = "Overload risk is unknown: " + ("the table gives no limit_kw." if results else "nothing was scored.")
    if limited:
        notes.append(
            f"At risk is {AT_RISK_HOURS} hours a week or more beyond a limit, expected a day ahead or observed."
        )
    if limited and (unlimited := len(results) - len(limited)):
        notes.append(f"The risk is unknown at {unlimited} more, for want of a limit_kw in the table.")
    if failed:
        notes.append(f"{counted(failed, 'substation')} of {len(results) + failed} failed, and could not be judged.")
    if skills := [skill for result in results if (skill := result.scores.day_ahead.skill_percent) is not None]:
        notes.append(
            f"A day ahead, the model beats every naive forecast at {sum(skill > 0 for skill in skills)} of "
            f"{len(skills)}, and the median skill is {percent(median(skills))}."
        )
    return headline, " ".join(notes)


def at_risk(results: Sequence[Result]) -> list[Result]:
    """Those that were expected, or seen, to be beyond a limit for `AT_RISK_HOURS` a week, in order of risk."""
    return [
        result
        for result in by_overload(results)
        if (risk := result.scores.overload) and max(risk.expected_hours, risk.observed_hours) >= AT_RISK_HOURS
    ]


def by_skill(results: Sequence[Result]) -> list[Result]:
    """The best a day ahead first."""

    def key(result: Result) -> tuple[float, str]:
        skill = result.scores.day_ahead.skill_percent
        return math.inf if skill is None else -skill, result.name

    return sorted(results, key=key)


def by_overload(results: Sequence[Result]) -> list[Result]:
    """Those that have a limit, the most at risk first. Where the risk is nil, the most heavily loaded."""

    def key(result: Result) -> tuple[float, float, str]:
        assert result.scores.overload
        loading = result.scores.peak_kw / (result.limit_kw or math.inf)
        return -round(result.scores.overload.expected_hours, 2), -loading, result.name

    return sorted((result for result in results if result.scores.overload), key=key)


def tables(results: Sequence[Result]) -> list[Table]:
    """The rankings that have any rows."""
    return [table for table in (overload_table(results), skill_table(results)) if table.rows]


def skill_table(results: Sequence[Result]) -> Table:
    """The substations in order of day-ahead skill."""
    note = (
        "Skill is the share of the best naive forecast's error that the model removes, on days that it was not "
        "trained on. At or below zero, repeating the past does as well. The 80% band should cover 80% of slots."
    )
    header = ["substation", "days", "day-ahead skill", "MAE, kW", "80% band covers", "next-hour skill", "MAE, kW"]
    rows = []
    for result in by_skill(results):
        day, hour = result.scores.day_ahead, result.scores.next_hour
        row = [result.name, number(result.scores.scored_days, 0), percent(day.skill_percent), number(day.mae_kw)]
        rows.append([*row, percent(day.coverage_80_percent), percent(hour.skill_percent), number(hour.mae_kw)])
    return Table("By skill", note, header, rows)


def overload_table(results: Sequence[Result]) -> Table:
    """The substations that have a limit, in order of expected hours a week beyond it."""
    note = (
        "Hours a week beyond the import or export limit in the test days: as the forecasts of a day before "
        "expected, and as it turned out. It says nothing of other seasons."
    )
    header = ["substation", "expected hours a week", "observed", "peak, kW", "limit, kW"]
    rows = [
        [result.name, number(risk.expected_hours, 2), number(risk.observed_hours, 2)]
        + [number(kw) for kw in (result.scores.peak_kw, result.limit_kw)]
        for result in by_overload(results)
        if (risk := result.scores.overload)
    ]
    return Table("By overload risk", note, header, rows)


def percent(value: float | None) -> str:
    """A whole percentage with its sign, or a dash for None."""
    return "-" if value is None else f"{value:z.0f}%"


def as_csv(results: Sequence[Result], failures: Mapping[str, str]) -> str:
    """At full precision, in order of skill, and then those that failed."""
    rows = []
    overload_ranks = {result.name: rank for rank, result in enumerate(by_overload(results), 1)}
    for rank, result in enumerate(by_skill(results), 1):
        scores, day, hour = result.scores, result.scores.day_ahead, result.scores.next_hour
        hours = (scores.overload.expected_hours, scores.overload.observed_hours) if scores.overload else (None, None)
        head = (result.name, "done", rank, overload_ranks.get(result.name), result.model, scores.scored_days)
        accuracy = (day.skill_percent, day.mae_kw, day.coverage_80_percent, hour.skill_percent, hour.mae_kw)
        cells = (*head, *accuracy, scores.peak_kw, result.limit_kw, *hours, None)
        rows.append(dict(zip(_CSV_HEADER, cells, strict=True)))
    rows += [{"name": name, "state": "failed", "error": why} for name, why in sorted(failures.items())]
    return csv_text(_CSV_HEADER, rows)
