"""The days that were forecast worst."""

from datetime import date, timedelta

import numpy as np

from feedercast.pages import Figure, shared_y
from feedercast.series import DAY
from feedercast_exporter.evaluation.baselines.tables import Table
from feedercast_exporter.evaluation.comparison import Comparison
from feedercast_exporter.evaluation.verdict import kilowatts
from feedercast_exporter.report.backtest.drawing import contest_chart, error_kw, local_days
from feedercast_exporter.report.page import Section

_DRAWN, _LISTED = 3, 6
_HEADER = ("day", "mean error kW", "bias kW", "largest miss kW", "next-hour error kW", "of note")


def sections(study: Comparison) -> list[Section]:
    """Charts and a table of the local days with the largest mean day-ahead error."""
    calendar = study.plan.calendar
    day, error = local_days(study, study.day_ahead), error_kw(study, study.day_ahead, study.best)
    near_day, near_error = local_days(study, study.next_hour), error_kw(study, study.next_hour, study.best)
    days, slots = np.unique(day, return_counts=True)
    ranked = sorted(days[2 * slots >= slots.max()], key=lambda each: -np.abs(error[day == each]).mean())
    worst = {date(1970, 1, 1) + timedelta(int(each)): each for each in ranked[:_LISTED]}
    rows = []
    for when, each in worst.items():
        own = error[day == each]
        sizes = np.abs(own).mean(), own.mean(), np.abs(own).max(), np.abs(near_error[near_day == each]).mean()
        rows.append([f"{when:%a %Y-%m-%d}", *map(kilowatts, sizes), _of_note(study, when)])
    charts = shared_y(
        contest_chart(study, study.day_ahead, *calendar.day_span(when), f"{when:%A %Y-%m-%d}")
        for when in list(worst)[:_DRAWN]
    )
    caption = f"The day-ahead forecasts of {study.best} that missed most. A positive bias is a forecast too high."
    return [Section("The worst days", [Figure(charts, caption, side_by_side=True), Table("", "", [*_HEADER], rows)])]


def _of_note(study: Comparison, day: date) -> str:
    """What the data itself can say of a bad day."""
    calendar, series, result = study.plan.calendar, study.plan.series, study.results[study.best]
    start, end = calendar.day_span(day)
    own, before = series.between(start, end), series.between(start - 2 * DAY, start)
    flagged = np.isnan(result.trusted) & ~np.isnan(result.actual) & (result.times >= start) & (result.times < end)
    notes = {
        "holiday": calendar.is_holiday(day),
        "after a holiday": calendar.is_holiday(day - timedelta(days=1)),
        "clock change": end - start != DAY,
        "event": own.event.any(),
        "flagged load": flagged.any(),
        "after a gap": np.isnan(before.kw).mean() > 0.25,
    }
    return ", ".join(note for note, holds in notes.items() if holds) or "-"
