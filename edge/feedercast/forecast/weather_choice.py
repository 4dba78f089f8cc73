"""Which of a meter's weather a forecast may use."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from feedercast.forecast.bundles.manifest import InputRange
from feedercast.forecast.features.frame import Frame
from feedercast.forecast.result import HORIZON_HOURS
from feedercast.series.slots import WEATHER, Floats


def usable_weather(frame: Frame, now: int, trained: Mapping[str, InputRange]) -> tuple[tuple[str, ...], list[str]]:
    """The weather that is known at index `now` and is not in another unit, and warnings.

    `trained` has the range of each input that the meter's bundles were trained on.
    """
    horizon = HORIZON_HOURS * frame.per_hour
    causes = {name: _other_unit(name, frame, now, trained.get(name)) for name in frame.weather}
    left_out = [name for name, cause in causes.items() if cause]
    warnings = [f"{name} is left out: {causes[name]}" for name in left_out]
    usable = tuple(name for name in frame.weather if name not in left_out and not np.isnan(frame.inputs[name][now]))

    absent = [name for name in dict.fromkeys((*trained, *frame.weather)) if name not in (*usable, *left_out)]
    if lacking := [name for name in absent if name in WEATHER]:
        warnings.append(f"no weather forecast for {', '.join(lacking)}: forecasting without it")
    for name in absent:
        if name not in WEATHER and (name not in frame.inputs or np.isnan(frame.inputs[name][now - 1])):
            warnings.append(f"the bundle's input {name} is missing")
    unknown = np.isnan([frame.inputs[name][now : now + horizon] for name in usable]).any(axis=0)
    if unknown.any():
        hours = unknown.argmax() / frame.per_hour
        warnings.append(f"the weather forecast runs out: leads past {hours:g} h are made without it")
    return usable, warnings


def with_only(frame: Frame, weather: tuple[str, ...]) -> Frame:
    """`frame` without any other weather."""
    inputs = {name: values for name, values in frame.inputs.items() if name in weather or name not in WEATHER}
    return replace(frame, inputs=inputs, weather=tuple(name for name in frame.weather if name in weather))


def _other_unit(name: str, frame: Frame, now: int, trained: InputRange | None) -> str:
    """What shows that an input is in another unit than it used to be; empty if nothing does."""
    end = now + HORIZON_HOURS * frame.per_hour
    values = frame.inputs[name][now - frame.per_day : end]
    values = values[~np.isnan(values)]
    if trained and len(values) and not _resembles(name, values, trained):
        return (
            f"it runs from {values.min():.4g} to {values.max():.4g}, and the bundle was trained on "
            f"{trained.low:.4g} to {trained.high:.4g}; check its unit"
        )
    return _unit_change(frame.inputs[name][:end], frame.per_day) if name == "temperature" else ""


def _unit_change(temperature: Floats, per_day: int) -> str:
    """The last day whose median is about that of the known day before it, but in kelvin or Fahrenheit."""
    days = np.sort(temperature[len(temperature) % per_day :].reshape(-1, per_day))
    medians = days[~np.isnan(days[:, -1]), per_day // 2]
    low, high = np.minimum(medians[:-1], medians[1:]), np.maximum(medians[:-1], medians[1:])
    (changes,) = ((high - low > 200) | ((high - low > 20) & (np.abs((high - 32) / 1.8 - low) < 10))).nonzero()
    if not len(changes):
        return ""
    return (
        f"it goes from about {medians[changes[-1]]:.0f} to {medians[changes[-1] + 1]:.0f} in a day, as if its unit had "
        "changed; give both the history and the weather in degrees Celsius"
    )


def _resembles(name: str, values: Floats, trained: InputRange) -> bool:
    """Another season may pass the range by much of its width. Another unit passes it by more, or is lost within it."""
    margin = 0.75 * (trained.high - trained.low)
    outside = (values < trained.low - margin) | (values > trained.high + margin)
    tiny = name != "temperature" and len(values) >= 24 and 0 < values.max() < 0.011 * trained.high
    return bool(outside.mean() < 0.2 and not tiny)
