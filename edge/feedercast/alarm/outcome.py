"""What a delivery did for the network: the peaks with and without it, and whether the ratings held."""

import numpy as np

from feedercast.alarm.limits import MeterLimits
from feedercast.config import Config
from feedercast.messages.settlement import EventResult, MeterOutcome, Outcome
from feedercast.series import Floats, Instants, seconds_of
from feedercast.site.stored_series import MeterSource, StoredSeries


def outcome_of(config: Config, stored: StoredSeries, meter: str, result: EventResult) -> Outcome:
    """Of a final result on a meter, in the slots that were settled. It is empty if nothing that carries it is rated."""
    calendar, points = config.site.calendar, result["points"]
    slots = np.array([seconds_of(point["time"]) for point in points], np.int64)
    rated = {
        name: each for name, each in stored.schedule.carrying(meter, slots).items() if config.meters[name].is_rated
    }
    if not rated or not points:
        return {}
    baseline_kw, actual_kw = np.array([(point["baseline"], point["actual"]) for point in points], np.float64).T
    found = {}
    for name, factor in rated.items():
        limits = MeterLimits(config.meters[name], calendar, MeterSource(stored, name), int(slots[-1]) + calendar.step)
        found[name] = _at_meter(name, limits, slots, factor * np.nan_to_num(baseline_kw - actual_kw))

    verdicts = [each["cleared"] for each in found.values()]
    outcome: Outcome = {"cleared": False if False in verdicts else None if None in verdicts else True}
    if own := found.get(meter):
        outcome |= {"peak_kw": own["peak_kw"], "peak_without_kw": own["peak_without_kw"]}
    return outcome | {"ratings": list(found.values())}


def _at_meter(name: str, known: MeterLimits, slots: Instants, delivered_kw: Floats) -> MeterOutcome:
    """`known` is as of the event's end. `delivered_kw` is by how much the delivery lowered this meter's load."""
    start = int(slots[0])
    rows = (slots - start) // known.calendar.step
    kw = known.source.between(start, known.origin).kw[rows]
    both = (each.between(start, known.origin) for each in known.by_name.values())
    limits = [each.part(rows) for each in both if each]  # the firm one comes first if there is no other
    verdicts = [False if each.passed_by(kw).any() else None if np.isnan(kw).any() else True for each in limits]
    outcome: MeterOutcome = {"meter": name, "peak_kw": None, "peak_without_kw": None, "cleared": verdicts[0]}
    if not np.isnan(kw).all():
        without_kw = kw + delivered_kw
        is_import = np.nanmax(without_kw - limits[0].high) >= np.nanmax(limits[0].low - without_kw)
        peak = np.nanmax if is_import else np.nanmin
        outcome |= {"peak_kw": round(float(peak(kw)), 3), "peak_without_kw": round(float(peak(without_kw)), 3)}
    if known.firm:
        outcome["firm_cleared"] = verdicts[-1]
    return outcome
