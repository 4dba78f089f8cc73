import gzip
import io
import zipfile
from datetime import UTC, datetime, time, timedelta

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from feedercast.errors import HistoryError
from feedercast.history.formats import sheets
from tests.history.tables import table

START = datetime(2024, 1, 15, tzinfo=UTC)
KW = [1.234, 2.5, -3, 4000]
TIMES = [START.replace(tzinfo=None) + timedelta(hours=hour) for hour in range(4)]
ROWS = [[when, kw] for when, kw in zip(TIMES, KW, strict=True)]
TEXT = "Zeit;Last;Zähler 2\r\n" + "".join(f"{when};{kw};1\r\n" for when, kw in ROWS)


def assert_is_the_load(series):
    assert (series.start, series.kw.tolist()) == (START.timestamp(), KW)


def workbook(epoch=None, **sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.epoch = epoch or book.epoch
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(read, encoding):
    series = read(TEXT.encode(encoding))
    assert_is_the_load(series)
    assert list(series.inputs) == ["Zähler 2"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("name", ["Größe", "Medição", "Äänekoski", "Coût\xa0€", "Öl °C", "m²"])
def test_western_names_are_kept(read, encoding, name):
    lines = table(f"kW;{name};note", ["1\xa0234,5;2;é"] * 500, separator=";")
    series = read("\r\n".join(lines).encode(encoding))
    assert (set(series.kw), list(series.inputs)) == ({1234.5}, [name.replace("\xa0", " ")])


def test_utf8_is_known_wherever_its_sample_ends(read, monkeypatch):
    for size in range(100, 140, 4):
        monkeypatch.setattr("feedercast.history.formats.text.SAMPLE_BYTES", size)
        assert read(table("需要(万kW),note", ["1,変電所の名前"] * 9)).kw[0] == 10_000


def test_an_archives_members_are_known_by_their_content(read):
    others = {"README.txt": "Load", "logo.png": b"\x89PNG\x90\x81", "about.json": '{"a": 1}', "empty/": ""}
    assert_is_the_load(read(zipped({"export#1.V01": TEXT} | others)))
    assert_is_the_load(read(zipped({"a.csv": TEXT, "a.xml": "<table><tr><td>a<tr><td>b</table>"} | others)))


def test_another_code_page_is_named_by_option(read):
    content = TEXT.replace("Last", "Нагрузка").replace("ä", "a").encode("cp1251")
    assert_is_the_load(read(content, encoding="cp1251", load_column="Нагрузка"))


@pytest.mark.parametrize(
    "content", [gzip.compress(TEXT.encode()), zipped({"a.csv": TEXT, "README.txt": "Load"})], ids=["gzip", "zip"]
)
def test_packed_files(read, content):
    assert_is_the_load(read(content))


@pytest.mark.parametrize("epoch", [None, CALENDAR_MAC_1904])
def test_a_workbook_with_notes_before_its_data(read, epoch):
    notes, data = [["Exported", TIMES[0]]], [["Feeder 7"], [], [None, "time", "kW"], *([None, *row] for row in ROWS)]
    assert_is_the_load(read(workbook(epoch, Notes=notes, Data=data)))


def test_a_workbook_with_dates_and_clocks_apart_and_numbers_as_text(read):
    rows = [[when.date(), time(when.hour), "2,5" if kw == 2.5 else kw] for when, kw in ROWS]
    assert_is_the_load(read(workbook(Data=[["Date", "Time", "kW"], *rows])))


def test_sheets_with_one_header_are_read_together(read):
    assert_is_the_load(read(workbook(A=[["time", "kW"], *ROWS[2:]], B=[["time", "kW"], *ROWS[:2]])))


def test_different_sheets_need_the_option(read):
    book = workbook(North=[["time", "north"], *([when, 1] for when in TIMES)], South=[["time", "south"], *ROWS])
    with pytest.raises(HistoryError, match="'North', 'South': give --sheet"):
        read(book)
    assert_is_the_load(read(book, sheet="south"))
    with pytest.raises(HistoryError, match="no sheet 'West'"):
        read(book, sheet="West")


def test_a_page_with_spans_and_unclosed_cells(read):
    rows = "".join(f"<tr><td>{when:%H:%M}<td><b>{kw}</b>&nbsp;" for when, kw in ROWS)
    rows = rows.replace("<tr>", "<tr><td rowspan=4>2024-01-15</td>", 1)
    page = f"<html><table><tr><td>Menu<td><table><tr><th>Date<th>Time<th>Load<br>kW{rows}</table></table>"
    assert_is_the_load(read(page))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no rows of times"),
        (b"time,load\n", "no rows of times"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "save it as plain .xlsx"),
        (workbook(Data=ROWS)[:-40], "damaged"),
        (gzip.compress(TEXT.encode())[:-12], "damaged"),
        (zipped({"xl/workbook.xml": '<!DOCTYPE a [<!ENTITY b "c">]><a/>'}), "damaged"),
        (zipped({"content.xml": "<a/>"}), "no CSV in it"),
        (b"7" * 100_000, "a line of over"),
        (TEXT.replace(";2.5", ';"2.5').encode(), "line 3 opens a quote"),
        (b"time,load\n2024-01-15 00:00,1,5\n2024-01-15 01:00,2,5\n", "row 2 has more cells than the header"),
    ],
    ids=range(10),
)
def test_what_is_no_table_is_refused_with_its_cause(read, content, message):
    with pytest.raises(HistoryError, match=message):
        read(content)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda content: zipped({"a.csv": content})])
def test_size_is_limited_packed_or_not(read, monkeypatch, pack):
    monkeypatch.setattr(sheets, "MAX_FILE_BYTES", 10_000)
    with pytest.raises(HistoryError, match="larger than"):
        read(pack(TEXT.encode() * 1000))


@pytest.mark.parametrize(
    ("number_format", "factor"), [('0.000 "MW"', 1000), ('#,##0\\ " W"', 0.001), ('0.0,"MW"', 1), ("0.00", 1)]
)
def test_a_unit_that_a_number_format_shows_is_honoured(read, number_format, factor):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in (["time", "value"], *ROWS):
        book.active.append(row)
    for cell in book.active["B"]:
        cell.number_format = number_format
    book.save(file)
    assert read(file.getvalue()).kw == pytest.approx([kw * factor for kw in KW])
