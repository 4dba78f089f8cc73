"""`backtest --score`: forecasts that were made elsewhere."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import feedercast
from feedercast.cli import cli
from feedercast.errors import HistoryError
from feedercast.history import FileOptions, Notes, forecast_file, read_forecast_file
from feedercast.series import Calendar
from tests.rig import at

pytestmark = pytest.mark.filterwarnings("ignore::feedercast.errors.FeedercastWarning")
JOB = "as outside was issued"


@pytest.fixture(scope="module")
def history():
    index = pd.date_range("2025-01-06", periods=24 * 24, freq="h", tz="UTC", name="time")
    noise = np.random.default_rng(0).normal(0, 20, len(index))
    return pd.DataFrame({"load": (500 + 100 * np.sin(index.hour.to_numpy() / 4) + noise).round(1)}, index)


@pytest.fixture(scope="module")
def theirs(history):
    """Each day, issued at 10:07 the day before, and always 3 kW too high."""
    issued = history.index.floor("D") - pd.Timedelta("13h53min")
    p50 = history["load"].to_numpy() + 3
    return pd.DataFrame({"time": history.index, "issued": issued, "p10": p50 - 10, "p50": p50, "p90": p50 + 10})


def scored(history, score, days=2):
    return feedercast.backtest(history, days, model="yesterday", score=score)


def test_the_command_scores_them_in_its_tables_its_files_and_its_report(history, theirs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    history.to_csv("load.csv")
    theirs.to_csv("theirs.csv", index=False)
    command = "backtest load.csv --test-days 14 --model yesterday --score theirs.csv"
    text = CliRunner().invoke(cli, f"{command} --report report.html --forecasts all.csv").output
    assert "theirs.csv is clearly better" in " ".join(text.split())
    assert "Its 336 forecasts, 15 to 38 hours ahead" in text
    assert "Beside theirs.csv" in (tmp_path / "report.html").read_text()
    written = pd.read_csv("all.csv").query("model == 'theirs.csv'")
    assert (len(written), written["p30"].count(), set(written["lead"])) == (336, 0, set(range(15, 39)))

    document = json.loads(CliRunner().invoke(cli, f"{command} --json").stdout)
    beside = document["outside"]["theirs.csv"]
    figures = [beside["scores"]["theirs.csv"][key] for key in ("mae_kw", "pinball_kw", "coverage_80_percent")]
    assert figures == pytest.approx([3, (0.1 * 7 + 0.5 * 3 + 0.1 * 13) / 3, 100])
    assert beside["scores"]["yesterday"]["mae_kw"] == document["day_ahead"]["scores"]["yesterday"]["mae_kw"]
    assert beside["diebold_mariano"][0]["statistic"] < -5


def test_our_own_forecasts_given_back_score_as_ours_do(history):
    ours = scored(history, None).forecasts.sample(200, random_state=0)
    given = ours.assign(issued=ours["time"] - pd.to_timedelta(ours["lead"] - 1, "h")).set_index("time")
    scores = scored(history, given).scores.loc[JOB]
    assert scores.loc["outside", "slots"] == 200
    pd.testing.assert_series_equal(scores.loc["outside"], scores.loc["yesterday"], check_names=False)


def test_finer_rows_are_averaged_and_the_last_issue_of_a_slot_counts(history, theirs):
    medians = theirs[["time", "issued", "p50"]]
    halves = [
        medians.assign(time=medians["time"] + pd.Timedelta(minutes=m), p50=medians["p50"] + m / 3) for m in (0, 30)
    ]
    finer = pd.concat(halves)
    earlier = finer.assign(issued=finer["issued"] - pd.Timedelta("5min"), p50=400.0)
    scores = scored(history, pd.concat([finer, earlier, finer])).scores.loc[(JOB, "outside")]
    assert (scores["slots"], scores["mae_kw"]) == (48, pytest.approx(8))
    assert pd.isna(scores["pinball_kw"])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda t: t.assign(issued=t["issued"].mask(t.index == 570, t["time"] + pd.Timedelta("1min"))), "row 572 was"),
        (lambda t: t.drop(columns="issued"), "needs the columns time, issued and p50"),
        (lambda t: t.drop(columns="p50"), "needs the columns time, issued and p50"),
        (lambda t: t.iloc[:24], "none that is at most 48 hours ahead"),
        (lambda t: t.assign(p50=t["p50"] / 1000), "as if in another unit"),
        (lambda t: t.assign(time=t["time"] + pd.Timedelta("20min")), "is inside a slot"),
        (lambda t: pd.concat([t, t.assign(p50=500)]), "different forecasts for"),
        (lambda t: t.assign(p50=t["p50"].astype(object).mask(t.index == 5, "high")), "row 7: p50 of 'high' is no"),
        (lambda t: [1], "score takes a path"),
    ],
)
def test_what_cannot_be_scored_fairly_is_refused(history, theirs, change, cause):
    with pytest.raises(HistoryError, match=cause):
        scored(history, change(theirs))


def read(tmp_path, text):
    (tmp_path / "theirs.csv").write_text(text)
    return read_forecast_file(tmp_path / "theirs.csv", Calendar("Europe/Oslo"), FileOptions(), Notes("theirs", None))


@pytest.mark.parametrize(
    "text",
    [
        "time,issued,p50,p90\n2025-01-14T11:00Z,2025-01-13T09:00Z,1500,2000\n2025-01-14T12:00Z,2025-01-13T09:00Z,1,2\n",
        "Forecast\n\nIssued;Time;P50 (MW);P90\n13.01.2025 10:00;14.01.2025 12:00;1,5;2\n"
        "13.01.2025 10:00;14.01.2025 13:00;1;2\n",
        "date,time,issued,median,q0.9\n2025-01-14,12:00,2025-01-13 10:00,1500,2000\n"
        "2025-01-14,13:00,2025-01-13 10:00,1,2\n",
        "time,issued,p50,quantile_P90\n1736852400,1736758800,1500,2000\n1736856000,1736758800,1,2\n",
    ],
)
def test_the_file_is_read_as_people_save_it(tmp_path, text):
    rows = read(tmp_path, text)
    assert (rows.time[0], rows.issued[0]) == (at("2025-01-14T11:00Z"), at("2025-01-13T09:00Z"))
    assert (rows.levels, rows.kw[0].tolist()) == ((0.5, 0.9), [1500, 2000])


def test_a_file_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(forecast_file, "MOST_FORECAST_ROWS", 10)
    with pytest.raises(HistoryError, match="over 10 rows"):
        read(tmp_path, "time,issued,p50\n" + "2025-01-14T11:00Z,2025-01-13T09:00Z,1500\n" * 11)
