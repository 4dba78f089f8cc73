"""A file is read on the right clock and by the right end of its intervals, or else refused."""

import numpy as np
import pytest

from feedercast.errors import HistoryError
from feedercast.series.calendar import iso
from tests.history.records.test_times import local_rows
from tests.history.tables import START, table


@pytest.mark.parametrize(
    ("written_in", "start", "zone", "sign"),
    [
        ("UTC", "2024-03-30", "Europe/Oslo", "has a value for 2024-03-31 02:00"),
        ("UTC", "2024-10-26", "Europe/Oslo", "does not repeat an hour on 2024-10-27"),
        ("Europe/Oslo", "2024-03-30", "UTC", "skips an hour on 2024-03-31"),
        ("Europe/Oslo", "2024-10-26", "America/New_York", "repeats an hour on 2024-10-27"),
        ("Europe/London", "2024-03-30", "Europe/Oslo", "skips an hour on 2024-03-31"),
        ("Europe/Helsinki", "2024-10-26", "Europe/Oslo", "repeats an hour on 2024-10-27"),
        ("Australia/Sydney", "2024-10-04", "Australia/Brisbane", "skips an hour on 2024-10-06"),
    ],
)
@pytest.mark.parametrize("minutes", [60, 15])
def test_another_clock_is_refused_and_the_advice_works(read, written_in, start, zone, sign, minutes):
    rows = local_rows(written_in, start, count := 70 * 60 // minutes, minutes)
    with pytest.raises(HistoryError, match=f"{sign}.*--file-timezone"):
        read(rows, zone, minutes)
    series = read(rows, zone, minutes, file_timezone=written_in, label="start")
    assert (iso(series.start), series.kw.tolist()) == (f"{start}T00:00:00Z", [row * 7 % 23 for row in range(count)])


def test_solar_in_standard_time_is_not_taken_for_a_padded_hour(read):
    rows = [f"2024-03-{day} {hour:02}:00,{5 * (8 < hour < 17)}" for day in (30, 31) for hour in range(24)]
    with pytest.raises(HistoryError, match="--file-timezone"):
        read(["time,kW", *rows], "Europe/Oslo")


def test_a_skipped_hour_that_is_padded_with_zero(read):
    rows = [f"2024-03-31 {hour:02}:00,{5 * (hour != 2)}" for hour in range(24)]
    assert read(["time,kW", *rows], "Europe/Oslo").kw.tolist() == [5] * 23


def test_a_local_file_that_lost_the_repeated_hour_is_known_by_its_spring(read):
    rows = list({row[:19]: row for row in local_rows("Europe/Oslo", "2024-03-30", 5150)}.values())
    series = read(rows, "Europe/Oslo")
    assert (len(series), np.isnan(series.kw).sum()) == (5150, 1)
    autumn = [rows[0], *rows[-200:]]
    with pytest.raises(HistoryError, match="or Europe/Oslo to read it as it is"):
        read(autumn, "Europe/Oslo")
    assert read(autumn, "Europe/Oslo", file_timezone="Europe/Oslo", label="start").kw[-1] == series.kw[-1]


def test_a_name_for_winter_time_is_no_bar_to_a_file_that_changes_its_clock(read):
    rows = ["Zeit (MEZ),kW", *local_rows("Europe/Berlin", "2024-03-30", 70)[1:]]
    assert read(rows, "Europe/Berlin").kw.tolist() == [row * 7 % 23 for row in range(70)]


def test_a_gap_on_a_sunday_with_no_clock_change_is_a_gap(read):
    rows = local_rows("UTC", "2024-03-16", 72)
    del rows[27]
    assert np.flatnonzero(np.isnan(read(rows).kw)).tolist() == [26]


def test_a_25th_hour_needs_a_zone_that_has_one(read):
    rows = [f"2024-10-{day},{hour},5" for day, hours in ((26, 24), (27, 25)) for hour in range(1, hours + 1)]
    with pytest.raises(HistoryError, match="more periods on 2024-10-27 than that day holds: check --timezone"):
        read(["date,hour,kW", *rows])


def test_weather_on_another_clock_is_refused_with_advice_that_works(read):
    load, rows = local_rows("Europe/Oslo", "2024-03-30", 70), local_rows("UTC", "2024-03-30", 70)[1:]
    with pytest.raises(HistoryError, match=r"weather.csv: may not be on the clock.*'time \(UTC\)'"):
        read(load, "Europe/Oslo", weather=(read.save(["time,temperature", *rows], "weather.csv"),))
    series = read(load, "Europe/Oslo", weather=(read.save(["time (UTC),temperature", *rows], "weather.csv"),))
    assert series.inputs["temperature"].tolist() == series.kw.tolist()


def test_the_repeated_hour_of_shuffled_rows_is_a_gap(read):
    header, *rows = local_rows("Europe/Oslo", "2024-10-26", 70)
    series = read([header, *np.random.default_rng(1).permutation(rows)], "Europe/Oslo")
    assert np.flatnonzero(np.isnan(series.kw)).tolist() == [24, 25]


@pytest.mark.parametrize("minutes", [5, 15, 30, 60])
def test_whole_days_from_just_after_midnight_to_midnight_are_named_by_their_ends(read, minutes):
    series = read(table("kW", [1, 2] * (1440 // minutes), minutes, first=1))
    assert (series.start, len(series), read.warnings) == (START.timestamp(), 48, "")


def test_quarters_that_end_as_the_clock_is_put_forward_are_named_by_their_ends(read):
    header, *rows = local_rows("Europe/Oslo", "2024-03-30", 200, 15, "old")
    series = read([header, *rows], "Europe/Oslo", 15)
    assert (iso(series.start), series.kw.tolist()) == ("2024-03-30T00:00:00Z", [row * 7 % 23 for row in range(200)])


@pytest.mark.parametrize(
    ("lines", "zone"),
    [
        (table("kW", [1, 2] * 35, 30, first=1), "UTC"),
        (table("kW", [1, 2] * 39, 30, first=19), "UTC"),
        (table("load", [1, 2] * 48, 30, first=1), "UTC"),
        (local_rows("Europe/Oslo", "2024-01-15", 48), "Europe/Oslo"),  # or two days of UTC
    ],
)
def test_times_that_may_be_ends_need_the_option(read, lines, zone):
    with pytest.raises(HistoryError, match="give --label end or --label start"):
        read(lines, zone, 60)
    assert read(lines, zone, 60, label="end").start <= read(lines, zone, 60, label="start").start
    assert not read.warnings


@pytest.mark.parametrize(("first", "count"), [(0, 96), (0, 97), (0, 70), (19, 77), (1, 95)])
def test_times_that_look_like_starts_are_starts(read, first, count):
    assert read(table("kW", [1] * count, 30, first=first), step=30).start == START.timestamp() + 1800 * first


@pytest.mark.parametrize("zone", ["UTC", "Europe/Oslo"])
@pytest.mark.parametrize(("first", "count"), [(0, 48), (1, 48), (1, 30), (7, 18)])
def test_the_clean_file_may_be_cut_anywhere(read, zone, first, count):
    assert read(table("load", [1] * count, first=first), zone).start == START.timestamp() + 3600 * first


def test_a_heading_that_says_start_is_believed(read):
    rows = table("kW", [1, 2] * 48, 30, first=1)[1:]
    assert read(["Interval start,kW", *rows], step=30).start == START.timestamp() + 1800


def test_a_counter_is_read_at_its_instants_wherever_it_is_cut(read):
    assert read(table("kWh", range(900, 960, 2), first=1)).start == START.timestamp() + 3600
