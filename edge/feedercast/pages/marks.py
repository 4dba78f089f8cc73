"""What a chart draws: lines, areas and points, in the units of its axes.

A NaN is a gap, and an infinite value lies beyond the chart's edge. A mark with a label appears in the legend.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from feedercast.series import Floats

INK, GREY, RED = "#1c2530", "#78838f", "#c62828"
BLUE, ORANGE, GREEN, PURPLE = "#0072b2", "#e69f00", "#009e73", "#7a5195"

_SERIES_COLOURS = (BLUE, ORANGE, GREEN, "#cc79a7", "#56b4e9", "#d55e00", PURPLE)  # mostly Okabe and Ito's
_SERIES_DASHES = ("", "7 3", "2 3")
_DASHED = "5 4"
_MOST_POINTS = 4000  # of a line; more cannot be told apart, on a screen or on paper

SHAPES = {
    "dot": "M-3.5 0a3.5 3.5 0 1 0 7 0a3.5 3.5 0 1 0-7 0",
    "cross": "M-5-3l2-2 3 3 3-3 2 2-3 3 3 3-2 2-3-3-3 3-2-2 3-3z",
    "triangle": "M-5-4h10l-5 9z",
    "diamond": "M0-5l5 5-5 5-5-5z",
}
"""The outline of each kind of point, in pixels from its centre."""


@dataclass(frozen=True, slots=True, eq=False)
class Mark:
    """Corners at `x` and `y`. Each run of them between gaps is joined as a line, filled as an area, or shown singly."""

    kind: Literal["line", "area", "points"]
    x: Floats
    y: Floats
    label: str
    colour: str
    dashes: str = ""
    opacity: float = 1
    outline: str = ""


def line(x: ArrayLike, y: ArrayLike, label: str = "", colour: str = BLUE, *, dashed: bool | str = False) -> Mark:
    """A line through points. `dashed` may be a pattern, as `series_style` gives."""
    xs, ys = _floats(x), _floats(y)
    if len(xs) > _MOST_POINTS:  # each stretch keeps its lowest and its highest, so that no peak is lost
        firsts = np.linspace(0, len(xs), _MOST_POINTS // 2, endpoint=False).astype(int)
        xs, ys = xs[firsts].repeat(2), _interleaved(np.fmin.reduceat(ys, firsts), np.fmax.reduceat(ys, firsts))
    return Mark("line", xs, ys, label, colour, dashes=_DASHED if dashed is True else dashed or "")


def steps(edges: ArrayLike, y: ArrayLike, label: str = "", colour: str = BLUE, *, dashed: bool | str = False) -> Mark:
    """A line that holds each of `y` from one of `edges` to the next, so there is one more edge than values."""
    xs, ys = _floats(edges), _floats(y)
    changes = np.flatnonzero(np.append(True, ys[1:] != ys[:-1]))[: len(ys)]
    corners = _interleaved(xs[changes], np.append(xs[changes[1:]], xs[-1:])[: len(changes)])
    return line(corners, ys[changes].repeat(2), label, colour, dashed=dashed)


def rule(
    label: str = "", colour: str = GREY, *, x: float | None = None, y: float | None = None, dashed: bool = False
) -> Mark:
    """A line across the whole chart: upright at `x`, or level at `y`."""
    across = (-np.inf, np.inf)
    return line(across if x is None else (x, x), across if y is None else (y, y), label, colour, dashed=dashed)


def band(
    x: ArrayLike, low: ArrayLike, high: ArrayLike, label: str = "", colour: str = BLUE, *, opacity: float = 0.2
) -> Mark:
    """The area between two lines."""
    xs, lows, highs = _floats(x), _floats(low), _floats(high)
    known = np.flatnonzero(~np.isnan(lows) & ~np.isnan(highs))
    runs = np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)
    around_x = np.concatenate([np.r_[xs[run], xs[run][::-1], np.nan] for run in runs])
    around_y = np.concatenate([np.r_[lows[run], highs[run][::-1], np.nan] for run in runs])
    return Mark("area", around_x, around_y, label, colour, opacity=opacity)


def boxes(
    left: ArrayLike,
    right: ArrayLike,
    low: ArrayLike,
    high: ArrayLike,
    label: str = "",
    colour: str = BLUE,
    *,
    opacity: float = 0.2,
) -> Mark:
    """Rectangles. The four sides broadcast, and a rectangle with an unknown side is left out."""
    sides = np.array(np.broadcast_arrays(*map(_floats, (left, right, low, high))))
    lefts, rights, lows, highs = sides[:, ~np.isnan(sides).any(axis=0)]
    gaps = np.full(len(lefts), np.nan)
    xs, ys = _interleaved(lefts, rights, rights, lefts, gaps), _interleaved(lows, lows, highs, highs, gaps)
    return Mark("area", xs, ys, label, colour, opacity=opacity)


def spans(times: Iterable[tuple[float, float]], label: str = "", colour: str = GREY, *, opacity: float = 0.16) -> Mark:
    """Stretches of the x axis, each from a start to an end, shaded to the chart's whole height."""
    starts, ends = np.reshape(list(times), (-1, 2)).T
    return boxes(starts, ends, -np.inf, np.inf, label, colour, opacity=opacity)


def bar(start: float, end: float, label: str = "", colour: str = BLUE, *, lane: int = 0, lanes: int = 1) -> Mark:
    """A bar in one of `Rows`. Bars that share a row lie in `lanes`, counted from the top."""
    height = 0.7 / lanes
    top = 0.85 - lane * height
    return boxes(start, end, top - height, top, label, colour, opacity=1)


def points(x: ArrayLike, y: ArrayLike, label: str = "", colour: str = INK, *, shape: str = "dot") -> Mark:
    """Single points, in one of `SHAPES`."""
    return Mark("points", _floats(x), _floats(y), label, colour, outline=SHAPES[shape])


def series_style(number: int) -> tuple[str, str]:
    """The colour and the dashes of one of several lines. The first 21 all differ."""
    lap, colour = divmod(number, len(_SERIES_COLOURS))
    return _SERIES_COLOURS[colour], _SERIES_DASHES[lap % len(_SERIES_DASHES)]


def _floats(values: ArrayLike) -> Floats:
    return np.asarray(values, np.float64).ravel()


def _interleaved(*columns: Floats) -> Floats:
    return np.column_stack(columns).ravel()
