"""A forecast's median as a sum of parts, by a linear regression on the window's load."""

from dataclasses import replace

import numpy as np

from feedercast.forecast.pretrained import regression
from feedercast.forecast.pretrained.hours import known_mean
from feedercast.forecast.pretrained.regression import CLEAR_SKY_TERM, CLOUD_TERM, SEASON_TERMS, TERM_PARTS, WeatherScale
from feedercast.forecast.pretrained.request import Request
from feedercast.series.slots import WINDOW_HOURS, Floats

_FADE_HOURS = 20 * 24


def parts_of(request: Request) -> dict[str, Floats]:
    """kW a slot for the usual load, and for what the temperature, the sun and the wind add to it.

    The sun's part is counted from darkness, and the other two from the window's mean.
    """
    hours = replace(request.hours, weather=request.window.weather[0])
    past_kw = hours.kw[:WINDOW_HOURS]
    is_known, mean_kw = ~np.isnan(past_kw), known_mean(past_kw)
    terms = regression.terms_of(hours, WeatherScale.of(hours.weather[:, :WINDOW_HOURS]))
    has_irradiance = not np.isnan(hours.weather[1, 0])
    terms[SEASON_TERMS] = 0  # a month shows none
    terms[CLEAR_SKY_TERM] *= not has_irradiance
    terms[CLOUD_TERM] *= hours.sun * (not has_irradiance)
    centred = np.isin(TERM_PARTS, ("temperature", "wind"))
    terms[centred] -= terms[centred, :WINDOW_HOURS][:, is_known].mean(axis=1, keepdims=True)

    weight = is_known * np.exp(np.arange(-WINDOW_HOURS, 0) / _FADE_HOURS)
    coefficients = regression.fit(terms[:, :WINDOW_HOURS], np.nan_to_num(past_kw - mean_kw), weight)
    by_term = regression.contributions(terms[:, WINDOW_HOURS:], coefficients.astype(np.float32)).astype(np.float64)
    by_term = by_term[:, request.rows // request.frame.per_hour]
    parts = {name: by_term[name == TERM_PARTS].sum(axis=0) for name in ("usual", "temperature", "sun", "wind")}
    # With no irradiance to go by, load that rises with the sun is only the day's business.
    daytime_kw = np.maximum(parts["sun"], 0) * (not has_irradiance)
    return parts | {"usual": parts["usual"] + mean_kw + daytime_kw, "sun": parts["sun"] - daytime_kw}
