"""What a refusal or a warning advises can be done, and does help."""

import gzip
import io
from itertools import accumulate

import pytest
from numpy.testing import assert_allclose, assert_array_equal

from feedercast.errors import HistoryError
from feedercast.history import write_csv
from feedercast.history.records import spool
from tests.history.tables import START, stamp, table


def test_columns_with_one_heading_are_offered_by_number(read):
    lines = table("Usage,Units,Usage,Units", ["4,kwh,1,kwh", "-,-,2,kwh", "5,kwh,3,kwh", "-,-,4,kwh"], 30)
    with pytest.raises(HistoryError, match=r"any of 2 \('Usage'\), 4 \('Usage'\) could be the load"):
        read(lines)
    with pytest.raises(HistoryError, match=r"no one column 'Usage': give --load-column one of 2 \('Usage'\), 4"):
        read(lines, load_column="Usage")
    assert read(lines, load_column="4").kw.tolist() == [3, 7]


def test_columns_that_add_up_are_offered_as_a_sum(read):
    with pytest.raises(HistoryError, match='such as "Import kW,-Export kW"'):
        read(table("Export kW,Import kW", ["1,5", "0,2"]))


@pytest.mark.parametrize(
    ("header", "encoding", "kw"),
    [
        ("実績(万kW)", "cp932", 10_000),
        ("当日実績(万kW),予測値(万kW),使用率(%)", "cp932", 10_000),
        ("负荷(兆瓦)", "gbk", 1000),
        ("전력수요(MW)", "cp949", 1000),
        ("Мощность (МВт)", "cp1251", 1000),
        ("P (Вт)", "cp1251", 0.001),
        ("Load万kW", "gbk", 10_000),
        ("Φορτίο MW", "cp1253", 1000),
    ],
)
def test_headings_in_another_code_page_need_the_option(read, header, encoding, kw):
    content = "\n".join(table(header, [f"{value}{',9' * header.count(',')}" for value in (1, 2)])).encode(encoding)
    with pytest.raises(HistoryError, match="give --encoding"):
        read(content)
    assert read(content, encoding=encoding).kw.tolist() == [kw, 2 * kw]


def test_a_title_that_cannot_be_read_matters_only_if_the_heading_has_no_unit(read):
    with pytest.raises(HistoryError, match=r"may have the unit of 'value': give --encoding"):
        read("\n".join(["Мощность в МВт", *table("value", [1, 2])]).encode("cp1251"))
    assert read("\n".join(["Подстанция", *table("MW", [1, 2])]).encode("cp1251")).kw.tolist() == [1000, 2000]


@pytest.mark.parametrize(("header", "cell"), [("value", "2 МВт"), ("value,unit", "2,МВт")])
def test_a_unit_in_the_rows_that_cannot_be_read_needs_the_option(read, header, cell):
    content = "\n".join(table(header, [cell] * 2)).encode("cp1251")
    with pytest.raises(HistoryError, match="give --encoding"):
        read(content)
    assert read(content, encoding="cp1251").kw.tolist() == [2000] * 2


def test_a_unit_that_was_lost_in_saving_the_file_is_not_passed_over(read):
    with pytest.raises(HistoryError, match="cannot read the heading"):
        read(table("load (\ufffd\ufffdkW)", [1, 2]))


def test_stacked_tables_of_different_things_are_picked_by_number(read):
    lines = ["Import", *table("Import kW", [5, 6, 7]), "", "Export", "Unit: MW", *table("Export", [1, 2, 3])]
    with pytest.raises(HistoryError, match=r"give --sheet \('1' has 'time', 'Import kW'; '2' has 'time', 'Export'"):
        read(lines)
    assert (read(lines, sheet="1").kw.tolist(), read(lines, sheet="2").kw.tolist()) == ([5, 6, 7], [1000, 2000, 3000])


def test_stacked_tables_of_several_meters_share_the_titles_unit(read):
    lines = [
        "Load in MW",
        "Feeder 1,",
        *table("value", [5, 6, 7, 8]),
        "Total,26",
        "Feeder 2,",
        *table("value", [1, 2, 3, 4]),
    ]
    with pytest.raises(HistoryError, match="give --sheet and the number of one"):
        read(lines)
    assert [read(lines, sheet=number).kw[0] for number in "12"] == [5000, 1000]


@pytest.mark.parametrize(
    "second",
    [
        table("Load (MW)", [0.004, 0.005, 0.006], first=3),
        table("Load (kW),Temperature", ["4,1", "5,1", "6,1"], first=3),
        ["", "Page 2", *table("Load (kW)", [4, 5, 6], first=3)],
        [*table("Load (kW)", [4, 5], first=3), "Note:,meter replaced", f"{stamp(5)},6"],
        [*table("Load (kW)", [4, 5, 6], first=3), "", "Date,Daily kWh", "2024-01-15,21", "2024-01-16,0"],
        [*table("Load (kW)", [4, 5, 6], first=3), *table("Temperature", [9] * 6)],
    ],
)
def test_a_table_that_goes_on_below_another_header(read, second):
    assert_allclose(read([*table("Load (kW)", [1, 2, 3]), *second]).kw, [1, 2, 3, 4, 5, 6])


