"""A feeder's two charts. What is stale is drawn in grey."""

import numpy as np

from feedercast.pages import Axis, Chart, Figure, Mark, Tick, marks, time_axis
from feedercast.series import DAY, Floats
from feedercast_exporter.centre.monitor.condition import Condition
from feedercast_exporter.centre.monitor.messages import Alarm, Forecast, RecentLoad
from feedercast_exporter.report.bands import forecast_marks

_MOST_DAYS_LABELLED = 16


def load_figure(condition: Condition) -> Figure:
    """Two days of load and two of forecast, with the rating, the events and the overloads that are expected."""
    feeder = condition.feeder
    recent, forecast = feeder.recent, feeder.forecast
    origin = forecast.start if forecast else recent.start + recent.step * len(recent.kw) if recent else condition.now
    start, end = origin - 2 * DAY, origin + 2 * DAY
    events = [each for each in feeder.all_events if each.state != "cancelled" and each.end > start and each.start < end]
    drawn = [
        marks.spans(((each.start, each.end) for each in events), "event", marks.ORANGE),
        marks.spans(((each.start, each.end) for each in condition.windows), "overload expected", marks.RED),
        marks.spans(((each.start, each.end) for each in condition.firm_windows), "firm rating at risk", marks.PURPLE),
    ]
    if forecast:
        style = ("stale forecast", marks.GREY) if condition.stale else ("forecast", marks.BLUE)
        drawn += forecast_marks(_middles(forecast), tuple(forecast.kw.T), *style)
    if recent:
        drawn += _measured(recent, forecast)
    if forecast:
        load_kw = np.concatenate([mark.y for mark in drawn if mark.kind == "line"])
        drawn += _ratings(forecast, start, load_kw) + _firm_ratings(feeder.alarm, load_kw)
    if start < condition.now < end:
        drawn.append(marks.rule("now", x=condition.now, dashed=True))
    return Figure([Chart(time_axis(feeder.site.calendar, start, end), drawn)])


def _middles(slots: Forecast | RecentLoad) -> Floats:
    return slots.start + slots.step * (np.arange(len(slots.kw), dtype=np.float64) + 0.5)


def _measured(recent: RecentLoad, forecast: Forecast | None) -> list[Mark]:
    times, kw = _middles(recent), recent.kw
    known = np.pad(~np.isnan(kw), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]  # a line would hardly show these
    flagged, label = np.any([np.zeros_like(alone), *recent.flags.values()], axis=0), "flagged"
    if forecast:  # one wild reading must not flatten the rest of the chart
        reach = 3 * np.nanmax(np.abs([*forecast.kw.flat, *forecast.limits_kw[0], *kw[~flagged]]))
        label += ", off scale" if (np.abs(kw) > reach).any() else ""
        kw = kw.clip(-reach, reach)
    crosses = [marks.points(times[flagged], kw[flagged], label, marks.PURPLE, shape="cross")] if flagged.any() else []
    return [marks.line(times, kw, "load", marks.INK), marks.points(times[alone], kw[alone]), *crosses]


def _ratings(forecast: Forecast, start: float, load_kw: Floats) -> list[Mark]:
    """The rating in each direction in which load flows. The first slot's stands for the past."""
    edges = np.append(start, forecast.start + forecast.step * np.arange(1, len(forecast.kw) + 1))
    flows = (load_kw < 0).any() or (forecast.kw < 0).any(), (load_kw > 0).any()
    return [
        marks.steps(edges, kw, "rating", marks.RED, dashed=True)
        for kw, is_flowing in zip(forecast.limits_kw.T, flows, strict=True)
        if is_flowing
    ]


def _firm_ratings(alarm: Alarm | None, load_kw: Floats) -> list[Mark]:
    """The present firm rating, in each direction in which load flows."""
    return [
        marks.rule("firm rating", marks.PURPLE, y=sign * rating_kw, dashed=True)
        for direction, sign in (("import", 1), ("export", -1))
        if alarm and (sign * load_kw > 0).any() and (rating_kw := alarm.rating_kw(direction, firm=True)) is not None
    ]


def outlook_figure(condition: Condition) -> Figure:
    """Each coming day's peak in each direction in which load flows, with that direction's rating."""
    feeder, colour = condition.feeder, marks.GREY if condition.stale else marks.BLUE
    assert feeder.outlook
    days, alarm = feeder.outlook.days, feeder.alarm
    highest = np.array([(day.p10, day.p50, day.p90) for day in days])
    lowest = feeder.outlook.lowest_kw(feeder.site.calendar)
    exports = bool((lowest[:, 0] < 0).any())
    drawn = []
    if (highest[:, 2] > 0).any() or not exports:
        drawn += _peaks(highest, "import peak", "dot", colour, alarm.limit_kw if alarm else None)
    if exports:
        rating_kw = alarm.rating_kw("export") if alarm else None
        drawn += _peaks(lowest, "export peak", "triangle", colour, None if rating_kw is None else -rating_kw)
    drawn += _firm_ratings(alarm, np.append(highest, lowest))
    every = 1 + len(days) // _MOST_DAYS_LABELLED
    ticks = (
        Tick(place, f"{days[place].date:%a}", str(days[place].date.day), minor=number % 2 == 1)
        for number, place in enumerate(range(0, len(days), every))
    )
    return Figure([Chart(Axis(-0.5, len(days) - 0.5, tuple(ticks)), drawn)])


def _peaks(kw: Floats, label: str, shape: str, colour: str, rating_kw: float | None) -> list[Mark]:
    """`kw` is (days, 3): p10, p50 and p90."""
    places, (p10, p50, p90) = np.arange(len(kw)), kw.T
    return [
        marks.boxes(places - 0.15, places + 0.15, p10, p90, "80% band", colour, opacity=0.4),
        marks.points(places, p50, label, shape=shape),
        *([] if rating_kw is None else [marks.rule("today's rating", marks.RED, y=rating_kw, dashed=True)]),
    ]
