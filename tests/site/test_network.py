"""Sums, transfers from a meter and controlled load, through the engine."""

import csv
import json

import numpy as np
import pytest

from feedercast.series import Series
from feedercast.site.stored_series import StoredSeries
from feedercast.store import Store
from tests.engine.runs import run
from tests.manual import run_page
from tests.rig import DAY, HOUR, at, reading, stamp

START = at("2026-01-05")
NOW = START + 28 * DAY + 9 * HOUR  # the day-ahead is due an hour later
TOMORROW = START + 29 * DAY
NOISE = np.random.default_rng(1).normal(0, 6, (3, 24 * 100))


def shaped(base_kw, peak_kw, hour, row):
    def load(time):
        bump = np.exp(-(((time % DAY / HOUR - hour) / 2.5) ** 2) / 2)
        return base_kw + peak_kw * bump + NOISE[row, (time - START) // HOUR]

    return load


homes, offices, shops = shaped(400, 350, 18, 0), shaped(250, 300, 11, 1), shaped(100, 80, 14, 2)


def both(time):
    return homes(time) + offices(time)


def meter(name, **keys):
    return {"id": name, "topic": name, "max_hold_seconds": HOUR} | keys


def store_history(site, until=NOW, **loads):
    with Store.write(site.config) as store:
        for name, load in loads.items():
            series = Series.of(START, HOUR, np.array([load(time) for time in range(START, until, HOUR)], float))
            store.slots.put(name, series, series.quality > 0, imported=True)
        store.commit()


def live(site, *events, now=NOW, **loads):
    """What is published in the hour from `now`, in which the events come."""
    lines = [
        reading(time, float(load(time)), name)
        for time in (now, now + HOUR)
        for name, load in loads.items()
        if not np.isnan(load(time))
    ]
    lines += [(now + HOUR + 200 + n, "feedercast/test/events", json.dumps(each)) for n, each in enumerate(events)]
    return run(site, lines, now + HOUR + 300)


def column(published, topic, key="p50"):
    points = published.on(topic)[-1]["points"]
    return np.array([at(point["time"]) for point in points]), np.array([point[key] for point in points], float)


def medians(published, name, topic="forecast/rolling"):
    return column(published, f"{name}/{topic}")[1]


def band(published, name):
    return (
        column(published, f"{name}/forecast/rolling", "p90")[1]
        - column(published, f"{name}/forecast/rolling", "p10")[1]
    )


def error_kw(published, name, load, topic="forecast/rolling"):
    times, kw = column(published, f"{name}/{topic}")
    return np.abs(kw - [load(time) for time in times]).mean()


@pytest.fixture
def new_site(make_site):
    def new(*meters, **keys):
        return make_site(meters=meters, **{"timezone": "UTC", "outlook_days": 0} | keys)

    return new


def test_sums_equal_their_parts_with_signs_within_each_other_and_in_the_outlook(new_site):
    sums = {"id": "bus", "sum": ["a", "b"]}, {"id": "net", "sum": ["bus", "-c"]}
    site = new_site(*sums, *map(meter, "abc"), outlook_days=3)
    store_history(site, a=homes, b=offices, c=shops)
    published = live(site, a=homes, b=offices, c=shops)
    for topic in ("forecast/next-hour", "forecast/rolling", "forecast/day-ahead", "forecast/outlook"):
        a, b, c, bus, net = (medians(published, name, topic) for name in ("a", "b", "c", "bus", "net"))
        assert bus == pytest.approx(a + b, abs=0.002)
        assert net == pytest.approx(a + b - c, abs=0.003)
    assert error_kw(published, "bus", both) < 12
    # The parts' errors are independent, so they add as squares do.
    assert band(published, "bus").mean() == pytest.approx(
        np.hypot(*(band(published, each) for each in "ab")).mean(), 0.15
    )
    for row in csv.DictReader(site.run("forecast", "--meter", "net", "--csv", "--explain").stdout.splitlines()):
        parts = ("usual", "temperature", "sun", "wind", "recent", "transfers")
        assert sum(float(kw) for key, kw in row.items() if key.startswith(parts)) == pytest.approx(
            float(row["p50"]), abs=0.01
        )


@pytest.mark.parametrize(("sign", "share"), [(1, 1), (-1, 0)])
def test_a_sums_band_is_that_of_its_parts_joint_errors(new_site, sign, share):
    def other(time):
        return offices(time) - NOISE[1, (time - START) // HOUR] + sign * NOISE[0, (time - START) // HOUR]

    site = new_site({"id": "bus", "sum": ["a", "b"]}, *map(meter, "ab"))
    store_history(site, a=homes, b=other)
    published = live(site, a=homes, b=other)
    added = band(published, "a") + band(published, "b")
    assert band(published, "bus").mean() / added.mean() == pytest.approx(share, abs=0.25)


@pytest.mark.parametrize(("reads", "is_taken_up"), [(np.nan, False), (0, False), (0, True)])
def test_a_dead_part_leaves_the_sum_neither_low_nor_high(new_site, reads, is_taken_up):
    loads = {
        "a": lambda time: both(time) if is_taken_up and time > NOW - 30 * HOUR else homes(time),
        "b": lambda time: reads if time > NOW - 30 * HOUR else offices(time),
    }
    site = new_site({"id": "bus", "sum": ["a", "b"]}, *map(meter, "ab"))
    store_history(site, **loads)
    published = live(site, **loads)
    assert error_kw(published, "bus", both) < 20
    assert "its part b has no sound load in the newest slot" in published.on("bus/forecast/rolling")[-1]["warnings"]


@pytest.mark.parametrize("has_history", [True, False])
def test_a_part_with_no_forecast_does_not_count_as_nothing(new_site, has_history):
    site = new_site({"id": "bus", "sum": ["a", "b"], "limit_kw": 2000}, *map(meter, "ab"))
    store_history(site, a=homes, **({"bus": both} if has_history else {}))
    published = live(site, a=homes)
    if has_history:
        assert error_kw(published, "bus", both) < 12
        assert "its part b has no forecast" in " ".join(published.on("bus/forecast/rolling")[-1]["warnings"])
    else:
        assert not published.on("bus/forecast/rolling")
        assert published.on("bus/alarm")[-1]["state"] == "unknown"
        assert published.on("bus/headroom")[-1]["points"] == []


def transfer(start, end, **keys):
    times = {"start": stamp(start), "end": stamp(end)}
    return {"id": "out", "kind": "transfer", "from": "b", "meters": ["a"], **times} | keys


def with_transfer(start, end, share=1, growth=1):
    """The loads that `a` and `b` measure. From the start on, the load of both grows by a factor."""

    def grown(load, time):
        return load(time) * (growth if time >= start else 1)

    def moved(time):
        return share * grown(offices, time) * (start <= time < end)

    return {"a": lambda time: grown(homes, time) + moved(time), "b": lambda time: grown(offices, time) - moved(time)}


@pytest.mark.parametrize("share", [1, 0.4])
def test_a_transfer_to_come_moves_the_sources_shape_until_it_is_cancelled(new_site, share):
    feeders = meter("a", parent="top", limit_kw=800), meter("b", parent="top")
    site = new_site(*feeders, meter("top"), {"id": "bus", "sum": ["a", "b"]}, outlook_days=4)
    store_history(site, a=homes, b=offices, top=both)
    event, loads = (
        transfer(TOMORROW, TOMORROW + 3 * DAY, share=share),
        with_transfer(TOMORROW, TOMORROW + 3 * DAY, share),
    )
    before = live(site, a=homes, b=offices, top=both)
    after = run(site, [(NOW + HOUR + 400, "feedercast/test/events", json.dumps(event))])
    for name, load in loads.items():
        for topic in ("forecast/rolling", "forecast/day-ahead", "forecast/outlook"):
            assert error_kw(after, name, load, topic) < 10
    assert [each.on("a/alarm")[-1]["state"] for each in (before, after)] == ["clear", "expected"]
    moved = slice(14, None)
    assert band(after, "b")[moved] == pytest.approx((1 - share) * band(before, "b")[moved], abs=0.01)
    assert band(after, "a")[moved].mean() > band(before, "a")[moved].mean() * (1 + 0.1 * share**2)
    assert medians(after, "bus") == pytest.approx(medians(before, "bus"))
    assert not after.on("top/forecast/day-ahead")
    assert f"{share:.0%} of the load of b" in site.run("events", "--meter", "b").stdout

    cancelled = run(site, [(NOW + HOUR + 500, "feedercast/test/events", '{"id":"out","cancelled":true}')])
    for name in "ab":
        assert medians(cancelled, name, "forecast/day-ahead") == pytest.approx(
            medians(before, name, "forecast/day-ahead")
        )


@pytest.mark.parametrize(
    ("first_day", "last_day", "share", "growth", "falls_silent"),
    [
        (-9, 1, 1, 1, False),
        (-9, 1, 1, 1, True),
        (-9, -0.25, 1, 1, False),
        (-9, 1, 0.5, 1, False),
        (-12, 1, 1, 1.2, False),
    ],
)
def test_neither_end_of_a_transfer_learns_it_as_its_own(new_site, first_day, last_day, share, growth, falls_silent):
    start, end = NOW + first_day * DAY, NOW + int(last_day * DAY)
    loads = with_transfer(start, end, share, growth)
    read = loads | {"b": lambda time: loads["b"](time) or np.nan} if falls_silent else loads
    site = new_site(*map(meter, "ab"))
    store_history(site, **read)
    published = live(site, transfer(start, end, share=share), **read)
    for name, load in loads.items():
        assert error_kw(published, name, load) < (12 if growth == 1 else 25)
        assert not any(point["flags"] for point in published.on(f"{name}/load/recent")[-1]["points"])


def test_a_sum_of_load_and_sun_is_carried_by_two_meters_in_equal_parts(new_site):
    start, end = NOW - 5 * DAY, NOW + DAY
    own = {"a": homes, "b": offices, "c": shops, "sun": shaped(0, -600, 12, 2)}

    def measured(name):
        def load(time):
            if not start <= time < end:
                return own[name](time)
            return own[name](time) + (own["c"](time) + own["sun"](time)) / 2 if name in "ab" else 0

        return load

    loads = {name: measured(name) for name in own}
    site = new_site(*map(meter, own), {"id": "farm", "sum": ["c", "sun"]})
    store_history(site, **loads)
    published = live(site, transfer(start, end, meters=["a", "b"], **{"from": "farm"}), **loads)
    assert max(error_kw(published, name, load) for name, load in loads.items()) < 14
    assert not medians(published, "farm")[:23].any()


def test_a_transfer_follows_its_source_to_a_new_id(new_site):
    site = new_site(*map(meter, "ab"))
    store_history(site, b=offices)
    run(site, [(NOW, "feedercast/test/events", json.dumps(transfer(TOMORROW, TOMORROW + DAY)))])
    with Store.write(site.config) as store:
        store.ledger.rename_meter("b", "c")
        assert [event.source for event in store.ledger.events()] == ["c"]


def test_switching_that_comes_late_is_not_learnt_either(new_site):
    site = new_site(*map(meter, "ab"))
    loads = with_transfer(NOW - 20 * HOUR, NOW + DAY)
    store_history(site, **loads)
    published = live(site, transfer(NOW - 2 * DAY, NOW + DAY), **loads)
    assert max(error_kw(published, name, load) for name, load in loads.items()) < 12


def test_load_that_is_moved_in_an_event_is_not_taken_for_a_response(new_site):
    start = NOW - 20 * HOUR
    loads = with_transfer(NOW - 4 * DAY, NOW + DAY)
    loads["a"] = lambda time, whole=loads["a"]: whole(time) - 200 * (start <= time < start + 2 * HOUR)
    site = new_site(*map(meter, "ab"))
    store_history(site, **loads)
    response = {"id": "e1", "meters": ["a"], "start": stamp(start), "end": stamp(start + 2 * HOUR)}
    published = live(site, transfer(NOW - 4 * DAY, NOW + DAY), response, **loads)
    assert published.on("a/event/e1/high-5-of-10")[-1]["delivered_kwh"] == pytest.approx(400, abs=30)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"share": 1.5}, "share is 1.5: write a number from 0 to 1"),
        ({"share": -0.1}, "from 0 to 1"),
        ({"share": "half"}, "write a number"),
        ({"fraction": 0.5}, "write 'share'"),
        ({"from": "c"}, "no meter of this site"),
        ({"from": ["b"]}, "no meter of this site"),
        ({"from": "a"}, "a is both in from and in meters"),
        ({"from": "bus"}, "bus already carries a"),
        ({"meters": ["bus"]}, "bus already carries b"),
        ({"meters": ["net"]}, "net is a sum that subtracts"),
        ({"kw": 100}, "give one"),
        ({"from": None, "share": 0.5}, "share needs from"),
    ],
)
def test_a_transfer_that_cannot_be_is_refused_with_its_cause(new_site, keys, cause):
    site = new_site(*map(meter, "ab"), {"id": "bus", "sum": ["a", "b"]}, {"id": "net", "sum": ["a", "-b"]})
    published = site.replay([(NOW, "feedercast/test/events", json.dumps(transfer(NOW, NOW + DAY, **keys)))])
    assert cause in published.status["events"]["last_refusal"]


