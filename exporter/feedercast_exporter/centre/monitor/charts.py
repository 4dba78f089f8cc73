"""A feeder's two charts, as SVG drawn by Matplotlib for a wide screen or a phone."""

import io
import threading
from datetime import time, timedelta

import numpy as np
from matplotlib.axes import Axes

from feedercast.series import DAY
from feedercast_exporter.centre.monitor.condition import Condition, Level
from feedercast_exporter.centre.monitor.messages import Forecast, RecentLoad
from feedercast_exporter.report.bands import EVENT_COLOUR
from feedercast_exporter.report.page import COLOURS, INK, canvas

_BLUE, _RED, _GREY, _PURPLE = COLOURS[0], "#c62828", "#78838f", COLOURS[5]
_ONE_AT_A_TIME = threading.Lock()  # Matplotlib's settings are shared between threads


def chart_svg(condition: Condition, kind: str, *, narrow: bool) -> bytes:
    """The `load` or the `outlook` chart. What is stale is drawn in grey."""
    width, height = (4.2, 3.0) if narrow else (10.4, 3.2 if kind == "load" else 2.3)
    colour, file = _GREY if condition.level == Level.STALE else _BLUE, io.BytesIO()
    with _ONE_AT_A_TIME, canvas() as figure:
        figure.set_layout_engine("none")  # fixed margins halve the time
        figure.set_size_inches(width, height)
        axes = figure.add_axes((0.6 / width, 0.42 / height, 1 - 0.7 / width, 1 - (1.0 if narrow else 0.75) / height))
        (_load if kind == "load" else _outlook)(axes, condition, colour, narrow)
        axes.yaxis.set_major_formatter(lambda kw, _: f"{kw:z,.6g}" if abs(kw) < 1e5 else f"{kw / 1000:z,.0f}k")
        axes.annotate("kW", (0, 1), (-7, 6), "axes fraction", "offset points", ha="right")
        named = dict(zip(*reversed(axes.get_legend_handles_labels()), strict=True))
        spacing = {"columnspacing": 1.2, "handlelength": 1.4, "borderaxespad": 0.2, "handletextpad": 0.5}
        if named:
            axes.legend(
                named.values(), named, loc="lower left", bbox_to_anchor=(0, 1), ncols=3 if narrow else 9, **spacing
            )
        figure.savefig(file, format="svg", metadata={"Date": None})
    return file.getvalue()


def _load(axes: Axes, condition: Condition, colour: str, narrow: bool) -> None:
    feeder, calendar = condition.feeder, condition.feeder.site.calendar
    recent, forecast = feeder.recent, feeder.forecast
    origin = forecast.start if forecast else recent.start + recent.step * len(recent.kw) if recent else condition.now
    start, end = origin - (DAY if narrow else 2 * DAY), origin + 2 * DAY
    if recent:
        _measured(axes, recent, forecast)
    if forecast:
        _forecast(axes, forecast, colour)
    for window in condition.windows:
        axes.axvspan(window.start, window.end, color=_RED, alpha=0.13, linewidth=0, label="overload expected")
    for event in feeder.events.values():
        if event.state != "cancelled" and event.end > start and event.start < end:
            axes.axvspan(event.start, event.end, color=EVENT_COLOUR, zorder=0, linewidth=0, label="event")
    if forecast:
        _ratings(axes, forecast, start)
    if start < condition.now < end:
        axes.axvline(condition.now, color=_GREY, linewidth=0.8)
        now = axes.annotate("now", (condition.now, 0), (3, 3), ("data", "axes fraction"), "offset points", color=_GREY)
        now.set_bbox({"color": "white", "pad": 0})  # an export rating may run through it
    days = [calendar.day_of(start) + timedelta(days) for days in range(6)]
    ticks = {
        calendar.at(day, time(hour)): f"{hour:02}:00" + ("" if hour else f"\n{day:%a} {day.day} {day:%b}")
        for day in days
        for hour in range(0, 24, 12 if narrow else 6)
    }
    ticks = {at: label for at, label in ticks.items() if at < end - (end - start) / 14}  # a later label is cut off
    axes.set_xticks(list(ticks), list(ticks.values()))
    axes.set_xlim(start, end)


def _middles(start: float, step: int, slots: int) -> np.ndarray:
    return start + step * (np.arange(slots) + 0.5)


def _measured(axes: Axes, recent: RecentLoad, forecast: Forecast | None) -> None:
    times, kw = _middles(recent.start, recent.step, len(recent.kw)), recent.kw
    known = np.pad(~np.isnan(kw), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]  # a line would not show these
    flagged, label = np.any([np.zeros_like(alone), *recent.flags.values()], axis=0), "flagged"
    if forecast:  # one wild reading must not flatten the rest of the chart
        reach = 3 * np.nanmax(np.abs([*forecast.kw.flat, *forecast.limits_kw[0], *kw[~flagged]]))
        label += ", off scale" if (np.abs(kw) > reach).any() else ""
        kw = kw.clip(-reach, reach)
    axes.plot(times, kw, ".-", markevery=alone, color=INK, linewidth=1.3, label="load", zorder=4)
    if flagged.any():
        axes.plot(times[flagged], kw[flagged], "x", color=_PURPLE, markersize=6, label=label, zorder=5)


def _forecast(axes: Axes, forecast: Forecast, colour: str) -> None:
    times, (p05, p10, p50, p90, p95) = _middles(forecast.start, forecast.step, len(forecast.kw)), forecast.kw.T
    axes.plot(times, p50, color=colour, linewidth=1.5, label="forecast" if colour == _BLUE else "stale forecast")
    axes.fill_between(times, p10, p90, color=colour, alpha=0.22, linewidth=0, label="80% band")
    axes.fill_between(times, p05, p95, color=colour, alpha=0.1, linewidth=0, label="90% band")


def _ratings(axes: Axes, forecast: Forecast, start: float) -> None:
    """The rating in each direction in which load flows. The first slot's stands for the past."""
    edges = forecast.start + forecast.step * np.arange(len(forecast.kw) + 1.0)
    edges[0], (low, high) = min(start, edges[0]), axes.dataLim.intervaly
    for kw, flows in zip(forecast.limits_kw.T, (low < 0, high > 0), strict=True):
        if flows and not np.isnan(kw).all():
            axes.step(edges, np.append(kw, kw[-1]), "--", where="post", color=_RED, linewidth=1.1, label="rating")
    if low < 0:
        axes.axhline(0, color=INK, linewidth=0.5)


def _outlook(axes: Axes, condition: Condition, colour: str, narrow: bool) -> None:
    feeder = condition.feeder
    days = feeder.outlook.days if feeder.outlook else []
    places = range(len(days))
    axes.plot(places, [day.p50 for day in days], "o", color=INK, markersize=4, label="daily peak", zorder=3)
    axes.vlines(places, [day.p10 for day in days], [day.p90 for day in days], colour, lw=9, alpha=0.4, label="80% band")
    if feeder.alarm and feeder.alarm.limit_kw is not None:
        axes.axhline(feeder.alarm.limit_kw, color=_RED, linestyle="--", linewidth=1.1, label="today's rating")
    every = 1 + len(days) // 16
    names = [f"{day.date:%a}"[: 2 if narrow else 3] + f"\n{day.date.day}" for day in days]
    axes.set_xticks(places[::every], names[::every])
    axes.grid(axis="x", visible=False)
    axes.margins(0.04, 0.12)
