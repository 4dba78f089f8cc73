"""Forecast bands against the load that followed."""

from numpy.typing import ArrayLike

from feedercast.forecast import MEDIAN, QUANTILES
from feedercast.pages import Chart, Mark, marks, time_axis
from feedercast.response import runs
from feedercast.series import Calendar, Floats, Series


def bands_chart(calendar: Calendar, load: Series, kw: Floats, title: str) -> Chart:
    """`kw` is (slots, quantiles) for the slots of `load`, and NaN where there was no forecast."""
    middles = load.times + load.step // 2
    p05, p10, p90, p95 = (kw[:, QUANTILES.index(level)] for level in (0.05, 0.1, 0.9, 0.95))
    drawn = [
        marks.spans(runs(load.event, load.start, load.step), "event", marks.ORANGE),
        *forecast_marks(middles, (p05, p10, kw[:, MEDIAN], p90, p95)),
        marks.line(middles, load.kw, "load", marks.INK),
    ]
    return Chart(time_axis(calendar, load.start, load.end), drawn, title)


def forecast_marks(
    times: ArrayLike, kw: tuple[Floats, ...], label: str = "forecast", colour: str = marks.BLUE
) -> list[Mark]:
    """The two bands and the median. `kw` is p05, p10, p50, p90 and p95, each with a value for each of `times`."""
    p05, p10, p50, p90, p95 = kw
    return [
        marks.band(times, p05, p95, "90% band", colour, opacity=0.1),
        marks.band(times, p10, p90, "80% band", colour, opacity=0.22),
        marks.line(times, p50, label, colour),
    ]
