"""What is amiss with a forecast's inputs, in words for its `warnings`."""

from collections.abc import Iterator

import numpy as np

from feedercast.forecast.bundles.lead_assignment import LeadAssignment
from feedercast.forecast.bundles.manifest import InputRange
from feedercast.forecast.features.frame import Frame
from feedercast.forecast.features.load_summary import LoadSummary
from feedercast.forecast.learning.learner import InputChoice
from feedercast.series.slots import WEATHER, Floats

_SHORT_DAYS = 7
_POOR_SHARE = 0.1


def choose_inputs(frame: Frame, now: int, assignment: LeadAssignment) -> tuple[InputChoice, int, list[str]]:
    """The inputs to use from index `now`, the number of leads that their weather covers, and warnings."""
    ranges = {name: span for model, _, _ in assignment.spans for name, span in model.manifest.inputs.items()}
    warnings, dropped = [], []
    for name in frame.weather:
        values = frame.inputs[name][now - frame.per_day :]
        values = values[~np.isnan(values)]
        if name in ranges and len(values) and not _resembles(name, values, ranges[name]):
            dropped.append(name)
            warnings.append(
                f"{name} is left out: it runs from {values.min():.4g} to {values.max():.4g}, and the bundle was "
                f"trained on {ranges[name].low:.4g} to {ranges[name].high:.4g}; check its unit"
            )
    if "temperature" in frame.weather and "temperature" not in dropped:
        warnings += _unit_changes(frame.inputs["temperature"][: now + 2 * frame.per_day], frame.per_day)[-1:]
    weather = [name for name in frame.weather if name not in dropped and not np.isnan(frame.inputs[name][now])]
    absent = [name for name in dict.fromkeys((*ranges, *frame.weather)) if name not in (*weather, *dropped)]
    if lacking := [name for name in absent if name in WEATHER]:
        warnings.append(f"no weather forecast for {', '.join(lacking)}: forecasting without it")
    for name in absent:
        if name not in WEATHER and (name not in frame.inputs or np.isnan(frame.inputs[name][now - 1])):
            warnings.append(f"the bundle's input {name} is missing")
    choice, leads = InputChoice(tuple(weather), tuple(dropped)), len(assignment.leads)
    covered = weather_slots(frame, now, choice, leads)
    if covered < leads:
        warnings.append(f"the weather forecast runs out: leads past {covered / frame.per_hour:g} h are made without it")
    return choice, covered, warnings


def weather_slots(frame: Frame, now: int, choice: InputChoice, most: int) -> int:
    """How many slots from index `now`, up to `most`, have all the chosen weather."""
    for name in choice.weather:
        unknown = np.flatnonzero(np.isnan(frame.inputs[name][now : now + most]))
        most = int(unknown[0]) if len(unknown) else most
    return most


def _unit_changes(temperature: Floats, per_day: int) -> list[str]:
    """A warning for each day whose median is about that of the known day before it, but in kelvin or Fahrenheit."""
    days = np.sort(temperature[len(temperature) % per_day :].reshape(-1, per_day))
    medians = days[~np.isnan(days[:, -1]), per_day // 2]
    low, high = np.minimum(medians[:-1], medians[1:]), np.maximum(medians[:-1], medians[1:])
    changed = (high - low > 200) | ((high - low > 20) & (np.abs((high - 32) / 1.8 - low) < 10))
    return [
        f"temperature goes from about {medians[day]:.0f} to {medians[day + 1]:.0f} in a day, as if its unit had "
        "changed: give both the history and the weather in degrees Celsius"
        for day in np.flatnonzero(changed).tolist()
    ]


def _resembles(name: str, values: Floats, trained: InputRange) -> bool:
    """Another season may pass the range by much of its width. Another unit passes it by more, or is lost within it."""
    margin = 0.75 * (trained.high - trained.low)
    outside = (values < trained.low - margin) | (values > trained.high + margin)
    tiny = name != "temperature" and len(values) >= 24 and 0 < values.max() < 0.011 * trained.high
    return bool(outside.mean() < 0.2 and not tiny)


def load_warnings(summary: LoadSummary, now: int, day_ahead_kw: Floats) -> Iterator[str]:
    """Warn of a gap before index `now`, under a week of history, or a recent step in the load.

    `day_ahead_kw` has one value a slot: the regression's forecast of it, made 24 hours earlier.
    """
    day = summary.per_day
    if gap := summary.age[now - 1]:
        yield f"no usable load for {gap / summary.per_hour:g} h (missing, flagged or in an event): the bands are wider"
    if np.count_nonzero(summary.age == 0) < _SHORT_DAYS * day:
        yield f"less than {_SHORT_DAYS} days of load to go on: the forecast is rough, and its bands are wide"
        return
    error = (summary.kw - day_ahead_kw)[now - 9 * day : now]
    latest, before = error[-day // 2 :], np.abs(error[: -2 * day])
    latest, before = latest[~np.isnan(latest)], before[~np.isnan(before)]
    if len(latest) >= day // 4 and len(before) >= 2 * day:
        shift = np.sort(latest)[len(latest) // 2]
        if abs(shift) > max(5 * before.mean(), 0.1 * abs(summary.level[now - 1])):
            yield f"the load is {abs(shift):.4g} kW {'above' if shift > 0 else 'below'} its pattern: re-switched?"


def bundle_warnings(assignment: LeadAssignment, share: Floats) -> Iterator[str]:
    """Warn of each bundle that has lost its weight. `share` is the bundles' weight at each lead, from 0 to 1."""
    for model, first, last in assignment.spans:
        if share[first - 1 : last].mean() < _POOR_SHARE:
            yield f"{model.name} has been doing worse than on-device learning, and has lost its weight: retrain it"
