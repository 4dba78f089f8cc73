"""Numbers, units, columns and kinds."""

from datetime import timedelta

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from feedercast.errors import HistoryError
from feedercast.history.cells.numbers import parse_numbers
from feedercast.history.cells.units import units_in
from tests.history.tables import START, table


@pytest.mark.parametrize(
    ("text", "decimal", "value"),
    [
        ("1,234.5", ".", 1234.5),
        ("1.234.567,5", ",", 1234567.5),
        ("1'234.5", ".", 1234.5),
        ("1\xa0234,5", ",", 1234.5),
        ("12,34,567", ".", 1234567),
        ("(12.5)", ".", -12.5),
        ("12,5-", ",", -12.5),
        ("\u22121.5E+3", ".", -1500),
        ("1,5", ".", nan),
        ("1_000", ".", nan),
        ("inf", ".", nan),
        ("12 kvar", ".", nan),
    ],
)
def test_numbers(text, decimal, value):
    assert_array_equal(parse_numbers([text], decimal), [value])


@pytest.mark.parametrize(
    ("heading", "units"),
    [
        ("load_kw", {"kW"}),
        ("LoadMW", {"MW"}),
        ("importKWh", {"kWh"}),
        ("Forbruk (MWh/h)", {"MW"}),
        ("KWH/hh (per half hour)", {"kWh"}),
        ("kilowatt-hours", {"kWh"}),
        ("Load (K W)", {"kW"}),
        ("Мощность, МВт", {"MW"}),
        ("Feeder W", set()),
        ("Price EUR/MWh", set()),
        ("irradiance W/m²", set()),
    ],
)
def test_units_in_headings(heading, units):
    assert units_in(heading) == units


@pytest.mark.parametrize(
    ("cells", "kw"),
    [(["1.234", "2.5"], [1.234, 2.5]), (["1.234", "987"], [1234, 987]), (["1,234", "0,125"], [1.234, 0.125])],
)
def test_other_cells_settle_the_decimal_mark(read, cells, kw):
    assert read(table("load", cells, separator=";")).kw.tolist() == kw


def test_the_cell_that_settles_the_mark_may_come_late(read):
    assert read(table("load", ["1.234"] * 2000 + ["1.234,5"], separator=";")).kw[0] == 1234


def test_a_mark_that_nothing_settles_needs_the_option(read):
    lines = table("load", ["1.234", "2.345"], separator=";")
    with pytest.raises(HistoryError, match="--decimal"):
        read(lines)
    assert read(lines, decimal=",").kw.tolist() == [1234, 2345]


def test_a_comma_in_a_comma_separated_file_is_thousands_unless_the_file_speaks_against_it(read):
    assert read(table("load", ['"1,234"'] * 2)).kw[0] == 1234
    assert read(table("load", ['"1,234"'] * 2000 + ['"0,125"'])).kw[0] == 1.234
    with pytest.raises(HistoryError, match="--decimal"):
        read(["time,load", '15.01.2024 00:00,"1,234"', '15.01.2024 01:00,"2,345"'])


def test_no_value_is_a_gap_and_never_zero(read):
    cells = ["5", "", "n/a", "#DIV/0!", "-", "-9999", "429496729.5", "65535", "0", "-2"]
    assert_array_equal(read(table("load", cells)).kw, [5, *[nan] * 7, 0, -2])


def test_a_load_near_a_code_for_no_value_is_kept(read):
    assert read(table("load", [60000, 65535, -9000, -9999])).kw.tolist() == [60000, 65535, -9000, -9999]


def test_a_word_for_a_load_is_a_gap_with_its_row_named(read):
    assert_array_equal(read(table("load", [1, "about 2", 3])).kw, [1, nan, 3])
    assert "row 3, 'about 2'" in read.warnings


def test_rival_columns_need_the_option_which_can_add_them(read):
    lines = table("Import kW,Export kW", ["5,1", "0,2"])
    with pytest.raises(HistoryError, match="'Import kW', 'Export kW' could be the load: give --load-column"):
        read(lines)
    assert read(lines, load_column="import,-export").kw.tolist() == [4, -2]
    assert read(lines, load_column="3").kw.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("header", "place"), [("Load 15 min,Voltage", 1), ("RRP,TOTALDEMAND", 2), ("PV kW,Bezug kW", 2)]
)
def test_headings_single_out_the_load(read, header, place):
    assert read(table(header, ["1,2", "1,2"])).kw[0] == place


def test_a_rating_in_the_title_is_not_the_unit(read):
    assert read(["Northgate 40 MW transformer", *table("load", [1, 2])]).kw.tolist() == [1, 2]


