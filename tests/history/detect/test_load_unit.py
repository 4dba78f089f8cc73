"""A unit is honoured wherever it is stated, and never taken from anywhere else."""

import pytest
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from feedercast.errors import HistoryError
from feedercast.history import read_meters
from feedercast.series.calendar import Calendar
from tests.history.tables import table


@pytest.mark.parametrize(
    ("heading", "kw"),
    [
        ("需要(万kW)", 10_000),
        ("実績（千ｋＷ）", 1000),  # noqa: RUF001
        ("需要電力MW", 1000),
        ("電力量(百万kWh)", 1e6),
        ("负荷(万千瓦)", 10_000),
        ("负荷(兆瓦)", 1000),
        ("功率(千瓦)", 1),
        ("電力(メガワット)", 1000),
        ("수요(MW)", 1000),
        ("Load (1000 kW)", 1000),
        ("Load kW x 10", 10),
        ("Load in 0.1 kW", 0.1),
        ("Energy (thousand kWh)", 1000),
        ("Energie in Tsd. kWh", 1000),
        ("Load [10^3 kW]", 1000),
        ("Load ('000 kW)", 1000),
        ("Leistung in Megawatt", 1000),
        ("Puissance en W", 0.001),
        ("Load kW in 10 min", 1),
        ("Feeder 1000 kW", 1),
        ("T1 (40 MVA)", 1),
        ("T1 (40 MW) kW", 1),
        ("Feeder A", 1),
        ("Va Beach", 1),
        ("S_MVA", 1000),
        ("Apparent power (VA)", 0.001),
        ("kVAh", 1),
    ],
)
def test_the_heading_states_the_unit(read, heading, kw):
    assert_allclose(read(table(heading, [2, 1, 3])).kw, [2 * kw, kw, 3 * kw])


@pytest.mark.parametrize(
    ("title", "kw"),
    [
        (["単位[MW平均],,"], 1000),
        (["単位：万kW"], 10_000),  # noqa: RUF001
        (["Unit,MW"], 1000),
        (["Unit: W"], 0.001),
        (["Einheit,W"], 0.001),
        (["Unit: 1000 kW"], 1000),
        (["Site,Unit,Step", "North,MW,60"], 1000),
        (["All values in MW"], 1000),
        (["Total load in MW", "2024"], 1000),
        (["Demand (MVA)"], 1000),
        (["Transformer 40 MVA", "Values in W"], 0.001),
        (["Contracted capacity,500,kW"], 1),
        (["Capacity,5,MW", "Unit,W"], 0.001),
        (["Region,W"], 1),
        (["Price in EUR per MWh"], 1),
    ],
)
def test_the_title_states_the_unit_but_its_figures_do_not(read, title, kw):
    assert_allclose(read([*title, "", *table("value", [2, 1, 3])]).kw, [2 * kw, kw, 3 * kw])


@pytest.mark.parametrize("title", ["Contracted capacity,5,MW", "Peak demand (MW): 3.2", "Total (MWh),1234"])
def test_a_figure_in_another_unit_leaves_a_bare_column_in_doubt(read, title):
    with pytest.raises(HistoryError, match=r"states no unit, and the title has MW.*give --unit"):
        read([title, "", *table("value", [2, 1, 3])])
    assert read([title, "", *table("kW", [2, 1, 3])]).kw.tolist() == [2, 1, 3]


@pytest.mark.parametrize(
    ("title", "heading"),
    [([], "consumption"), ([], "Verbrauch"), ([], "Volume"), ([], "使用量"), (["Total,30456 kWh", ""], "value")],
)
def test_what_may_be_energy_needs_a_unit_unless_it_is_hourly(read, title, heading):
    lines = [*title, *table(heading, [2, 1, 3, 2], 15)]
    with pytest.raises(HistoryError, match="give --unit kWh or --unit kW"):
        read(lines)
    assert [read(lines, unit=unit).kw[0] for unit in ("kWh", "kW")] == [8, 2]
    assert read([*title, *table(heading, [2, 1, 3])]).kw.tolist() == [2, 1, 3]


