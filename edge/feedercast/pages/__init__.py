"""The one way to make a page: Jinja2 templates, one stylesheet, and charts as inline SVG.

Only the commands that make pages import this, so the daemon never loads Jinja2.
"""

from feedercast.pages import marks
from feedercast.pages.axes import Axis, Tick, number_axis, time_axis
from feedercast.pages.chart import Chart, Figure, Rows, shared_y
from feedercast.pages.marks import Mark
from feedercast.pages.rendering import render, stylesheet, templates, visible
from feedercast.pages.spreadsheet import csv_text

__all__ = [
    "Axis",
    "Chart",
    "Figure",
    "Mark",
    "Rows",
    "Tick",
    "csv_text",
    "marks",
    "number_axis",
    "render",
    "shared_y",
    "stylesheet",
    "templates",
    "time_axis",
    "visible",
]
