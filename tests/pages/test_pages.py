import subprocess
import sys
from datetime import date

import numpy as np
import pytest

from feedercast.pages import Axis, Chart, Figure, Rows, marks, number_axis, templates, time_axis
from feedercast.series import DAY, HOUR, Calendar
from tests.browser import assert_fits_a_phone, chromium, printed_text

OSLO = Calendar("Europe/Oslo")
MARKUP = '<img src=x onerror="document.title=1">'
PAGE = """{% extends "page.html" %}{% import "parts.html" as parts %}
{% block content %}<h1>{{ name }}</h1>{% for each in figures %}{{ parts.figure(each) }}{% endfor %}
{{ parts.table(header, rows, left=(0, 1)) }}<details><summary>More</summary>Workings</details>{% endblock %}"""


def page_of(name="", figures=(), header=(), rows=()):
    return templates("feedercast.pages").from_string(PAGE).render(locals())


def path_of(mark):
    """In a chart whose axes run to 2000, as its viewBox does. The y axis points down."""
    return Chart(Axis(0, 2000), [mark], y=Axis(2000, 0)).plot.path(mark)


def test_the_daemon_does_not_load_the_template_engine():
    program = "import sys, feedercast.commands.run, feedercast.service.event_loop; assert 'jinja2' not in sys.modules"
    subprocess.run([sys.executable, "-c", program], check=True)


def test_marks_break_at_gaps():
    assert path_of(marks.line([1, 2, 3, 4], [5, 6, None, 7])) == "M1 5h0L2 6M4 7h0"
    assert path_of(marks.steps([0, 1, 2, 3, 4], [5, 5, None, 7])) == "M0 5h0L2 5M3 7h0L4 7"
    assert path_of(marks.band([1, 2, 3], [5, 6, None], [8, 9, 9])) == "M1 5h0L2 6L2 9L1 8"
    assert path_of(marks.boxes([1, 3], [2, 4], 0, [5, None])) == "M1 0h0L2 0L2 5L1 5"
    assert {path_of(each) for each in (marks.steps([0], []), marks.steps([], []), marks.spans([]))} == {""}


def test_a_long_line_is_thinned_and_keeps_its_peaks():
    kw = np.full(100_000, 5.0)
    kw[[777, 54_321]] = 90, -30
    thinned = marks.line(np.arange(len(kw)), kw)
    assert (len(thinned.y), thinned.y.min(), thinned.y.max()) == (4000, -30, 90)


@pytest.mark.parametrize(
    ("values", "labels"),
    [
        ([3, 470, np.nan, np.inf], "0 100 200 300 400 500"),
        ([-0.25, 0.11], "-0.3 -0.2 -0.1 0 0.1 0.2"),
        ([0, 2.4e6], "0 0.5M 1M 1.5M 2M 2.5M"),
        ([1000, 1000.000001], "1,000 1,002"),
        ([], "0 1"),
    ],
)
def test_a_number_axis_has_round_labels(values, labels):
    assert " ".join(tick.label for tick in number_axis(values).ticks) == labels


def test_a_time_axis_follows_the_local_clock_through_its_change():
    start = OSLO.at(date(2025, 3, 30))
    ticks = time_axis(OSLO, start - HOUR, start + 3 * HOUR).ticks
    assert [((tick.at - start) / HOUR, tick.label, tick.below) for tick in ticks] == [
        (-1, "23:00", ""),
        (0, "00:00", "Sun 30"),
        (1, "01:00", ""),
        (2, "03:00", ""),
        (3, "04:00", ""),
    ]


def test_ten_series_can_be_told_apart():
    assert len({marks.series_style(number) for number in range(10)}) == 10


@pytest.mark.slow
def test_a_page_with_long_and_hostile_names_fits_a_phone_and_a4():
    long, start = "w" * 64, OSLO.at(date(2025, 3, 29))
    lengths = (3 * HOUR, 10 * HOUR, DAY, 4 * DAY, 5 * DAY, 10 * DAY, 40 * DAY, 140 * DAY, 300 * DAY, 4000 * DAY)
    charts = [
        Chart(time_axis(OSLO, start, start + each), [marks.line([start, start + each], [-99_000, 5], MARKUP)], long)
        for each in lengths
    ]
    bars = Rows(number_axis([-15_000, 40_000], "kW"), {name: [marks.bar(0, 9000)] for name in (long, MARKUP)})
    figures = [Figure(charts, MARKUP, side_by_side=True), Figure([bars])]
    header = ("Event", "Meter", *["Delivered kWh"] * 5, "Payment")
    html = page_of(f"{MARKUP}\u202e", figures, header, [(long, long, *["1,234,567.89"] * 5, "9,876.54 EUR")])
    with chromium() as browser:
        page = browser.new_page()
        page.set_content(html)
        assert (page.inner_text("h1"), page.locator("img").count()) == (MARKUP + r"\u202e", 0)
        assert_fits_a_phone(page)
        assert all(words in printed_text(page) for words in ("9,876.54 EUR", "Workings"))
