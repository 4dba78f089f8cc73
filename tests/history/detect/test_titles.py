"""What the lines above and below a table say, and what they must not be taken for."""

from contextlib import nullcontext
from datetime import UTC, datetime

import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from feedercast.errors import HistoryError
from tests.history.tables import table


def hours(day, header="Time,kWh"):
    return [header, *(f"{day} {hour:02}:00,{10 + hour % 3}" for hour in range(6))]


def midnight(day, offset_hours):
    return datetime.fromisoformat(day).replace(tzinfo=UTC).timestamp() - 3600 * offset_hours


@pytest.mark.parametrize("blank", [[], [""], [","]])
@pytest.mark.parametrize("line", ["Period end,January 2024", "Peak demand,568 MW", "Account,12345678", "Max,high"])
def test_a_name_and_its_value_are_no_header(read, line, blank):
    series = read(["Site,Northgate", line, *blank, *hours("2024-01-15")])
    assert (series.start, series.kw[0], read.warnings) == (midnight("2024-01-15", 0), 10, "")
    assert "load from 'kWh'" in " ".join(read.told)


def test_a_row_of_units_still_belongs_to_the_header_above_it(read):
    series = read(["Interval End,Feeder 1", *hours("2024-01-15", "local time,MW")], load_column="Feeder 1")
    assert (series.start, series.kw[0]) == (midnight("2024-01-15", 1), 10_000)


@pytest.mark.parametrize(
    "lines",
    [["Time zone,America/Chicago", *hours("2024-07-01")], hours("2024-07-01", "Date/Time (America/Chicago),kW")],
)
def test_a_zone_that_the_file_names_is_its_clock(read, lines):
    assert read(lines, "America/New_York").start == midnight("2024-07-01", -5)


@pytest.mark.parametrize(
    ("lines", "zone", "differs"),
    [
        (hours("2024-01-15", "Time (CET),kW"), "Europe/London", True),
        (hours("2024-01-15", "Zeit (MEZ),kW"), "Europe/Berlin", False),
        (hours("2024-07-01", "Zeit (MEZ),kW"), "Europe/Berlin", True),
        (hours("2024-01-15", "Time (AEST),kW"), "Australia/Sydney", True),
        (hours("2024-01-15", "Time (AEST),kW"), "Australia/Brisbane", False),
        (hours("2024-07-01", "Time (EST/EDT),kW"), "America/New_York", False),
        (["All times are Eastern Standard Time", *hours("2024-07-01")], "America/New_York", True),
        (["All times are Eastern Standard Time", *hours("2024-01-15")], "America/New_York", False),
        (["Times in Central European Time", *hours("2024-01-15")], "Europe/London", True),
    ],
)
def test_a_short_name_for_another_clock_is_refused(read, lines, zone, differs):
    with pytest.raises(HistoryError, match=r"names the clock.*give --file-timezone") if differs else nullcontext():
        read(lines, zone)
    read(lines, zone, file_timezone="+01:00")
    assert not read.warnings


def test_a_unit_in_a_footnote_is_not_passed_over(read):
    lines = [*hours("2024-01-15", "Time,Value"), "", "All values in MW"]
    with pytest.raises(HistoryError, match="row 9 says that values are in MW: give --unit"):
        read(lines)
    assert read(lines, unit="MW").kw[0] == 10_000
    assert read([*lines[:-1], "Wind farm of 40 MW"]).kw[0] == 10


@pytest.mark.parametrize(
    "title", [["Multiplier,40"], ["CT ratio,400/5"], ["Meter 7 multiplier: 0.5"], ["Meter,Multiplier,Site", "A,80,B"]]
)
def test_a_multiplier_in_the_title_needs_the_option(read, title):
    lines = [*title, "", *hours("2024-01-15")]
    with pytest.raises(HistoryError, match=r"multiplier in its title.*--multiplier"):
        read(lines)
    assert [read(lines, multiplier=factor).kw[0] for factor in ("40", "1")] == [400, 10]


@pytest.mark.parametrize("title", [["Multiplier,1.0"], ["Meter,4711,Multiplier,1"], ["CT ratio,", "Account,77"]])
def test_a_multiplier_of_one_changes_nothing(read, title):
    assert read([*title, "", *hours("2024-01-15")]).kw[0] == 10


def test_a_column_of_multipliers_needs_the_option_however_late_it_departs_from_one(read):
    lines = table("kWh,Multiplier", ["2,1.00"] * 700 + ["2,40", "2,"])
    with pytest.raises(HistoryError, match="multiplier in its column 'Multiplier': give --multiplier"):
        read(lines)
    assert_array_equal(read(lines, multiplier="Multiplier").kw[-3:], [2, 80, nan])
    assert read(lines, multiplier="1").kw[-2] == read(lines[:701]).kw[-1] == 2
    with pytest.raises(HistoryError, match="cannot multiply by nan"):
        read(lines, multiplier="nan")
