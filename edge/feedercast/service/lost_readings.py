"""Finding the readings that were lost while the daemon was away or behind.

A broker whose queue is full, or which restarts, drops messages and tells no client. The only sign is a gap in the
readings' own times, so each meter's are looked through after each absence. Times are seconds since the epoch.
"""

from typing import Any, NamedTuple

import numpy as np

from feedercast.config import Config
from feedercast.messages.status import Status
from feedercast.series import DAY, HOUR, iso
from feedercast.series.calendar import seconds_of
from feedercast.series.slots import Floats
from feedercast.store import Store

_TOLD_FOR = DAY
_CONTEXT, _BUSY_CONTEXT = 4 * HOUR, 600  # of earlier readings, which show how often a meter reports
_BUSY_READINGS = 60
_LEAST_INTERVALS = 3
_GAP_INTERVALS = 3.5  # meters miss a reading or two by themselves
_LEAST_GAP_SECONDS = 10
_MOST_KEPT = 20  # gaps of one meter, the longest first


class Gap(NamedTuple):
    """The span between two of a meter's readings, or from its newest to when the next was overdue."""

    start: float
    end: float
    allowed_seconds: float  # the longest silence that is ordinary for this meter
    found_at: float


class LostReadings:
    """The gaps of the last day in a site's timed meters. All that it knows is kept in the store."""

    def __init__(self, config: Config, store: Store, saved: dict[str, Any] | None) -> None:
        self._site, self._store = config.site, store
        self._meters = {meter.id: meter for meter in config.fed_meters if meter.timed}
        saved = saved or {}
        self._away_since: float | None = saved.get("away_since")  # None while the daemon keeps up
        # By meter, the newest reading before the span that is yet to be looked through.
        self._unchecked: dict[str, float] = self._of_meters(saved.get("unchecked", {}))
        self._gaps = {
            name: [Gap(*gap) for gap in gaps] for name, gaps in self._of_meters(saved.get("gaps", {})).items()
        }

    def state(self) -> dict[str, Any]:
        """What must outlast a restart, to be passed back as `saved`."""
        return {"away_since": self._away_since, "unchecked": self._unchecked, "gaps": self._gaps}

    @property
    def is_behind(self) -> bool:
        """Whether `catch_up` is owed."""
        return self._away_since is not None

    def fall_behind(self, status: Status, now: float) -> None:
        """Readings after those that `status` knows of have to wait at the broker."""
        if self._away_since is None:
            self._away_since = now
            self._unchecked = dict.fromkeys(self._meters, 0.0) | self._newest(status) | self._unchecked

    def catch_up(self, status: Status, now: float) -> None:
        """Look through the stored readings, now that all that waited have come.

        A meter stays unchecked from its newest reading on, since only its next one shows where a gap there ends.
        """
        away_since, self._away_since = self._away_since, None
        assert away_since is not None
        newest, unchecked, self._unchecked = self._newest(status), self._unchecked, {}
        for name, since in unchecked.items():
            if name in newest and not self._was_silent(name, since, away_since):
                self._look_through(name, since, max(newest[name], now - self._site.max_skew_seconds), now)
                self._unchecked[name] = newest[name]
        self.keep_up(status, now)

    def keep_up(self, status: Status, now: float) -> None:
        """Look through each meter's first readings after a backlog, and drop the gaps that are old or filled."""
        if self._unchecked:
            for name, newest in self._newest(status).items():
                if newest > self._unchecked.get(name, np.inf):
                    self._look_through(name, self._unchecked.pop(name), newest, now)
        for name, gaps in list(self._gaps.items()):
            open_gaps = [
                gap for gap in gaps if 0 <= now - gap.found_at < _TOLD_FOR and not self._is_imported(name, gap)
            ]
            self._gaps[name] = [part for gap in open_gaps for part in self._unfilled(name, gap)][:_MOST_KEPT]
            if not self._gaps[name]:
                del self._gaps[name]

    def problems(self) -> list[str]:
        """One line for the status, if there is any gap."""
        if not self._gaps:
            return []
        gaps = [gap for each in self._gaps.values() for gap in each]
        start, end = min(gap.start for gap in gaps), max(gap.end for gap in gaps)
        return [
            f"readings of {', '.join(self._gaps)} are missing between {iso(start)} and {iso(end)}, a gap from when"
            " the daemon was away or behind: the broker has probably lost them, and any events with them, in a restart"
            " or a full queue: import what is missing, send the events again, and raise max_queued_messages"
        ]

    def _was_silent(self, name: str, since: float, away_since: float) -> bool:
        """Whether a meter had stopped before the daemon went, and has not been heard since."""
        times = self._times_with_context(name, since, np.inf)
        overdue = since + self._allowed_seconds(name, times) + self._site.max_skew_seconds
        return bool(since and overdue < away_since and not (times > since + 1).any())

    def _look_through(self, name: str, since: float, until: float, now: float) -> None:
        times = self._times_with_context(name, since, until)
        if len(times):
            allowed = self._allowed_seconds(name, times)
            span = Gap(max(since, times[0]), until, allowed, now)
            earlier = [gap for gap in self._gaps.get(name, []) if gap.end <= span.start + 1]
            gaps = sorted(earlier + self._unfilled(name, span), key=lambda gap: gap.start - gap.end)
            self._gaps[name] = gaps[:_MOST_KEPT]

    def _allowed_seconds(self, name: str, times: Floats) -> float:
        """A meter that reports only on change may be silent for as long as its value is held."""
        if len(times) <= _LEAST_INTERVALS:
            return np.inf
        usual, longer = np.quantile(np.diff(times), [0.5, 0.9], method="lower")
        is_regular = longer < 2 * usual
        least = _LEAST_GAP_SECONDS if is_regular else self._meters[name].hold_seconds
        return max(_GAP_INTERVALS * float(longer), least)

    def _unfilled(self, name: str, span: Gap) -> list[Gap]:
        """The parts of a span in which the store has no reading for longer than is allowed."""
        edges = np.concatenate([[span.start], self._times(name, span.start, span.end), [span.end]])
        rows = np.flatnonzero(np.diff(edges) > span.allowed_seconds)
        return [span._replace(start=float(edges[row]), end=float(edges[row + 1])) for row in rows]

    def _is_imported(self, name: str, gap: Gap) -> bool:
        calendar = self._site.calendar
        whole_slots = calendar.ceil(gap.start + gap.allowed_seconds), calendar.floor(gap.end)
        touched_slots = calendar.floor(gap.start), calendar.ceil(gap.end)
        start, end = whole_slots if whole_slots[0] < whole_slots[1] else touched_slots
        return bool(self._store.slots.imported(name, start, end).all())

    def _times_with_context(self, name: str, start: float, end: float) -> Floats:
        times = self._times(name, start - _BUSY_CONTEXT, end)
        return times if (times < start).sum() >= _BUSY_READINGS else self._times(name, start - _CONTEXT, end)

    def _times(self, name: str, start: float, end: float) -> Floats:
        width = 1 + len(self._meters[name].signs)
        slots = self._store.readings.by_slot(name, width, self._site.calendar.floor(max(start, 0)), end + 1)
        times = np.concatenate([np.empty(0), *(rows[:, 0].copy() for rows in slots)])
        return times[(times >= start) & (times <= end)]

    def _newest(self, status: Status) -> dict[str, float]:
        last = {name: meter["last_reading"] for name, meter in self._of_meters(status["meters"]).items()}
        return {name: seconds_of(time) for name, time in last.items() if time}

    def _of_meters(self, by_name: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in by_name.items() if name in self._meters}
