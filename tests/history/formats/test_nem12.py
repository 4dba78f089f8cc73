import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from feedercast.errors import HistoryError
from feedercast.history import read_meters
from feedercast.series.calendar import Calendar, iso
from tests.history.formats.test_formats import workbook

HEADER = "100,NEM12,202401200400,MDP,RETAILER"


def details(suffix="E1", unit="kWh", minutes=30, nmi="6001000001", in_force="E1B1Q1"):
    return f"200,{nmi},{in_force},1,{suffix},N1,METER7,{unit},{minutes},"


def day(value, date=20240115, count=48, method="A"):
    return f"300,{date},{f'{value},' * count}{method},,,20240119090000,"


def test_times_are_eastern_standard_whatever_the_sites_clock(read):
    values = ",".join(str(number // 2 + 0.125) for number in range(48))
    series = read([HEADER, details(), f"300,20240115,{values},A,,,20240119090000,", "900"], "Australia/Sydney")
    assert iso(series.start) == "2024-01-14T14:00:00Z"
    assert series.kw.tolist() == [2 * hour + 0.25 for hour in range(24)]
    assert iso(read([details(), day(1), "900"], file_timezone="+08:00").start) == "2024-01-14T16:00:00Z"


def test_the_load_is_import_less_export_without_the_reactive_registers(read):
    blocks = [details("Q1", "kVArh"), *[day(9, 20240101 + n) for n in range(16)], details(), day(1.5)]
    lines = [HEADER, *blocks, details("E2", "WH", 15), day(250, count=96), details("B1", "MWH"), day(0.001), "900"]
    assert read(lines).kw.tolist() == [2] * 24
    assert '"E1,E2,-B1"' in read.notes
    assert [read(lines, meter_value=value).kw[0] for value in ("E1", "e1,e2", "B1", "6001000001")] == [3, 4, 2, 2]


def days(suffix, in_force, value, dates):
    return [details(suffix, in_force=in_force), *(day(value, 20240100 + date) for date in dates)]


@pytest.mark.parametrize(
    ("blocks", "kw"),
    [
        ([("E1", "E1", 3, [1]), ("E1", "E1B1", 3, [2, 3]), ("B1", "E1B1", 1, [2, 3])], [6, 4, 4]),
        ([("E1", "E1E2", 3, [1]), ("E2", "E1E2", 1, [1]), ("E1", "E1", 3, [2, 3])], [8, 6, 6]),
        ([("E1", "E1", 3, [1, 3]), ("E2", "E1E2", 1, [2]), ("E1", "E1E2", 3, [2])], [6, 8, 6]),
        ([("E1", "E1B1", 3, [1, 2, 3]), ("B1", "E1B1", 1, [3])], [np.nan, np.nan, 4]),
        ([("E1", "E1", 3, [1, 2, 3]), ("B1", "B1", 1, [1, 3])], [4, np.nan, 4]),
        ([("B1", "B1", 1, [1])], [-2]),
        ([("B1", "B1B2K1", 1, [1]), ("B2", "B1B2K1", 2, [1]), ("K1", "B1B2K1", 9, [1])], [-6]),
    ],
    ids=["added", "removed", "for a day", "in force", "lists only its own", "export alone", "two of export"],
)
def test_a_register_is_zero_while_it_is_not_in_force(read, blocks, kw):
    lines = [HEADER, *(line for block in blocks for line in days(*block)), "900"]
    assert_array_equal(read(lines).kw, np.repeat(kw, 24))


def test_quality_flags_of_days_and_of_intervals(read):
    events = [
        "400,1,2,A,,",
        "400,3,4,S14,32,",
        "400,5,6,N,,",
        "400,7,8,F52,71,",
        "400,9,48,A,,",
        "500,S,RET1,20240117,",
    ]
    series = read([HEADER, details(), day(1, method="V"), *events, day(1, 20240116, method="E52"), "900"])
    assert series.quality.tolist() == [2, 1, 0, 1] + [2] * 20 + [1] * 24


def test_a_meter_that_goes_from_30_to_5_minutes(read):
    lines = [HEADER, details(), day(3), details(minutes=5), day(0.5, 20240116, 288), "900"]
    assert np.allclose(read(lines, step=30).kw, [6] * 96)


def test_several_meters(read):
    path = read.save([HEADER, details(), day(1), details(nmi="QB01234567"), day(2), "900"])
    assert {name: each.kw[0] for name, each in read_meters(path, Calendar()).items()} == {
        "6001000001": 2,
        "QB01234567": 4,
    }
    with pytest.raises(HistoryError, match="holds the meters '6001000001', 'QB01234567'"):
        read.files(path)


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", ";"),
        lambda text: text.replace(",", "\t").encode("utf-16"),
        lambda text: "\n" + text.replace("\n", ",,,,\r\n"),
        lambda text: '"' + text.replace(",", '","').replace("\n", '"\n"') + '"',
        lambda text: text + text,
        lambda text: "\n" + text.partition("\n")[2],
    ],
)
def test_a_file_that_was_saved_again(read, resave):
    assert_array_equal(read(resave("\n".join([HEADER, details(), day(1.125), "900", ""]))).kw, [2.25] * 24)
    assert not read.warnings


def test_a_zipped_file_that_was_cut_short(read, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("nem12#1#MDP#RETAILER.csv", "\n".join([HEADER, details(in_force="E1"), day(1)]))
    assert read.files(tmp_path / "a.zip").kw[0] == 2
    assert "no 900 record" in read.warnings


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([HEADER, details(), day(1, count=47)], "line 3 is a NEM12 300 record"),
        ([HEADER, details(), day(1), day(1, count=96)], "line 4 is a NEM12 300 record"),
        ([HEADER, details(), day(1)], "nothing of its register B1, so it was cut short"),
        ([HEADER, details(), day(1), details("B1", ""), day(1), "900"], "above line 5 has no known unit"),
        ([HEADER, details(minutes=0), day(1)], "line 3"),
        ([HEADER, details(), day(1, method="V"), "400,1,49,A,,"], "line 4 is a NEM12 400 record"),
        ([HEADER, details(), day(1, method="V"), "400,1,40,A,,"], "line 3 has intervals with no known quality"),
        ([HEADER, details("Q1", "kvarh"), day(1), "900"], "no load"),
        (["100,NEM13,202401200400,MDP,RETAILER", "900"], "is NEM13"),
    ],
)
def test_what_breaks_the_format_is_refused(read, lines, message):
    with pytest.raises(HistoryError, match=message):
        read(lines)


def test_a_table_with_200_and_300_in_its_first_column_is_not_nem12(read):
    rows = [f"{100 * number},2024-01-15 1{number}:00,5,1,OK,2" for number in (1, 2, 3)]
    assert read(["row,time,kW,id,status,code", *rows]).kw.tolist() == [5] * 3


def test_a_file_that_a_spreadsheet_has_saved_as_a_workbook(read):
    lines = [HEADER, details(), day(1.5), details("B1"), day(0.125), "900"]
    rows = [[float(cell) if cell[:1].isdecimal() else cell or None for cell in line.split(",")] for line in lines]
    assert read(workbook(nem12=rows)).kw.tolist() == [2.75] * 24
