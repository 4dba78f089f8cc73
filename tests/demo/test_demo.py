"""`feedercast demo`, as installed. It is also what tests the daemon's fall-back to MQTT 3.1.1."""

import json
import os
import re
import shutil
import signal
import subprocess
from dataclasses import replace
from datetime import date

import httpx
import numpy as np
import pytest

from feedercast.alarm import Rating
from feedercast.errors import FeedercastError, HistoryError
from feedercast.history.csv_writer import write_csv
from feedercast.series import Series
from feedercast_exporter.demo import play as playing
from feedercast_exporter.demo.scenario import scenario_of, worst_overload_day
from feedercast_exporter.demo.simulator import simulate, simulated_calendar
from feedercast_exporter.demo.substation import RATINGS
from tests.rig import COMMAND, DAY, HOUR, feedercast, stamp

CALENDAR = simulated_calendar()


def published(folder, topic):
    lines = map(json.loads, (folder / "demo.jsonl").read_text().splitlines())
    return [line["payload"] for line in lines if line["topic"] == f"feedercast/demo/t1/{topic}"]


@pytest.mark.slow
def test_the_demo_foresees_an_overload_and_clears_it_over_mqtt_3(tmp_path):
    said = feedercast("demo", "-o", tmp_path, "--days", 3, "--max-minutes", 0.01).stdout
    assert "This substation is simulated" in said
    assert re.search(r"over MQTT 3\.1\.1\n.* stopped\n$", (tmp_path / "demo.log").read_text(), re.DOTALL)
    assert [body["model"] for body in published(tmp_path, "forecast/day-ahead")][:3] == ["default"] * 3
    assert len({body["points"][0]["time"] for body in published(tmp_path, "forecast/next-hour")}) >= 15 + 3 * 24
    cut_kwh = float(re.search(r"would\sfind\s([\d,.]+)\skWh", said)[1].replace(",", ""))
    assert published(tmp_path, "event/invented/model")[-1]["delivered_kwh"] == pytest.approx(cut_kwh, rel=0.5)
    before, after = said.split("The event is invented")
    assert re.search(r"\nt1 +expected +Wed .* 0 +[\d,]+\n", before)  # with nothing ordered yet
    result = published(tmp_path, "event/invented/model")[-1]
    assert result["peak_kw"] < RATINGS["t1"].limit_kw < result["peak_without_kw"]
    assert re.search(r"\nmodel +final .*\d  cleared\n", after)
    assert "The monitor says: 1 feeder is heading for an overload, and 1 more has its firm rating at risk." in after
    assert re.search(r"\nbusbar, firm +expected +Thu .* 1,500 +[1-9][\d,]+\n", after)
    assert published(tmp_path, "alarm")[-1]["transformer"]["peak_hot_spot_c"] > 80
    assert re.search(r"agrees with the data that it carries. Total: [\d,.]+ GBP", said)
    for picture in ("demo.png", *(["monitor.png"] if shutil.which("chromium") else [])):
        assert (tmp_path / picture).read_bytes().startswith(b"\x89PNG")


@pytest.fixture
def own_file(tmp_path):
    """Half-hourly, with a whole day missing and an event of its own."""
    series = simulate(simulated_calendar(30), 20)
    series.kw[-150:-90], series.event[-20:-16] = np.nan, True
    with (path := tmp_path / "load.csv").open("w") as file:
        write_csv(replace(series, inputs={}), file, quality=False)
    return path, "--timezone", "Europe/London", "--step", "30", "--model", "adaptive", "-o", tmp_path / "out"


@pytest.mark.slow
def test_a_users_file_is_played_with_its_gaps_and_its_alarm_stays_in_the_monitor(own_file, tmp_path):
    with subprocess.Popen(
        [COMMAND, "demo", *own_file, "--days", "4", "--stay"],
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | {"PATH": ""},  # with no browser
    ) as demo:
        try:
            said = ""
            while not (address := re.search(r"is at (http\S+) until", said)):
                said += (line := demo.stdout.readline())
                assert line, said
            page = httpx.get(address[1], trust_env=False).text
        finally:
            demo.send_signal(signal.SIGINT)
    assert demo.returncode == 0
    assert "<h1>1 feeder is heading for an overload</h1>" in page
    assert 'class="banner">' not in page
    assert all(words in said for words in ("The event is invented", "kW is invented", "no picture of the monitor"))
    assert "simulated" not in said
    assert published(tmp_path / "out", "event/invented/high-5-of-10")[-1]["state"] == "final"


def test_the_day_to_stop_at_is_the_longest_overload_with_enough_history_before_it():
    series = Series.of(CALENDAR.at(date(2025, 1, 1)), HOUR, np.full(40 * 24, 100.0))
    days = series.kw.reshape(40, 24)
    days[5, :9], days[20, :3], days[30, 0] = 500, -500, 9000
    assert worst_overload_day(series, CALENDAR, Rating(limit_kw=400), 4) == date(2025, 1, 21)
    assert worst_overload_day(series, CALENDAR, Rating(limit_kw=400), 14) == date(2025, 1, 31)
    assert worst_overload_day(series, CALENDAR, Rating(limit_kw=9001), 4) is None


@pytest.mark.slow
def test_ctrl_c_leaves_no_process_and_no_store(own_file, tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    with subprocess.Popen(
        [COMMAND, "demo", *own_file, "--days", "8"],
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {"TMPDIR": str(scratch)},
        start_new_session=True,
    ) as demo:
        assert any("it is online" in line for line in demo.stderr)
        demo.send_signal(signal.SIGINT)
        assert (demo.stderr.read().strip(), demo.wait()) == ("Aborted!", 1)
    with pytest.raises(ProcessLookupError):
        os.killpg(demo.pid, 0)
    assert not list(scratch.iterdir())


def test_a_daemon_that_fails_is_reported_with_its_reason(tmp_path, monkeypatch):
    monkeypatch.setattr(playing, "import_history", lambda *_: None)
    (bundle := tmp_path / "demo.fcast").write_text("no bundle")
    with pytest.raises(FeedercastError, match=r"the daemon ended with status 78 \(.*demo\.fcast"):
        playing.play(
            scenario_of(simulate(CALENDAR, 20), CALENDAR, 2), bundle, tmp_path, print, print, ratings={"t1": Rating()}
        )


def test_the_simulated_fortnight_has_a_holiday_export_and_one_cut():
    series = simulate(CALENDAR, 400)
    script = scenario_of(series, CALENDAR, 14)
    assert [day for day in script.days if CALENDAR.is_holiday(day)] == [date(2025, 5, 5)]
    assert script.played.kw.min() < 0
    cut = series.kw - script.series.kw
    assert series.times[cut != 0].tolist() == list(range(script.event[0], script.event[0] + 4 * HOUR, HOUR))
    assert cut.max() == pytest.approx(script.cut_kw)
    notices = [(day, each) for day in script.days for each in script.messages(day) if each.topic.endswith("events")]
    ((day, notice),) = notices
    assert json.loads(notice.payload)["start"] == stamp(script.event[0])
    assert script.event[0] - script.span(day)[0] > DAY


def test_a_short_history_is_refused():
    with pytest.raises(HistoryError, match=r"20\.0 days of load.*lower --days"):
        scenario_of(simulate(CALENDAR, 20), CALENDAR, 14)
