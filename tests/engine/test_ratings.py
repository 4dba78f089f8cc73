"""Ratings in the daemon: reactive power and currents, the firm rating, heat, orders, and the outcome of a delivery."""

import json
import math

import pytest
from click.testing import CliRunner

from feedercast.cli import cli
from feedercast.messages import Message
from feedercast.site.stored_series import StoredSeries
from feedercast.store import Store
from tests.engine.runs import HOURLY, START, import_history, run, running
from tests.ingest.sparkplug_node import DOUBLE, encode
from tests.ingest.wire import NOON
from tests.rig import DAY, HOUR, reading, stamp

LIVE = START + 15 * DAY + 13 * HOUR  # a Tuesday
PEAK = LIVE + 4 * HOUR
AMPS_PER_KVA = 1000 / (math.sqrt(3) * 400)
FEEDER = HOURLY | {"id": "a", "topic": "meters/a", "parent": "t1"}


def load(time):
    """About 400 kW, and 700 kW from 17:00 to 19:00."""
    return 400 + 300 * (time // HOUR % 24 in (17, 18)) + time // HOUR * 7 % 11


def site_of(make_site, *meters, outlook_days=0):
    site = make_site(
        [each if "sum" in each else HOURLY | each for each in meters], timezone="UTC", outlook_days=outlook_days
    )
    import_history(site, START, map(load, range(START, LIVE, HOUR)))
    return site


def message(time, topic="meters/t1", **values):
    return time, topic, json.dumps({"ts": stamp(time), **values})


def event(now, start=PEAK, end=PEAK + 2 * HOUR, **keys):
    body = {"id": "e1", "start": stamp(start), "end": stamp(end), "price_per_kwh": 1} | keys
    return now, "feedercast/test/events", json.dumps(body)


def columns(site, start, end, meter="t1"):
    with Store.read(site.config) as store:
        inputs = StoredSeries(site.config, store).series(meter, start, end).inputs
    return {name: values.tolist() for name, values in inputs.items()}


def test_measured_reactive_power_raises_an_alarm_that_the_power_factor_would_not(make_site):
    site = site_of(make_site, {"limit_kva": 800, "reactive": "kvar"})
    lines = [message(time, kw=load(time), kvar=0.75 * load(time)) for time in range(LIVE, PEAK + HOUR + 1, HOUR)]
    alarms = run(site, lines).on("t1/alarm")
    assert (alarms[0]["state"], alarms[0]["limit_kw"]) == ("clear", 760)
    assert (
        "reactive power has been missing, so the rating is judged at a power factor of 0.95"
        in alarms[0]["warnings"][-1]
    )
    assert [each["state"] for each in alarms[1:]] == ["expected"] * 4 + ["overloaded"]
    assert alarms[2]["limit_kw"] == pytest.approx(640, rel=0.01)
    assert not any("reactive" in warning for warning in alarms[-1]["warnings"])


def test_imported_reactive_power_counts_without_a_live_one(make_site):
    site = site_of(make_site, {"limit_kva": 800})
    with Store.write(site.config) as store:
        store.slots.put_inputs("t1", START, {"kvar": 0.75 * store.slots.load("t1", START, LIVE).kw})
        store.commit()
    alarm = run(site, [reading(LIVE, load(LIVE))]).on("t1/alarm")[-1]
    assert (alarm["state"], alarm["limit_kw"]) == ("expected", pytest.approx(640))


def test_one_phase_can_overload_a_meter_and_a_sum_is_judged_phase_by_phase(make_site):
    phases = {"currents": ["l1", "l2", "l3"], "volts": 400}
    total = {"id": "both", "sum": ["t1", "t2"], "limit_amps": 1400, "volts": 400}
    site = site_of(make_site, phases | {"limit_amps": 750}, phases | {"id": "t2", "topic": "meters/t2"}, total)
    lines = [
        message(time, topic, kw=400, **amps)
        for time in (LIVE, LIVE + HOUR)
        for topic, amps in (
            ("meters/t1", {"l1": 760, "l2": 500, "l3": 500}),
            ("meters/t2", {"l1": 500, "l2": 760, "l3": 510}),
        )
    ]
    published = run(site, lines)
    assert published.on("t1/alarm")[-1]["state"] == "overloaded"
    assert published.on("both/alarm")[-1]["state"] != "overloaded"
    assert columns(site, LIVE, LIVE + HOUR, "both") == {"amps": [pytest.approx(1260)]}


def test_a_sums_reactive_power_is_its_parts_with_their_signs(make_site):
    meters = (
        {"reactive": "kvar"},
        {"id": "t2", "topic": "meters/t2", "reactive": "kvar"},
        {"id": "net", "sum": ["t1", "-t2"]},
    )
    site = site_of(make_site, *meters)
    both = (("meters/t1", 300), ("meters/t2", -50))
    run(site, [message(time, topic, kw=400, kvar=kvar) for time in (LIVE, LIVE + HOUR) for topic, kvar in both])
    assert columns(site, LIVE, LIVE + HOUR, "net") == {"kvar": [350]}


def test_neither_a_restart_nor_the_order_of_arrival_changes_a_slots_reactive_power(make_site):
    site = make_site([HOURLY | {"reactive": "kvar"}], timezone="UTC")
    first, late, third, *rest = (message(LIVE + 1200 * count, kw=100, kvar=30 * count) for count in range(5))
    run(site, [first])
    run(site, [third, *rest])
    assert columns(site, LIVE, LIVE + HOUR) == {"kvar": [20]}
    run(site, [(LIVE + 5000, *late[1:])])
    assert columns(site, LIVE, LIVE + HOUR) == {"kvar": [30]}


def test_a_renamed_meter_keeps_its_reactive_power(make_site):
    site = make_site([HOURLY | {"reactive": "kvar"}], timezone="UTC")
    run(site, [message(time, kw=100, kvar=30) for time in (LIVE, LIVE + HOUR)])
    assert CliRunner().invoke(cli, ["rename", "t1", "t9", "--config", str(site.path)]).exit_code == 0
    site = make_site([HOURLY | {"id": "t9", "reactive": "kvar"}], timezone="UTC")
    run(site, [message(LIVE + 2 * HOUR, kw=100, kvar=30)])
    assert columns(site, LIVE, LIVE + 2 * HOUR, "t9") == {"kvar": [30, 30]}


def test_sparkplug_holds_reactive_power_until_it_changes_or_the_node_dies(make_site):
    keys = {"format": "sparkplug", "topic": "spBv1.0/g/+/n", "value": "P", "time": None, "reactive": "Q"}
    site = make_site([keys], timezone="UTC")
    birth = [
        {"name": name, "alias": alias, "datatype": DOUBLE, "double_value": 100} for alias, name in ((1, "P"), (2, "Q"))
    ]
    sent = [("NBIRTH", 0, birth), ("NDATA", 1.5 * HOUR, [{"alias": 2, "double_value": 50}]), ("NDEATH", 3 * HOUR, [])]
    with running(site, NOON) as daemon:
        for seq, (verb, seconds, metrics) in enumerate(sent):
            payload = encode(seconds, *metrics, seq=seq)
            daemon.engine.receive(Message(f"spBv1.0/g/{verb}/n", payload), NOON + seconds)
        daemon.tick(NOON + 5 * HOUR)
    assert columns(site, int(NOON), int(NOON) + 4 * HOUR)["kvar"] == pytest.approx([100, 75, 50, math.nan], nan_ok=True)


def test_a_bad_reactive_power_costs_no_load_and_a_wrong_path_is_a_problem(make_site):
    site = make_site([HOURLY | {"reactive": "q"}], timezone="UTC")
    published = run(site, [message(LIVE + 1200 * count, kw=100, kvar=5) for count in range(4)])
    assert published.loads()[LIVE] == (100, "measured")
    with Store.read(site.config) as store:
        assert any("reactive: " in each and "set reactive to" in each for each in store.state("status")["problems"])
    published = run(site, [message(LIVE + HOUR + 1200 * count, kw=100, q="n/a") for count in range(1, 4)])
    assert published.loads()[LIVE + HOUR] == (100, "measured")


def influx(time, _):
    return f"meter p=400000,q=300000,a=700,b=720,c=710 {time}"


def senml(time, _):
    records = [("p", "kW", 400), ("q", "kvar", 300), ("a", "A", 700), ("b", "A", 720), ("c", "A", 710)]
    return json.dumps([{"n": name, "u": unit, "v": value, "t": time} for name, unit, value in records])


def counters(time, hours):
    return json.dumps(
        {"ts": stamp(time), "p": 1000 + 400 * hours, "q": 50 + 300 * hours, "now": 300, "a": 7, "b": 720, "c": 7}
    )


@pytest.mark.parametrize(
    ("keys", "payload"),
    [
        ({"format": "influx", "unit": "W", "time": None}, influx),
        ({"format": "senml", "unit": "W", "time": None}, senml),
        ({"kind": "counter", "unit": "kWh", "reactive_unit": "kvarh"}, counters),
        ({"kind": "counter", "unit": "kWh", "reactive": "now"}, counters),
    ],
    ids=["influx", "senml", "kvarh counter", "kvar beside a counter"],
)
def test_each_format_and_kind_gives_reactive_power_and_currents(make_site, keys, payload):
    site = make_site(
        [HOURLY | {"value": "p", "reactive": "q", "currents": ["a", "b", "c"], "volts": 400} | keys], timezone="UTC"
    )
    published = run(
        site, [(LIVE + 1800 * count, "meters/t1", payload(LIVE + 1800 * count, count / 2)) for count in range(5)]
    )
    assert published.loads()[LIVE][0] == pytest.approx(400)
    assert columns(site, LIVE, LIVE + 2 * HOUR) == {"kvar": pytest.approx([300] * 2), "amps": pytest.approx([720] * 2)}


@pytest.mark.parametrize(
    ("keys", "values", "state"),
    [
        ({"unit": "kVA", "value": "s", "limit_kva": 499}, {"s": 500}, "overloaded"),
        ({"unit": "MVA", "value": "s", "limit_kva": 501}, {"s": 0.5}, "clear"),
        ({"unit": "A", "value": "i", "volts": 400, "limit_amps": 720}, {"i": 500 * AMPS_PER_KVA}, "overloaded"),
        (
            {"unit": "A", "value": ["a", "b", "c"], "volts": 400, "limit_amps": 800},
            {name: kva * AMPS_PER_KVA for name, kva in zip("abc", (440, 500, 560), strict=True)},
            "overloaded",
        ),
    ],
)
def test_a_meter_may_report_in_kva_or_amps(make_site, keys, values, state):
    site = make_site([HOURLY | keys], timezone="UTC")
    published = run(site, [message(time, **values) for time in (LIVE, LIVE + HOUR)])
    assert published.loads()[LIVE][0] == pytest.approx(475)
    alarm = published.on("t1/alarm")[-1]
    assert (alarm["state"] == "overloaded") == (state == "overloaded")


@pytest.mark.parametrize(("unit", "column", "per_kva"), [("kVA", "kva", 1), ("A", "amps", AMPS_PER_KVA)])
def test_a_meter_in_kva_or_amps_does_not_miss_the_column_that_was_imported(make_site, unit, column, per_kva):
    site = site_of(make_site, {"limit_kva": 1000, "unit": unit, "volts": 400})
    with Store.write(site.config) as store:
        store.slots.put_inputs("t1", START, {column: per_kva * store.slots.load("t1", START, LIVE).kw / 0.95})
        store.commit()
    alarm = run(site, [reading(time, per_kva * 420) for time in (LIVE, LIVE + HOUR)]).on("t1/alarm")[-1]
    assert (alarm["warnings"], alarm["limit_kw"]) == ([], pytest.approx(950))


@pytest.mark.parametrize("normal", [{"limit_kw": 1200}, {}], ids=["with a limit", "alone"])
def test_the_firm_rating_has_its_own_state_and_windows(make_site, normal):
    site = site_of(make_site, normal | {"firm_limit_kw": 600})
    alarms = run(site, [reading(time, load(time)) for time in range(LIVE, PEAK + HOUR + 1, HOUR)]).on("t1/alarm")
    assert {(each["state"], len(each["windows"])) for each in alarms} == {("clear", 0)}
    first, last = alarms[0]["firm"], alarms[-1]["firm"]
    assert (first["state"], first["limit_kw"], last["state"]) == ("expected", 600, "overloaded")
    assert [window["start"] for window in first["windows"]] == [stamp(PEAK), stamp(PEAK + DAY)]


def test_a_nameplate_gives_temperatures_and_allows_a_short_overload(make_site):
    site = site_of(make_site, {"transformer": {"rated_kva": 630, "ambient_c": 5}})
    published = run(site, [reading(LIVE, load(LIVE))])
    alarm, points = published.on("t1/alarm")[-1], published.on("t1/hot-spot")[-1]["points"]
    assert alarm["state"] == "clear"
    heat, hottest = alarm["transformer"], max(points, key=lambda point: point["hot_spot_c"])
    assert hottest["time"][11:13] == "18"
    assert 45 < heat["hot_spot_c"] < 60 < heat["peak_hot_spot_c"] == hottest["hot_spot_c"] < 98
    assert 0 < heat["past_day_loss_of_life_hours"] < heat["loss_of_life_hours"] < 1

    site = make_site([HOURLY | {"transformer": {"rated_kva": 530, "ambient_c": 40}}], timezone="UTC", outlook_days=0)
    assert run(site, [reading(LIVE + 60, load(LIVE))]).on("t1/alarm")[-1]["state"] == "expected"
    site = make_site([HOURLY], timezone="UTC", outlook_days=0)
    published = run(site, [reading(LIVE + 120, load(LIVE))])
    assert published.on("t1/hot-spot") == published.on("t1/alarm") == [None]


def test_an_order_below_meets_the_need_at_once_until_it_is_cancelled(make_site):
    site = site_of(make_site, {"limit_kw": 600}, FEEDER, outlook_days=4)
    later = {"id": "e2", "start": PEAK + 3 * DAY, "end": PEAK + 3 * DAY + HOUR}
    lines = [
        reading(LIVE, load(LIVE)),
        event(LIVE + 60, order_kw=50, meters=["a"]),
        event(LIVE + 120, order_kw=500, meters=["a"], **later),
        event(LIVE + 180, order_kw=50, meters=["a"], cancelled=True),
    ]
    published = run(site, lines)
    before, ordered, cancelled = (each["windows"][0] for each in published.on("t1/alarm"))
    assert before == cancelled
    assert (before["ordered_kw"], before["unmet_kw"]) == (0, before["need_kw"])
    assert (ordered["need_kw"], ordered["ordered_kw"]) == (before["need_kw"], 50)
    assert ordered["unmet_kw"] == pytest.approx(before["need_kw"] - 50)
    assert ordered["unmet_kwh"] == pytest.approx(before["need_kwh"] - 100)
    outlooks = published.on("t1/forecast/outlook")
    assert [[window["ordered_kw"] for window in each["windows"]] for each in outlooks] == [
        [0, 0, 0, 0, 0],
        [50, 0, 0, 0, 0],
        [50, 0, 0, 500, 0],
        [0, 0, 0, 500, 0],
    ]
    half_met = outlooks[-1]["windows"][3]
    assert half_met["unmet_kwh"] == pytest.approx(half_met["need_kwh"] / 2, rel=0.15)


def delivery(site, kw, parent_until=PEAK + 2 * HOUR):
    """The feeder delivers `kw` through the peak. Its readings come just before those of the meter above it."""
    lines = [event(LIVE, order_kw=kw, meters=["a"])]
    for time in range(LIVE, PEAK + 2 * HOUR + 1, HOUR):
        value = load(time) - kw * (PEAK <= time < PEAK + 2 * HOUR)
        lines += [reading(time, value, "meters/a"), *[reading(time, value, arrival=time + 1)] * (time <= parent_until)]
    return run(site, lines, until=PEAK + 2 * HOUR + 600)


def test_a_delivery_that_shows_in_the_load_is_not_counted_twice(make_site):
    alarms = delivery(site_of(make_site, {"limit_kw": 600}, FEEDER), 80).on("t1/alarm")
    midway = next(each for each in alarms if each["load"]["time"] == stamp(PEAK))["windows"][0]
    assert (midway["start"], midway["ordered_kw"]) == (stamp(PEAK + HOUR), 80)
    assert 20 < midway["unmet_kw"] < 60


def test_in_a_transfer_an_order_and_its_outcome_are_those_of_the_meter_that_carries_the_load(make_site):
    site = site_of(make_site, {"limit_kw": 1200}, {"id": "t2", "topic": "meters/t2"}, FEEDER | {"parent": "t2"})
    out = event(LIVE, PEAK - HOUR, PEAK + DAY, id="out", kind="transfer", meters=["t1"], **{"from": "t2"})
    lines = [out, event(LIVE, order_kw=120, meters=["a"])]
    for time in range(LIVE, PEAK + 2 * HOUR + 1, HOUR):
        kw, is_out = load(time) - 120 * (PEAK <= time < PEAK + 2 * HOUR), time >= PEAK - HOUR
        lines += [reading(time, kw, "meters/a"), reading(time, kw * (not is_out), "meters/t2")]
        lines.append(reading(time, load(time) + kw * is_out))
    published = run(site, lines)
    assert published.on("t1/alarm")[-3]["windows"][0]["ordered_kw"] == 120
    result = published.on("a/event/e1/high-5-of-10")[-1]
    (carrier,) = result["ratings"]
    assert (result["cleared"], carrier["meter"]) == (False, "t1")
    assert carrier["peak_without_kw"] - carrier["peak_kw"] == pytest.approx(120, abs=10)


@pytest.mark.parametrize(("limit_kw", "cleared"), [(600, True), (570, False)])
def test_a_result_says_whether_every_rated_meter_above_stayed_inside(make_site, limit_kw, cleared):
    site = site_of(make_site, {"limit_kw": limit_kw, "firm_limit_kw": 300}, FEEDER | {"limit_kw": 650})
    result = delivery(site, 120).on("a/event/e1/high-5-of-10")[-1]
    peak_kw = max(load(PEAK), load(PEAK + HOUR)) - 120
    assert (result["state"], result["revision"], result["cleared"], result["peak_kw"]) == ("final", 1, cleared, peak_kw)
    assert result["peak_without_kw"] == pytest.approx(705, abs=8)
    own, above = result["ratings"]
    assert (own["meter"], own["cleared"]) == ("a", True)
    assert above == own | {"meter": "t1", "cleared": cleared, "firm_cleared": False}

    def command(*words):
        done = CliRunner().invoke(cli, list(map(str, words)), catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done.stdout

    assert json.loads(command("settlements", "--config", site.path, "--json"))[0]["cleared"] is cleared
    command("settlements", "--config", site.path, "--report", site.folder / "statement.html")
    command("verify", site.folder / "statement.html")
    assert not run(site, [], until=PEAK + 2 * HOUR + 700).on("a/event/e1/high-5-of-10")


def test_the_outcome_waits_for_the_load_above_and_makes_no_revision(make_site):
    site = site_of(make_site, {"limit_kw": 600}, FEEDER)
    result = delivery(site, 120, parent_until=PEAK).on("a/event/e1/high-5-of-10")[-1]
    assert (result["cleared"], "peak_kw" in result) == (None, False)
    late = reading(PEAK + HOUR, 590, arrival=PEAK + 2 * HOUR + 700)
    result = run(site, [late]).on("a/event/e1/high-5-of-10")[-1]
    assert (result["cleared"], result["revision"]) == (True, 1)
