"""From the times on a local clock to instants, through the hours that it skips and repeats."""

import numpy as np
from numpy.typing import NDArray

from feedercast.history.cells.clocks import Pass
from feedercast.history.notes import Notes
from feedercast.history.spool import NO_OFFSET, Records
from feedercast.series.calendar import DAY, HOUR, Calendar, Instants, iso
from feedercast.series.slots import Mask

_Rows = NDArray[np.intp]
_SUNDAY = 3  # days since 1970, modulo 7
_MONTHS_OF_CHANGE = ("03", "04", "09", "10")


def closes_days_at_midnight(records: Records) -> bool:
    """Whether midnight is the end of its date, written as 24:00 or as a 00:00 that follows 23:00. Makes it 24:00."""
    day, second = records["day"], records["second"]
    midnight, late = second == 0, second >= 22 * HOUR
    same_day = day[1:] == day[:-1]
    beside_late = np.append(False, same_day & late[:-1]) | np.append(same_day & late[1:], False)
    if midnight.any() and beside_late[midnight].mean() > 0.9:
        second[midnight] = DAY
    return bool(np.count_nonzero(second == DAY) > 2 * np.count_nonzero(second == 0))


def to_instants(
    records: Records, zone: Calendar, notes: Notes, *, ends: bool, numbered: bool
) -> tuple[Instants, Records]:
    """The records that name a real instant, and those instants. With `ends`, times name the ends of intervals."""
    local = records["offset"] == NO_OFFSET
    if numbered:
        _count_through_changes(records, zone, ends)
        spare = (records["offset"] == NO_OFFSET) & (records["second"] >= DAY + ends)  # hour 25 of an ordinary day
        if np.nan_to_num(records["values"][spare, 0]).any():
            notes.warn(f"has more periods than the day has in {zone.timezone}; the last are left out: check --timezone")
        records = records[~spare]
        local = records["offset"] == NO_OFFSET
    wall = records["day"].astype(np.int64) * DAY + records["second"]
    if not local.any():
        return wall - records["offset"], records

    # What each time means if the clock stands as it did the day before, and as it does the day after.
    before, after = (wall - (zone.wall(wall + shift) - wall - shift) for shift in (-DAY, DAY))
    fits_before, fits_after = zone.wall(before) == wall, zone.wall(after) == wall
    # An interval that ends as the clock changes may be labelled by the old clock or by the new.
    on_the_change = ends & ~fits_before & (zone.wall(before - 1) == wall - 1)
    instants = np.where(local, np.where(fits_before | ~fits_after, before, after), wall - records["offset"])

    repeated = local & (before < after) & (fits_before | on_the_change) & fits_after
    for day in np.unique((wall[repeated] + DAY // 2) // DAY).tolist():
        rows = np.flatnonzero(repeated & ((wall + DAY // 2) // DAY == day))
        second = _second_pass(records, wall, rows, on_the_change[rows], notes)
        instants[rows] = np.where(second, after[rows], before[rows])
        if (
            not (second & ~on_the_change[rows]).any()
            and len(set(wall[rows])) == len(rows)
            and wall.max() > wall[rows].max()
        ):
            notes.warn(
                f"{zone.timezone} repeats an hour on {iso(wall[rows[0]])[:10]} but the file does not, "
                "which leaves a gap: check --timezone, or give --file-timezone if its clock never changes",
                "no repeat",
            )

    skipped = local & ~(fits_before | fits_after | on_the_change)
    valued = np.nan_to_num(records["values"][:, 0]) != 0  # a skipped hour is often filled with zero
    for row in np.flatnonzero(local & on_the_change & ~fits_after).tolist():
        rivals = (instants == instants[row]) & (wall != wall[row])
        skipped[row if valued[rivals].any() else rivals] = True
    if (skipped & valued).any():
        notes.warn(
            f"has a value for {iso(wall[skipped & valued][0])[:16].replace('T', ' ')}, which {zone.timezone} skips, so "
            f"it is left out: check --timezone{'' if ends else ' and --label'}, "
            "or give --file-timezone if its clock never changes",
            "skipped",
        )
    _warn_of_foreign_change(np.unique(wall[local & (before == after)]), zone, notes)
    return instants[~skipped], records[~skipped]


def _count_through_changes(records: Records, zone: Calendar, ends: bool) -> None:
    """Where a day's periods run straight from 1 to 23 or 25 hours, count them from midnight, whatever the clock does."""
    days = np.unique(records["day"]).astype(np.int64)
    midnights = zone.from_wall(days * DAY)
    lengths = zone.from_wall((days + 1) * DAY) - midnights
    for day, midnight, length in zip(
        *(part[lengths != DAY].tolist() for part in (days, midnights, lengths)), strict=True
    ):
        rows = (records["day"] == day) & (records["offset"] == NO_OFFSET)
        seconds = np.unique(records["second"][rows & ~np.isnan(records["values"][:, 0])])
        if len(seconds) < 2:
            continue
        reaches = seconds[-1] + (not ends)
        if reaches > DAY if length > DAY else reaches <= length and len(set(np.diff(seconds))) == 1:
            records["offset"][rows & (records["second"] + (not ends) <= length)] = day * DAY - midnight
            records["second"][rows & (records["offset"] == NO_OFFSET)] = 2 * DAY


def _second_pass(records: Records, wall: Instants, rows: _Rows, on_the_change: Mask, notes: Notes) -> Mask:
    """Which of these rows, all in one repeated hour, belong to its second time round."""
    marked_second, unmarked = records["turn"][rows] == Pass.SECOND, records["turn"][rows] == Pass.UNMARKED
    if marked_second.any() or not unmarked.any():  # a lone "DST" is no help: publishers put it on either hour
        return np.asarray(marked_second | (unmarked & on_the_change & ~np.isin(wall[rows], wall[rows[marked_second]])))

    steps = np.diff(wall)
    forward, backward = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if min(forward, backward) > 0.25 * (forward + backward):
        notes.warn("its rows are in no order, so the two hours of an autumn clock change may be swapped", "unordered")
    order = np.arange(len(rows))[:: -1 if backward > forward else 1]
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


def _warn_of_foreign_change(wall: Instants, zone: Calendar, notes: Notes) -> None:
    """Just one hour missing, early on a Sunday in spring, is what another zone's clock change looks like."""
    gaps = np.diff(wall)
    for row in (np.flatnonzero(gaps[1:] == gaps[:-1] + HOUR) + 1).tolist():
        day, second = divmod(int(wall[row] + gaps[row - 1]), DAY)
        if day % 7 == _SUNDAY and second < 4 * HOUR and iso(day * DAY)[5:7] in _MONTHS_OF_CHANGE:
            notes.warn(
                f"skips an hour on {iso(day * DAY)[:10]}, as a clock change would, "
                f"but {zone.timezone} has none then: check --timezone",
                "foreign",
            )
