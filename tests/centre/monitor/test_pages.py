"""What an operator reads on the monitor's pages, in the cases that are easily got wrong."""

import json
import re
from functools import partial

import numpy as np
import pytest
from markupsafe import Markup

from feedercast_exporter.centre.archive import Archive
from feedercast_exporter.centre.monitor.charts import outlook_figure
from feedercast_exporter.centre.monitor.condition import Level, conditions
from feedercast_exporter.centre.monitor.pages import application, headline
from feedercast_exporter.centre.monitor.past import past_of
from feedercast_exporter.centre.monitor.tree import tree_rows
from tests.centre.archives import Meter
from tests.centre.monitor.sites import DAY, HOUR, event, fleet_of, message, meter, metrics, primary, stamp, status
from tests.rig import at

NOW = at("2026-03-24T09:00Z")  # a Tuesday, at 10:00 in Oslo
DEAD = {"state": "stale", "detail": "no usable slot since 2026-03-24T05:00:00Z"}


def replayed(*messages):
    return fleet_of(*messages, data_clock=True)


def site(name="a", health=(), **load):
    return [status(name, NOW, health=health), *meter(name, NOW, **load)]


def html_of(fleet, path):
    return application(fleet).test_client().get(path).text


def text_of(fleet, path="/feeder/a/t1"):
    return Markup(html_of(fleet, path).replace("<", " <")).striptags()


def alarm(state, windows=(), **keys):
    return message("a", "t1/alarm", NOW, state=state, windows=windows, limit_kw=400, **keys)


def window(hours, risk, need_kw):
    start = NOW + hours * HOUR
    times = {"start": stamp(start), "end": stamp(start + 2 * HOUR)}
    return times | {"direction": "import", "risk": risk, "need_kw": need_kw, "need_kwh": 2 * need_kw}


@pytest.mark.parametrize(
    ("zone", "words"), [({"timezone": "Australia/Sydney"}, "Wed 04:00 to 06:00,"), ({}, "Tue 17:00 to 19:00 UTC,")]
)
def test_an_offline_sites_times_are_its_own_or_marked_as_utc(zone, words):
    offline = message("a", "status", NOW, state="offline", **zone)
    assert words in conditions(replayed(offline, alarm("expected", [window(8, 0.9, 50)])))[0].summary


@pytest.mark.parametrize("load", [{"peak_kw": 450}, {"state": "overloaded"}])
def test_a_dead_meters_alarm_is_only_the_last_known(load):
    fleet = replayed(*site(health=DEAD, **load), *site("b", peak_kw=450))
    dead = conditions(fleet)[1]
    assert dead.summary.startswith("The meter is stale: no usable slot since Tue 24 Mar 06:00. Last known: ")
    assert (dead.level, metrics(fleet)["feedercast_stale", "a"]) == (Level.STALE, 1)
    assert headline(conditions(fleet)).endswith("overload, and 1 more has stale data (1 with an alarm)")


def test_an_unknown_alarm_is_never_called_clear():
    fleet = replayed(status("a", NOW), alarm("unknown"), *site("b"))
    assert headline(conditions(fleet)) == "1 feeder cannot be judged"
    assert "Unknown With no forecast or no recent load, an overload would be missed" in text_of(fleet)
    found = metrics(fleet)
    assert (found["feedercast_alarm_unknown", "a"], found["feedercast_alarm_unknown", "b"]) == (1, 0)
    assert ("feedercast_overloaded", "a") not in found


def test_an_exporting_feeders_outlook_has_its_export_peaks_and_their_rating():
    figure = outlook_figure(conditions(replayed(*site(peak_kw=-500, export_limit_kw=350)))[0])
    drawn = {mark.label: mark.y for mark in figure.legend}
    assert drawn["export peak"][:13].tolist() == [-500] * 13
    assert drawn["today's rating"].tolist() == [-350, -350]
    assert "import peak" not in drawn


@pytest.mark.parametrize(
    ("noon_kw", "peak", "share"), [(-30, "Tue 13:00 -30.0 kW", "past a rating of 0"), (20, "Tue 18:00 300 kW", "75%")]
)
def test_where_no_export_is_allowed_any_export_is_the_peak(noon_kw, peak, share):
    rolling, *others = meter("a", NOW, export_limit_kw=0)
    body = json.loads(rolling.payload)
    body["points"][3] |= dict.fromkeys(("p05", "p10", "p50", "p90", "p95"), noon_kw)
    fleet = replayed(status("a", NOW), rolling._replace(payload=json.dumps(body).encode()), *others)
    assert f"Forecast for {peak}" in text_of(fleet)
    assert share in text_of(fleet, "/")


def test_events_show_their_last_day_the_nearest_stay_and_unpaid_ones_appear():
    long = event("a", NOW, event_id="long", start=stamp(NOW), end=stamp(NOW + 50 * HOUR))
    later = [event("a", NOW + (5 + number) * DAY, event_id=f"later-{number}") for number in range(30)]
    times = {"start": stamp(NOW + HOUR), "end": stamp(NOW + 3 * HOUR)}
    unpaid = [{"id": "works", "kind": "exclude", **times}, {"id": "switch", "kind": "transfer", "kw": 80, **times}]
    text = text_of(replayed(*site(health={"unpaid_events": unpaid}), event("a", NOW, event_id="today"), long, *later))
    assert "long Tue 24 Mar, 10:00 to Thu 26 Mar, 12:00" in text
    assert "today Tue 24 Mar, 01:00 to 03:00" in text
    assert "works Tue 24 Mar, 11:00 to 13:00 exclude" in text
    assert "switch Tue 24 Mar, 11:00 to 13:00 transfer +80 kW" in text
    assert ("later-7 " in text, "later-8 " in text, "the 12 nearest" in text) == (True, False, True)