def test_an_order_on_a_feeder_is_not_learnt_above_it_unless_it_is_controlled(new_site):
    site = new_site(meter("top", controlled=["b"]), meter("a", parent="top"), meter("b"))
    events = [
        {"id": name, "meters": [name], "start": stamp(start), "end": stamp(start + HOUR)}
        for name, start in (("a", NOW), ("b", NOW + HOUR))
    ]
    run(site, [(NOW, "feedercast/test/events", json.dumps(events))])
    with Store.read(site.config) as store:
        assert StoredSeries(site.config, store).series("top", NOW, NOW + 2 * HOUR).event.tolist() == [True, False]


def shaved(time):
    return min(homes(time), 640)


def battery(time):
    return shaved(time) - homes(time)


@pytest.mark.parametrize("above", [{"id": "top", "sum": ["a", "b"]}, meter("top")])
def test_a_battery_that_shaves_the_peak_is_still_told_that_it_is_needed(new_site, above):
    feeder = meter("a", limit_kw=650, controlled=["battery"], **({} if "sum" in above else {"parent": "top"}))
    site = new_site(feeder, meter("b"), meter("battery"), above)
    loads = {"a": shaved, "b": offices, "battery": battery}
    loads |= {} if "sum" in above else {"top": lambda time: shaved(time) + offices(time)}
    store_history(site, **loads)
    published = live(site, **loads)
    alarm = published.on("a/alarm")[-1]
    assert (alarm["state"], alarm["warnings"]) == ("expected", [])
    assert [window["need_kw"] for window in alarm["windows"]] == pytest.approx([108, 108], abs=8)
    assert not any(point["flags"] for point in published.on("a/load/recent")[-1]["points"])
    assert error_kw(published, "top", both) < 10
    assert site.status()["meters"]["a"]["accuracy"]["next_hour"]["slots"] == 1
    times, import_kw = column(published, "a/headroom", "import_kw")
    assert import_kw == pytest.approx([645 - homes(time) for time in times], abs=25)