def test_summaries_above_the_table_are_its_title(read):
    summary = ["Date,Time,Peak (MW)", "2024-01-15,18:00,77", "", "Date,Time,Reserve (%)", "2024-01-15,17:00,8", ""]
    assert read([*summary, *table("Load (kW)", [1, 2, 3, 4])]).kw.tolist() == [1, 2, 3, 4]


def test_rows_keep_their_numbers_in_a_lower_table(read):
    read([*table("a kW", [1, 2, 3]), *table("b kW", [1, "two", 3])], sheet="2")
    assert "row 7, 'two'" in read.warnings


@pytest.mark.parametrize("separator", ",;\t")
def test_the_limit_of_title_rows_is_named(read, separator):
    lines = table("load", [1, 2, 3], separator=separator)
    assert read(["A remark"] * 145 + lines).kw.tolist() == [1, 2, 3]
    with pytest.raises(HistoryError, match="first 150, the limit for a title"):
        read(["A remark"] * 150 + lines)


def test_a_packed_file_is_measured_before_any_row_is_read(read, monkeypatch):
    monkeypatch.setattr("feedercast.history.formats.sheets.MAX_FILE_BYTES", 3 << 20)
    with pytest.raises(HistoryError, match="when unpacked"):
        read(gzip.compress("\n".join(table("load", [1, 2])).encode() + b"\n" * (5 << 20)))
    assert not read.told


def test_the_limit_of_rows_a_day_is_named(read, monkeypatch):
    monkeypatch.setattr(spool, "MAX_ROWS_A_DAY", 10)
    with pytest.raises(HistoryError, match="over 10 rows a day"):
        read(table("load", [1] * 50, 1))


def test_control_characters_in_a_name_do_not_reach_the_terminal(read):
    series = read(table("load,\x1b[2J\x9b\u202e=pv\x07", ["1,2", "1,2"]))
    write_csv(series, text := io.StringIO(), quality=False)
    assert "".join([*series.inputs, *text.getvalue().split("\n"), *read.told]).isprintable()


@pytest.mark.parametrize(
    ("title", "hours"), [("Times are interval ending", -1), ("Billing period ending 31 January", 0)]
)
def test_a_title_may_say_that_times_are_ends(read, title, hours):
    assert read([title, *table("kW", [1, 2, 3])]).start == START.timestamp() + 3600 * hours


@pytest.mark.parametrize(
    ("heading", "name", "cell", "value"),
    [
        ("air_temperature_in_degrees_c", "temperature", 15, 15),
        ("Outside Air Temp. deg F", "temperature", 50, 10),
        ("AmbientTemperature_K", "temperature", 283.15, 10),
        ("Außentemperatur [°C]", "temperature", 15, 15),
        ("Température extérieure", "temperature", 15, 15),
        ("気温(℃)", "temperature", 15, 15),
        ("Temperature (0.1 °C)", "temperature", 150, 15),
        ("wind_speed_in_km_h", "wind_speed", 18, 5),
        ("Wind speed (knots)", "wind_speed", 36, 18.52),
        ("windspeed_10m (km/h)", "wind_speed", 18, 5),
        ("Windgeschwindigkeit m/s", "wind_speed", 5, 5),
        ("wind_speed_100m (km/h)", "wind_speed_100m", 18, 5),
        ("relative_humidity_in_percentage", "humidity", 60, 60),
        ("Global Horizontal Irradiance W/m2", "irradiance", 500, 500),
        ("Solar radiation (kW/m²)", "irradiance", 0.5, 500),
        ("Cloud cover (oktas)", "clouds", 4, 50),
        ("Oil temperature", "Oil temperature", 70, 70),
        ("Dew point temperature", "Dew point temperature", 7, 7),
        ("Wind direction", "Wind direction", 270, 270),
        ("Global radiation (J/cm2)", "Global radiation (J/cm2)", 90, 90),
    ],
)
def test_weather_headings(read, heading, name, cell, value):
    assert read(table(f"kW,{heading}", [f"1,{cell}"] * 2)).inputs == {name: pytest.approx([value] * 2)}


def test_impossible_weather_is_left_out_before_it_is_averaged(read):
    assert_array_equal(
        read(table("kW,temperature", ["1,4", "1,-3276.8", "1,5", "1,7"], 30)).inputs["temperature"], [4, 6]
    )
    assert "-3276.8" in read.warnings


