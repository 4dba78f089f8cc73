"""Setting the load that a statement rests on beside the reader's own readings of the same meter."""

from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

import numpy as np

from feedercast.messages.settlement import EventResult
from feedercast.response.events.json_event import brief
from feedercast.response.settlement.evidence import Evidence, load_of, recompute
from feedercast.response.settlement.holds import judged_as_stated
from feedercast.response.statement.contents import Settlement
from feedercast.response.statement.figures import POINT_COLUMNS
from feedercast.response.statement.notation import figure, local
from feedercast.series.calendar import iso, seconds_of
from feedercast.series.slots import Floats, Mask, Quality, Series

_ROUNDING_KW = 1e-5  # a statement's figures have six decimals


@dataclass
class Coverage:
    """How much of one meter's load was compared. Each set holds the starts of slots."""

    stated: set[int] = field(default_factory=set)  # the statement has a load
    compared: set[int] = field(default_factory=set)  # and so has the reader
    only_own: set[int] = field(default_factory=set)  # the reader has one, and the statement none
    seen_events: list[str] = field(default_factory=list)  # some of their own slots were compared
    unseen_events: list[str] = field(default_factory=list)  # the reader lacks some of their own slots


def has_readings(settlement: Settlement) -> bool:
    """Whether a settlement carries the meter's load."""
    return "load_kw" in (settlement["evidence"] or ())


def by_own_readings(
    settlement: Settlement, own: Series, tolerance: float, coverage: Coverage, held: list[Settlement]
) -> tuple[Settlement, str | None]:
    """The settlement with the reader's `own` load wherever both have one, and any difference. It adds to `coverage`.

    They differ if a slot does by more than the share `tolerance`, or if smaller differences add up to that share of the
    order. The step of `own` is the statement's or a multiple of it. `held` has the meter's held settlements.
    """
    result, evidence = settlement["result"], settlement["evidence"]
    assert evidence
    stated = load_of(evidence, result["workings"]["step_minutes"] * 60)
    stated_kw, own_kw = _on_own_step(stated, own)
    is_compared = ~np.isnan(stated_kw - own_kw)
    coverage.stated.update(stated.times[~np.isnan(stated.kw)].tolist())
    coverage.compared.update(stated.times[is_compared].tolist())
    coverage.only_own.update(stated.times[np.isnan(stated.kw) & ~np.isnan(own_kw)].tolist())
    in_event = _within(evidence["paid"], stated)
    if (in_event & ~np.isnan(stated.kw) & ~is_compared).any():
        coverage.unseen_events.append(result["event"])
    if (in_event & is_compared).any():
        coverage.seen_events.append(result["event"])
    if not is_compared.any():
        return settlement, None
    mended: Evidence = evidence | {"load_kw": np.where(is_compared, stated.kw + own_kw - stated_kw, stated.kw).tolist()}
    found = judged_as_stated(recompute(result, mended), result["workings"])

    # Near zero, two meters differ by a share of their range and not of the reading.
    allowed_kw = tolerance * np.maximum(np.abs(own_kw), np.abs(own_kw[is_compared]).mean()) + _ROUNDING_KW
    # What the statement itself calls estimated or faulty is judged only by its effect, below.
    marked = [*evidence["estimated"], *(span for spans in evidence["flagged"].values() for span in spans)]
    # So are the slots of another event that is held, which are named under that event.
    marked += [
        span for each in held if each is not settlement and each["evidence"] for span in each["evidence"]["paid"]
    ]
    is_off = (np.abs(stated_kw - own_kw) > allowed_kw) & ~_within(marked, stated, own)
    if not is_off.any():
        return settlement | {"result": found}, _other_energy(result, found, tolerance)
    row = np.flatnonzero(is_off & in_event if (is_off & in_event).any() else is_off)[0]
    time = local(iso(stated.times[row]), ZoneInfo(result["workings"]["timezone"]))
    others = f", and {is_off.sum() - 1} more slots differ" if is_off.sum() > 1 else ""
    difference = (
        f"event {brief(result['event'])} rests on {figure(stated_kw[row])} kW at {time},"
        f" where your readings have {figure(own_kw[row])} kW{others}"
    )
    return settlement | {"result": found}, difference


def _on_own_step(stated: Series, own: Series) -> tuple[Floats, Floats]:
    """For each stated slot, the stated and the own mean kW over the own slot that holds it; NaN where not measured."""
    start, end = stated.start - (stated.start - own.start) % own.step, stated.end + (own.start - stated.end) % own.step
    own = own.between(start, end)
    stated_kw = stated.between(start, end).kw.reshape(len(own), -1).mean(axis=1)
    rows = (stated.times - start) // own.step
    return stated_kw[rows], np.where(own.quality == Quality.MEASURED, own.kw, np.nan)[rows]


def _within(spans: list[list[str]], slots: Series, grid: Series | None = None) -> Mask:
    """Which of the `slots` lie in any of the spans, once those are widened to whole slots of `grid`."""
    times, mask, grid = slots.times, np.zeros(len(slots), np.bool_), slots if grid is None else grid
    for since, until in ((seconds_of(since), seconds_of(until)) for since, until in spans):
        widened = since - (since - grid.start) % grid.step, until + (grid.start - until) % grid.step
        mask[slice(*np.searchsorted(times, widened))] = True
    return mask


def _other_energy(stated: EventResult, found: EventResult, tolerance: float) -> str | None:
    """An order is often a small part of the load, so a forger could gain all of it within each slot's tolerance."""
    if not stated.get("ordered_kwh"):
        return None
    scheme = stated["workings"]["payment"]["scheme"]
    taper = max(1.0, float(scheme["multiplier"] or 0)) if scheme else 1.0
    size_kwh = max(abs(stated["ordered_kwh"]), abs(_sum_of(found, "delivered_kwh")))
    for key, share in (("delivered_kwh", tolerance), ("paid_kwh", tolerance * taper)):
        kwh, own_kwh = _sum_of(stated, key), _sum_of(found, key)
        if abs(kwh - own_kwh) > share * size_kwh + _ROUNDING_KW * len(stated["points"]):
            return (
                f"event {brief(stated['event'])}: {POINT_COLUMNS[key]} is stated as {figure(kwh)},"
                f" and your readings give {figure(own_kwh)}"
            )
    return None


def _sum_of(result: EventResult, key: str) -> float:
    return sum(kwh for point in result["points"] if isinstance(kwh := point.get(key), float))