def test_a_meters_problem_is_its_own_and_the_sites_are_everyones():
    spike = "a spike at 2026-03-24T07:00:00Z"
    meters = {"t1": {"state": "ok", "problems": [spike]}, "t2": {"state": "ok"}}
    body = {"state": "online", "timezone": "Europe/Oslo", "problems": [f"meter t1: {spike}"], "meters": meters}
    fleet = replayed(message("a", "status", NOW, **body), *meter("a", NOW), *meter("a", NOW, "t2"))
    assert [each.problems for each in conditions(fleet)] == [["a spike at Tue 24 Mar 08:00."], []]
    fleet.take(status("a", NOW, ["t1", "t2"], problems=["the disk is full"]))
    assert [each.problems for each in conditions(fleet)] == [["the disk is full."]] * 2


def test_a_row_gives_the_rating_the_excess_and_the_likeliest_window():
    fleet = replayed(*site(), alarm("expected", [window(1, 0.2, 5), window(8, 0.99, 120)]))
    assert (
        "Import overload Tue 18:00 to 20:00, 99% likely, up to 120 kW past its rating of 400 kW. "
        "1 more in 48 hours, from Tue 11:00. 120 kW, 240 kWh"
    ) in text_of(fleet, "/")
    assert metrics(fleet)["feedercast_highest_overload_risk_ratio", "a"] == 0.99
    fleet.take(alarm("overloaded", load={"time": stamp(NOW - HOUR), "kw": -290}, export_limit_kw=250))
    assert conditions(fleet)[0].summary == "Past its rating of 250 kW by 40.0 kW, exporting 290 kW at Tue 09:00."


@pytest.mark.parametrize(
    ("ordered_kw", "unmet_kw", "words"),
    [(30, 74, "30.0 kW is ordered, and 74.0 kW is still unmet"), (200, 0, "meets the need")],
)
def test_a_firm_rating_at_risk_is_never_called_clear_and_says_what_is_unmet(ordered_kw, unmet_kw, words):
    fleet = replayed(*primary("a", NOW, ordered_kw=ordered_kw))
    assert headline(conditions(fleet)) == "1 feeder has its firm rating at risk"
    summary, found = conditions(fleet)[0].summary, metrics(fleet)
    assert summary.startswith("With a transformer out, import overload Tue 17:00 to 20:00, 80% likely, up to 104 kW")
    assert words in summary
    assert (found["feedercast_firm_at_risk", "a"], found["feedercast_unmet_kw", "a"]) == (1, pytest.approx(unmet_kw))
    assert found["feedercast_hot_spot_celsius", "a"] == 63.4
    firm = {"state": "overloaded", "windows": [], "limit_kw": 250}
    fleet.take(alarm("clear", load={"time": stamp(NOW - HOUR), "kw": 290}, firm=firm))
    assert "Past its firm rating of 250 kW by 40.0 kW" in text_of(fleet)


def test_a_tree_with_a_loop_or_a_stranger_in_it_still_ends():
    under = {"bus": ["t1", "gone"], "t1": ["t2"], "t2": ["t1"]}
    meters = {name: {"state": "ok", "under": lower} for name, lower in under.items()}
    rows = tree_rows(conditions(replayed(message("a", "status", NOW, state="online", meters=meters))))
    assert [(depth, each.feeder.meter) for depth, each in rows] == [(0, "bus"), (1, "t1"), (2, "t2"), (3, "t1")]


def test_a_damaged_or_empty_archive_leaves_the_live_page_whole(tmp_path):
    Meter(tmp_path, np.ones(9), NOW)
    next(tmp_path.glob("loads/*/*")).write_text("torn")
    client = application(replayed(*site(), *site("b")), past_of=partial(past_of, Archive(tmp_path))).test_client()
    for name, words in (("a", "restore it from a backup"), ("b", "The archive has nothing of this feeder yet")):
        assert all(each in client.get(f"/feeder/{name}/t1").text for each in (words, "Load and forecast"))


@pytest.mark.parametrize(
    ("query", "found"),
    [
        ("sub-1", "sub-1/t1"),
        ("sub", "sub-1/t1 sub-12/t1 sub-12/t2"),
        ("T2+sub", "sub-12/t2"),
        ("t2+sub-1", ""),
        ("sub-12/t1", "sub-12/t1"),
    ],
)
def test_a_search_takes_words_and_whole_names_and_the_tiles_follow_it(query, found):
    fleet = replayed(status("sub-1", NOW), status("sub-12", NOW, ["t1", "t2"]), status("north", NOW))
    page = html_of(fleet, f"/?q={query}")
    assert re.findall(r'href="/feeder/([^"]+)"', page) == found.split()
    assert f"<b>{len(found.split())}</b> Found" in page
    assert 'href="/?level=problem&amp;q=' in page


def test_a_forecast_with_a_part_for_each_of_sixteen_inputs_is_explained():
    points = [{"time": stamp(NOW), "p05": 1, "p10": 2, "p30": 3, "p50": 260, "p70": 300, "p90": 310, "p95": 320}]
    parts = dict.fromkeys(("temperature", "sun", "wind", "recent", "transfers", "outside"), (0,))
    parts |= {"usual": [100]} | {f"line <{n}>": [10] for n in range(16)}
    body = {"model": "adaptive", "step_minutes": 60, "warnings": [], "points": points, "parts": parts}
    text = text_of(replayed(status("a", NOW), message("a", "t1/forecast/rolling", NOW, **body)))
    assert all(f"line <{n}> +10" in text for n in range(16))
