"""The journal, the requests and the readers of an archive, with no broker."""

import json
import math

import click
import numpy as np
import pytest
from click.testing import CliRunner

from feedercast.cli import cli
from feedercast.forecast import Forecast
from feedercast.history import read_history
from feedercast.messages import Message
from feedercast.messages.packed import pack, unpack
from feedercast.service.uplink import Uplink
from feedercast.store import Store
from feedercast_exporter.centre.archive import Archive, files, intake
from feedercast_exporter.centre.archive.journal import FILE, Journal
from feedercast_exporter.commands.archived_history import archived_rows
from tests.rig import DAY, HOUR, Site, at, reading, stamp, wait_for

START = at("2026-03-02T00:00")


class Centre:
    def __init__(self, folder):
        files.create(folder)
        self.folder, self.journal = folder, Journal(folder)
        self.intake = intake.Intake(self.journal, "feedercast")

    def hear(self, topic, **body):
        self.intake.take(Message(f"feedercast/{topic}", json.dumps({"issued": stamp(START), **body}).encode()))

    def load(self, site, hour, meter="t1"):
        self.hear(f"{site}/{meter}/load", time=stamp(START + hour * HOUR), kw=hour, quality="measured")

    def catch_up_with(self, site):
        """Have the site's store send its summary and answer each request. Returns how many items each answer has."""
        config, counts = site.config, []
        with Store.read(config) as store:
            uplink = Uplink(config, store)
            uplink.summarise(
                {
                    "meters": {
                        meter: {"closed_until": stamp(config.site.calendar.floor(START))} for meter in config.meters
                    }
                }
            )
            while sent := [message for _ in config.meters if uplink.has_work for message in uplink.work(START)]:
                self.intake.take(Message(*sent[0][:2]))
                counts += [len(unpack(json.loads(sent[0].payload))[0]["items"])] if "answer" in sent[0].topic else []
                for request in self.intake.gaps.requests():
                    uplink.receive(request)
                    wait_for(lambda: uplink.has_work)
        return counts

    def written(self):
        while self.journal.waiting_files:
            self.journal.write(min(self.journal.waiting_files))
        return Archive(self.folder)


@pytest.fixture
def centre(tmp_path):
    centre = Centre(tmp_path / "archive")
    yield centre
    centre.journal.close()


def test_history_comes_in_pieces_and_only_what_is_lacking_comes(centre, make_site):
    site = make_site(step_minutes=60, timezone="Asia/Kolkata")  # whose slots start at half past in UTC
    site.import_loads(START - 70 * DAY + 1800, range(69 * 24))
    assert centre.catch_up_with(site) == [32, 32, 5]
    assert centre.catch_up_with(site) == []
    span = "--since", stamp(START - 20 * DAY + 1800), "--until", stamp(START - 19 * DAY + 1800)
    site.run("correct", "--meter", "t1", "--void", *span, "--reason", "a test")
    assert centre.catch_up_with(site) == [1]
    assert centre.written().read("loads")["kw"].to_pylist() == [*range(50 * 24), *[None] * 24, *range(51 * 24, 69 * 24)]


def test_a_gateway_that_replaces_another_takes_nothing_away(centre, tmp_path):
    old, new = Site(tmp_path / "old"), Site(tmp_path / "new")
    old.import_loads(START - 3 * DAY, [1] * 72)
    new.import_loads(START - 2 * DAY, [2] * 12 + [""] * 24 + [2] * 12)
    assert (centre.catch_up_with(old), centre.catch_up_with(new), centre.catch_up_with(new)) == ([3], [2], [])
    assert centre.written().read("loads")["kw"].to_pylist() == [1] * 24 + [2] * 12 + [1] * 24 + [2] * 12


def test_a_forecast_that_was_issued_again_replaces_the_first(centre, make_site):
    site = make_site()
    site.import_loads(START - DAY, range(24))
    for kw in (10, 20):
        with Store.write(site.config) as store:
            store.forecasts.put("t1", Forecast(START, HOUR, np.full((48, 9), kw + 0.125), ("default",) * 48))
            store.commit()
        centre.catch_up_with(site)
    assert centre.catch_up_with(site) == []
    assert centre.written().read("forecasts")["p50"].to_pylist() == [20.125] * 48


def test_the_status_alone_says_what_is_controlled(centre, make_site):
    meters = [{"controlled": ["battery"]}, {"id": "battery", "topic": "battery"}]
    centre.hear("test/status", **make_site(meters).replay([reading(START, 5)]).status)
    centre.hear("test/status", state="offline")
    assert [meter.controlled for meter in centre.written().meters()] == [[], ["battery"]]


