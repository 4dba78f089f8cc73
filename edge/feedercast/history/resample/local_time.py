"""From the times on a local clock to instants, through the hours that it skips and repeats."""

import numpy as np
from numpy.typing import NDArray

from feedercast.history.cells.times import Fold, has_one_of
from feedercast.history.detect.times import Convention
from feedercast.history.notes import Notes, quoted
from feedercast.history.records.spool import NO_OFFSET, Records
from feedercast.series.calendar import DAY, HOUR, Calendar, Instants, iso
from feedercast.series.slots import Floats, Mask

_STRAIGHT = 1e-4  # a value that is within this share of its neighbours' mean was interpolated
_RARE = 0.05  # unless more than this share of all values are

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


def to_instants(
    records: Records, zone: Calendar, notes: Notes, check: ClockCheck, *, ends: bool, numbered: bool
) -> tuple[Instants, Records]:
    """The records that name a real instant, and those instants. With `ends`, times name the ends of intervals."""
    if numbered:
        records = _count_through_changes(records, zone, notes, check, ends)
    local, wall = records["offset"] == NO_OFFSET, records["day"].astype(np.int64) * DAY + records["second"]
    if not local.any():
        return wall - records["offset"], records

    # What each time means if the clock stands as it did the day before, and as it does the day after.
    before, after = (wall - (zone.wall(wall + shift) - wall - shift) for shift in (-DAY, DAY))
    fits_before, fits_after = zone.wall(before) == wall, zone.wall(after) == wall
    # An interval that ends as the clock changes may be labelled by the old clock or by the new.
    on_the_change = ends & local & ~fits_before & (zone.wall(before - 1) == wall - 1)
    instants = np.where(local, np.where(fits_before | ~fits_after, before, after), wall - records["offset"])

    is_repeated = local & (before < after) & (fits_before | on_the_change) & fits_after
    repeated, unsettled = np.flatnonzero(is_repeated), np.zeros_like(local)
    nights = (wall[repeated] + DAY // 2) // DAY
    for rows in (repeated[nights == night] for night in np.unique(nights)):
        day, copies = iso(wall[rows[0]])[:10], round(len(wall) / len(np.unique(wall)))
        second = second_pass(records, wall, rows, on_the_change[rows])
        if second is None:
            notes.warn(f"its rows are in no order, so the hour that comes twice on {day} is left out", "unordered")
            unsettled[rows] = True
        else:
            instants[rows] = np.where(second, after[rows], before[rows])
        if len(rows) > copies * len(set(wall[rows])):
            check.confirm()
        elif wall.min() < wall[rows].min() <= wall[rows].max() < wall.max():
            check.doubt(f"does not repeat an hour on {day}")

    values = records["values"][:, 0]
    skipped = local & ~(fits_before | fits_after | on_the_change)
    check.look_for_other_changes(wall[local & ~is_repeated], values[local & ~is_repeated])
    _check_spring(wall[local], instants[local], values[local], skipped[local], check, numbered=numbered)
    valued = np.nan_to_num(values) != 0  # a skipped hour is often filled with zero
    for instant in np.unique(instants[on_the_change & ~fits_after]):
        by_old_clock, by_new = (instants == instant) & on_the_change, (instants == instant) & ~on_the_change
        skipped |= by_old_clock if valued[by_new].any() else by_new
    if (skipped & valued).any():
        time = iso(wall[skipped & valued][0])[:16].replace("T", " ")
        notes.warn(f"its value for {time}, which {zone.timezone} skips, is left out", "skipped")
    return instants[~(skipped | unsettled)], records[~(skipped | unsettled)]


def _check_spring(
    wall: Instants, instants: Instants, values: Floats, skipped: Mask, check: ClockCheck, *, numbered: bool
) -> None:
    """Tell `check`, for each hour that the clock skips, whether the file skips or pads it, or has readings in it."""
    wall, rows = np.unique(wall, return_index=True)
    instants, values, skipped = instants[rows], values[rows], skipped[rows]
    real = np.flatnonzero(~skipped)
    is_put_forward = (np.diff(wall[real] - instants[real]) > 0) & (np.diff(instants[real]) <= HOUR)
    for before, after in zip(real[:-1][is_put_forward], real[1:][is_put_forward], strict=True):
        inside = values[before + 1 : after]
        is_padded = not np.nan_to_num(inside).any() and values[before] != 0 != values[after]
        if np.isnan(inside).all() or is_padded or (numbered and _is_interpolated(values, before, after)):
            check.confirm()
            skipped[before:after] = False
    if (found := wall[skipped & ~np.isnan(values)]).size:
        check.doubt(f"has a value for {iso(found[0])[:16].replace('T', ' ')}, which that clock skips")


def _is_interpolated(values: Floats, before: int, after: int) -> bool:
    """Whether a value from `before` + 1 to `after` is its neighbours' mean, as in tables with 24 hours every day."""
    is_straight = np.abs(np.diff(values, 2)) < _STRAIGHT * np.abs(values[1:-1])
    return bool(is_straight[before:after].any() and is_straight.mean() < _RARE)


def _count_through_changes(records: Records, zone: Calendar, notes: Notes, check: ClockCheck, ends: bool) -> Records:
    """Where a day's periods run straight through its 23 or 25 hours, count them on from midnight's offset."""
    local, values = records["offset"] == NO_OFFSET, records["values"][:, 0]
    reach = records["second"] + (not ends)  # how long the day must be to hold the period
    room = np.where(local, DAY, 2 * DAY)
    days = np.unique(records["day"]).astype(np.int64)
    for day in days[zone.from_wall((days + 1) * DAY) - zone.from_wall(days * DAY) != DAY].tolist():
        midnight, next_midnight = zone.from_wall(np.array([day, day + 1], np.int64) * DAY).tolist()
        length, rows = next_midnight - midnight, local & (records["day"] == day)
        used = np.unique(reach[rows & ~np.isnan(values)])
        is_unbroken = len(set(np.diff(used))) == 1
        if (used > DAY).any() if length > DAY else is_unbroken and used[-1] <= length:
            records["offset"][rows], room[rows] = day * DAY - midnight, length
            if used[-1] > length - HOUR:
                check.confirm()
    if (beyond := records["day"][(reach > room) & (np.nan_to_num(values) != 0)]).size:
        date = iso(int(beyond[0]) * DAY)[:10]
        notes.warn(f"periods past the end of their day in {zone.timezone} are left out, as on {date}", "beyond")
        check.doubt(f"has more periods on {date} than that day holds")
    return np.compress(reach <= room, records)


def second_pass(records: Records, wall: Instants, rows: NDArray[np.intp], on_the_change: Mask) -> Mask | None:
    """Which of these rows, all in one repeated hour, belong to its second time round; None if nothing shows.

    Marks decide, or else the rows' order. A row `on_the_change` ends an interval just as the clock is put back.
    """
    marked_second, unmarked = records["fold"][rows] == Fold.SECOND, records["fold"][rows] == Fold.UNMARKED
    if marked_second.any() or not unmarked.any():  # a lone "DST" is no help: publishers put it on either hour
        return np.asarray(marked_second | (unmarked & on_the_change & ~np.isin(wall[rows], wall[rows[marked_second]])))

    if not (direction := direction_of(wall)) and len(set(wall[rows])) < len(rows):
        return None
    order = np.arange(len(rows))[:: direction or 1]
    second = np.zeros(len(rows), np.bool_)
    turned = np.flatnonzero(np.diff(wall[rows[order]]) <= 0)
    copies = round(len(wall) / len(np.unique(wall)))  # of an ordinary row
    if len(turned) == copies == 1:
        second[order[turned[0] + 1 :]] = True
        return second
    # Sorted by the clock, or with duplicates: at each time, what differs from its first row came second.
    for time in np.unique(wall[rows]):
        same = order[wall[rows[order]] == time]
        values = np.nan_to_num(records["values"][rows[same]], nan=np.inf)
        second[same] = (values != values[0]).any(axis=1)
        if not second[same].any():
            second[same[copies:] if len(same) > copies else same[on_the_change[same]]] = True
    return second


def direction_of(times: Instants) -> int:
    """1 if the rows mostly run forwards, -1 if backwards, and 0 if they are in no order."""
    steps = np.diff(times)
    forward, backward = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return 1 if forward >= 3 * backward else -1 if backward >= 3 * forward else 0
