"""Each write reaches every stage that rests on it, and no stage has a view of its own."""

import csv
import json
from itertools import groupby

import numpy as np
import pytest

from feedercast.engine.change_log import Kind, Write
from feedercast.engine.site_pass import Pass, SiteState, Stage
from feedercast.forecast import Forecaster, forecaster
from feedercast.series import Series
from feedercast.site.stored_series import MeterSource, StoredSeries
from feedercast.store import Store
from feedercast.store.slots import SITE
from tests.engine.runs import HOURLY, START, import_history, load, readings, run, running
from tests.rig import DAY, HOUR, at, feedercast, reading, stamp
from tests.validation.loads import feeder

LIVE = START + 20 * DAY
WEATHER = '[[weather]]\ntopic = "weather"\nformat = "json"'
TWO_AND_THEIR_SUM = [{"id": name, "topic": name, **HOURLY} for name in "ab"] + [{"id": "all", "sum": ["a", "b"]}]


def event(arrival, start, end, **keys):
    return arrival, "feedercast/test/events", json.dumps({"id": "e", "start": stamp(start), "end": stamp(end), **keys})


def test_checking_finishes_the_site_and_issuing_goes_a_meter_at_a_time(make_site):
    ran, config = [], make_site(TWO_AND_THEIR_SUM[:2]).config

    def stage(reads, writes):
        class Step(Stage):
            def note(self, write):
                return self.site.meters_of(write) if write.kind is reads else ()

            def run(self, meter):
                ran.append(f"{writes.name} {meter}")
                self.site.log.add(Write(writes, meter))

        return Step(site)

    with Store.scratch(config) as store:
        site = SiteState(config, store)
        checking = stage(Kind.TIME, Kind.CLOSED), stage(Kind.CLOSED, Kind.FLAGS)
        issuing = stage(Kind.FLAGS, Kind.OWN_FORECAST), stage(Kind.OWN_FORECAST, Kind.FORECAST)
        each = Pass(site.log, checking, issuing)
        site.log.add(Write(Kind.TIME))
        each.check()
        while meter := each.next_meter():
            each.issue(meter)
            each.check()
    assert ran[:4] == ["CLOSED a", "CLOSED b", "FLAGS a", "FLAGS b"]
    assert ran[4:] == ["OWN_FORECAST a", "FORECAST a", "OWN_FORECAST b", "FORECAST b"]
    assert (site.log.start, site.log.end) == (9, 9)


def test_a_weekly_test_run_that_is_published_as_sound_is_not_left_out_of_the_forecast(make_site, monkeypatch):
    kw, runs = feeder(70), np.arange(3, 70 * 24, 7 * 24)
    kw[runs] += 1500
    site, end, tasks = make_site([{"max_hold_seconds": HOUR}], timezone="UTC", outlook_days=0), START + 70 * DAY, []
    import_history(site, START, kw)
    monkeypatch.setattr(forecaster, "load_warnings", lambda task: tasks.append(task) or ())
    run(site, [], until=end + 120)
    assert site.status()["meters"]["t1"]["flagged"] == []
    frame = tasks[-1].checked
    recent = runs[START + runs * HOUR >= frame.start]
    assert len(recent) == 4
    assert frame.kw[frame.index(START + recent * HOUR)].tolist() == kw[recent].tolist()


@pytest.mark.parametrize("source", ["message", "import for another meter"])
def test_a_change_to_past_weather_gives_the_forecast_that_a_restart_would(make_site, source):
    meters, live = [HOURLY, {"id": "t2", "topic": "t2"}], START + 80 * DAY
    site = make_site(meters, timezone="UTC", outlook_days=0, extra=WEATHER)
    temperature = 8 + np.random.default_rng(0).normal(0, 4, 84).repeat(24) + 3 * np.sin(np.arange(84 * 24) / 3.82)
    history = Series.of(START, HOUR, feeder(80) + 10 * (15 - temperature[: 80 * 24]))
    mended = temperature[5 * 24 : 26 * 24] + 9  # before any window, and so only in what is learnt
    with running(site, live) as gateway:
        store = gateway.engine._store
        store.slots.put("t1", history, history.quality > 0, imported=True)
        store.slots.put_inputs(SITE, START, {"temperature": temperature})
        gateway.tick(live)
        if source == "message":
            points = [{"time": stamp(START + 5 * DAY + n * HOUR), "temperature": t} for n, t in enumerate(mended)]
            gateway.send([(live, "weather", json.dumps({"points": points}))])
        else:
            store.slots.put_inputs(SITE, START + 5 * DAY, {"temperature": mended})
            store.note_import("t2", START + 5 * DAY, START + 26 * DAY)
            gateway.engine.flush()
        gateway.send(readings(live, live + HOUR, value=lambda _: 400))
        slots = MeterSource(StoredSeries(site.config, store), "t1")
        assert slots.between(START + 6 * DAY, START + 7 * DAY).inputs["temperature"] == pytest.approx(mended[24:48])
        fresh = Forecaster(site.config.site.calendar, stuck_hours=0).forecast(slots, live + HOUR)
        assert store.forecasts.latest("t1", live + HOUR).kw == pytest.approx(fresh.kw, rel=1e-4)


