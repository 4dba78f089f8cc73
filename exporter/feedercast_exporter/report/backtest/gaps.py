"""The history as a whole: what is missing from it, and what validation flags."""

import numpy as np

from feedercast.pages import Chart, Figure, Rows, marks, time_axis
from feedercast.response import runs
from feedercast.series import DAY, HOUR, Mask, Quality
from feedercast.validation import Flag, findings, flags_of
from feedercast_exporter.evaluation.comparison import Comparison
from feedercast_exporter.report.numbers import Table, kilowatts
from feedercast_exporter.report.page import Section

_LISTED = 8
_COLOURS = {"missing": marks.RED, "in an event": marks.ORANGE, "estimated": marks.GREEN}
_THINNEST_MARK = 1 / 300  # of the chart's width, so that a lone slot still shows among years


def sections(study: Comparison) -> list[Section]:
    """A chart of the whole history, and tables of the slots that are missing or doubtful."""
    plan, series = study.plan, study.plan.series
    found = findings(series, plan.calendar, plan.stuck_hours)
    flags = flags_of(found, series)
    kinds = {
        "missing": np.isnan(series.kw),
        **{f"flagged {flag.names[0]}": flags & flag.value > 0 for flag in Flag},
        "in an event": series.event,
        "estimated": series.quality == Quality.ESTIMATED,
    }
    kinds = {kind: mask for kind, mask in kinds.items() if mask.any()}
    parts: list[str | list[str] | Figure | Table] = [_history(study, kinds)]
    tested = series.times >= plan.start
    if counts := [[kind, *(_share(mask[part]) for part in (~tested, tested))] for kind, mask in kinds.items()]:
        parts.append(Table("", "", ["slots that are", "before the test", "in the test"], counts))
    else:
        parts.append(f"All {len(series):,} slots were measured, with no gap, flag or event.")
    gaps = sorted(runs(np.isnan(series.kw), series.start, series.step), key=lambda span: span[0] - span[1])[:_LISTED]
    if rows := [[f"{plan.calendar.local(start):%Y-%m-%d %H:%M}", f"{(end - start) / HOUR:,g}"] for start, end in gaps]:
        parts.append(Table("", "", ["the longest gaps, from", "hours"], rows))
    if longest := sorted(found, key=lambda each: each.start - each.end)[:_LISTED]:
        parts.append(f"What the checks found, the longest first ({len(longest)} of {len(found)}):")
        parts.append([each.describe() for each in longest])
    return [Section("The data, and its gaps", parts)]


def _share(mask: Mask) -> str:
    return f"{mask.sum():,} ({mask.mean():.1%})"


def _history(study: Comparison, kinds: dict[str, Mask]) -> Figure:
    series, calendar = study.plan.series, study.plan.calendar
    day = calendar.wall(series.times) // DAY
    firsts = np.flatnonzero(np.diff(day, prepend=day[0] - 1))
    starts, ends = series.times[firsts], np.append(series.times[firsts[1:]], series.end)
    low, high = np.fmin.reduceat(series.kw, firsts), np.fmax.reduceat(series.kw, firsts)
    bottom, top = np.nanquantile(series.kw, (0.002, 0.998))
    bottom, top = max(np.nanmin(low), 1.5 * bottom - top / 2), min(np.nanmax(high), 1.5 * top - bottom / 2)
    floors, ceilings = np.clip((low, high), bottom, top)
    tested = ends > study.plan.start
    ranges = [
        marks.boxes(starts[part], ends[part], floors[part], ceilings[part], label, colour, opacity=0.6)
        for part, label, colour in ((~tested, "before the test", marks.GREY), (tested, "the test", marks.BLUE))
    ]
    strips, wide_ends = {}, np.maximum(ends, starts + _THINNEST_MARK * (series.end - series.start))
    for kind, mask in kinds.items():
        share = np.add.reduceat(mask, firsts) / np.diff(firsts, append=len(mask))
        height = np.where(share > 0, 0.25 + 0.75 * share, np.nan)  # a whole day must look worse than a slot
        strips[kind] = [marks.boxes(starts, wide_ends, 0, height, colour=_COLOURS.get(kind, marks.PURPLE), opacity=1)]
    axis = time_axis(calendar, series.start, series.end)
    caption = "Each day's load, from its lowest slot to its highest."
    if bottom > np.nanmin(low) or top < np.nanmax(high):
        caption += f" Spikes are cut off: it runs from {kilowatts(np.nanmin(low))} to {kilowatts(np.nanmax(high))} kW."
    return Figure([Chart(axis, ranges), *([Rows(axis, strips, names_above=True)] if strips else [])], caption)
