"""One meter's `alarm` and `hot-spot` messages. The daemon and `forecast` both make them here."""

from dataclasses import replace
from typing import cast

import numpy as np

from feedercast.alarm import MeterLimits, Window, rated_windows
from feedercast.alarm.headroom import held_flat_warnings
from feedercast.alarm.hot_spot import loss_of_life_hours
from feedercast.alarm.limits import NEED_QUANTILE
from feedercast.engine.payloads import limit_keys
from feedercast.forecast import Forecast
from feedercast.messages.alarm import Alarm, AlarmState, AlarmWindow, FirmAlarm, HotSpot, TransformerHeat
from feedercast.series import DAY, Floats, Series, iso

Standing = dict[str, list[Window]]  # an alarm's windows, by the name of the rating


def alarm_body(
    known: MeterLimits, past: Series, forecast: Forecast | None, ordered_kw: Floats | None, earlier: Standing
) -> tuple[Alarm, Standing]:
    """The alarm, and its windows for the next call's `earlier`. `known` is as of the forecast's origin.

    `past` is the last `WINDOW_HOURS` of closed slots. The newest load is taken as it was measured: neither a flag nor
    an event hides an overload.
    """
    step = known.calendar.step
    held = {name: held_flat_warnings(past, limits) for name, limits in known.by_name.items()}
    # A forecast goes on for weeks after its meter dies, but knows nothing of what the feeder carries by then.
    is_watched = forecast is not None and past.quality[-DAY // step :].any()
    newest = np.flatnonzero(past.quality)[-1:]
    found = rated_windows(known, forecast, ordered_kw, earlier) if forecast else {}

    def judged(name: str, limits: MeterLimits) -> FirmAlarm:
        state: AlarmState = (
            "expected" if found.get(name) else "clear" if is_watched and not held.get(name) else "unknown"
        )
        for time in past.times[newest].tolist():
            as_of_then = limits if time < limits.origin else replace(limits, origin=time + step)
            if (then := as_of_then.between(time, time + step)) and then.passed_by(past.kw[newest])[0]:
                state = "overloaded"
        now = limits.between(limits.origin, limits.origin + step)
        windows = list(map(window_body, found.get(name, ())))
        return cast(FirmAlarm, {"state": state, "windows": windows, **(limit_keys(now, 0) if now else {})})

    warnings = forecast.warnings if forecast else ("there is no forecast, so no overload can be foreseen",)
    warnings += tuple(warning for name, each in known.by_name.items() for warning in (*each.warnings, *held[name]))
    body = cast(Alarm, {**judged("normal", known), "load": None, "warnings": list(dict.fromkeys(warnings))})
    if len(newest):
        body["load"] = {"time": iso(past.times[newest[0]]), "kw": float(past.kw[newest[0]])}
    if known.firm:
        body["firm"] = judged("firm", known.firm)
    return body, found


def heat_bodies(known: MeterLimits, forecast: Forecast) -> tuple[TransformerHeat, HotSpot]:
    """For a meter with a nameplate: the alarm's `transformer`, and the `hot-spot` message."""
    transformer, step = known.rating.transformer, forecast.step
    assert transformer
    now = DAY // step
    likely, high = (known.heating(forecast.origin - DAY, forecast, quantile) for quantile in (0.5, NEED_QUANTILE))
    heat: TransformerHeat = {
        "top_oil_c": round(float(likely.top_oil_c[now - 1]), 1),
        "hot_spot_c": round(float(likely.hot_spot_c[now - 1]), 1),
        "hot_spot_limit_c": transformer.hot_spot_limit_c,
        "peak_hot_spot_c": round(float(likely.hot_spot_c[now:].max()), 1),
        "loss_of_life_hours": round(loss_of_life_hours(transformer, likely.hot_spot_c[now:], step), 3),
        "past_day_loss_of_life_hours": round(loss_of_life_hours(transformer, likely.hot_spot_c[:now], step), 3),
    }
    columns = (each[now:].round(1).tolist() for each in (likely.top_oil_c, likely.hot_spot_c, high.hot_spot_c))
    return heat, {
        "step_minutes": step // 60,
        "valid_until": iso(forecast.end),
        "points": [
            {"time": iso(time), "top_oil_c": top_oil_c, "hot_spot_c": hot_spot_c, "high_hot_spot_c": high_c}
            for time, top_oil_c, hot_spot_c, high_c in zip(
                range(forecast.origin, forecast.end, step), *columns, strict=True
            )
        ],
    }


def window_body(window: Window) -> AlarmWindow:
    """A window as it is published."""
    return {
        "start": iso(window.start),
        "end": iso(window.end),
        "direction": window.direction,
        "risk": round(window.risk, 4),
        "need_kw": round(window.need_kw, 3),
        "need_kwh": round(window.need_kwh, 3),
        "ordered_kw": round(window.ordered_kw, 3) + 0.0,
        "unmet_kw": round(window.unmet_kw, 3),
        "unmet_kwh": round(window.unmet_kwh, 3),
    }
