"""Whether a file's times are on the clock that they are read on, which shows where that clock changes."""

import numpy as np

from feedercast.history.cells.zone_names import has_one_of
from feedercast.history.notes import Notes, quoted
from feedercast.history.records.times import Convention
from feedercast.series.calendar import DAY, HOUR, Calendar, Instants, iso
from feedercast.series.slots import Floats

# One zone for each common rule of summer time.
_CHANGING_ZONES = (
    "Europe/London",
    "Europe/Berlin",
    "Europe/Helsinki",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
)


class ClockCheck:
    """Gathers what one meter's rows show of their clock, batch by batch. `conclude` refuses a file that is in doubt.

    A file on another clock would be read an hour or more off, for months on end.
    """

    def __init__(self, convention: Convention, zone: Calendar, notes: Notes, *, is_weather: bool) -> None:
        self._convention, self._zone, self._notes, self._is_weather = convention, zone, notes, is_weather
        self._doubts: list[str] = []
        self._contradictions: list[str] = []
        self._follows_a_change = False
        self._has_name: set[bool] = set()  # over the file's days: whether the zone goes by the name that the file gives

    def confirm(self) -> None:
        """The file skips or repeats an hour just as the zone does."""
        self._follows_a_change = True

    def doubt(self, sign: str) -> None:
        """A sign of another clock, which a file that is seen to follow one of the zone's changes may still show."""
        self._doubts.append(sign)

    def compare_name(self, instants: Instants) -> None:
        """See whether the zone goes by a name that the file gives its clock, such as CET, at these instants."""
        if names := self._convention.clock_names:
            days = np.unique(instants // DAY) * DAY
            self._has_name |= {has_one_of(names, self._zone.local(day)) for day in days.tolist()}

    def look_for_other_changes(self, wall: Instants, values: Floats) -> None:
        """Find an hour that is left out or repeated when other zones change. `wall` has no time in the zone's own."""
        order = np.argsort(wall, kind="stable")
        wall, values = wall[order], values[order]
        twice = wall[1:][(np.diff(wall) == 0) & (np.abs(np.diff(values)) > 0)]
        if (repeated := _at_a_change(twice, +HOUR)).size:
            self._contradictions.append(f"repeats an hour on {iso(repeated[0])[:10]}, as another clock would")
        times = np.unique(wall)
        gaps = np.diff(times)
        before_hole = np.flatnonzero(gaps[1:] == gaps[:-1] + HOUR) + 1
        holes = times[before_hole] + gaps[before_hole - 1]
        if (skipped := _at_a_change(holes[_jump(self._zone, holes) == 0], -HOUR)).size:
            self.doubt(f"skips an hour on {iso(skipped[0])[:10]}, as another clock would")

    def conclude(self) -> None:
        """Raise a `HistoryError` if the rows may be on another clock, unless the file or the user has named theirs."""
        if False in self._has_name:
            signs = self._doubts if True in self._has_name else self._contradictions
            signs.append(f"names the clock {quoted(*dict.fromkeys(self._convention.clock_names))}")
        signs = self._contradictions + ([] if self._follows_a_change else self._doubts)
        if not signs or self._convention.zone:
            return
        zone = self._zone.timezone
        cure = (
            f"name its clock in the time's heading, as in 'time (UTC)', 'time (UTC+01:00)' or 'time ({zone})'"
            if self._is_weather
            else f"check --timezone, or give --file-timezone its zone, an offset such as +01:00 if it has no summer "
            f"time, or {zone} to read it as it is"
        )
        if not (self._is_weather or self._convention.label or self._convention.bracketed):
            cure += "; if times name each interval's end, give --label end"
        raise self._notes.refusal(f"may not be on the clock of {zone}, as it {signs[0]}: {cure}")


def _at_a_change(wall: Instants, seconds: int) -> Instants:
    """Those of these times around which some zone's night is longer by `seconds`."""
    if not wall.size:
        return wall
    return wall[np.any([_jump(Calendar(name), wall) == seconds for name in _CHANGING_ZONES], axis=0)]


def _jump(zone: Calendar, wall: Instants) -> Instants:
    """By how many seconds the two hours around each time on the zone's clock are longer than two hours."""
    return zone.from_wall(wall + HOUR) - zone.from_wall(wall - HOUR) - 2 * HOUR