def test_slots_that_a_wrong_clock_put_decades_away_are_no_part_of_the_history(centre):
    for hour in (-START // HOUR, 0, 1, 2, 8_000_000):
        centre.load("test", hour)
    archive = centre.written()
    assert archive.series(*archive.meters()).kw.tolist() == [0, 1, 2]


def test_fleet_leaves_out_a_meter_that_has_only_just_come(centre):
    for site, hour in (("new", 0), ("old", 0), ("old", 23)):
        centre.load(site, hour)
    notes = []
    with click.Context(cli):
        assert [row.name for row in archived_rows(centre.written().folder, {}, notes.append)] == ["old/t1"]
    assert notes == ["warning: new/t1 is left out: it has under a day of load"]


def test_a_site_that_floods_is_named_and_limited_alone(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(intake, "FLOOD_MESSAGES", 50)
    centre = Centre(tmp_path)
    for hour in range(500):
        centre.load("loud", hour)
    centre.load("quiet", 1)
    sites = centre.written().read("loads")["site"].to_pylist()
    assert (50 <= sites.count("loud") < 100, sites.count("quiet")) == (True, 1)
    assert "the site floods" in caplog.text
    assert len(caplog.records) == 10


def test_a_site_cannot_make_meters_without_end(centre, caplog):
    for number in range(501):
        centre.load("loud", 0, f"m{number}")
    centre.load("quiet", 0)
    assert len(centre.written().meters()) == 501
    assert len(centre.written().files("loads")) == 11
    assert "500 meters from a site" in caplog.text


def test_rows_stay_in_their_files_when_the_journal_is_deleted(centre):
    for number in range(60):
        centre.load(f"site-{99 - number}", 0)
    centre.written()
    centre.journal.close()
    (centre.folder / FILE).unlink()
    again = Centre(centre.folder)
    for number in range(61):
        again.load(f"site-{39 + number}", 0)
    assert len(again.written().read("loads")) == 61


def test_an_item_that_cannot_be_read_is_not_asked_for_again(centre, caplog):
    meter = {"limit_kw": None, "export_limit_kw": None, "alarm_risk": 0.2, "held": {"days": [0, START, 7]}}
    summary = pack({"step_minutes": 60, "holidays": None, "meters": {"t1": meter}})
    centre.hear("north/packed/summary", **summary)
    assert [each.topic for each in centre.intake.gaps.requests()] == ["feedercast/north/resend"]
    slots = {"time": [0, 5 * DAY], "kw": [1], "quality": [], "flags": [], "event": [], "inputs": {}}
    answer = {"meter": "t1", "kind": "days", "unknown": [], "has_more": False}
    centre.hear("north/packed/answer", **pack(answer | {"items": [{"key": 0, "mark": 7, "slots": slots}]}))
    centre.hear("north/packed/summary", **summary)
    assert not list(centre.intake.gaps.requests())
    assert "several days" in caplog.text


@pytest.mark.slow
def test_backtest_and_fleet_read_the_archive_with_its_zone_rating_and_weather(centre, make_site):
    site = make_site([{"limit_kw": 123.456}], holidays="NO", step_minutes=60)
    hours = range(START - 20 * DAY, START, HOUR)
    rows = [f"{stamp(t)},{100 + 25 * math.sin(t / DAY * math.tau) + t // HOUR % 7},{t // HOUR % 11}\n" for t in hours]
    (history := site.folder / "load.csv").write_text("time,load,temperature\n" + "".join(rows))
    site.run("import", history, "--meter", "t1")
    centre.hear("test/status", timezone="Europe/Oslo", meters={"t1": {}})
    centre.hear("empty/status", meters={"t1": {}})
    centre.catch_up_with(site)
    centre.written()

    def backtest(*words):
        return CliRunner().invoke(cli, ["backtest", *map(str, words), "--test-days=1", "--model=adaptive", "--json"])

    assert "give --meter SITE/METER, of 'empty/t1', 'test/t1'" in backtest(centre.folder).stderr
    from_file = json.loads(backtest(history, "--config", site.path, "--meter", "t1").stdout)
    from_archive = json.loads(backtest(centre.folder, "--meter", "test/t1").stdout)
    assert without_timings(from_archive) == without_timings(from_file)

    notes = []
    with click.Context(cli):
        (row,) = archived_rows(centre.folder, {"test_days": 3}, notes.append)
        substation = row.substation()
        assert (substation.name, substation.limit_kw, substation.calendar.holidays) == ("test/t1", 123.456, "NO")
        temperature = read_history(history, substation.calendar).inputs["temperature"]
        np.testing.assert_array_equal(substation.read(notes.append).inputs["temperature"], temperature)
    assert "empty/t1 is left out" in notes[0]


def without_timings(document):
    if isinstance(document, dict):
        return {key: without_timings(value) for key, value in document.items() if "seconds" not in key}
    return list(map(without_timings, document)) if isinstance(document, list) else document