def test_a_controlled_meter_that_falls_silent_is_unknown_for_a_day_and_then_idle(new_site):
    site = new_site(meter("a", controlled=["battery"]), meter("battery"))
    store_history(site, a=lambda _: 500, battery=lambda time: 30 if NOW - 3 * DAY <= time < NOW - 2 * DAY else np.nan)
    with Store.read(site.config) as store:
        kw = StoredSeries(site.config, store).own_load("a", NOW - 4 * DAY, NOW, NOW).kw
    np.testing.assert_array_equal(kw, [500] * 24 + [470] * 24 + [np.nan] * 23 + [500] * 25)


def test_commands_on_the_store_add_up_as_the_daemon_does(new_site):
    site = new_site(meter("a", controlled=["battery"]), meter("b"), meter("battery"), {"id": "bus", "sum": ["a", "b"]})
    store_history(site, a=shaved, b=offices, battery=battery)
    rows = list(csv.DictReader(site.run("forecast", "--csv").stdout.splitlines()))
    a, b, bus = (np.array([float(row["p50"]) for row in rows if row["meter"] == name]) for name in ("a", "b", "bus"))
    assert a.max() == pytest.approx(750, abs=15)
    assert bus == pytest.approx(a + b, abs=0.002)


def test_a_shaved_peak_with_no_controlled_meter_is_reported_and_not_clear(new_site):
    site = new_site(meter("a", limit_kw=650))
    store_history(site, a=lambda time: min(homes(time), 610 + NOISE[1, (time - START) // HOUR] / 6))
    alarm = live(site, a=homes).on("a/alarm")[-1]
    assert alarm["state"] == "unknown"
    assert "held flat at about 61" in alarm["warnings"][-1]
    assert "held flat" in " ".join(site.status()["meters"]["a"]["problems"])


def test_headroom_is_the_least_that_any_rating_above_allows(new_site):
    months = [1, 0.9] + [1] * 10
    feeder = meter("a", limit_kva=1000, power_factor=0.8, export_limit_kw=0, limit_by_month=months)
    site = new_site(feeder, meter("b"), {"id": "bus", "sum": ["a", "b"], "limit_kw": 1100})
    store_history(site, a=homes, b=offices)
    published = live(site, a=homes, b=offices)
    times, import_kw = column(published, "a/headroom", "import_kw")
    expected = [min(720 - homes(time), 1100 - both(time)) - 6 for time in times]  # February's rating is 720 kW
    assert import_kw == pytest.approx(expected, abs=30)
    assert column(published, "a/headroom", "export_kw")[1] == pytest.approx([homes(time) - 5 for time in times], abs=25)
    assert published.on("a/headroom")[-1]["ratings"] == ["a", "bus"]
    assert not published.on("b/headroom")


@pytest.mark.slow
def test_the_manuals_page_runs(tmp_path):
    for name, load in (("t1", homes), ("t2", offices)):
        rows = (f"{stamp(time)},{load(time):.1f}\n" for time in range(START, NOW, HOUR))
        (tmp_path / f"{name}.csv").write_text("time,load\n" + "".join(rows))
    run_page("docs/network.md", tmp_path)