def test_an_exclude_event_over_flagged_slots_lifts_their_flags_at_once(make_site):
    site, kw = make_site([{"max_hold_seconds": HOUR}], timezone="UTC", outlook_days=0), feeder(21)
    kw[20 * 24 + 1 : 20 * 24 + 3] = 0
    import_history(site, START, kw[: 20 * 24])
    lines = readings(LIVE, LIVE + 4 * HOUR, value=lambda time: kw[(time - START) // HOUR])
    published = run(site, [*lines, event(LIVE + 4 * HOUR + 60, LIVE + HOUR, LIVE + 3 * HOUR, kind="exclude")])
    *_, before, after = (body for body in published.on("t1/load") if at(body["time"]) == LIVE + HOUR)
    assert (bool(before["flags"]), after["flags"], at(after["issued"])) == (True, [], LIVE + 4 * HOUR + 60)


def test_a_correction_made_while_the_daemon_was_stopped_is_published_at_the_sites_time(make_site):
    site = make_site([HOURLY], timezone="UTC")
    run(site, readings(START, START + 3 * HOUR))
    site.run(
        "correct", "--meter", "t1", "--since", stamp(START), "--until", stamp(START + HOUR), "--void", "--reason", "x"
    )
    with running(site, now := START + 3 * HOUR + 600) as gateway:
        gateway.keep(gateway.engine.flush())  # as the daemon does before it connects
        gateway.tick(now)
    assert [(body["kw"], at(body["issued"])) for body in gateway.published.on("t1/load")] == [(None, now)]


def test_the_status_waits_for_the_last_meter_and_a_sum_follows_its_parts(make_site):
    lines = [reading(START + hour * HOUR, 5, name) for hour in (0, 1) for name in "ab"]
    topics = [topic for topic, _ in make_site(TWO_AND_THEIR_SUM).replay(lines)]
    since_first_slot = [topic.partition("/")[0] for topic in topics[topics.index("a/load") :]]
    assert [meter for meter, _ in groupby(since_first_slot)] == ["a", "b", "all", "status"]


def test_the_daemon_too_publishes_a_sums_forecast_after_those_of_its_parts(make_site):
    site = make_site([*TWO_AND_THEIR_SUM, {"id": "top", "sum": ["all", "-b"]}], timezone="UTC", outlook_days=0)
    import_history(site, LIVE - DAY, [5.0] * 24)
    with running(site, LIVE, defer_forecasts=True) as gateway:
        gateway.send([reading(LIVE + hour * HOUR, 5, name) for hour in (0, 1) for name in "ab"])
        while gateway.engine.has_work:
            gateway.keep(gateway.engine.work(LIVE + HOUR))
    meters = [topic.partition("/")[0] for topic, _ in gateway.published if topic.endswith("/forecast/rolling")]
    assert meters == ["a", "b", "all", "top"]


def test_an_alarms_windows_are_taken_up_from_a_store_that_kept_them_among_the_days(make_site):
    site, window = make_site([HOURLY | {"limit_kw": 100}]), [LIVE, LIVE + HOUR, "import", 0.5, 1.0, 1.0]
    import_history(site, START, map(load, range(START, START + DAY, HOUR)))
    with Store.write(site.config) as store:
        store.put_state("meter/t1", {"closed_until": START, "marks": {}, "days": {"retained": [], "windows": [window]}})
        store.commit()
    with running(site, START + DAY):
        pass
    with Store.read(site.config) as store:
        assert store.state("meter/t1")["windows"][0][:6] == window


def test_load_in_an_exclude_event_is_added_to_a_forecast_from_a_file_too(tmp_path):
    """The back-feed is 250 kW, and has 18 hours to go. Any other event says nothing of the load to come."""
    usual_kw, medians = feeder(21), {}
    for mark in ("exclude", "1"):
        rows = [f"{stamp(START + hour * HOUR)},{kw},0" for hour, kw in enumerate(usual_kw[: 20 * 24])]
        for hour, kw in enumerate(usual_kw[20 * 24 :]):
            rows.append(f"{stamp(LIVE + hour * HOUR)},{kw + 250 if hour < 6 else ''},{mark}")
        (path := tmp_path / f"{mark}.csv").write_text("\n".join(["time,load,event", *rows]))
        lines = feedercast("forecast", path, "--timezone", "UTC", "--csv").stdout.splitlines()
        medians[mark] = np.array([float(row["p50"]) for row in csv.DictReader(lines)])
    assert medians["exclude"] - medians["1"] == pytest.approx([250] * 18 + [0] * 30, abs=10)
