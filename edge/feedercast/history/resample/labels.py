"""Whether a row's time names the start or the end of its interval, where no heading and no option says."""

from typing import NamedTuple

import numpy as np

from feedercast.history.records.spool import NO_OFFSET, Records
from feedercast.history.records.times import Convention
from feedercast.history.resample.intervals import usual_interval, without_jitter
from feedercast.history.resample.repeated_hour import direction_of
from feedercast.series.calendar import DAY, HOUR, Calendar, Instants

_SHORTEST_INTERVAL = 300  # rows that are closer are samples, for which one interval either way hardly moves a slot


class Verdict(NamedTuple):
    """`doubt`, if there is any, is what suggests ends without showing them."""

    ends: bool
    doubt: str = ""


def closes_days_at_midnight(records: Records) -> bool:
    """Whether midnight is the end of its date, written as 24:00 or as a 00:00 that follows 23:00. Makes it 24:00."""
    day, second = records["day"], records["second"]
    midnight, late = second == 0, second >= 22 * HOUR
    same_day = day[1:] == day[:-1]
    beside_late = np.append(False, same_day & late[:-1]) | np.append(same_day & late[1:], False)
    if midnight.any() and beside_late[midnight].mean() > 0.9 and direction_of(second):
        second[midnight] = DAY
    return bool(np.count_nonzero(second == DAY) > 2 * np.count_nonzero(second == 0))


def judge_label(first: Records, last: Records, convention: Convention, zone: Calendar, site: Calendar) -> Verdict:
    """From a meter's `first` and `last` records. `zone` is the clock of times with no offset.

    Exports are cut at midnight, so a first time just after it and a last time on it are the ends of intervals.
    """
    records = np.concatenate([first, last])
    wall = without_jitter(records["day"].astype(np.int64) * DAY + records["second"])
    local, times = records["offset"] == NO_OFFSET, np.unique(wall)
    if len(times) < 2:
        return Verdict(ends=False)
    interval, is_regular = usual_interval(times)
    if not is_regular or not _SHORTEST_INTERVAL <= interval <= HOUR:
        return Verdict(ends=False)
    if _ends_as_the_clock_is_put_forward(np.unique(wall[local]), interval, zone):
        return Verdict(ends=True)

    outer = [wall.argmin(), wall.argmax()]
    written = wall[outer]
    instants = np.where(local[outer], zone.from_wall(written), written - records["offset"][outer])
    on_clocks = [(written % DAY).tolist(), (site.wall(instants) % DAY).tolist()]
    is_cut_in_utc = instants[0] % DAY == 0  # hourly starts then look like ends, on a clock that is an hour ahead
    may_be_starts = is_cut_in_utc or any(opens == 0 or closes == DAY - interval for opens, closes in on_clocks)
    has_both_signs = [interval, 0] in on_clocks and on_clocks[0] != [0, DAY - interval]
    if convention.is_clean and (may_be_starts or interval == HOUR or not has_both_signs):
        return Verdict(ends=False)
    if has_both_signs and (may_be_starts or convention.is_clean):
        return Verdict(ends=False, doubt="starts just after midnight and ends at midnight")
    if has_both_signs or may_be_starts:
        return Verdict(ends=has_both_signs)
    if any(opens == interval for opens, _ in on_clocks):
        return Verdict(ends=False, doubt="starts just after midnight")
    return Verdict(ends=False, doubt="ends at midnight" if any(closes == 0 for _, closes in on_clocks) else "")


def _ends_as_the_clock_is_put_forward(wall: Instants, interval: int, zone: Calendar) -> bool:
    """Whether a row at 02:00, which the clock skips, is followed by one at 03:15. Only an end can be written so."""
    if interval >= HOUR:  # 04:00 after 02:00 is also what the next zone to the east writes
        return False
    is_skipped = zone.wall(zone.from_wall(wall)) != wall
    return bool((is_skipped[:-1] & (wall[:-1] % HOUR == 0) & (np.diff(wall) == HOUR + interval)).any())
