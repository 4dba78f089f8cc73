"""Import, export and tariffs, as rows or as columns that take turns."""

import re

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from feedercast.errors import HistoryError
from feedercast.history import read_meters
from feedercast.history.records import spool
from feedercast.series.calendar import Calendar
from tests.history.tables import START, table


def tariff_rows(hours=48):
    """Quarters of 2 kWh taken and 0.5 kWh fed in, on a day tariff from 07:30 to 22:00."""
    tariffs = ["Dag" if 30 <= quarter % 96 < 88 else "Nacht" for quarter in range(4 * hours)]
    return table("Register,kWh", [[f"Afname {one},2", f"Injectie {one},0.5"] for one in tariffs], 15)


def test_registers_in_rows_are_refused_with_advice_that_works(read):
    with pytest.raises(HistoryError, match="in column 'Register'") as refusal:
        read(tariff_rows())
    series = read(tariff_rows(), meter_value=re.search(r'--meter-value "(.*)"', str(refusal.value))[1])
    assert (series.kw.tolist(), set(series.quality), read.warnings) == ([6] * 48, {2}, "")


@pytest.mark.parametrize("column", [None, "Register"])
@pytest.mark.parametrize(
    ("value", "kw"),
    [("Afname Dag,Afname Nacht", 8), ("afname dag, afname nacht", 8), ("-Injectie Dag,-Injectie Nacht", -2)],
)
def test_tariffs_take_turns(read, column, value, kw):
    assert read(tariff_rows(), meter_column=column, meter_value=value).kw.tolist() == [kw] * 48


def test_batches_give_the_same_sum(read, monkeypatch):
    monkeypatch.setattr(spool, "BATCH_BYTES", 8000)
    series = read(tariff_rows(400), meter_value="Afname Dag,Afname Nacht,-Injectie Dag,-Injectie Nacht")
    assert series.kw.tolist() == [6] * 400


@pytest.mark.parametrize(
    ("heading", "taken", "fed"),
    [
        ("Direction", "Import", "Export"),
        ("Read Type", "Active Import Interval (kW)", "Active Export Interval (kW)"),
        ("OBIS", "1-1:1.29.0", "1-1:2.29.0"),
        ("Channel", "E1", "B1"),
        ("Art", "Netzbezug", "Einspeisung"),
        ("whatever", "A+", "A-"),
    ],
)
@pytest.mark.parametrize("order", [None, lambda line: line.split(",")[1]])
def test_one_import_and_one_export_make_the_net_load(read, heading, taken, fed, order):
    header, *rows = table(f"{heading},value", [[f"{taken},5", f"{fed},2"]] * 700)
    assert read([header, *sorted(rows, key=order)]).kw.tolist() == [3] * 700
    assert f'"{taken},-{fed}"' in read.notes


def test_a_register_that_is_padded_is_the_same_register(read):
    assert read(table("Direction,kW", [["Import\0,5", "Export,2"], ["Import,5", "Export,1"]])).kw.tolist() == [3, 4]


def test_rows_that_give_only_the_direction_of_the_moment(read):
    rows = ["Import,5", "Import,4", "Export,2", "Export,1", "Import,3"]
    assert read(table("Direction,kW", rows)).kw.tolist() == [5, 4, -2, -1, 3]


def test_tariffs_that_take_turns_need_no_option(read):
    assert read(table("Tariff,kW", ["Peak,5", "Peak,4", "Off-peak,2"])).kw.tolist() == [5, 4, 2]
    assert not read.warnings


def test_a_missing_phase_is_a_gap_and_not_a_smaller_load(read):
    rows = [["L1,1", "L2,2", "L3,3"]] * 6
    rows[2] = ["L1,1", "L3,3"]
    with pytest.raises(HistoryError, match="'L1', 'L2', 'L3' in column 'Phase'"):
        read(table("Phase,kW", rows))
    assert_array_equal(read(table("Phase,kW", rows), meter_value="L1,L2,L3").kw, [6, 6, nan, 6, 6, 6])
    assert "some parts of the sum but not all" in read.warnings


def test_counters_in_rows_of_which_one_stands_still(read):
    rows = [["2.8.0,77.5", f"1.8.1,{900 + 3 * hour}", f"1.8.2,{500 + hour}"] for hour in range(30)]
    assert read(table("OBIS,kWh", rows), meter_value="-2.8.0,1.8.1,1.8.2").kw.tolist() == [4] * 29


def test_numbered_channels_at_different_intervals(read):
    rows = [["1,1", "2,6"] if quarter % 2 == 0 else ["1,1"] for quarter in range(48)]
    assert read(table("Channel,kWh", rows, 15), meter_value="1,2").kw.tolist() == [16] * 12


def test_registers_of_several_meters(read):
    rows = [["A,Import,5", "A,Export,1", "B,Import,9", "B,Export,2"]] * 3
    path = read.save(table("meter,direction,kW", rows))
    for options, kw in [
        ({"meter": "B"}, 7),
        ({"meter_value": "B/Import"}, 9),
        ({"meter": "B", "meter_value": "Export"}, 2),
        ({"meter_value": "A,B"}, 11),
        ({"meter_value": "A/Import,-B/Export"}, 3),
    ]:
        assert read.files(path, **options).kw.tolist() == [kw] * 3
    assert {name: series.kw[0] for name, series in read_meters(path, Calendar()).items()} == {"A": 4, "B": 7}
    with pytest.raises(HistoryError, match="holds the meters 'A', 'B'"):
        read.files(path, meter_value="Import")
    with pytest.raises(HistoryError, match="no meter 'C'"):
        read.files(path, meter_value="A,C")


