import io
import sys
from datetime import timedelta
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from feedercast.errors import HistoryError
from feedercast.history.formats import parquet
from tests.history.tables import START

TIMES = [START + timedelta(hours=hour) for hour in range(3)]
LOCAL = [time.replace(tzinfo=None) + timedelta(hours=1) for time in TIMES]


def saved(**columns):
    pq.write_table(pa.table(columns), file := io.BytesIO(), row_group_size=2)
    return file.getvalue()


@pytest.mark.parametrize(
    "times",
    [
        {"time": pa.array(TIMES, pa.timestamp("ns", "Asia/Tokyo"))},
        {"time": pa.array(TIMES, pa.timestamp("ms", "UTC"))},
        {"time": pa.array(LOCAL, pa.timestamp("us"))},
        {"timestamp": [int(time.timestamp()) for time in TIMES]},
        {"time": [time.isoformat() for time in TIMES]},
        {"date": [time.date() for time in LOCAL], "clock": [time.time() for time in LOCAL]},
    ],
)
def test_times_with_and_without_a_zone(read, times):
    series = read(saved(**times, MW=[1.5, None, 2]), "Europe/Oslo")
    assert series.start == START.timestamp()
    assert_array_equal(series.kw, [1500, nan, 2000])


@pytest.mark.parametrize(
    "kw", [[1.234, 987, 2.345], pa.array([1.234, 987, 2.345], pa.float32()), [*map(Decimal, ("1.234", "987", "2.345"))]]
)
def test_numbers_are_read_exactly(read, kw):
    assert read(saved(time=TIMES, load=kw, tags=[[1], [], None])).kw.tolist() == [1.234, 987, 2.345]


def test_a_data_frame_with_its_index_and_categories(read):
    columns = {
        "load": [1, nan, 3],
        "temperature": 5.5,
        "meter": pd.Categorical(["a"] * 3),
        "event": [False, False, True],
    }
    series = read(pd.DataFrame(columns, pd.DatetimeIndex(TIMES)).to_parquet())
    assert_array_equal([series.kw, series.inputs["temperature"], series.event], [[1, nan, 3], [5.5] * 3, [0, 0, 1]])


def test_int96_times_are_utc_unless_their_writer_may_have_kept_another_clock(read):
    def old(**options):
        columns = pa.table({"time": [time.replace(tzinfo=None) for time in TIMES], "kW": [1, 2, 3]})
        pq.write_table(columns, file := io.BytesIO(), use_deprecated_int96_timestamps=True, **options)
        return file.getvalue()

    assert read(old(store_schema=False), "Europe/Oslo").start == START.timestamp()
    with pytest.raises(HistoryError, match="give --file-timezone"):
        read(old(), "Europe/Oslo")
    assert read(old(), "Europe/Oslo", file_timezone="+01:00").start == START.timestamp() - 3600


@pytest.mark.parametrize("kind", [pa.binary(), pa.binary(16), pa.uuid()])
def test_raw_bytes_are_passed_over(read, kind):
    ids = pa.array([bytes([200 + row] * 16) for row in range(3)], kind)
    assert read(saved(id=ids, time=TIMES, kW=[1, 2, 3])).kw.tolist() == [1, 2, 3]


def test_refusals(read, monkeypatch):
    content = saved(time=TIMES, load=[1, 2, 3])
    with pytest.raises(HistoryError, match="is damaged"):
        read(content[:-20])
    monkeypatch.setattr(parquet, "MAX_VALUES", 5)
    with pytest.raises(HistoryError, match="over 5 cells"):
        read(content)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(HistoryError, match=r"pip install 'feedercast\[parquet\]'"):
        read(content)
