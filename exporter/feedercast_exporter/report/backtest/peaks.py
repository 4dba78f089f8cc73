"""The daily peak's scores, and what each GAM has learnt."""

import calendar
from collections.abc import Iterator

import numpy as np

from feedercast.pages import Axis, Chart, Figure, Rows, marks, number_axis, shared_y
from feedercast_exporter.evaluation.comparison import Comparison
from feedercast_exporter.evaluation.peaks.effects import Effect, effects_of
from feedercast_exporter.evaluation.peaks.tables import peak_tables
from feedercast_exporter.report.backtest.errors import HOUR_AXIS
from feedercast_exporter.report.numbers import kilowatts
from feedercast_exporter.report.page import Section

_SHADES = 4  # of a surface, each way from zero
_YEAR_AXIS = Axis.labelled(0, 1, {quarter / 4: calendar.month_abbr[1 + 3 * quarter] for quarter in range(4)})
_TITLES = {
    "time_of_year": "Time of year",
    "time_of_day": "Time of day, h",
    "load_before": "Load a day before, kW",
    "peak_before": "Peak a day before, kW",
    "peak_time_before": "Time of the peak a day before, h",
    "temperature": "Temperature, °C",
    "temperature_max": "Highest temperature, °C",
    "temperature_min": "Lowest temperature, °C",
    "smoothed_temperature": "Smoothed temperature, °C",
    "smoothed_temperature_max": "Highest smoothed temperature, °C",
    "smoothed_temperature_min": "Lowest smoothed temperature, °C",
}


def sections(study: Comparison) -> Iterator[Section]:
    """The peak's score tables, and charts of the terms of each GAM."""
    for each in peak_tables(study.peaks):
        yield Section(each.title, [each])
    for name, model in study.peaks.models.items():
        if effects := effects_of(model):
            target = "a slot's load" if model.name == "peak-hr-gam" else "the peak"
            yield Section(f"What {name} has learnt", list(_terms(effects, target)))


def _terms(effects: list[Effect], target: str) -> Iterator[Figure]:
    flags: dict[str, float] = {effect.term.variable: effect.kw[1] for effect in effects if effect.term.basis == "line"}
    curves = [effect for effect in effects if effect.term.basis != "line" and effect.hours is None]
    caption = (
        f"What each input adds to {target}, with the others held still. Inputs that move together share an effect, so "
        "read the temperatures as a group."
    )
    weekdays = [_weekdays(effect, flags) for effect in curves if effect.term.variable == "weekday"]
    charts = shared_y(
        Chart(_axis(effect), [marks.line(effect.values, effect.kw)], _TITLES[effect.term.variable])
        for effect in curves
        if effect.term.variable != "weekday"
    )
    yield Figure([*weekdays, *charts], caption, side_by_side=True)
    if surfaces := [_surface(effect) for effect in effects if effect.hours is not None]:
        unit = ", for each hour spent at that value" if target == "the peak" else ""
        yield Figure(surfaces, f"Red raises {target} and blue lowers it{unit}.", side_by_side=True)


def _axis(effect: Effect) -> Axis:
    return _YEAR_AXIS if effect.term.variable == "time_of_year" else number_axis(effect.values)


def _weekdays(effect: Effect, flags: dict[str, float]) -> Rows:
    rows = {day: [marks.bar(0, kw)] for day, kw in zip(calendar.day_abbr, effect.kw, strict=True)}
    for name, flag in (("Holiday", "holiday"), ("Day after", "holiday_before")):
        rows[name] = [marks.bar(0, flags[flag], colour=marks.ORANGE)]
    return Rows.fitted(rows, "kW")


def _surface(effect: Effect) -> Chart:
    """A cell around each point of the grid, darker for each further shade that its effect reaches."""
    assert effect.hours is not None
    hours, values = np.meshgrid(effect.hours, effect.values)
    half_hour, half_value = (hours[0, 1] - hours[0, 0]) / 2, (values[1, 0] - values[0, 0]) / 2
    reach_kw = np.abs(effect.kw).max() or 1
    shade = np.rint(_SHADES * effect.kw / reach_kw)
    cells = []
    for each in np.unique(shade[shade != 0]):
        x, y, colour = hours[shade == each], values[shade == each], marks.RED if each > 0 else marks.BLUE
        sides = x - half_hour, x + half_hour, y - half_value, y + half_value
        cells.append(marks.boxes(*sides, colour=colour, opacity=abs(each) / _SHADES))
    title = f"{_TITLES[effect.term.variable]}: up to {kilowatts(reach_kw)} kW"
    return Chart(HOUR_AXIS, cells, title, y=_axis(effect))
