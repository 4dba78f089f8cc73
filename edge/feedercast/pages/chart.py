"""Marks placed against axes, ready for `parts.figure` to write as SVG.

Only the marks stretch with the page. Labels and points are placed in percent, so they keep their size on a phone.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from feedercast.pages.axes import Axis, number_axis
from feedercast.pages.marks import Mark

_UNITS_A_PERCENT = 20  # paths are in whole units of a viewBox that is 2000 square
_BEYOND_PERCENT = 1000  # where a value far off the chart is drawn: its line still leaves at almost the true angle


@dataclass(frozen=True, slots=True)
class Plot:
    """The rectangle between two axes, with its marks."""

    x: Axis
    y: Axis
    marks: Sequence[Mark]

    def path(self, mark: Mark) -> str:
        """A line's or an area's corners, as the `d` of an SVG path."""
        percents = np.array([self.x.percent(mark.x), 100 - self.y.percent(mark.y)])
        known = ~np.isnan(percents).any(axis=0)
        begins = known & ~np.append(False, known[:-1])
        units = (_UNITS_A_PERCENT * percents[:, known].clip(-_BEYOND_PERCENT, _BEYOND_PERCENT)).round().astype(int)
        # The step of no length makes a dot of a lone point between two gaps.
        corners = zip(begins[known].tolist(), *units.tolist(), strict=True)
        return "".join(f"M{x} {y}h0" if begin else f"L{x} {y}" for begin, x, y in corners)

    def places(self, mark: Mark) -> list[tuple[float, float]]:
        """Where the points that fall inside lie, in percent from the left and from the top."""
        percents = np.array([self.x.percent(mark.x), 100 - self.y.percent(mark.y)]).round(2)
        inside = ((percents >= 0) & (percents <= 100)).all(axis=0)
        return [(x, y) for x, y in percents[:, inside].T.tolist()]


@dataclass(frozen=True, slots=True)
class Chart:
    """Marks over an x axis, the first at the back. Unless it is given, the y axis is fitted to them, in `unit`."""

    x: Axis
    marks: Sequence[Mark]
    title: str = ""
    unit: str = "kW"
    from_zero: bool = False
    y: Axis | None = None

    @property
    def plot(self) -> Plot:
        """The chart with both of its axes."""
        return Plot(self.x, self.y or _fitted([self]), self.marks)


@dataclass(frozen=True, slots=True)
class Rows:
    """Named rows along one axis, as in a bar chart. In a row, y runs from 0 to 1.

    With `names_above`, the rows line up with a chart above them.
    """

    x: Axis
    rows: Mapping[str, Sequence[Mark]]
    names_above: bool = False

    @classmethod
    def fitted(cls, rows: Mapping[str, Sequence[Mark]], title: str) -> "Rows":
        """Along a number axis that takes in zero and every mark."""
        values = np.concatenate([[0.0], *(mark.x for marks in rows.values() for mark in marks)])
        return cls(number_axis(values, title), rows)

    @property
    def marks(self) -> list[Mark]:
        """The marks of every row."""
        return [mark for marks in self.rows.values() for mark in marks]

    @property
    def plots(self) -> dict[str, Plot]:
        """Each row's plot, by its name."""
        return {name: Plot(self.x, Axis(0, 1), marks) for name, marks in self.rows.items()}


@dataclass(frozen=True, slots=True)
class Figure:
    """Charts that share a legend and a caption: one under another, or `side_by_side` where there is room."""

    charts: Sequence[Chart | Rows]
    caption: str = ""
    side_by_side: bool = False

    @property
    def legend(self) -> list[Mark]:
        """One mark for each label that has something to show. Points are named even if there are none."""
        marks = (mark for chart in self.charts for mark in chart.marks)
        shown = (mark for mark in marks if mark.kind == "points" or not np.isnan(mark.y).all())
        return list({mark.label: mark for mark in shown if mark.label}.values())


def shared_y(charts: Iterable[Chart]) -> list[Chart]:
    """The charts with one y axis, so that they can be compared by eye."""
    listed = list(charts)
    y = _fitted(listed) if listed else None
    return [replace(chart, y=y) for chart in listed]


def _fitted(charts: Sequence[Chart]) -> Axis:
    values = [mark.y for chart in charts for mark in chart.marks]
    return number_axis(np.concatenate([[0.0] if charts[0].from_zero else [], *values]), charts[0].unit)