@pytest.mark.parametrize("heading", ["load", "value", "Demand", "Current load", "T1 11 kV", "Feeder 7"])
def test_an_ordinary_column_with_no_unit_is_in_kw(read, heading):
    assert (read(table(heading, [2, 1, 3, 2], 15)).kw.tolist(), read.warnings) == ([2], "")


@pytest.mark.parametrize("heading", ["kvar", "Voltage", "Load current", "Loading (%)", "Load p.u."])
def test_another_quantity_is_not_taken_for_kw(read, heading):
    with pytest.raises(HistoryError, match=r"check --load-column.*--unit"):
        read(table(heading, [2, 1]))
    assert read(table(heading, [2, 1]), unit="kW", multiplier="10").kw.tolist() == [20, 10]


def test_a_heading_and_rows_that_disagree_need_the_option(read):
    lines = table("Usage kWh,unit", ["2000,Wh", "1000,Wh"])
    with pytest.raises(HistoryError, match="headed kWh, but its rows are in Wh: give --unit"):
        read(lines)
    assert read(lines, unit="Wh").kw.tolist() == [2, 1]


def test_a_unit_above_another_column_is_not_the_loads(read):
    lines = [",,MW", "", "Export of 15 January", *table("load,wind", ["2,7", "1,8"])]
    assert read(lines).kw.tolist() == [2, 1]
    assert read(lines, load_column="wind").kw.tolist() == [7000, 8000]


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("value,status", "W"),
        ("value,phase", "W"),
        ("value,wind direction", "W"),
        ("value,mark", "A"),
        ("value,unit", "Unit 3"),
        ("value,remark", "rated 40 MW"),
        ("value,pv,pv unit", "5,MW"),
        ("value,temperature,unit", "5,°C"),
        ("value,price,price unit", "5,EUR/MWh"),
    ],
)
def test_other_columns_do_not_state_the_unit(read, header, cell):
    assert read(table(header, [f"2,{cell}", f"1,{cell}"])).kw.tolist() == [2, 1]


@pytest.mark.parametrize(
    ("header", "cell", "cause"), [("value,unit", "2,Joule", "no known unit"), ("Load (x1000)", "2", "a multiple")]
)
def test_a_unit_that_is_stated_but_not_understood_is_not_taken_for_kw(read, header, cell, cause):
    with pytest.raises(HistoryError, match=cause):
        read(table(header, [cell] * 2))


def test_one_remark_is_not_the_unit_of_every_row(read):
    assert read(table("value,note", ["2,", "1,limit in MW", "3,", "4,"])).kw.tolist() == [2, 1, 3, 4]


@pytest.mark.parametrize("rows", [2, 700])
def test_each_meter_has_its_own_unit(read, rows):
    units = {"North": "MW", "Mill": "kW", "Farm": "Wh", "Dock": "A"}
    lines = [line for name, unit in units.items() for line in table("site,unit,value", [f"{name},{unit},2"] * rows, 30)]
    lines = [lines[0], *(line for line in lines if not line.startswith("time"))]
    assert [read(lines, meter_value=name).kw[0] for name in ("North", "Mill", "Farm")] == [2000, 2, 0.004]
    with pytest.raises(HistoryError, match="amps"):
        read(lines, meter_value="Dock")
    meters = read_meters(read.save(lines[:-rows]), Calendar())
    assert [series.kw[0] for series in meters.values()] == [2000, 2, 0.004]


def test_a_unit_that_changes_down_its_column_or_is_written_once(read):
    assert read(table("value,UOM", ["900,KW", "1.1,MW", "1.2,", "800,kW"], 30)).kw.tolist() == [1000, 1000]


def test_a_rows_description_states_its_unit(read):
    tags = ["F3.MW,2", "F3.MVAR,1", "F3.AMPS,105"]
    assert read(table("tag,value", [tags] * 3)).kw.tolist() == [2000] * 3


