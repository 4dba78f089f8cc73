"""Reactive power and currents beside the load, and loads in kVA or amps."""

import io

import pytest
from numpy.testing import assert_allclose

from feedercast.history import write_csv
from feedercast.series import ELECTRICAL
from tests.history.tables import table
from tests.ingest.wire import config


def electrical(series):
    return {name: pytest.approx(values[0]) for name, values in series.inputs.items() if name in ELECTRICAL}


@pytest.mark.parametrize(
    ("header", "cells", "kw", "expected"),
    [
        ("P (kW),Q (kvar)", "400,-300", 400, {"kvar": -300}),
        ("MW,MVAr,MVA", "4,3,5", 4000, {"kvar": 3000, "kva": 5000}),
        ("kWh,kvarh", "100,75", 400, {"kvar": 300}),
        ("Active power (kW),Reactive power (kVAr)", "400,300", 400, {"kvar": 300}),
        ("Wirkleistung [kW],Blindleistung induktiv [kvar],Blindleistung kapazitiv [kvar]", "4,3,1", 4, {"kvar": 2}),
        ("Import kWh,Import kvarh,Export kvarh", "4,3,1", 16, {"kvar": 8}),
        ("kW,Q L1 (kvar),Q L2 (kvar),Q L3 (kvar)", "9,1,2,3", 9, {"kvar": 6}),
        ("kW,Q L1 (kvar),Q L2 (kvar),Q L3 (kvar),Q total (kvar)", "9,1,2,3,7", 9, {"kvar": 7}),
        ("kW,I L1 (A),I L2 (A),I L3 (A),I N (A)", "9,10,30,20,50", 9, {"amps": 30}),
        ("Mill Lane MW,Ia,Ib,Ic", "1,10,20,30", 1000, {"amps": 30}),
        ("load,Current (kA)", "9,0.2", 9, {"amps": 200}),
        ("load,Q", "9 kW,3 kvar", 9, {"kvar": 3}),
        ("kW,Q L1 (kvar),Q L2 (kvar)", "9,1,2", 9, {}),
        ("kW,Max demand (kVA),Rating (A),var", "9,20,30,1", 9, {}),
        ("T1 MW,T2 MVAr", "1,2", 1000, {}),
    ],
)
def test_the_loads_own_reactive_power_and_currents_are_kept(read, header, cells, kw, expected):
    series = read(table(header, [cells] * 8, 15))
    assert (series.kw[0], electrical(series)) == (kw, expected)


def test_each_feeder_has_its_own_and_a_sum_has_none(read):
    lines = table("F1 MW,F1 MVAr,F2 MW,F2 MVAr,Amps", ["1,2,3,4,5"] * 2)
    assert electrical(read(lines, load_column="F2 MW")) == {"kvar": 4000}
    assert electrical(read(lines, load_column="F1 MW,F2 MW")) == {}


@pytest.mark.parametrize(("unit", "load"), [("kWh", lambda row: 9000 + 100 * row), ("kW", lambda row: 400 + row % 2)])
def test_a_counter_of_kvarh_gives_kvar(read, unit, load):
    series = read(table(f"{unit},kvarh", [f"{load(row)},{70_000 + 75 * row}" for row in range(13)], 15))
    assert_allclose(series.inputs["kvar"][:3], 300)


def test_the_worst_phase_is_that_with_the_highest_mean_and_the_multiplier_applies(read):
    series = read(table("kW,kvar,Ia,Ib,Ic", ["4,3,9,6,1", "4,3,1,6,1"] * 2, 30), multiplier="-10")
    assert (series.kw[0], electrical(series)) == (-40, {"kvar": -30, "amps": 60})


def test_a_bad_reactive_value_costs_only_itself(read):
    series = read(table("MW,MW quality,MVAr,MVAr quality", ["4,Good,3,Good", "4,Good,0,Bad"]))
    assert_allclose([series.kw, series.inputs["kvar"]], [[4000, 4000], [3000, float("nan")]])


def test_the_clean_file_reads_back(read):
    series = read(table("MW,MVAr,MVA,Ia,Ib,Ic", ["4,-3,5,10,30,20"] * 2))
    write_csv(series, clean := io.StringIO(), quality=True)
    assert electrical(read(clean.getvalue())) == {"kvar": -3000, "kva": 5000, "amps": 30}


@pytest.mark.parametrize(
    ("header", "cells", "options", "kw", "expected"),
    [
        ("kVA", "500", {}, 450, {"kva": 500}),
        ("kVA", "500", {"power_factor": 0.8}, 400, {"kva": 500}),
        ("value", "0.5", {"unit": "MVA"}, 450, {"kva": 500}),
        ("Load (A)", "100", {}, 1714.73, {"amps": 100}),  # 1.732 x 11 kV x 100 A x 0.9
        ("I L1 (A),I L2 (A),I L3 (A)", "90,100,110", {}, 1714.73, {"amps": 110}),
        ("S (kVA),Ia,Ib,Ic", "500,25,26,27", {}, 450, {"kva": 500, "amps": 27}),
    ],
)
def test_a_load_in_kva_or_amps_goes_by_the_meters_power_factor(read, header, cells, options, kw, expected):
    meters = config({"value": "kw", "volts": 11000, "power_factor": 0.9}).meters
    series = read(table(header, [cells] * 2), meter="t1", configured=meters, **options)
    assert (series.kw[0], electrical(series)) == (pytest.approx(kw, abs=0.01), expected)
    assert not read.warnings


def test_switches_and_tariffs_are_inputs(read):
    series = read(table("load,heating,tariff", ["4,on,1", "5,Off,2"] * 9))
    assert [series.inputs[name][:2].tolist() for name in ("heating", "tariff")] == [[1, 0], [1, 2]]


def test_a_column_that_is_no_input_is_named_with_the_reason(read):
    read(table("load,weekday,remark", ["4,1,checked", "5,1,"]))
    assert "'weekday' is no input, as it is named like an id" in read.notes
    assert "'remark' is no input, as it holds text" in read.notes
