"""The chart that the demo leaves."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from feedercast.pages import Chart, marks, time_axis
from feedercast.series import DAY, HOUR, WEATHER
from feedercast_exporter.demo.control_centre import Received, aligned
from feedercast_exporter.demo.scenario import Scenario
from feedercast_exporter.report.bands import bands_chart
from feedercast_exporter.report.numbers import kilowatts


def draw(path: Path, title: str, script: Scenario, heard: Received) -> None:
    """Write a PNG of the day-ahead and next-hour forecasts against the load, and of the event's baselines."""
    played, calendar = script.played, script.calendar
    recent = played.between(max(played.start, played.end - 3 * DAY), played.end)
    figure = Figure(figsize=(9.6, 6.2), layout="constrained")
    panels = figure.subplot_mosaic("DD;NE", width_ratios=(3, 2))
    day_ahead = "Day-ahead forecasts, issued the morning before"
    _paint(panels["D"], bands_chart(calendar, played, aligned(heard.day_ahead, played), day_ahead))
    _paint(panels["N"], bands_chart(calendar, recent, aligned(heard.next_hour, recent), "Next-hour forecasts"))
    _paint(panels["E"], _event(script, heard))
    panels["D"].legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=5, fontsize=8, frameon=False)
    panels["E"].legend(fontsize=8, frameon=False)
    figure.suptitle(title, x=0.01, horizontalalignment="left", fontweight="bold", parse_math=False)
    if set(played.inputs) & set(WEATHER):
        figure.supxlabel("Measured weather stands in for weather forecasts.", x=0.01, ha="left", fontsize=8)
    figure.savefig(path, dpi=150)


def _event(scenario: Scenario, received: Received) -> Chart:
    start, end = scenario.event
    around = scenario.series.between(start - 5 * HOUR, end + 5 * HOUR)
    drawn = [
        marks.spans([scenario.event], colour=marks.ORANGE),
        marks.steps(np.append(around.times, around.end), around.kw, "load", marks.INK),
    ]
    for number, (rule, body) in enumerate(sorted(received.events.items())):
        if body["state"] == "final":
            kw, edges = [point["baseline"] for point in body["points"]], np.arange(start, end + 1, around.step)
            label = f"{rule}: {kilowatts(body['delivered_kwh'])} kWh"
            drawn.append(marks.steps(edges, kw, label, marks.series_style(number + 2)[0]))
    title = f"An invented event: {kilowatts(scenario.cut_kw * (end - start) / HOUR)} kWh was cut"
    return Chart(time_axis(scenario.calendar, around.start, around.end), drawn, title)


def _paint(axes: Axes, chart: Chart) -> None:
    """A page's chart of lines and areas in Matplotlib, which can write a PNG with no browser."""
    x, y = chart.plot.x, chart.plot.y
    for mark in (each for each in chart.marks if len(each.x)):
        corners = mark.x, mark.y.clip(y.low, y.high)
        if mark.kind == "line":
            axes.plot(*corners, color=mark.colour, linewidth=1.2, label=mark.label)
        else:
            axes.fill(*corners, color=mark.colour, alpha=mark.opacity, linewidth=0, label=mark.label)
    ticks = [tick for tick in x.ticks if not tick.minor]
    axes.set_xticks([tick.at for tick in ticks], [f"{tick.label}\n{tick.below}" for tick in ticks])
    axes.set(xlim=(x.low, x.high), ylim=(y.low, y.high), ylabel=y.title, axisbelow=True)
    axes.set_title(chart.title, loc="left", fontsize=10)
    axes.tick_params(labelsize=9)
    axes.grid(color="#e6e9ed")
    axes.spines[["right", "top"]].set_visible(False)
