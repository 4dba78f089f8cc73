"""The report of `feedercast baselines`."""

from collections.abc import Mapping, Sequence

import numpy as np

from feedercast.pages import Axis, Chart, Figure, Mark, Rows, marks, time_axis
from feedercast.series import HOUR
from feedercast_exporter.evaluation.baselines import tables
from feedercast_exporter.evaluation.baselines.comparison import RuleComparison
from feedercast_exporter.evaluation.baselines.trials import GAMED_HOURS, SettledEvent
from feedercast_exporter.report.numbers import Table
from feedercast_exporter.report.page import Section, Verdict, report_page

_SHADES = ("#9ecae1", "#4292c6", "#08519c", "#08306b")
_START_HOURS = Axis.labelled(0, 24, {hour: str(hour) for hour in range(0, 25, 3)}, "local hour of the start")


def baselines_report(comparison: RuleComparison) -> str:
    """One HTML page: the verdict, then a chart and a table for each part of the comparison."""
    accuracy = [tables.accuracy(comparison, hours) for hours in comparison.by_length]
    sections = [
        _section(_money(comparison), tables.by_money(comparison)),
        Section("Accuracy", [_accuracy(comparison), *accuracy]),
        _section(_by_hour(comparison), tables.by_hour(comparison)),
        _section(_gaming(comparison), tables.gamed(comparison)),
    ]
    if comparison.real:
        sections.append(_section(_event(comparison, _typical(comparison.real)), tables.real(comparison)))
    return report_page(f"Baseline rules on {comparison.name}", Verdict(tables.verdict(comparison)), sections)


def _section(figure: Figure, table: Table) -> Section:
    return Section(table.title, [figure, table])


def _grouped_bars(by_rule: Mapping[str, Sequence[float | None]], labels: list[str]) -> dict[str, list[Mark]]:
    """For each rule, a bar for each of its values. `labels` name the values."""
    return {
        rule: [
            marks.bar(0, value, labels[lane], _SHADES[lane % len(_SHADES)], lane=lane, lanes=len(labels))
            for lane, value in enumerate(values)
            if value is not None
        ]
        for rule, values in by_rule.items()
    }


def _money(comparison: RuleComparison) -> Figure:
    rows = {
        rule: [
            marks.bar(0, each.overpaid, "overpaid", marks.ORANGE),
            marks.bar(each.overpaid, each.overpaid + each.underpaid, "underpaid"),
        ]
        for rule, each in comparison.money.items()
    }
    caption = "The shortest bar, at the top, pays most nearly right."
    return Figure([Rows.fitted(rows, "paid wrongly in an event")], caption)


def _accuracy(comparison: RuleComparison) -> Figure:
    by_rule = {
        rule: [scores[rule].mae_kw if rule in scores else None for scores in comparison.by_length.values()]
        for rule in comparison.by_length[comparison.usual_length]
    }
    rows = _grouped_bars(by_rule, [f"{hours}-hour events" for hours in comparison.by_length])
    caption = f"Error on made-up events, in the order of the {comparison.usual_length}-hour ones."
    return Figure([Rows.fitted(rows, "mean absolute error, kW")], caption)


def _gaming(comparison: RuleComparison) -> Figure:
    rows = _grouped_bars(comparison.gaming, [f"raised for {hours} h" for hours in GAMED_HOURS])
    return Figure([Rows.fitted(rows, "kW of baseline per kW added")], "What raising the load before an event earns.")


def _by_hour(comparison: RuleComparison) -> Figure:
    clock = comparison.by_hour[comparison.usual_length]
    errors, biases = [], [marks.rule(y=0)]
    for rule, (colour, dashes) in _styles(comparison).items():
        scores = {hour: each[rule] for hour, each in clock.items() if rule in each}
        hours = list(scores)
        errors.append(marks.line(hours, [each.mae_kw for each in scores.values()], rule, colour, dashed=dashes))
        biases.append(marks.line(hours, [each.bias_kw for each in scores.values()], rule, colour, dashed=dashes))
    charts = [Chart(_START_HOURS, errors, "Mean error", from_zero=True), Chart(_START_HOURS, biases, "Bias")]
    caption = "A rule that is fair over the day can still be biased at the hour when events are called."
    return Figure(charts, caption, side_by_side=True)


def _typical(events: list[SettledEvent]) -> SettledEvent:
    """Of the events that the most rules could settle, the one with the median delivery."""
    delivered = [[kwh for r in event.results.values() if (kwh := r["delivered_kwh"]) is not None] for event in events]
    most = max(map(len, delivered))
    ranked = sorted((sum(kwh), row) for row, kwh in enumerate(delivered) if len(kwh) == most)
    return events[ranked[len(ranked) // 2][1]]


def _event(comparison: RuleComparison, event: SettledEvent) -> Figure:
    calendar = comparison.terms.calendar
    around = comparison.series.between(event.start - 8 * HOUR, event.end + 6 * HOUR)
    edges = np.arange(event.start, event.end + 1, around.step)
    drawn = [
        marks.spans([(event.start, event.end)], "event"),
        marks.steps(np.append(around.times, around.end), around.kw, "load", marks.INK),
    ]
    for rule, (colour, dashes) in _styles(comparison).items():
        if (result := event.results.get(rule)) and result["state"] == "final":
            kw = np.array([point["baseline"] for point in result["points"]], np.float64)
            drawn.append(marks.steps(edges, kw, rule, colour, dashed=dashes))
    caption = f"The load and each baseline on {calendar.day_of(event.start)}, a median event."
    return Figure([Chart(time_axis(calendar, around.start, around.end), drawn)], caption)


def _styles(comparison: RuleComparison) -> dict[str, tuple[str, str]]:
    return {rule: marks.series_style(number) for number, rule in enumerate(comparison.terms.rules)}