def test_a_name_with_a_comma_or_a_minus_is_one_meter(read):
    lines = table("meter,kW", [['"Mill, North",1', "-7,2", '"=""007""",3']] * 2)
    assert [read(lines, meter_value=name).kw[0] for name in ("Mill, North", "-7", "007")] == [1, 2, 3]


def test_both_passes_of_the_autumn_hour_keep_their_registers(read):
    hours = [0, 1, 2, 2, 3, 4]
    rows = [
        f"2024-10-27 0{hour}:00,{name}" for n, hour in enumerate(hours) for name in (f"Import,{n + 10}", "Export,1")
    ]
    assert read(["time,direction,kW", *rows], "Europe/Oslo").kw.tolist() == [9, 10, 11, 12, 13, 14]


def test_the_night_registers_24_00_labels_the_day_register_too(read):
    rows = [f"2024-01-15,{hour:02}:00,{'Day' if 7 < hour < 23 else 'Night'},{hour}" for hour in range(1, 25)]
    series = read(["date,time,register,kW", *rows], meter_value="Day,Night")
    assert (series.start, series.kw.tolist()) == (START.timestamp(), list(range(1, 25)))


@pytest.mark.parametrize("idle", ["", "-", "0"])
def test_columns_that_take_turns(read, idle):
    day = [30 <= quarter % 96 < 88 for quarter in range(192)]
    rows = [f"2,{idle},0.5,{idle}" if is_day else f"{idle},1,{idle},0" for is_day in day]
    series = read(table("high,low,back high,back low", rows, 15), load_column="2,3,-4,-5", unit="kWh")
    assert_allclose(series.kw, np.where(day, 6, 4).reshape(-1, 4).mean(axis=1))
    assert set(series.quality) == {2}


def test_a_gap_in_the_tariff_that_runs_is_a_gap(read):
    rows = ["2,,0", "2,,0", ",,0", ",1,0", ",1,0"]
    assert_array_equal(read(table("high,low,back", rows), load_column="high,low,-back").kw, [2, 2, nan, 1, 1])


def test_an_empty_part_is_refused_unless_it_is_subtracted(read):
    lines = table("L1,L2,back", ["2,,", "3,,"])
    with pytest.raises(HistoryError, match=r"'L2' has no values.*--load-column"):
        read(lines, load_column="L1,L2")
    assert read(lines, load_column="L1,-back").kw.tolist() == [2, 3]


def test_export_that_is_negative_already_lowers_the_load(read):
    assert read(table("import,export", ["2,-1", "3,0"]), load_column="import,-export").kw.tolist() == [1, 3]
    assert read(table("Direction,kW", [["Import,2", "Export,-1"]] * 2)).kw.tolist() == [1, 1]
    assert read(table("Direction,kW", ["Export,-1"] * 2)).kw.tolist() == [-1, -1]
    assert read(table("site,pv", ["2,-1", "3,0"]), load_column="site,-pv").kw.tolist() == [3, 3]


@pytest.mark.parametrize(
    ("heading", "names", "kw"),
    [
        ("Read Type", ["Active Export Interval (kW)"] * 2, -2),
        ("OBIS", ["1-1:2.29.0"] * 2, -2),
        ("Register", ["Injectie Dag", "Injectie Nacht"], -2),
        ("Building", ["B1"] * 2, 2),
        ("Message", ["received"] * 2, 2),
    ],
)
def test_a_register_of_export_is_negative_by_itself(read, heading, names, kw):
    assert read(table(f"{heading},value", [f"{name},2" for name in names])).kw.tolist() == [kw] * 2


@pytest.mark.parametrize("order", [list, reversed])
def test_an_export_register_that_begins_later_is_zero_until_then(read, order):
    before, after = (
        ["Active Import Interval (kW),5"],
        ["Active Import Interval (kW),5", "Active Export Interval (kW),2"],
    )
    header, *rows = table("Read Type,Read Value", [before] * 96 + [after] * 48 + [before] * 2 + [after] * 46, 30)
    series = read([header, *order(rows)])
    assert_array_equal(series.kw, [5] * 48 + [3] * 24 + [nan] + [3] * 23)
    assert set(series.quality[:72]) == {2}


def test_a_first_row_of_export_that_is_missing_is_a_gap(read):
    assert_array_equal(read(table("Direction,kW", ["Import,5"] + [["Import,5", "Export,2"]] * 3)).kw, [nan, 3, 3, 3])


def test_a_tariffs_counter_that_stands_while_the_other_counts_has_not_frozen(read):
    kwh = np.tile([1.0] * 7 + [6] + [2] * 14 + [1] * 2, 3)
    is_day = np.tile((np.arange(24) >= 7) & (np.arange(24) < 22), 3)
    counts = zip(*(np.cumsum([500, *np.where(turn, kwh, 0)]) for turn in (is_day, ~is_day)), strict=True)
    series = read(table("day kWh,night kWh", [f"{day},{night}" for day, night in counts]), load_column="2,3")
    assert (series.kw.tolist(), set(series.quality)) == (kwh.tolist(), {2})


def test_a_name_is_the_same_with_any_kind_of_space(read):
    lines = table("register,kW", [["Day rate,1", "Night rate,2"], ["Day\xa0rate,3", "Night  rate,4"]])
    assert read(lines, meter_value="Day rate,Night rate").kw.tolist() == [3, 7]
