import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from feedercast_exporter.centre.archive import Archive, ArchiveError, files
from feedercast_exporter.centre.archive.layout import FORECASTS, INPUTS, LOADS, METERS
from tests.rig import DAY, HOUR, at

START = at("2026-03-31T22:00")


def add(folder, table, *rows):
    files.create(folder)
    for row in rows:
        row = {"site": "007", "meter": "t1", "issued": START} | row
        file = table.file(0, row[table.dated_by] if table.dated_by else 0)
        row |= {name: row[name] * 10**6 for name in ("time", "origin", "issued") if name in row}
        files.add_rows(folder, table, file, [pa.Table.from_pylist([row], table.schema)])


def load(hour, kw, **more):
    return {"time": START + hour * HOUR, "kw": kw, "quality": "measured", "flags": "", "event": False} | more


def test_a_plain_reader_sees_each_slot_once_as_it_last_stood(tmp_path):
    add(tmp_path, LOADS, load(0, 1), load(1, 2), load(2, 3), load(1, 20, issued=START + 9), load(1, 2), load(0, 10))
    loads = pd.read_parquet(tmp_path / "loads")
    assert loads.kw.tolist() == [10, 20, 3]
    assert loads.site.tolist() == ["007"] * 3
    assert loads.month.tolist() == ["2026-03", "2026-03", "2026-04"]
    assert loads.time[0] == pd.Timestamp("2026-03-31T22:00Z")


def test_an_exact_forecast_stands_before_its_rounded_copy(tmp_path):
    row = {"origin": START, "time": START, "lead_minutes": 60}
    add(tmp_path, FORECASTS, row | {"p50": 1.234, "resolution_kw": 0}, row | {"p50": 1.2, "resolution_kw": 0.1})
    assert Archive(tmp_path).read("forecasts")["p50"].to_pylist() == [1.234]
    assert not Archive(tmp_path).files("forecasts", since=START + DAY)


def test_a_forecast_that_is_issued_again_within_the_second_stands_however_it_is_rounded(tmp_path):
    row = {"origin": START, "time": START, "lead_minutes": 60}
    add(tmp_path, FORECASTS, row | {"p50": 1, "resolution_kw": 0.1}, row | {"p50": 2, "resolution_kw": 0.5})
    assert Archive(tmp_path).read("forecasts")["p50"].to_pylist() == [2]


def test_a_meters_history_has_its_gaps_events_and_weather(tmp_path):
    add(tmp_path, METERS, {"timezone": "Europe/Oslo", "step_minutes": 60, "part": 0})
    add(tmp_path, LOADS, load(0, 1), load(2, 3, event=True), load(3, 4, quality="estimated"), load(1, 9, meter="t2"))
    add(tmp_path, INPUTS, {"name": "temperature", "time": START + HOUR, "value": -3})
    archive = Archive(tmp_path)
    (meter,) = archive.meters()
    series = archive.series(meter)
    assert (series.start, series.quality.tolist(), series.event.tolist()) == (START, [2, 0, 2, 1], [0, 0, 1, 0])
    np.testing.assert_array_equal(series.kw, [1, np.nan, 3, 4])
    np.testing.assert_array_equal(series.inputs["temperature"], [np.nan, -3, np.nan, np.nan])
    assert archive.read("loads", meter, START + HOUR, START + 3 * HOUR)["kw"].to_pylist() == [3]


def test_another_folder_and_a_later_format_are_refused(tmp_path):
    with pytest.raises(ArchiveError, match="is no archive"):
        Archive(tmp_path)
    (tmp_path / "archive.json").write_text('{"format": 2}')
    with pytest.raises(ArchiveError, match="upgrade feedercast"):
        files.create(tmp_path)
