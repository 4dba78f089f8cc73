"""The history as a whole, and what is missing from it."""

import numpy as np
from markupsafe import Markup
from matplotlib.dates import ConciseDateFormatter

from feedercast.series.calendar import DAY, HOUR
from feedercast.series.slots import Mask, Quality
from feedercast.series.stuck import stuck_slots
from feedercast_exporter.report.backtest.drawing import NAIVE_COLOUR, legend
from feedercast_exporter.report.bands import runs_of
from feedercast_exporter.report.page import COLOURS, canvas, chart, heading, paragraph, table
from feedercast_exporter.scoring.study import Study

_LISTED = 5
_COLOURS = {"missing": "#d55e00", "stuck": "#cc79a7", "in an event": "#e69f00", "estimated": "#009e73"}


def section(study: Study) -> list[Markup]:
    plan, series = study.plan, study.plan.series
    kinds = {
        "missing": np.isnan(series.kw),
        "stuck": stuck_slots(series, plan.stuck_hours),
        "in an event": series.event,
        "estimated": series.quality == Quality.ESTIMATED,
    }
    kinds = {kind: mask for kind, mask in kinds.items() if mask.any()}
    parts = [heading("The data, and its gaps"), _history(study, kinds)]
    if not kinds:
        return [*parts, paragraph(f"All {len(series):,} slots were measured, with no gap, stuck meter or event.")]
    tested, hours = series.times >= plan.start, series.step / HOUR
    counts = [[kind, *(_share(mask[part]) for part in (~tested, tested))] for kind, mask in kinds.items()]
    parts.append(table(("slots that are", "before the test", "in the test"), counts))
    runs = [
        (end - first, first, kind)
        for kind in ("missing", "stuck")
        if kind in kinds
        for first, end in runs_of(kinds[kind])
    ]
    longest = [
        [f"{plan.calendar.local(series.start + first * series.step):%Y-%m-%d %H:%M}", f"{slots * hours:,g}", kind]
        for slots, first, kind in sorted(runs, reverse=True)[:_LISTED]
    ]
    return [*parts, table(("the longest gaps, from", "hours", "cause"), longest)] if longest else parts


def _share(mask: Mask) -> str:
    return f"{mask.sum():,} ({mask.mean():.1%})"


def _history(study: Study, kinds: dict[str, Mask]) -> Markup:
    series = study.plan.series
    day = study.plan.calendar.wall(series.times) // DAY
    firsts = np.flatnonzero(np.diff(day, prepend=day[0] - 1))
    dates = day[firsts].astype("datetime64[D]")
    low, high = np.fmin.reduceat(series.kw, firsts), np.fmax.reduceat(series.kw, firsts)
    tested = series.times[firsts] >= study.plan.start - DAY
    with canvas(2.8) as figure:
        axes = figure.subplots()
        before = np.append(True, ~tested[:-1])  # a day longer, so that the two parts meet
        axes.fill_between(dates, low, high, before, color=NAIVE_COLOUR, alpha=0.6, linewidth=0, label="before the test")
        axes.fill_between(dates, low, high, tested, color=COLOURS[0], alpha=0.6, linewidth=0, label="the test")
        for row, (kind, mask) in enumerate(kinds.items()):
            marked = dates[np.logical_or.reduceat(mask, firsts)]
            height = np.full(len(marked), 0.025 + 0.05 * row)
            axes.plot(marked, height, "|", color=_COLOURS[kind], label=kind, transform=axes.get_xaxis_transform())
        bottom, top = axes.get_ylim()
        axes.set(ylabel="kW", ylim=(bottom - 0.06 * len(kinds) * (top - bottom), top))
        axes.margins(x=0)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))  # type: ignore[no-untyped-call]
        legend(figure)
        return chart(figure, "Each day's load, from its lowest slot to its highest.")
