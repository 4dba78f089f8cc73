"""Made-up messages of a gateway, in the published shapes, for any sites and any state, and a fleet of them."""

import json
from datetime import UTC, datetime

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from feedercast.messages import Message
from feedercast_exporter.centre.monitor.fleet import Fleet
from feedercast_exporter.centre.monitor.pages import application

HOUR, DAY = 3600, 86400
_BANDS = {"p05": 0.88, "p10": 0.91, "p30": 0.96, "p50": 1, "p70": 1.04, "p90": 1.09, "p95": 1.12}


def stamp(seconds):
    return datetime.fromtimestamp(int(seconds), UTC).isoformat().replace("+00:00", "Z")


def message(site, topic, now, **body):
    head = {"schema": 1, "site": site, "issued": stamp(now)}
    return Message(f"feedercast/{site}/{topic}", json.dumps(head | body, separators=(",", ":")).encode(), True)


def status(site, now, meters=("t1",), step=HOUR, health=(), **changes):
    accuracy = {
        job: {"slots": 168, "mae_kw": mae, "naive_mae_kw": 2 * mae, "coverage_80": 0.81}
        for job, mae in (("next_hour", 8.2), ("day_ahead", 14.5))
    }
    each = {"state": "ok", "detail": None, "problems": [], "accuracy": accuracy} | dict(health)
    body = {"state": "online", "timezone": "Europe/Oslo", "step_minutes": step // 60, "problems": []}
    return message(site, "status", now, **body | {"meters": dict.fromkeys(meters, each)} | changes)


def load_kw(times, peak_kw):
    """A day's shape, highest at 17:00 UTC."""
    return (peak_kw * (0.45 + 0.55 * np.exp(-(((times % DAY / HOUR - 17) / 3) ** 2)))).round(3)


def meter(site, now, name="t1", *, peak_kw=300, limit_kw=400, step=HOUR, state=None, export_limit_kw=None):
    """A meter's alarm, forecast, outlook and recent load. It has a window wherever the median passes its rating."""
    origin = int(now) // step * step
    times = np.arange(origin - 2 * DAY, origin + 14 * DAY, step)
    kw, past = load_kw(times, peak_kw), 2 * DAY // step
    stamps = [text + "Z" for text in np.datetime_as_string(times.astype("datetime64[s]")).tolist()]
    rating = {"limit_kw": limit_kw, "export_limit_kw": limit_kw} if limit_kw else {}
    rating |= {} if export_limit_kw is None else {"export_limit_kw": export_limit_kw}

    def quantiles(value):
        return {key: round(value + abs(value) * (share - 1), 3) for key, share in _BANDS.items()}

    points = [{"time": time, **quantiles(value)} for time, value in zip(stamps[past:], kw[past:].tolist(), strict=True)]
    days = [
        {
            "date": stamp(origin + day * DAY)[:10],
            "time": stamp(origin + day * DAY),
            **quantiles(peak_kw * (1 - day % 5 / 20)),
        }
        | ({"overload_risk": 0.8 if peak_kw * (1 - day % 5 / 20) > limit_kw else 0.01} if limit_kw else {})
        for day in range(1, 15)
    ]
    ahead = kw[past : 2 * past]
    shares = {"usual": 0.8, "temperature": 0.25, "sun": -0.1, "wind": 0.01, "recent": 0.04, "transfers": 0}
    forecast = {"model": "default", "step_minutes": step // 60, "warnings": []}
    parts = {key: (share * ahead).round(3).tolist() for key, share in shares.items()}
    recent = [
        {"time": time, "kw": value, "quality": "measured", "flags": ["spike"] if slot == 5 else []}
        for slot, (time, value) in enumerate(zip(stamps[:past], kw[:past].tolist(), strict=True))
    ]
    messages = [
        message(
            site,
            f"{name}/forecast/rolling",
            now,
            **forecast,
            points=[each | rating for each in points[:past]],
            parts=parts,
        ),
        message(site, f"{name}/forecast/outlook", now, **forecast, points=points, days=days),
        message(site, f"{name}/load/recent", now, step_minutes=step // 60, points=recent),
    ]
    if not limit_kw:
        return messages
    edges = np.flatnonzero(np.diff(np.pad(ahead > limit_kw, 1))).reshape(-1, 2).tolist()
    windows = [
        {"start": stamp(origin + first * step), "end": stamp(origin + last * step), "direction": "import", "risk": 0.8}
        | {"need_kw": need.max(), "need_kwh": need.sum() * step / HOUR}
        for first, last in edges
        for need in [1.09 * ahead[first:last] - limit_kw]
    ]
    state = state or ("expected" if windows else "clear")
    return [*messages, message(site, f"{name}/alarm", now, state=state, windows=windows, **rating)]


def primary(site, now, *, ordered_kw=30):
    """A busbar over two transformers. It will pass its firm rating, and part of the need is ordered."""
    meters = {"bus": {"state": "ok", "under": ["t2", "t1"]}, "t1": {"state": "ok"}, "t2": {"state": "ok"}}
    *bus, alarm = meter(site, now, "bus", peak_kw=600, limit_kw=1000)
    *t1, t1_alarm = meter(site, now, "t1", limit_kw=500)
    firm = json.loads(meter(site, now, "bus", peak_kw=600, limit_kw=550)[-1].payload)
    for window in firm["windows"]:
        unmet_kw = max(window["need_kw"] - ordered_kw, 0)
        window |= {"ordered_kw": ordered_kw, "unmet_kw": unmet_kw, "unmet_kwh": 2 * unmet_kw}
    heat = {
        "top_oil_c": 51.2,
        "hot_spot_c": 63.4,
        "hot_spot_limit_c": 120,
        "peak_hot_spot_c": 88,
        "loss_of_life_hours": 2,
    }
    return [
        message(site, "status", now, state="online", timezone="Europe/Oslo", meters=meters),
        *bus,
        with_keys(alarm, firm=firm),
        *t1,
        with_keys(t1_alarm, transformer=heat),
        *meter(site, now, "t2", limit_kw=500),
    ]


def with_keys(sent, **keys):
    return sent._replace(payload=json.dumps(json.loads(sent.payload) | keys).encode())


def event(site, now, name="t1", event_id="e1", **changes):
    body = {"event": event_id, "rule": "model", "start": stamp(now - 9 * HOUR), "end": stamp(now - 7 * HOUR)}
    body |= {"state": "final", "delivered_kwh": 120.5, "reason": None} | changes
    return message(site, f"{name}/event/{event_id}/model", now, **body)


def fleet_of(*messages, **options):
    fleet = Fleet("feedercast", **options)
    fleet.broker_problem = None
    for each in messages:
        fleet.take(each)
    return fleet


def metrics(fleet):
    families = text_string_to_metric_families(application(fleet).test_client().get("/metrics").text)
    return {(each.name, each.labels.get("site")): each.value for family in families for each in family.samples}
