"""What the demo says as the days go by."""

import math
from datetime import date, datetime

import numpy as np

from feedercast.commands import text_table
from feedercast.forecast import MEDIAN
from feedercast.series import HOUR, Floats, Series
from feedercast_exporter.demo.control_centre import Body, Received, aligned
from feedercast_exporter.demo.scenario import Scenario
from feedercast_exporter.evaluation.metrics import Scores, scores_of
from feedercast_exporter.report.numbers import kilowatts

_BARS = "▁▂▃▄▅▆▇█"
_ROW = "{:<10}  {:<12}  {:<12}  {:>9}  {:>9}  {}"
HEADER = "\n".join(
    _ROW.format(*cells).rstrip()
    for cells in (
        ("", "forecast", "what then", "error, kW", "", ""),
        ("", "a day ahead", "happened", "day ahead", "next hour", ""),
    )
)


def day_line(script: Scenario, heard: Received, day: date) -> str:
    """One row under `HEADER`: a day's forecast and load as small charts, its errors in kW, and what was special."""
    slots = script.series.between(*script.calendar.day_span(day))
    ahead, near = aligned(heard.day_ahead, slots), aligned(heard.next_hour, slots)
    errors = [kilowatts(scores.mae_kw) if (scores := _scores(slots, kw)) else "-" for kw in (ahead, near)]
    notes = {
        "holiday": script.calendar.is_holiday(day),
        "export": (slots.kw < 0).any(),
        "gaps": np.isnan(slots.kw).any(),
        "notice": day == script.notice_day,
        "EVENT": slots.start <= script.event[0] < slots.end,
    }
    curves = (_sparkline(kw, script.played.kw) for kw in (ahead[:, MEDIAN], slots.kw))
    return _ROW.format(f"{day:%a %d %b}", *curves, *errors, ", ".join(note for note in notes if notes[note])).rstrip()


def accuracy(script: Scenario, heard: Received) -> str:
    """A table of the mean error in kW over the days played, beside that of repeating earlier load."""
    slots, series = script.played, script.series
    rows = []
    for job, forecasts, naive, earlier in (
        ("next hour", heard.next_hour, "the last value", slots.step),
        ("day ahead", heard.day_ahead, "last week", 7 * 24 * HOUR),
    ):
        kw, repeated = aligned(forecasts, slots), series.between(slots.start - earlier, slots.end - earlier).kw[:, None]
        both = ~np.isnan(kw[:, :1] + repeated)
        ours, theirs = (_scores(slots, np.where(both, each, np.nan)) for each in (kw, repeated))
        if ours and theirs:
            simple = f"{kilowatts(theirs.mae_kw)} ({naive})"
            rows.append([job, kilowatts(ours.mae_kw), f"{ours.coverage_80_percent:.0f}%", simple])
    return text_table(("forecast", "mean error, kW", "inside the 80% band", "error of repeating"), rows, left=(0, 3))


def invention(script: Scenario) -> str:
    """A sentence that says when the invented event was, and how many kWh were taken off the readings."""
    start, end = map(script.calendar.local, script.event)
    kwh = script.cut_kw * (script.event[1] - script.event[0]) / HOUR
    return (
        f"The event is invented: on {start:%a %d %b}, {start:%H:%M} to {end:%H:%M}, the demo ordered "
        f"{kilowatts(script.cut_kw)} kW and took it off the readings. "
        f"A perfect baseline would find {kilowatts(kwh)} kWh."
    )


def settlement(heard: Received) -> str:
    """A table of the kWh that each baseline rule found delivered in the event, and whether the rating held."""
    rows = []
    for rule, body in sorted(heard.events.items()):
        figures = (body.get(key) for key in ("delivered_kwh", "peak_without_kw", "peak_kw"))
        outcome = {True: "cleared", False: "not cleared", None: body["reason"] or ""}[body.get("cleared")]
        rows.append([rule, body["state"], *("-" if each is None else kilowatts(each) for each in figures), outcome])
    header = ("baseline rule", "state", "delivered, kWh", "peak without, kW", "with", "")
    return text_table(header, rows, left=(0, 1, 5))


def alarms(scenario: Scenario, by_meter: dict[str, Body]) -> str:
    """A table of each rating's alarm, with its first window on the local clock."""
    rows, zone = [], scenario.calendar.zone
    firm = {f"{meter}, firm": body["firm"] for meter, body in by_meter.items() if "firm" in body}
    for name, body in sorted((by_meter | firm).items()):
        cells = [""] * 5
        for window in body["windows"][:1]:
            start, end = (datetime.fromisoformat(window[key]).astimezone(zone) for key in ("start", "end"))
            kw = (kilowatts(window[key]) for key in ("need_kw", "ordered_kw", "unmet_kw"))
            cells = [f"{start:%a %H:%M} to {end:%H:%M}", f"{window['risk']:.0%}", *kw]
        rows.append([name, body["state"], *cells])
    return text_table(("rating", "alarm", "when", "risk", "need, kW", "ordered", "unmet"), rows, left=(0, 1, 2))


def _scores(slots: Series, kw: Floats) -> Scores | None:
    return scores_of(np.where(slots.event, np.nan, slots.kw), kw)


def _sparkline(kw: Floats, scale: Floats) -> str:
    """A day in twelve characters, against the range of `scale`."""
    known = [part[~np.isnan(part)] for part in np.array_split(kw, 12)]
    means = np.array([part.mean() if len(part) else np.nan for part in known])
    levels = np.interp(means, (np.nanmin(scale), np.nanmax(scale)), (0, len(_BARS) - 1))
    return "".join(" " if math.isnan(level) else _BARS[round(level)] for level in levels.tolist())
