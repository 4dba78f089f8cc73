"""Whether the alarm would have warned of each overload, and what buying flexibility ahead would have met."""

from collections.abc import Sequence

import numpy as np

from feedercast.pages import Chart, Figure, Mark, marks, time_axis
from feedercast.series import HOUR, Calendar, Series
from feedercast_exporter.evaluation import tables
from feedercast_exporter.evaluation.alarms import FalseCall, Overload
from feedercast_exporter.evaluation.comparison import Comparison
from feedercast_exporter.evaluation.verdict import alarm_verdict
from feedercast_exporter.report.numbers import Table, kilowatts
from feedercast_exporter.report.page import Section

_CAUGHT_LISTED = 10


def sections(study: Comparison) -> list[Section]:
    """The alarm's verdict, a chart with a mark for each outcome, and the overloads. None with no rating."""
    if not study.alarms:
        return []
    plan, scores = study.plan, study.alarms.scores[study.best]
    test = plan.series.between(plan.start, plan.end)
    highest_first = sorted(scores.overloads, key=lambda each: -abs(each.peak_kw))
    caught = [each for each in highest_first if each.warning_hours]
    missed = [each for each in highest_first if not each.warning_hours]
    drawn = [marks.line(test.times, test.kw, "load", marks.GREY)]
    for limit_kw, flows in zip(study.alarms.limits, (test.kw < 0, test.kw > 0), strict=True):
        if flows.any() and np.isfinite(limit_kw).all():
            drawn.append(marks.steps(np.append(test.times, test.end), limit_kw, "rating", marks.INK, dashed=True))
    drawn += [
        _at_highest_load(test, caught, "caught", marks.GREEN, "dot"),
        _at_highest_load(test, scores.false_calls, "false call", marks.ORANGE, "triangle"),
        _at_highest_load(test, missed, "missed", marks.RED, "cross"),
    ]
    caption = f"The alarm as {study.best} would have raised it. Each mark is at the highest load."
    figure = Figure([Chart(time_axis(plan.calendar, plan.start, plan.end), drawn)], caption)
    listed = [_table(plan.calendar, missed + caught[:_CAUGHT_LISTED])] if scores.overloads else []
    note = tables.alarms(study).note
    found = [Section("Would the alarm have warned you?", [alarm_verdict(study), figure, note, *listed])]
    return found + ([Section("How much should you buy?", [tables.procurement(study)])] if study.procurement else [])


def _at_highest_load(test: Series, spans: Sequence[Overload | FalseCall], name: str, colour: str, shape: str) -> Mark:
    times, kw = [], []
    for each in spans:
        own = test.between(each.start, each.end)
        peak = np.nanargmax(own.kw if each.direction == "import" else -own.kw)
        times.append(own.times[peak])
        kw.append(own.kw[peak])
    return marks.points(times, kw, f"{name} ({len(spans)})", colour, shape=shape)


def _table(calendar: Calendar, overloads: list[Overload]) -> Table:
    rows = [
        [
            f"{calendar.local(each.start):%a %Y-%m-%d %H:%M}",
            f"{(each.end - each.start) / HOUR:g}",
            kilowatts(each.peak_kw),
            f"{each.warning_hours:g}" if each.warning_hours else "missed",
        ]
        for each in overloads
    ]
    title = "Every overload that was missed, and then the highest that were caught"
    return Table(title, "", ["from", "hours", "peak kW", "hours of warning"], rows)
