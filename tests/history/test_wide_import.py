"""`import` of a SCADA export that has a column for each meter."""

import csv
import io

import pytest
from click.testing import CliRunner

from feedercast.cli import cli
from feedercast.history.formats import sheets
from tests.history.tables import table

IDS = ("t1", "t1-b", "feeder-7", "solar")


@pytest.fixture
def run(read, make_site):
    site = make_site([{"id": name, "topic": name, "volts": 11000, "power_factor": 1} for name in IDS])

    def invoke(*words):
        return CliRunner().invoke(cli, [*map(str, words), "--config", str(site.path)])

    def run(lines, *options):
        """The command's result, and each meter's rows in the store."""
        result = invoke("import", read.save(lines), *options)
        dumps = {name: list(csv.DictReader(io.StringIO(invoke("dump", "--meter", name).stdout))) for name in IDS}
        return result, {name: rows for name, rows in dumps.items() if rows}

    return run


def loads(stored):
    return {name: [round(float(row["load"] or -1)) for row in rows] for name, rows in stored.items()}


@pytest.mark.parametrize(
    "header",
    [
        "t1 (MW),t1-b (kW),feeder-7 (kWh),solar (W)",
        "NORTH.T1.MW,NORTH.T1_B.KW,NORTH.FEEDER7.KWH,NORTH.SOLAR_W",
        "T1 P [MW],T1 B active power [kW],Feeder 7 energy [kWh],Solar [W]",
    ],
)
def test_headings_are_matched_to_ids_each_in_its_own_unit(run, header):
    _, stored = run(table(header, ["2,30,40,-5000"] * 2, 30))
    assert loads(stored) == {"t1": [2000], "t1-b": [30], "feeder-7": [80], "solar": [-5]}


@pytest.mark.parametrize(
    "lines",
    [
        table("t1,t1 quality,solar,solar quality", ["1,Good,2,Bad", "3,Bad,4,Good", "5,Good,6,Good"]),
        table("t1,solar,solar status,t1 status", ["1,2,0,192", "3,4,192,24", "5,6,192,192"]),
        table(
            "t1,Quality,x,Quality,solar,Quality", ["1,Good,0,Bad,2,Bad", "3,Bad,0,Bad,4,Good", "5,Good,0,Bad,6,Good"]
        ),
        table("Quality,t1,Quality,solar", ["Good,1,Bad,2", "Bad,3,Good,4", "Good,5,Good,6"]),
        [",t1,,solar,", *table("kW,Quality,kW,Quality", ["1,Good,2,Bad", "3,Bad,4,Good", "5,Good,6,Good"])],
    ],
)
def test_each_meter_has_its_own_quality(run, lines):
    assert loads(run(lines)[1]) == {"t1": [1, -1, 5], "solar": [4, 6]}


def test_units_may_stand_in_a_row_or_in_columns(run):
    header, *rows = table("t1,solar", ["2,3"] * 2)
    assert loads(run([header, ",MW,kW", *rows])[1]) == {"t1": [2000] * 2, "solar": [3] * 2}
    lines = table("t1-b,Unit,feeder-7,Unit", ["2,MW,3,kW"] * 2)
    assert loads(run(lines)[1]).items() >= {"t1-b": [2000] * 2, "feeder-7": [3] * 2}.items()


def test_a_meters_reactive_power_and_currents_come_with_it(run):
    header = "T1 MW,T1 MVAr,T1 kV,Feeder 7 Ia,Feeder 7 Ib,Feeder 7 Ic,Temperature"
    _, stored = run(table(header, ["4,3,11,90,100,110,7"] * 2))
    assert loads(stored) == {"t1": [4000] * 2, "feeder-7": [1905] * 2}
    assert (stored["t1"][0]["kvar"], stored["feeder-7"][0]["amps"], stored["t1"][0]["temperature"]) == (
        "3000",
        "110",
        "7",
    )


def test_what_is_no_meters_load_is_named(run):
    others = ["T11 MW", "T1.2 MW", "Solar forecast MW", "Feeder 7 tap", "Feeder 7 MVAr", "T1 + Solar MW", "Solar max A"]
    result, stored = run(table(",".join(["T1 MW", *others]), ["1,2,3,4,5,6,7,8"] * 2))
    assert loads(stored) == {"t1": [1000] * 2}
    assert all(repr(name) in result.stderr for name in others)
    assert "no column for: t1-b, feeder-7, solar" in result.stderr


def test_columns_may_be_given(run):
    lines = table("Mill MW,Mill MVAr,Mill quality,In kW,Out kW,t1 kW", ["4,3,Good,9,2,1", "4,3,Bad,9,2,1"])
    _, stored = run(lines, "--column", "feeder-7=Mill MW", "--column", "solar=In kW,-Out kW")
    assert loads(stored) == {"t1": [1, 1], "feeder-7": [4000], "solar": [7, 7]}
    assert stored["feeder-7"][0]["kvar"] == "3000"


@pytest.mark.parametrize(
    ("header", "cells", "options", "cause"),
    [
        ("t1,solar", "1,2.3.4", [], "load of meter solar in row 2"),
        ("t1 (MW),solar", "1,2", [], "'solar' states no unit"),
        ("North t1 kW,South t1 kW,solar", "1,2,3", [], "could be the load"),
        ("a,b", "1,2", [], "--column ID=COLUMN"),
        ("t1,b", "1,2", ["--column", "solar=c"], "no one column 'c'"),
        ("t1,b", "1,2", ["--column", "wind=b"], "wind"),
        ("t1,b", "1,2", ["--column", "b"], "give each meter once"),
    ],
)
def test_nothing_is_imported_if_anything_is_wrong(run, header, cells, options, cause):
    result, stored = run(table(header, [cells] * 9), *options)
    assert (bool(result.exit_code), stored) == (True, {})
    assert cause in result.stderr


def test_more_meters_take_no_more_passes_over_the_file(run, monkeypatch):
    passes, rows = [], sheets.delimited_rows
    monkeypatch.setattr(sheets, "delimited_rows", lambda *given: passes.append(1) or rows(*given))
    counts = []
    for ids in (IDS[:1], IDS):
        run(table(",".join(f"{name},{name} quality" for name in ids), [",".join(["1,192"] * len(ids))] * 3))
        counts.append(len(passes) - sum(counts))
    assert counts[0] == counts[1]


def test_in_an_export_of_changes_a_value_stands_through_other_meters_rows(run):
    changes = {0: "100,", 7: ",5", 431: ",5", 900: "200,", 1013: ",5", 1777: "200,", 1790: ",5", 2500: "200,"}
    changes |= {2611: ",5", 3333: "200,", 3400: ",5"}
    lines = ["time,t1,solar", *(f"2024-01-15T00:{at // 60:02}:{at % 60:02}Z,{cells}" for at, cells in changes.items())]
    assert {name: kw[0] for name, kw in loads(run(lines)[1]).items()} == {"t1": 175, "solar": 5}


@pytest.mark.parametrize(("meter", "kw"), [("t1", 2000), ("t1-b", 30), ("feeder-7", 762)])
def test_one_meter_is_found_among_the_others_columns(run, meter, kw):
    _, stored = run(table("t1 P (MW),t1-b P (kW),feeder-7 (A)", ["2,30,40"] * 2, 30), "--meter", meter)
    assert loads(stored) == {meter: [kw]}