def test_rows_of_other_quantities_are_left_out(read):
    rows = ["2,kWh", "9,kVArh", "230,V", "3,kVA"]
    assert read(table("value,unit", [rows] * 4, 30)).kw.tolist() == [4, 4]
    with pytest.raises(HistoryError, match=r"'kvarh', which is no load.*--unit"):
        read(table("value,unit", [rows[1]] * 4))
    assert read(table("value,unit", [rows[1]] * 2), unit="kW").kw.tolist() == [9, 9]


def test_each_value_has_the_unit_beside_it(read):
    lines = table("a,unit,b,unit", ["2,MW,5,W", "1,MW,6,W"])
    assert (read(lines, load_column="a").kw[0], read(lines, load_column="b").kw[0]) == (2000, 0.005)


@pytest.mark.parametrize(
    ("cells", "kw"),
    [
        (["702 kW", "1.02 MW", "950 W", "-1.5 MW", "0 W"], [702, 1020, 0.95, -1500, 0]),
        (["1.5MW", "1.25MW", "980kW"], [1500, 1250, 980]),
        (["950 Wh", "1.2 kWh", "0.9 kWh", "0.5 MWh", "3 Wh"], [0.95, 1.2, 0.9, 500, 0.003]),
        (["900 kVA", "1.1 MVA"], [900, 1100]),
        (["900 kW", "", "n/a", "1.1 MW"], [900, nan, nan, 1100]),
        (["900 kW"] * 700 + ["1.1 MW"], [900] * 700 + [1100]),
    ],
)
def test_units_that_change_from_cell_to_cell(read, cells, kw):
    assert_allclose(read(table("Feeder", cells)).kw, kw)


def test_cells_with_units_and_decimal_commas(read):
    assert read(table("Last", ["950,5 kW", "1,25 MW"], separator=";")).kw.tolist() == [950.5, 1250]


def test_the_option_corrects_one_unit_but_cannot_stand_for_several(read):
    assert read(table("value,unit", ["2,MW", "1,MW"]), unit="kW").kw.tolist() == [2, 1]
    assert "seems to be in MW" in read.warnings
    assert read(table("value", ["2 MW", "1 kW"]), unit="kW").kw.tolist() == [2000, 1]
    assert "in spite of --unit" in read.warnings


def test_apparent_power_is_read_with_a_warning_and_real_power_is_preferred(read):
    assert read(table("MVA,Volts", ["2,11", "1,11"])).kw.tolist() == [2000, 1000]
    assert "power factor of 1" in read.warnings
    assert read(table("MVA,MW", ["2,1.5", "1,0.5"])).kw.tolist() == [1500, 500]


@pytest.mark.parametrize(
    "lines",
    [
        table("Feeder 3 (A)", [100, 50]),
        table("Current [A]", [100, 50]),
        table("feeder_amps", [100, 50]),
        table("Strom in A", [100, 50]),
        table("I (kA)", [0.1, 0.05]),
        table("value,unit", ["100,Amps", "50,Amps"]),
        table("value", ["100 A", "50 A"]),
        ["Unit: A", *table("value", [100, 50])],
    ],
)
def test_amps_need_a_voltage(read, lines):
    with pytest.raises(HistoryError, match=r"in amps: give --voltage-kv.*--unit kW"):
        read(lines)
    assert_allclose(read(lines, voltage_kv=11).kw, [1905.256, 952.628], rtol=1e-6)  # 1.732 x 11 kV x 100 A
    assert read(lines, unit="kW").kw[0] in (100, 0.1)


def test_a_letter_beside_its_neighbour_is_not_amps(read):
    assert read(table("Load (A),Load (B)", ["1,2", "3,4"]), load_column="2,3").kw.tolist() == [3, 7]


@pytest.mark.parametrize("unit", ["MW", "W"])
def test_a_filler_is_a_gap_in_any_unit(read, unit):
    assert_array_equal(read(table(unit, [0, -9999, 0])).kw, [0, nan, 0])