def test_loads_in_the_future_are_refused_with_their_rows(read):
    lines = table("kW,temperature", ["1,5", "2,5", "3,5", ",5", ",5"])
    latest = int(START.timestamp()) + 2 * 3600
    assert len(read(lines, latest=latest)) == 5
    lines[2] = lines[2].replace("2024", "2042")
    with pytest.raises(HistoryError, match=r"history.csv: has loads in the future.*1, from row 3 \(2042-01-15 01:00\)"):
        read(lines, latest=latest)
    local = [line.replace("Z", "") for line in table("kW", [1, 2, 3, 4])]
    assert len(read(local, "Europe/Oslo", latest=latest)) == 4
    with pytest.raises(HistoryError, match="row 5"):
        read(local, latest=latest)


@pytest.mark.parametrize(
    ("header", "advice"),
    [
        ("L1 kW,L2 kW,L3 kW,Total kW", 'such as "L1 kW,L2 kW,L3 kW"'),
        ("Total kWh,Day kWh,Night kWh", 'such as "Day kWh,Night kWh"'),
        ("Total consumption,Day consumption,Night consumption", 'such as "Day consumption,Night consumption"'),
        ("Total import kWh,Total export kWh", 'such as "Total import kWh,-Total export kWh"'),
        ("Meter Reading (kWh),Consumption (kWh)", "one of them"),
        ("Total kW,Lighting kW", "one of them"),
    ],
)
def test_an_offered_sum_counts_nothing_twice(read, header, advice):
    with pytest.raises(HistoryError) as refusal:
        read(table(header, [",".join("5" * (header.count(",") + 1))] * 3))
    assert str(refusal.value).endswith(advice)


def test_generation_is_offered_with_a_minus(read):
    with pytest.raises(HistoryError, match='--meter-value "Consumption,-Generation"'):
        read(table("Channel,kWh", [["Consumption,5", "Generation,1"]] * 9))


@pytest.mark.parametrize(("export", "kw"), [([], 5), (["2.8.0,1", "2.8.1,1"], 4)])
def test_a_total_register_is_read_without_its_tariffs(read, export, kw):
    assert read(table("OBIS,kWh", [["1.8.0,5", "1.8.1,3", "1.8.2,2", *export]] * 9)).kw.tolist() == [kw] * 9


@pytest.mark.parametrize(
    "header",
    [
        "Ia (A),Ib (A),Ic (A)",
        "Current L1 [A],Current L2 [A],Current L3 [A]",
        "IA,IB,IC",
        "A phase amps,B phase amps,C phase amps",
    ],
)
def test_the_currents_of_phases_are_averaged(read, header):
    lines = table(header, ["90,100,110"] * 3)
    for load_column in (None, "2,3,4"):
        assert_allclose(read(lines, voltage_kv=11, load_column=load_column).kw, 1905.256, rtol=1e-6)


def test_the_currents_of_feeders_are_added_but_not_those_of_phases_in_rows(read):
    series = read(table("North [A],South [A]", ["40,60"] * 3), voltage_kv=11, load_column="2,3")
    assert_allclose(series.kw, 1905.256, rtol=1e-6)
    with pytest.raises(HistoryError, match="currents of phases"):
        read(table("Phase,Current [A]", [["L1,9", "L2,8", "L3,7"]] * 9), voltage_kv=11, meter_value="L1,L2,L3")


def test_three_currents_that_may_be_phases_need_the_option(read):
    lines = table("Amps 1,Amps 2,Amps 3", ["90,100,110"] * 3)
    with pytest.raises(HistoryError, match=r"--multiplier 0\.33333"):
        read(lines, voltage_kv=11, load_column="2,3,4")
    assert_allclose(read(lines, voltage_kv=11, load_column="2,3,4", multiplier="0.33333").kw, 1905.256, rtol=1e-4)


def test_a_column_for_each_day_is_named_as_the_cause(read):
    with pytest.raises(HistoryError, match="a column for each day: transpose it"):
        read(["Time,15/01/2024,16/01/2024", *(f"{hour:02}:00,4,5" for hour in range(24))])


def test_a_chinese_meters_du_is_a_kilowatt_hour(read):
    rows = [f"2024-01-15 00:{minute:02},{kwh}" for minute, kwh in zip((0, 15, 30, 45), (2, 3, 2, 3), strict=True)]
    assert read(["时间,用电量(度)", *rows]).kw.tolist() == [10]


@pytest.mark.parametrize("heading", ["Net register (kWh)", "kWh"])
def test_a_net_register_is_not_taken_for_the_energy_of_each_row(read, heading):
    def lines(exporting):
        counts = accumulate((-20 if hour in exporting else 50 for hour in range(72)), initial=80_000)
        return [f"Time,{heading}", *(f"{1705276800 + 3600 * hour},{count}" for hour, count in enumerate(counts))]

    with pytest.raises(HistoryError, match="export the import and export registers apart"):
        read(lines([*range(10, 16), *range(34, 40)]))
    assert read(lines(range(10, 13))).kw[0] == 50
    assert "counts down at 2024-01-15T1" in read.warnings
