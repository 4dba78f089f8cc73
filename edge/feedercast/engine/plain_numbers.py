"""Single numbers on topics of their own, for SCADA systems and PLCs that cannot parse JSON."""

from datetime import datetime
from typing import Any

import numpy as np

from feedercast.config import Config
from feedercast.forecast.result import TAIL_NAMES
from feedercast.messages import Outgoing, Publication

# `unknown` is below zero, so that a controller that acts on `alarm > 0` sheds no load for a dead meter.
_ALARM_LEVELS = {"unknown": -1, "clear": 0, "expected": 1, "overloaded": 2}
_NO_WINDOW = -1
NAMES = (
    *("load_kw", "next_hour_kw", "next_hour_p10_kw", "next_hour_p90_kw", "forecast_time", "peak_kw", "peak_risk"),
    *("alarm", "need_kw", "need_kwh", "minutes_to_overload", "next_hour_p01_kw", "next_hour_p99_kw"),
    *("unmet_kw", "firm_alarm", "hot_spot_c"),
    *("headroom_import_kw", "headroom_export_kw"),
)


def plain_messages(publication: Publication, config: Config, now: float) -> list[Outgoing]:
    """A retained message under `<meter>/plain/` for each number in a publication. `now` is in seconds since 1970."""
    numbers = _numbers(publication.topic, publication.body, now) if publication.body else {}
    topic = f"{config.root}{publication.meter}/plain/"
    return [
        Outgoing(topic + name, np.format_float_positional(float(value), 4, trim="-").encode(), True, True)
        for name, value in numbers.items()
    ]


def _numbers(topic: str, body: Any, now: float) -> dict[str, float]:
    if topic == "load/recent":
        return {"load_kw": kw} if (kw := body["points"][-1]["kw"]) is not None else {}
    if topic == "forecast/next-hour":
        quantiles = {"next_hour_kw": "p50"} | {f"next_hour_{key}_kw": key for key in ("p10", "p90", *TAIL_NAMES)}
        means = {name: float(np.mean([point[key] for point in body["points"]])) for name, key in quantiles.items()}
        return means | {"forecast_time": _seconds(body["points"][0]["time"])}
    if topic == "forecast/peak":
        return {"peak_kw": body["p50"]} | ({"peak_risk": body["overload_risk"]} if "overload_risk" in body else {})
    if topic == "headroom":  # with no forecast, a controller is to take nothing
        present = body["points"][0] if body["points"] else {"import_kw": 0, "export_kw": 0}
        return {f"headroom_{key}": present[key] for key in ("import_kw", "export_kw") if present[key] is not None}
    if topic == "alarm":
        first = body["windows"][0] if body["windows"] else {}
        minutes = max(0, (_seconds(first["start"]) - now) // 60) if first else _NO_WINDOW
        return {
            "alarm": _ALARM_LEVELS[body["state"]],
            "need_kw": first.get("need_kw", 0),
            "need_kwh": first.get("need_kwh", 0),
            "unmet_kw": first.get("unmet_kw", 0),
            "minutes_to_overload": 0 if body["state"] == "overloaded" else minutes,
            **({"firm_alarm": _ALARM_LEVELS[body["firm"]["state"]]} if "firm" in body else {}),
            **({"hot_spot_c": body["transformer"]["hot_spot_c"]} if "transformer" in body else {}),
        }
    return {}


def _seconds(time: str) -> float:
    return datetime.fromisoformat(time).timestamp()
