"""Telling power from energy and from a counter."""

import numpy as np

from feedercast.history.cells.headings import LOAD
from feedercast.history.detect.layout import Meaning
from feedercast.history.notes import Notes, quoted
from feedercast.history.options import Kind
from feedercast.series.calendar import DAY, Instants
from feedercast.series.slots import Floats

NET_CURE = "a net register cannot be read, so export the import and export registers apart"


def find_kind(meaning: Meaning, instants: Instants, values: Floats, notes: Notes) -> Kind:
    """The unit tells power from energy, and energy that only ever rises is a counter."""
    known = values[~np.isnan(values)]
    steps = np.diff(known)
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    # A load falls about as often as it rises; a counter, only at a glitch or a reset.
    rising = rises >= 3 and falls <= rises / 8
    sure = (
        instants[-1] - instants[0] >= DAY or meaning.named_as_counter or (rising and known[0] > 50 * np.median(steps))
    )
    name = quoted(*meaning.loads)
    if meaning.unit and meaning.kind and meaning.unit.endswith("h") == (meaning.kind == "power"):
        raise notes.refusal(
            f"{name} is in {meaning.unit}, which does not fit --kind {meaning.kind}: change that, or --unit"
        )
    is_energy = meaning.unit.endswith("h") if meaning.unit else meaning.named_as_counter and rising
    kind = meaning.kind or ("power" if not is_energy else "counter" if rising and sure else "energy")
    # A net register falls too, but like any running total it is far larger than its changes.
    is_total = falls > 3 and rises > 3 and np.abs(known).min() > 200 * np.median(np.abs(steps[steps != 0]))
    if (
        is_energy
        and is_total
        and not rising
        and meaning.kind != "energy"
        and (meaning.named_as_counter or rises > 2 * falls)
    ):
        raise notes.refusal(f"{name} looks like a total that also counts down: {NET_CURE}, or else give --kind energy")
    # A load that is known to be power may climb all day, and drop at night.
    is_power = kind == "power" and bool(meaning.unit or name in LOAD)
    climbs_for_days = instants[-1] - instants[0] > 2 * DAY and falls <= rises / 100 and not meaning.convention.is_clean
    if not meaning.kind and kind != "counter" and rising and rises > 12 and (climbs_for_days or not is_power):
        raise notes.refusal(
            f"{name} hardly ever falls: give --kind counter and --unit kWh if it is a running total, "
            f"or else --kind {kind}"
        )
    if kind == "counter" and falls > max(3, rises / 2):
        raise notes.refusal(f"{name} falls too often to be a counter: give --kind energy")
    return kind
