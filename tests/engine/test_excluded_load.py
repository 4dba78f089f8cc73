"""Load that an `exclude` event hides is added alike by the daemon, by Python and in a backtest."""

import json

import numpy as np
import pandas as pd
import pytest

import feedercast
from feedercast.errors import FeedercastWarning
from feedercast.forecast.result import MEDIAN
from feedercast.history import FileOptions, read_history, write_csv
from feedercast_exporter.evaluation.backtest import backtest
from tests.rig import DAY, HOUR, at, reading, stamp

START = at("2026-03-02")
NOW = START + 12 * DAY + 11 * HOUR
TIMES = np.arange(START, NOW + 2 * DAY, HOUR)
SINCE, UNTIL = NOW - 6 * HOUR, NOW + 10 * HOUR
IS_BACK_FED = (TIMES >= SINCE) & (TIMES < UNTIL)
KW = (500 + 100 * np.sin(TIMES % DAY / HOUR / 4) + np.random.default_rng(0).normal(0, 5, len(TIMES))).round(1)
KW += 400 * IS_BACK_FED


def test_every_way_to_a_forecast_adds_the_same_excluded_load(make_site, tmp_path):
    site = make_site([{"max_hold_seconds": HOUR}], clock="data", outlook_days=0)
    site.import_loads(START, KW[TIMES < NOW - HOUR])
    event = json.dumps({"id": "back-feed", "kind": "exclude", "start": stamp(SINCE), "end": stamp(UNTIL)})
    readings = [reading(time, KW[time == TIMES][0]) for time in (NOW - HOUR, NOW)]
    rolling = site.replay([(NOW - HOUR, "feedercast/test/events", event), *readings]).on("t1/forecast/rolling")[-1]
    live_kw = np.array([point["p50"] for point in rolling["points"]])
    assert np.abs(live_kw - KW[TIMES >= NOW]).max() < 40

    index, file = pd.to_datetime(TIMES, unit="s", utc=True).rename("time"), tmp_path / "load.csv"
    table = pd.DataFrame({"load": KW, "event": np.where(IS_BACK_FED, "exclude", None)}, index)
    table.to_csv(file)
    series = read_history(file, calendar := site.config.site.calendar, FileOptions(), lambda line: None)
    with (tmp_path / "clean.csv").open("w") as clean:
        write_csv(series, clean, quality=False)
    finer = table.reindex(pd.date_range(index[0], periods=2 * len(index), freq="30min"), method="ffill")
    for history in (file, tmp_path / "clean.csv", table, finer, feedercast.read(file, timezone="Europe/Oslo")):
        with pytest.warns(FeedercastWarning, match="the load in this exclude event is|no usable load for 6 h"):
            forecast = feedercast.predict(history, stamp(NOW), timezone="Europe/Oslo")
        np.testing.assert_allclose(forecast["p50"], live_kw, atol=0.01)
    tested = backtest(series, calendar, None, NOW + 2 * HOUR, NOW + 3 * HOUR, leads=[3])
    assert tested.kw[0, 0, MEDIAN] == pytest.approx(live_kw[2], abs=0.01)
