"""An archive of any released format opens whole, and goes on."""

import shutil
from contextlib import closing
from pathlib import Path

import pytest

from feedercast_exporter.centre.archive import TABLES, Archive, layout
from feedercast_exporter.centre.archive.journal import Journal


@pytest.mark.parametrize("version", range(1, layout.FORMAT + 1))
def test_an_archive_holds_all_that_it_did_and_writes_what_waited(version, tmp_path):
    folder = shutil.copytree(Path(__file__).with_name(f"archive-{version}"), tmp_path / "archive")
    archive = Archive(folder)
    assert {table: len(archive.read(table)) for table in TABLES} == {
        "meters": 1,
        "loads": 49,
        "inputs": 1,
        "forecasts": 48,
        "outlooks": 336,
        "alarms": 1,
        "settlements": 1,
    }
    with closing(Journal(folder)) as journal:
        journal.write(*journal.waiting_files)
    (meter,) = archive.meters()
    series = archive.series(meter)
    assert (meter.name, meter.limit_kw, series.kw[0], series.kw[-1]) == ("north/t1", 400, 7.5, 123.25)
    assert (series.event[0], series.inputs["temperature"][0]) == (True, -2.5)
    assert archive.read("settlements")["payment"].to_pylist() == [12.5]
