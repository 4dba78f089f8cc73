"""Reading a counter batch by batch, by the same rules as live."""

import numpy as np

from feedercast.history.notes import Notes, quoted
from feedercast.history.resample.kinds import NET_CURE
from feedercast.ingest.counters import Transition, Verdict
from feedercast.ingest.slot_means import Spans
from feedercast.ingest.slotting import counter_spans
from feedercast.series.calendar import Instants, iso
from feedercast.series.slots import Floats

_CONTEXT = 5000  # readings on either side of a batch's edge, by which a drop near it is judged
_WARNINGS = {
    Transition.RESET: "restarts from a lower count at {}, and the energy across that is a gap",
    Transition.LEAP: "leaps to a higher count at {}, which is not counted: check that the scale stays the same",
}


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
