"""The validation stage: every check, run over a meter's slots. What it finds is a function of them alone."""

import hashlib
from dataclasses import replace

import numpy as np

from feedercast.series import DAY, STUCK_HOURS, Calendar, Series, Source
from feedercast.validation.dead_part import dead_part
from feedercast.validation.finding import Finding, flags_of
from feedercast.validation.outage import outages
from feedercast.validation.reference import REFERENCE_DAYS, Reference
from feedercast.validation.scale import SCALE_DAYS, rescaled_for_days
from feedercast.validation.scheduled import is_scheduled
from feedercast.validation.spike import spikes
from feedercast.validation.stuck import stuck_runs
from feedercast.validation.unit import unit_changes, without
from feedercast.validation.weather import dead_weather, possible_weather

CONTEXT = (REFERENCE_DAYS + SCALE_DAYS) * DAY
"""Seconds of slots before a span that its flags rest on."""

_MOST_REMEMBERED = 256  # each meter's slots are judged as they close, and again moments later for its forecast
_remembered: dict[tuple[bytes, Calendar, float], list[Finding]] = {}


def findings(series: Series, calendar: Calendar, stuck_hours: float = STUCK_HOURS) -> list[Finding]:
    """All that the checks find in `series`, oldest first, as it stands at the series' end.

    With a `stuck_hours` of 0, a flat load and no load are both taken as real.
    """
    key = _digest(series), calendar, stuck_hours
    if (found := _remembered.get(key)) is None:
        if len(_remembered) >= _MOST_REMEMBERED:
            _remembered.clear()
        found = _remembered[key] = _findings(as_judged(series), calendar, stuck_hours)
    return list(found)


def _digest(series: Series) -> bytes:
    """Of all that the checks read: everything but the inputs."""
    keys = series.start, series.step, series.unit_changes, series.known_ahead, list(series.parts)
    digest = hashlib.sha256(repr(keys).encode())
    for column in (*vars(series).values(), *series.parts.values()):
        if isinstance(column, np.ndarray):
            digest.update(column.tobytes() if column.any() else b"0")
    return digest.digest()


def _findings(series: Series, calendar: Calendar, stuck_hours: float) -> list[Finding]:
    changes = unit_changes(series)
    found = [Finding("scale", *each) for each in changes if each.part is None]
    for each in changes:
        if each.part and not any(own.start < each.end <= own.end for own in found):
            found.append(Finding("scale", *each))
    found += _in_one_unit(without(series, changes), calendar, stuck_hours)
    if series.known_ahead and series.input_kw.any():
        found = [each for each in found if not is_scheduled(each, series)]
    return sorted(found, key=lambda finding: (finding.start, finding.kind))


def as_judged(series: Series) -> Series:
    """`series` without its controlled load, so that a shaved peak has its own shape, and is not taken for stuck."""
    if not series.unjudged_kw.any():
        return series
    return replace(series, kw=series.kw - series.unjudged_kw, unjudged_kw=np.zeros(0))


def _in_one_unit(series: Series, calendar: Calendar, stuck_hours: float) -> list[Finding]:
    if np.isnan(series.kw).all():
        return []
    reference = Reference(series, calendar)
    found = _faults(reference, series, stuck_hours)
    flagged = flags_of(found, series) > 0 if series.parts else np.zeros(0, np.bool_)
    for name, part_kw in series.parts.items():
        kw = np.where(np.isnan(series.kw), np.nan, part_kw)
        if not np.isnan(kw).all():
            part = replace(Series.of(series.start, series.step, kw), event=series.event, excluded=series.excluded)
            own = Reference(part, calendar)
            faults = [each for each in _faults(own, part, stuck_hours or STUCK_HOURS) if each.kind != "step"]
            for each in dead_part(reference, name, own, _merged(faults)):
                if each.kind != "spike" or not flagged[flags_of([each], series) > 0].all():
                    found.append(each)
    return found


def validated(series: Series, calendar: Calendar, now: int | None = None, stuck_hours: float = STUCK_HOURS) -> Series:
    """`series` with its `flags` as they stand at the boundary `now`, and with NaN for weather that cannot be real.

    No load from `now` on is looked at, or flagged. The load itself is never changed.
    """
    past = series if now is None or now >= series.end else replace(series, inputs={}).between(series.start, now)
    inputs = {name: np.where(possible_weather(name, each), each, np.nan) for name, each in series.inputs.items()}
    for name, values in inputs.items():
        values[dead_weather(name, series.times, values)] = np.nan
    return replace(series, flags=flags_of(findings(past, calendar, stuck_hours), series), inputs=inputs)


def checked(
    source: Source, calendar: Calendar, start: int, end: int, now: int | None = None, stuck_hours: float = STUCK_HOURS
) -> Series:
    """The slots from `start` to `end`, with their flags as they stand at the boundary `now`.

    A slot near `start` is judged by as many earlier days as any other, so a habit does not turn into a fault with age.
    """
    return validated(source.between(start - CONTEXT, end), calendar, now, stuck_hours).between(start, end)


def _faults(reference: Reference, series: Series, stuck_hours: float) -> list[Finding]:
    leaps = list(spikes(reference))
    found = _standstills(reference, _scaled_down(series, leaps), stuck_hours)
    # A fall to zero is also a leap, and the check for outages knows better whether it is one.
    for spike in leaps:
        first, end = np.searchsorted(reference.times, (spike.start, spike.end))
        may_stop = reference.no_load[first:end].any() or (spike.kind == "outage" and not stuck_hours)
        if spike.kind in ("spike", "scale") or not may_stop:
            found.append(spike)
    for step in sorted((each for each in found if each.kind == "step"), key=lambda each: each.start):
        if step in found and (fault := rescaled_for_days(reference, step)):
            found = [*(each for each in found if not fault.start <= each.start < fault.end), fault]
            found = [each for each in found if (each.kind, each.start) != ("step", fault.end)]
    return found


def _scaled_down(series: Series, leaps: list[Finding]) -> Series:
    """`series` with its faulty highs at their usual size. Beside them, its real load would look like a dead meter's."""
    kw = series.kw.copy()
    for leap in leaps:
        if leap.kind in ("spike", "scale") and abs(leap.kw) > abs(leap.usual_kw) > 0:
            kw[(series.times >= leap.start) & (series.times < leap.end)] *= abs(leap.usual_kw / leap.kw)
    return replace(series, kw=kw)


def _standstills(reference: Reference, series: Series, stuck_hours: float) -> list[Finding]:
    found = list(outages(reference))
    rescaled = [each for each in found if each.kind in ("scale", "step")]
    if not stuck_hours:
        return rescaled
    for run in stuck_runs(reference, series, stuck_hours):
        if not any(each.start < run.end and run.start < each.end for each in rescaled):
            found.append(run)
    return found


def _merged(found: list[Finding]) -> list[Finding]:
    """One finding for each set that overlaps, since a long outage is stuck as well."""
    merged: list[Finding] = []
    for each in sorted(found, key=lambda finding: finding.start):
        if merged and each.start < merged[-1].end:
            merged[-1] = replace(merged[-1], end=max(merged[-1].end, each.end))
        else:
            merged.append(each)
    return merged
