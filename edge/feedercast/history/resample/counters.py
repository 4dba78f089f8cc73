"""Telling a counter from power and energy, and reading it batch by batch by the same rules as live."""

import numpy as np

from feedercast.history.cells.headings import LOAD
from feedercast.history.detect.layout import Meaning
from feedercast.history.notes import Notes, quoted
from feedercast.history.options import Kind
from feedercast.ingest.counters import Transition, Verdict
from feedercast.ingest.slotting import Spans, counter_spans
from feedercast.series.calendar import DAY, Instants, iso
from feedercast.series.slots import Floats

_RISES_A_FALL = 8  # a load falls about as often as it rises; a counter, only at a glitch or a reset
_LEVEL_OF_A_COUNTER = 50  # times its usual rise
_CONTEXT = 5000  # readings on either side of a batch's edge, by which a drop near it is judged
_WARNINGS = {
    Transition.RESET: "restarts from a lower count at {}, and the energy across that is a gap",
    Transition.LEAP: "leaps to a higher count at {}, which is not counted: check that the scale stays the same",
}

NET_CURE = "a net register cannot be read, so export the import and export registers apart"


class Counter:
    """Spans of mean power from one register's readings in kWh, which come in batches."""

    def __init__(self, name: str, max_kw: float | None, notes: Notes) -> None:
        self._name, self._max_kw, self._notes = f"the counter {quoted(name)}", max_kw, notes
        self._warned: set[str] = set()  # only the first of each kind is told
        self._instants, self._values, self._rose_at = np.zeros(0), np.zeros(0), np.zeros(0)
        self._done = -np.inf

    def spans(self, instants: Instants, values: Floats, rose_at: Floats, *, last: bool) -> Spans:
        """The spans that these readings settle. `last` settles the rest. `rose_at` is from `rise_times`."""
        new = ~np.isnan(values) & (instants > self._instants.max(initial=-np.inf))
        times, values = np.append(self._instants, instants[new]), np.append(self._values, values[new])
        self._instants, self._values = times[-2 * _CONTEXT :], values[-2 * _CONTEXT :]
        if len(times) < 2:
            return Spans(times[:0], times[:0], values[:0])
        self._rose_at = np.union1d(self._rose_at[self._rose_at >= times[0]], rose_at)
        (starts, ends, kw), verdicts = counter_spans(times, values, self._rose_at, self._max_kw)
        settled = np.inf if last else times[-_CONTEXT:][0]
        for verdict in verdicts:
            if self._done < verdict.time <= settled:
                self._report(verdict)
        ready = (starts >= self._done) & (ends <= settled)
        self._done = ends[ready].max(initial=self._done)
        return Spans(starts[ready], ends[ready], kw[ready])

    def _report(self, verdict: Verdict) -> None:
        if verdict.transition is Transition.UNIT:  # one side of it would be a thousand times out
            cure = "split the file there, and give each part its own --unit"
            raise self._notes.refusal(f"{self._name} changes its unit a thousandfold at {iso(verdict.time)}: {cure}")
        counts_down = f"counts down at {{}}, which is a gap: {NET_CURE}" if verdict.counts_down else None
        for warning in filter(None, (counts_down, _WARNINGS.get(verdict.transition))):
            if warning not in self._warned:
                self._warned.add(warning)
                self._notes.warn(f"{self._name} {warning.format(iso(verdict.time))}")


def is_running_total(instants: Instants, values: Floats) -> bool:
    """Whether energy hardly ever falls, and does so for a day, or from a level far above its rises."""
    known = values[~np.isnan(values)]
    steps = np.diff(known)
    return _hardly_falls(steps) and bool(
        instants[-1] - instants[0] >= DAY or known[0] > _LEVEL_OF_A_COUNTER * np.median(steps)
    )


def _hardly_falls(steps: Floats) -> bool:
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return bool(rises >= 3 and falls <= rises / _RISES_A_FALL)


def find_kind(meaning: Meaning, instants: Instants, values: Floats, notes: Notes) -> Kind:
    """The unit tells power from energy, and energy that only ever rises is a counter."""
    known = values[~np.isnan(values)]
    steps = np.diff(known)
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    rising = _hardly_falls(steps)
    is_counter = rising and (meaning.named_as_counter or is_running_total(instants, values))
    name = quoted(*meaning.loads)
    if meaning.unit and meaning.kind and meaning.unit.endswith("h") == (meaning.kind == "power"):
        raise notes.refusal(
            f"{name} is in {meaning.unit}, which does not fit --kind {meaning.kind}: change that, or --unit"
        )
    is_energy = meaning.unit.endswith("h") if meaning.unit else meaning.named_as_counter and rising
    kind = meaning.kind or ("power" if not is_energy else "counter" if is_counter else "energy")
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
