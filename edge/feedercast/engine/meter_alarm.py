"""One meter's `alarm` message."""

import numpy as np

from feedercast.alarm import SlotLimits, Window, limits_of, windows
from feedercast.config.meter import Meter
from feedercast.engine.payloads import limit_keys
from feedercast.forecast import Forecast
from feedercast.messages.alarm import Alarm, AlarmWindow
from feedercast.series import DAY, Calendar, Series, iso


def alarm_body(
    meter: Meter, calendar: Calendar, past: Series, forecast: Forecast | None, ahead: SlotLimits, earlier: list[Window]
) -> tuple[Alarm, list[Window]]:
    """The alarm, and its windows for the next call's `earlier`.

    `past` holds the closed slots as they were measured: neither a flag nor an event hides an overload. `ahead` has the
    limits in each slot of `forecast`.
    """
    found = windows(forecast, ahead, meter.alarm_risk, earlier) if forecast else []
    # A forecast goes on for weeks after its meter dies, but knows nothing of what the feeder carries by then.
    is_watched = forecast is not None and past.between(past.end - DAY, past.end).quality.any()
    body: Alarm = {
        "state": "expected" if found else "clear" if is_watched else "unknown",
        "windows": [_window_body(window) for window in found],
        "load": None,
        "warnings": list(forecast.warnings) if forecast else ["there is no forecast, so no overload can be foreseen"],
        **limit_keys(ahead, 0),
    }
    if len(known := np.flatnonzero(past.quality)):
        time = past.start + int(known[-1]) * past.step
        newest = past.between(time, time + past.step)
        limits = limits_of(meter, calendar, newest)
        assert limits
        body["load"] = {"time": iso(time), "kw": float(newest.kw[0])}
        if not limits.low[0] <= newest.kw[0] <= limits.high[0]:
            body["state"] = "overloaded"
    return body, found


def _window_body(window: Window) -> AlarmWindow:
    return {
        "start": iso(window.start),
        "end": iso(window.end),
        "direction": window.direction,
        "risk": round(window.risk, 4),
        "need_kw": round(window.need_kw, 3),
        "need_kwh": round(window.need_kwh, 3),
    }
