"""Several files, many meters, weather, batches, the clean file and the real exports."""

import io

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from feedercast.errors import HistoryError
from feedercast.history import FileOptions, read_meters, write_csv
from feedercast.history.records import spool
from feedercast.history.resample import counters as kinds
from feedercast.series.calendar import Calendar, iso
from feedercast.series.slots import Series

START = 1_705_276_800  # 2024-01-15


def rows(values, first=0, seconds=3600):
    return [f"{iso(START + row * seconds)},{value}" for row, value in enumerate(values, first)]


def test_files_join_within_a_slot_and_may_overlap(read):
    late = read.save(["time,kW", *rows([3, 6, 1, 1, 1, 1], 2, 900)], "late.csv")
    early = read.save(["time,kW", *rows([1, 2, 3], 0, 900)], "early.csv")
    assert read.files([late, early]).kw.tolist() == [3, 1]
    assert not read.warnings


def test_files_may_differ_in_layout_and_unit(read):
    old = read.save(["time,MW,temperature", *rows(["1,5", "2,6"])], "old.csv")
    new = read.save(["Zeit;kWh", "15.01.2024 03:00;7,5", "15.01.2024 04:00;6,5"], "new.csv")
    series = read.files([old, new])
    assert_array_equal(series.kw, [1000, 2000, nan, 7.5, 6.5])
    assert_array_equal(series.inputs["temperature"], [5, 6, nan, nan, nan])


def test_a_corrected_row_replaces_the_earlier(read):
    assert read(["time,load", *rows([1, 2, 3]), *rows([9, ""], 1)]).kw.tolist() == [1, 9, 3]
    assert "the later row stands" in read.warnings


def test_an_estimate_does_not_replace_a_measurement(read):
    assert read(["time,load,quality", *rows(["1,A", "2,A"]), *rows(["9,E"])]).kw.tolist() == [1, 2]


def test_files_that_disagree_throughout_are_refused(read):
    files = [read.save([f"time,{unit}", *rows([5, 7, 6, 8])], f"{unit}.csv") for unit in ("kW", "MW")]
    with pytest.raises(HistoryError, match="different loads for 4 of the slots that they share"):
        read.files(files)


def two_meters(header):
    return [header, *(f"{row},{name}" for name, kw in (("A", 1), ("B", 2)) for row in rows([kw] * 4))]


def test_a_table_of_meters(read):
    path = read.save(two_meters("time,load,meter_id"))
    meters = read_meters(path, Calendar())
    assert {name: series.kw.tolist() for name, series in meters.items()} == {"A": [1] * 4, "B": [2] * 4}
    assert read.files(path, meter="b").kw[0] == read.files(path, meter="t1", meter_value="B").kw[0] == 2
    with pytest.raises(HistoryError, match="'A', 'B': pick one with --meter"):
        read.files(path)
    with pytest.raises(HistoryError, match="no meter 't1': give --meter-value one of 'A', 'B'"):
        read.files(path, meter="t1")


def test_meters_in_a_column_of_unknown_name_need_the_option(read):
    path = read.save(two_meters("time,load,whose"))
    with pytest.raises(HistoryError, match="--meter-column"):
        read.files(path)
    assert list(read_meters(path, Calendar(), FileOptions(meter_column="whose"))) == ["A", "B"]


def test_a_files_only_meter_may_have_another_name(read):
    assert read(two_meters("time,load,meter")[:5], meter="t1").kw.tolist() == [1] * 4


def test_coarser_weather_is_interpolated_on_its_own_clock(read):
    title = ["Time zone,UTC+1", ""]
    weather = read.save([*title, "time,temperature_2m (°C)", "2024-01-15T01:00,0", "2024-01-15T02:00,4"], "weather.csv")
    series = read(["time,load", *rows([1] * 9, 0, 900)], step=15, weather=(weather,))
    assert_array_equal(series.inputs["temperature"], [0, 1, 2, 3, 4, 4, 4, 4, nan])
    assert series.kw.tolist() == [1] * 9


def test_an_hours_mean_irradiance_lies_at_its_middle(read):
    weather = read.save(["time,irradiance", *rows([0, 80, 160, 80, 0])], "weather.csv")
    series = read(["time,load", *rows([1] * 20, 0, 900)], step=15, weather=(weather,))
    assert series.inputs["irradiance"][4:12].tolist() == [50, 70, 90, 110, 130, 150, 150, 130]


