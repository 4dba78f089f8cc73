"""One event's baseline, load and order, as a figure."""

from zoneinfo import ZoneInfo

import numpy as np

from feedercast.messages.settlement import outside_slots
from feedercast.pages.axes import time_axis
from feedercast.pages.chart import Chart, Figure
from feedercast.pages.marks import BLUE, GREY, INK, RED, boxes, spans, steps
from feedercast.response.settlement.evidence import load_of
from feedercast.response.statement.contents import Settlement
from feedercast.series.calendar import DAY, HOUR, Calendar, seconds_of
from feedercast.series.slots import Floats
from feedercast.site.schedule import runs

_HOURS_BEFORE, _HOURS_AFTER = 5, 2


def plot(settlement: Settlement, zone: ZoneInfo) -> Figure | None:
    """The figure, or None if there is no load or baseline to show."""
    result, evidence = settlement["result"], settlement["evidence"]
    if not result["points"]:
        return None
    points = {seconds_of(point["time"]): point for point in result["points"]}
    step = result["workings"]["step_minutes"] * 60
    window = [seconds_of(slot["time"]) for slot in outside_slots(result["workings"])]
    start, end = min(points), max(points) + step
    if load := load_of(evidence, step) if evidence else None:
        start = max(min([start - _HOURS_BEFORE * HOUR, *window]), start - DAY)
        end = max(end, min(end + _HOURS_AFTER * HOUR, load.end))
    edges = np.arange(start, end + 1, step)

    def column(key: str) -> Floats:
        return np.array([points[slot].get(key) if slot in points else None for slot in edges[:-1].tolist()], np.float64)

    load_kw, baseline_kw = load.between(start, end).kw if load else column("actual"), column("baseline")
    curves = [
        (baseline_kw, "Baseline", BLUE),
        (load_kw, "Metered load", INK),
        (baseline_kw - column("ordered_kwh") * HOUR / step, "Load that meets the order", RED),
    ]
    marks = [
        steps(edges, kw, name, colour, dashed=colour == RED) for kw, name, colour in curves if np.isfinite(kw).any()
    ]
    if not marks:
        return None
    if (known := np.isfinite(baseline_kw - load_kw)).any():
        lefts = edges[:-1][known]
        marks.insert(0, boxes(lefts, lefts + step, load_kw[known], baseline_kw[known], "Baseline less load", BLUE))
    if shaded := runs(np.isin(edges[:-1], window), start, step):
        marks.insert(0, spans(shaded, "Hours that set the baseline's level", GREY))
    return Figure([Chart(time_axis(Calendar(zone.key, 15), start, end), marks)])
