from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from feedercast.errors import HistoryError
from feedercast.series.calendar import iso


def local_rows(zone, start, count, minutes=60, label="start"):
    """Zoneless rows. An end is on the clock as it stood during the interval (`old`), or as it stands after (`end`)."""
    step, rows = timedelta(minutes=minutes), ["time,load"]
    for row in range(count):
        instant = datetime.fromisoformat(start).replace(tzinfo=UTC) + row * step
        local = (instant + step * (label == "end")).astimezone(ZoneInfo(zone)).replace(tzinfo=None)
        rows.append(f"{local + step * (label == 'old')},{row * 7 % 23}")
    return rows


@settings(derandomize=True, max_examples=120, deadline=None, suppress_health_check=list(HealthCheck))
@given(
    change=st.sampled_from(
        [
            ("Europe/Oslo", "2024-03-30"),
            ("Europe/Oslo", "2024-10-26"),
            ("America/New_York", "2024-11-02"),
            ("America/Santiago", "2024-04-06"),
            ("America/Santiago", "2024-09-07"),
            ("America/Havana", "2024-11-02"),
            ("Australia/Sydney", "2024-04-05"),
        ]
    ),
    minutes=st.sampled_from([60, 30, 15]),
    label=st.sampled_from(["start", "end", "old"]),
    arrange=st.sampled_from([list, reversed, lambda rows: sorted(rows, key=lambda row: row[:19])]),
)
def test_local_times_give_the_true_instants_through_any_clock_change(read, change, minutes, label, arrange):
    zone, start = change
    header, *rows = local_rows(zone, start, count := 3 * 1440 // minutes, minutes, label)
    series = read([header, *arrange(rows)], zone, minutes, label="start" if label == "start" else "end")
    assert iso(series.start) == f"{start}T00:00:00Z"
    assert series.kw.tolist() == [row * 7 % 23 for row in range(count)]
    assert not read.warnings


@pytest.mark.parametrize("clock", ["+01:00", "Africa/Lagos"])
def test_a_file_that_keeps_standard_time(read, clock):
    series = read(local_rows("Africa/Lagos", "2024-03-30", 70), "Europe/Oslo", file_timezone=clock)
    assert (iso(series.start), len(series), read.warnings) == ("2024-03-30T00:00:00Z", 70, "")


@pytest.mark.parametrize("hours", [range(1, 24), [1, 2, *range(4, 25)], [1, *range(3, 25)]])
def test_the_short_day_however_its_hours_are_numbered(read, hours):
    rows = [f"2024-03-31,{hour},{place % 5}" for place, hour in enumerate(hours)]
    series = read(["date,hour,load", *rows, "2024-04-01,1,9"], "Europe/Oslo")
    assert iso(series.start) == "2024-03-30T23:00:00Z"
    assert series.kw.tolist() == [*(place % 5 for place in range(23)), 9]


def test_settlement_periods(read):
    days = {"26-OCT-2024": 48, "27-OCT-2024": 50, "28-OCT-2024": 48}
    rows = [f"{day},{period},{period % 7}" for day, count in days.items() for period in range(1, count + 1)]
    series = read(["SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND", *rows], "Europe/London", 30)
    assert iso(series.start) == "2024-10-25T23:00:00Z"
    assert series.kw.tolist() == [int(row[-1]) for row in rows]


def test_slots_follow_a_half_hour_zone(read):
    series = read(["time,load", "2024-01-15 00:00,1", "2024-01-15 01:00,2"], "Asia/Kolkata")
    assert (iso(series.start), series.kw.tolist()) == ("2024-01-14T18:30:00Z", [1, 2])


@pytest.mark.parametrize(
    ("dates", "first"),
    [
        (["01/02/2024", "02/02/2024"], "2024-02-01"),
        (["01/02/24", "01/03/24"], "2024-01-02"),
        (["01.02.24"], "2024-02-01"),
    ],
)
def test_consecutive_days_or_dots_settle_the_date_order(read, dates, first):
    rows = [f"{date} {hour}:00,1" for date in dates for hour in range(24)]
    assert iso(read(["time,load", *rows]).start)[:10] == first


def test_an_order_that_nothing_settles_needs_the_option(read):
    lines = ["time,load", "01/02/2024 00:00,1", "01/02/2024 01:00,2"]
    with pytest.raises(HistoryError, match="'01/02/2024': give --date-order dmy or mdy"):
        read(lines)
    assert iso(read(lines, date_order="mdy").start) == "2024-01-02T00:00:00Z"


def test_a_wrong_order_is_refused(read):
    with pytest.raises(HistoryError, match=r"row 26.*--date-order"):
        read(["time,load", *(f"{day}/01/2024 {hour}:00,1" for day in (12, 13) for hour in range(24))], date_order="mdy")


@pytest.mark.parametrize("wild", ["1970-01-01", "2004-01-16", "2042-01-16", "9024-01-16", "2024-02-30"])
def test_a_wild_date_is_left_out(read, wild):
    rows = local_rows("UTC", "2024-01-15", 48)
    rows[30] = wild + rows[30][10:]
    series = read(rows)
    assert (len(series), np.flatnonzero(np.isnan(series.kw)).tolist()) == (48, [29])
    assert wild in read.warnings


def test_the_span_is_limited(read):
    with pytest.raises(HistoryError, match="over 50 years"):
        read(local_rows("UTC", "1990-01-15", 48) + local_rows("UTC", "2090-01-15", 48)[1:])