def test_open_meteos_radiation_is_that_of_the_hour_before(read):
    title = ["latitude,longitude,utc_offset_seconds,timezone", "60.4,5.3,0,GMT", "", "time,shortwave_radiation (W/m²)"]
    weather = read.save([*title, *(f"2024-01-15T0{hour}:00,{100 * hour}" for hour in range(4))], "weather.csv")
    assert read(["time,load", *rows([1] * 3)], weather=(weather,)).inputs["irradiance"].tolist() == [100, 200, 300]


@pytest.mark.parametrize("kind", ["power", "counter"])
def test_batches_give_what_one_pass_gives(read, monkeypatch, kind):
    random = np.random.default_rng(2)
    values = random.integers(1, 50, 6000)
    values = np.where(random.random(6000) < 0.02, 0, values.cumsum() + 900) if kind == "counter" else values
    lines = ["time,value", *random.permutation(rows(values, 0, 420))]
    whole = read(lines, kind=kind)
    monkeypatch.setattr(spool, "BATCH_BYTES", 20_000)
    monkeypatch.setattr(kinds, "_CONTEXT", 100)
    batched = read(lines, kind=kind)
    assert_allclose(batched.kw, whole.kw, rtol=1e-12)
    assert_array_equal(batched.quality, whole.quality)


@settings(derandomize=True, max_examples=60, deadline=None, suppress_health_check=list(HealthCheck))
@given(
    st.lists(
        st.tuples(st.floats(-900, 900), st.integers(0, 2), st.booleans(), st.floats(-30, 30)), min_size=2, max_size=30
    ).filter(lambda slots: any(slot[1] for slot in slots))
)
def test_the_clean_file_reads_back_exactly(read, slots):
    kw, quality, event, other = map(np.array, zip(*slots, strict=True))
    written = Series(START, 900, np.where(quality, kw, nan), quality.astype(np.uint8), event, {"=A1": other})
    write_csv(written, text := io.StringIO(), quality=True)
    assert text.getvalue().startswith("time,load,'=A1,")
    series = read(text.getvalue(), step=15)
    assert series.start == START
    for name in ("kw", "quality", "event"):
        assert_array_equal(getattr(series, name), getattr(written, name))
    assert_array_equal(series.inputs["=A1"], other)


@pytest.mark.parametrize(
    ("name", "zone", "step", "start", "kw"),
    [
        ("smard_german", "Europe/Berlin", 60, "2023-12-31T23:00:00Z", 39523750),
        ("ucsd_newest_first", "America/Los_Angeles", 15, "2019-07-05T17:15:00Z", -78.772),
    ],
)
def test_real_exports(read, shared, name, zone, step, start, kw):
    series = read.files(shared / "files" / f"{name}.csv", zone, step)
    assert (iso(series.start), series.kw[0], read.warnings) == (start, kw, "")


@pytest.mark.parametrize(
    ("name", "clean", "zone", "step", "options"),
    [
        ("johor_am_pm", "johor", "Asia/Kuala_Lumpur", 60, {"label": "end"}),
        ("gefcom_one_row_per_day", "gefcom2012_zone01", "America/New_York", 60, {}),
        ("aew_interval_ending", "aew_pv_site_b", "Europe/Zurich", 15, {"label": "end", "load_column": "Overall"}),
    ],
)
def test_real_exports_equal_their_clean_files(read, shared, name, clean, zone, step, options):
    series = read.files(shared / "files" / f"{name}.csv", zone, step, **options)
    expected = read.files(shared / "data" / f"{clean}.csv", zone, step)
    assert series.start == expected.start
    assert_array_equal(series.kw, expected.kw[: len(series)])


def test_an_event_that_says_exclude_is_excluded_in_any_of_several_files(read):
    first = read.save(["time,load,event", *rows(["1,0", "2,Exclude", "3,1"])], "first.csv")
    second = read.save(["time,load,price", *rows(["1,9", "2,9", "3,9", "4,9"])], "second.csv")
    series = read.files([first, second])
    assert (series.event.tolist(), series.excluded.tolist()) == ([0, 1, 1, 0], [0, 1, 0, 0])
