"""Telling power from energy and from a counter, and reading a counter batch by batch."""

import numpy as np

from feedercast.history.detect.layout import Meaning
from feedercast.history.notes import Notes, quoted
from feedercast.history.options import Kind
from feedercast.ingest.counters import Transition, follow_counter
from feedercast.series.calendar import DAY, HOUR, Instants, iso
from feedercast.series.slots import Floats

_CONTEXT = 5000  # readings on either side of a batch's edge, by which a drop near it is judged
_NET_CURE = "a net register cannot be read, so export the import and export registers apart"
_WARNINGS = {
    Transition.RESET: "restarts from a lower count at {}, and the energy across that is a gap",
    Transition.LEAP: "leaps to a higher count at {}, which is not counted: check that the scale stays the same",
    Transition.UNIT: "changes its unit a thousandfold at {}: split the file there, and give each part its own --unit",
}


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
        raise notes.refusal(f"{name} looks like a total that also counts down: {_NET_CURE}, or else give --kind energy")
    if kind != "counter" and rising and rises > 12:
        notes.warn(f"{name} hardly ever falls: if it is a running total, give --kind counter", "rising")
    if kind == "counter" and falls > max(3, rises / 2):
        raise notes.refusal(f"{name} falls too often to be a counter: give --kind energy")
    return kind


class Counter:
    """Spans of mean power from readings in kWh that come in batches. `warnings` says where it did not count."""

    def __init__(self) -> None:
        self.warnings: dict[Transition, str] = {}
        self._instants, self._values, self._rose_at = np.zeros(0), np.zeros(0), np.zeros(0)
        self._done = -np.inf

    def spans(
        self, instants: Instants, values: Floats, *, last: bool, rose_at: Instants | None = None
    ) -> tuple[Instants, Instants, Floats]:
        """The start, end and mean kW of each span that these readings, in kWh, settle. `last` settles the rest.

        `rose_at` has the instants at which any of the meter's registers rose, as `follow_counter` takes them.
        """
        new = ~np.isnan(values) & (instants > self._instants.max(initial=-np.inf))
        times, values = np.append(self._instants, instants[new]), np.append(self._values, values[new])
        self._instants, self._values = times[-2 * _CONTEXT :], values[-2 * _CONTEXT :]
        if len(times) < 2:
            return instants[:0], instants[:0], values[:0]
        self._rose_at = np.union1d(self._rose_at[self._rose_at >= times[0]], [] if rose_at is None else rose_at)
        starts, ends, kwh, verdicts = follow_counter(times, values, self._rose_at)
        settled = np.inf if last else times[-_CONTEXT:][0]
        for time, _, transition, _, counts_down in verdicts:
            if counts_down and self._done < time <= settled:
                self.warnings.setdefault(
                    Transition.UNDECIDED, f"counts down at {iso(time)}, which is a gap: {_NET_CURE}"
                )
            if transition in _WARNINGS and self._done < time <= settled:
                self.warnings.setdefault(transition, _WARNINGS[transition].format(iso(time)))
        ready = (starts >= self._done) & (ends <= settled)
        starts, ends = starts[ready], ends[ready]
        self._done = ends.max(initial=self._done)
        return starts.astype(np.int64), ends.astype(np.int64), kwh[ready] * (HOUR / (ends - starts))


def rise_instants(instants: Instants, counts: Floats) -> Instants:
    """The instants at which any column of `counts`, which has a row for each instant, is higher than just before."""
    return np.compress((np.diff(counts, axis=0) > 0).any(axis=1), instants[1:])