def test_weather_is_known_by_name_and_brought_to_our_units(read):
    series = read(table("F7,TEMPERATURE (°F),Wind Speed [km/h],PV,Event", ["1,50,36,7,no", "2,32,18,8,TRUE"]))
    assert series.kw.tolist() == [1, 2]
    assert list(series.inputs) == ["temperature", "wind_speed", "PV"]
    assert_allclose([*series.inputs.values()], [[10, 0], [10, 5], [7, 8]], atol=1e-12)
    assert series.event.tolist() == [False, True]


def test_quality_follows_coverage(read):
    series = read(table("load", [1, 2, 3, 6, 1, "", 3, "", "", "", "", 4], minutes=15))
    assert_array_equal(series.kw, [3, 2, nan])
    assert series.quality.tolist() == [2, 1, 0]


def test_a_load_on_every_other_row_keeps_its_own_interval(read):
    series = read(table("kW", [1, "", 3, ""] * 30, minutes=15), step=30)
    assert (series.kw.tolist(), set(series.quality)) == ([1, 3] * 30, {2})


def test_a_coarser_file_is_refused(read):
    with pytest.raises(HistoryError, match=r"every 60 min.*--step 60"):
        read(table("load", [1, 2, 3]), step=15)


def test_a_missing_row_of_energy_is_a_gap(read):
    lines = table("kWh", [1] * 12, minutes=15)
    del lines[6]
    series = read(lines)
    assert (series.kw.tolist(), series.quality.tolist()) == ([4, 4, 4], [2, 1, 2])


@pytest.mark.parametrize("label", ["start", "end"])
def test_energy_whose_interval_changes(read, label):
    minutes = [60] * 48 + [15] * 192
    edges = np.cumsum([0, *minutes])[1:] if label == "end" else np.cumsum([0, *minutes])[:-1]
    rows = [f"{START + timedelta(minutes=int(at))},{length / 6}" for at, length in zip(edges, minutes, strict=True)]
    series = read(["time,kWh", *rows], label=label)
    assert (series.start, series.kw.tolist()) == (START.timestamp(), [10] * 96)


def test_irregular_samples_stand_until_the_next(read):
    samples = {"00:00": 10, "00:07": 10, "00:15": 30, "00:26": 30, "00:39": 30, "00:45": 50, "00:55": 50, "01:00": 7}
    assert read(["time,kW", *(f"2024-01-15 {at},{kw}" for at, kw in samples.items())]).kw[0] == 30


def test_a_counter_with_a_glitch_a_gap_and_a_reset(read):
    series = read(table("kWh", [5000, 5002, 0, 5006, 5009, 1, 3, 4]), kind="counter")
    assert_array_equal(series.kw, [2, 2, 2, 3, nan, 2, 1])
    assert series.quality.tolist() == [2, 1, 1, 2, 0, 2, 2]


def test_energy_that_only_rises_is_a_counter(read):
    assert read(table("Wh", [900 + 3 * hour for hour in range(30)])).kw == pytest.approx([0.003] * 29)


@pytest.mark.parametrize(("heading", "hours"), [("value", 30), ("kW", 72)])
def test_what_only_rises_and_is_not_called_energy_needs_its_kind(read, heading, hours):
    rising = [900 + 3 * hour for hour in range(hours)]
    with pytest.raises(HistoryError, match="hardly ever falls: give --kind counter"):
        read(table(heading, rising))
    assert read(table(heading, rising), kind="counter", unit="kWh").kw.tolist() == [3] * (hours - 1)
    assert read(table(heading, rising), kind="power").kw.tolist() == rising


def test_power_may_climb_all_day(read):
    assert read(table("kW", [*range(24)] * 3)).kw.tolist() == [*range(24)] * 3


def test_options_that_contradict_the_file(read):
    lines = table("load [MW]", [1, 3, 2, 4, 1, 5, 2, 6, 1])
    assert read(lines, unit="kW").kw[0] == 1
    assert "seems to be in MW" in read.warnings
    with pytest.raises(HistoryError, match="does not fit --kind energy"):
        read(lines, kind="energy")
    with pytest.raises(HistoryError, match="falls too often"):
        read(lines, kind="counter", unit="kWh")


@pytest.mark.parametrize(
    ("after", "warning"),
    [
        (lambda count: count + 80_000, "leaps to a higher count at 2024-01-16T06:00:00Z"),
        (lambda count: count - 5050, "restarts from a lower count at 2024-01-16T06:00:00Z"),
    ],
)
def test_a_counter_that_was_replaced_gives_no_energy_and_a_warning(read, after, warning):
    counts = [5000 + 2 * hour for hour in range(60)]
    series = read(table("kWh", [*counts[:30], *map(after, counts[30:])]))
    assert_array_equal(series.kw[:30], [2] * 29 + [nan])
    assert warning in read.warnings


def test_a_counter_that_changes_its_unit_is_refused(read):
    with pytest.raises(HistoryError, match="changes its unit a thousandfold at 2024-01-16T06:00:00Z"):
        read(table("kWh", [(5000 + 2 * hour) * (1 if hour < 30 else 1000) for hour in range(60)]))
