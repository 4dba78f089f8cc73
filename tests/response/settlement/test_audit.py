"""Settlement through the installed command, checked as an outsider would: without the product's rule code."""

import csv
import io
import json
import math
import random
from datetime import date, datetime
from statistics import correlation, fmean
from zoneinfo import ZoneInfo

import pytest

from tests.rig import DAY, HOUR, Published, at, reading, stamp, wait_for

RULES = ["high-5-of-10", "10-in-10", "high-4-of-5", "mid-8-of-10", "average", "daily-profile"]
ALL_RULES = [*RULES, "similar-5-of-10", "model"]


def announcement(arrival, id, start, end):
    return arrival, "feedercast/test/events", json.dumps({"id": id, "start": stamp(start), "end": stamp(end)})


@pytest.mark.slow
def test_the_worked_values_hold_through_replay(make_site, tmp_path):
    site = make_site([{"baselines": RULES, "stuck_hours": 0, "max_hold_seconds": 3600}], holidays="NO")
    days = [140, 60, 125, 50, 50, 115, 95, 105, 130, 90, 50, 50, 120, 110, 100, 140]  # from Wednesday 11 March
    first, start = at("2026-03-11T00:00+01:00"), at("2026-03-26T14:00+01:00")
    lines = [
        reading(time, 80 if start <= time < start + 2 * HOUR else days[(time - first) // DAY])
        for time in range(first, first + 16 * DAY, HOUR)
    ]
    lines = sorted([*lines, announcement(start - DAY + 60, "e1", start, start + 2 * HOUR)])
    recording = tmp_path / "march.jsonl"
    recording.write_text("".join(json.dumps({"tst": stamp(t), "topic": to, "payload": p}) + "\n" for t, to, p in lines))
    published = Published()
    for line in map(json.loads, site.run("replay", recording).stdout.splitlines()):
        published.add(line["topic"], line["payload"])

    results = [published.on(f"t1/event/e1/{rule}") for rule in RULES]
    assert {tuple(body["state"] for body in bodies) for bodies in results} == {("provisional", "adjusted", "final")}
    assert [bodies[-1]["delivered_kwh"] for bodies in results] == [120, 92, 120, 55, 120, 120]
    assert [point["kw"] for point in published.on("t1/baseline/10-in-10")[-2]["points"]] == [109] * 24


def recompute(settlement, dump):
    """Delivered kWh by the steps in the manual. The workings say which slots; every load comes from the dump."""
    workings = settlement["workings"]
    zone, hours = ZoneInfo(workings["timezone"]), workings["step_minutes"] / 60
    rows = {at(row["time"]): row for row in csv.DictReader(io.StringIO(dump))}
    slots = [at(point["time"]) for point in settlement["points"]]
    today = datetime.fromisoformat(settlement["start"]).astimezone(zone).date()

    def load(slot, day=today):
        same_clock = datetime.fromtimestamp(slot, zone) - (today - day)
        return float(rows[int(same_clock.timestamp())]["load"])

    def whole(day):
        return [slot for slot in rows if datetime.fromtimestamp(slot, zone).date() == day]

    if "forecast" in workings:
        assert at(workings["forecast"]["origin"]) <= slots[0]
        baseline = [point["p50"] for point in workings["forecast"]["points"]]
    elif "before" in workings:
        baseline = [fmean(load(at(slot["time"])) for slot in workings["before"] + workings["after"])] * len(slots)
    else:
        rule = workings["parameters"]
        for entry in workings["days_used"] + [day for day in workings["days_dropped"] if day["score"] is not None]:
            day = date.fromisoformat(entry["date"])
            assert not any(rows[slot]["event"] == "1" for slot in whole(day))
            if rule["select"] == "similar":
                free = [slot for slot in whole(today) if rows[slot]["event"] == "0"]
                score = correlation([load(slot) for slot in free], [load(slot, day) for slot in free])
            elif rule["rank_by"] == "day":
                score = hours * sum(map(load, whole(day)))
            else:
                score = hours * sum(load(slot, day) for slot in slots)
            assert entry["score"] == pytest.approx(score, abs=1e-6)
        days = [date.fromisoformat(day["date"]) for day in workings["days_used"]]
        baseline = [fmean(load(slot, day) for day in days) for slot in slots]
        if adjustment := workings.get("adjustment"):
            window = [at(slot["time"]) for slot in adjustment["window"]]
            actual, usual = fmean(map(load, window)), fmean(load(slot, day) for slot in window for day in days)
            if adjustment["form"] == "add":
                shift = max(actual - usual, 0 if rule["upward_only"] else -math.inf)
                baseline = [kw + shift for kw in baseline]
            else:
                cap = math.inf if rule["cap"] is None else rule["cap"]
                baseline = [kw * min(max(actual / usual, 1 - cap), 1 + cap) for kw in baseline]
    assert {rows[slot]["quality"] for slot in slots} == {"measured"}
    return hours * (sum(baseline) - sum(map(load, slots)))


@pytest.mark.parametrize("rule", [*RULES, "similar-5-of-10"])
def test_a_turn_up_just_after_a_clock_change_is_paid_as_an_auditor_would(new_site, rule):
    site, dice = new_site(rule, since="03-01", meter={"payment": "uftp"}), random.Random(5)
    times, start = site.series.times[: 32 * 24].tolist(), site.at("03-30 17:00")
    called = {time: start <= time < start + 2 * HOUR for time in times}
    kw = {t: 300 + 90 * math.sin(t * math.tau / DAY) + dice.gauss(0, 15) + 150 * called[t] for t in times}
    site.series.kw[: len(kw)] = list(kw.values())
    result = site.settle("03-30 17:00", "03-30 19:00", order_kw=-400, price_per_kwh=0.2)
    dump = "time,load,quality,event\n" + "".join(f"{stamp(t)},{kw[t]},measured,{called[t]:d}\n" for t in times)
    kwh = recompute(result, dump)
    assert (kwh < -100, result["delivered_kwh"]) == (True, pytest.approx(kwh, abs=1e-5))
    assert result["payment"] == pytest.approx(-0.2 * kwh, abs=0.00501)


@pytest.mark.slow
def test_an_auditor_recomputes_every_rule_from_the_dump_and_the_workings(make_site, broker, start_daemon):
    meter = {"baselines": ALL_RULES, "max_hold_seconds": 1800}
    site = make_site([meter], {"port": broker.port}, clock="data", step_minutes=30, holidays="NO")
    dice, step, name = random.Random(4), HOUR // 2, "=cmd|a/b"
    # The look-back holds a clock change and an earlier event, and the event's own window falls in another.
    first, live, start = at("2026-03-01T00:00+01:00"), at("2026-03-31T00:00+02:00"), at("2026-03-31T17:00+02:00")
    kw = {t: 300 + 90 * math.sin(t * math.tau / DAY) + dice.gauss(0, 25) for t in range(first, live + 25 * HOUR, step)}
    site.import_loads(first, [kw[time] for time in kw if time < live], step=step)
    client = broker.client()
    daemon = start_daemon(site)
    wait_for(lambda: client.heard.status.get("state") == "online")
    client.play(
        [
            announcement(0, "earlier", start - 5 * DAY, start - 5 * DAY + HOUR),
            announcement(0, "just-before", start - 3 * step, start - step),
            announcement(0, name, start, start + 2 * HOUR),
            *(reading(time, kw[time] - 70 * (start <= time < start + 2 * HOUR)) for time in kw if time >= live),
        ]
    )

    def final(rule):
        return [body for body in client.heard.on(f"t1/event/%3Dcmd%7Ca%2Fb/{rule}") if body["state"] == "final"]

    wait_for(lambda: all(map(final, ALL_RULES)))
    daemon.stop()
    dump, settled = site.dump(), [final(rule)[-1] for rule in ALL_RULES]
    assert len({settlement["delivered_kwh"] for settlement in settled}) == 8
    for settlement in settled:
        assert recompute(settlement, dump) == pytest.approx(settlement["delivered_kwh"], abs=1e-5), settlement["rule"]

    listed = json.loads(site.run("settlements", "--json", "--since", "2026-03-31 17:00").stdout)
    assert listed == sorted(settled, key=lambda settlement: settlement["rule"])


@pytest.mark.slow
def test_a_settlement_that_nobody_heard_is_delivered_after_a_restart(make_site, broker, start_daemon):
    site = make_site([{"baselines": ["daily-profile"], "stuck_hours": 0}], {"port": broker.port}, clock="data")
    first = at("2026-03-25T00:00+01:00")
    site.import_loads(first, [100] * 38)
    client, daemon = broker.client(), start_daemon(site)
    wait_for(lambda: client.heard.status.get("state") == "online")
    client.play([announcement(0, "e1", first + 38 * HOUR, first + 40 * HOUR)])
    wait_for(lambda: client.heard.on("t1/event/e1/daily-profile"))
    broker.stop()
    site.import_loads(first + 38 * HOUR, [70, 70, 100])
    wait_for(lambda: json.loads(site.run("settlements", "--json").stdout))
    daemon.kill()
    broker.start()
    start_daemon(site)
    wait_for(lambda: client.heard.on("t1/event/e1/daily-profile")[-1]["delivered_kwh"] == 60)
