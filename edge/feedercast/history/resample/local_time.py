"""From the times on a local clock to instants, through the hours that it skips and repeats."""

import numpy as np

from feedercast.history.notes import Notes
from feedercast.history.records.spool import NO_OFFSET, Records
from feedercast.history.resample.clock_check import ClockCheck
from feedercast.history.resample.repeated_hour import second_pass
from feedercast.series.calendar import DAY, HOUR, Calendar, Instants, iso
from feedercast.series.slots import Floats, Mask

_STRAIGHT = 1e-4  # a value that is within this share of its neighbours' mean was interpolated
_RARE = 0.05  # unless more than this share of all values are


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
