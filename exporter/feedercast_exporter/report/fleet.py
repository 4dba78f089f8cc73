"""The report of `feedercast fleet`."""

from collections.abc import Mapping, Sequence

import numpy as np

from feedercast.pages import Chart, Figure, Rows, marks, number_axis
from feedercast_exporter.fleet import ranking
from feedercast_exporter.fleet.folder import Result
from feedercast_exporter.report.page import Section, Verdict, report_page

_MOST_BARS = 30
_SKILL_TITLE = "day-ahead skill, %"


def fleet_page(results: Sequence[Result], failures: Mapping[str, str]) -> str:
    """The whole report, as one HTML page. `failures` says, by name, why a substation has no result."""
    headline, detail = ranking.verdict(results, len(failures))
    sections = []
    if failures:
        sections.append(Section("Failed", [[f"{name}: {why}" for name, why in sorted(failures.items())]]))
    if (table := ranking.overload_table(results)).rows:
        sections.append(Section(table.title, [_risk_figure(results), table]))
    if (table := ranking.skill_table(results)).rows:
        sections.append(Section(table.title, [*_skill_figures(results), table]))
    if notes := sorted(f"{result.name}: {warning}" for result in results for warning in result.warnings):
        sections.append(Section("Doubts about the data", [notes]))
    return report_page("The fleet, by overload risk and by skill", Verdict(detail, headline), sections)


def _risk_figure(results: Sequence[Result]) -> Figure:
    """The substations that the verdict counts come first, and are the ones in colour."""
    risky, limited = {each.name for each in ranking.at_risk(results)}, ranking.by_overload(results)
    rows = {}
    for each in sorted(limited, key=lambda each: each.name not in risky)[:_MOST_BARS]:
        assert each.scores.overload
        label, colour = ("expected", marks.ORANGE) if each.name in risky else ("expected, not at risk", marks.GREY)
        rows[each.name] = [
            marks.bar(0, each.scores.overload.expected_hours, label, colour),
            marks.rule("at risk from here", marks.INK, x=ranking.AT_RISK_HOURS, dashed=True),
            marks.points(each.scores.overload.observed_hours, 0.5, "observed", shape="diamond"),
        ]
    more = f" These are the first {len(rows)} of {len(limited)}." if len(rows) < len(limited) else ""
    return Figure([Rows.fitted(rows, "hours a week beyond the limit")], f"Overload in the test days.{more}")


def _skill_figures(results: Sequence[Result]) -> list[Figure]:
    """A bar for each substation, or a histogram if there are many. Nothing for only one."""
    skills = {
        each.name: max(-100, skill)
        for each in ranking.by_skill(results)
        if (skill := each.scores.day_ahead.skill_percent) is not None
    }
    caption = "Right of the line, the model beats the best naive forecast. The axis stops at -100%."
    zero = marks.rule(colour=marks.INK, x=0)
    if len(skills) > _MOST_BARS:
        counts, edges = np.histogram(list(skills.values()), "auto")
        bins = marks.boxes(edges[:-1], edges[1:], 0, counts, opacity=1)
        return [Figure([Chart(number_axis([0, *edges], _SKILL_TITLE), [bins, zero], "Substations", unit="")], caption)]
    rows = {
        name: [marks.bar(0, skill, colour=marks.BLUE if skill > 0 else marks.RED), zero]
        for name, skill in skills.items()
    }
    return [Figure([Rows.fitted(rows, _SKILL_TITLE)], caption)] if len(rows) > 1 else []
