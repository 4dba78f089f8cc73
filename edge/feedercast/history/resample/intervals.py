"""The interval that each row stands for: how long it is, which end its time names, and which row if several."""

from typing import NamedTuple

import numpy as np

from feedercast.history.detect.times import Convention
from feedercast.history.notes import Notes
from feedercast.history.records.spool import NO_OFFSET, Records
from feedercast.history.resample.local_time import direction_of
from feedercast.series.calendar import DAY, HOUR, Calendar, Instants, iso
from feedercast.series.slots import Mask

_QUARTER = 900  # also how long an irregular sample stands, as it does live by default
_JITTER = 1 / 15  # of the grid: a minute in a quarter of an hour
_SETTLED_ROWS, _SETTLED_SECONDS = 12, 12 * HOUR

_SHORTEST_INTERVAL = 300  # rows that are closer are samples, for which one interval either way hardly moves a slot

MOST_CORRECTIONS = 0.2  # if a larger share of the times have two values, they are not of one meter


def without_jitter(instants: Instants) -> Instants:
    """Times such as 00:14:59 and 00:30:02 on the grid that nearly all of them are close to."""
    distinct = np.unique(instants)
    if len(distinct) < 2 or not (distinct % _SHORTEST_INTERVAL).any():
        return instants
    interval = round(float(np.median(np.diff(distinct))) / 60) * 60
    if not interval:
        return instants
    grid = int(np.gcd(interval, _QUARTER))
    nearest = (instants + grid // 2) // grid * grid
    close = np.abs(instants - nearest) <= _JITTER * grid
    return np.where(close, nearest, instants) if close.mean() > 0.9 else instants


def usual_interval(instants: Instants) -> tuple[int, bool]:
    """The usual spacing of sorted, distinct instants, and whether they keep to it."""
    gaps = np.diff(instants)
    spacings, counts = np.unique(gaps, return_counts=True)
    regular = bool(3 * counts.max() >= len(gaps))
    return int(spacings[counts.argmax()] if regular else np.median(gaps)), regular


def rows_that_count(instants: Instants, valued: Mask) -> Mask:
    """All rows, unless the load keeps a longer interval of its own, in a table laid out for finer columns."""
    gaps = np.diff(instants[valued])
    if len(gaps) < 4 * _SETTLED_ROWS or valued.mean() > 0.6:
        return np.ones_like(valued)
    usual = np.median(gaps)
    is_slower = usual_interval(instants)[0] < usual <= HOUR and np.mean(gaps == usual) > 0.9
    return valued if is_slower else np.ones_like(valued)


def row_lengths(instants: Instants, *, ends: bool, samples: bool) -> Instants:
    """Seconds from each instant, or with `ends` up to it. A missing row is a gap, not a longer interval.

    A file may change its interval, as many did from an hour to a quarter.
    Irregular `samples` of power stand until the next.
    """
    if ends:
        return row_lengths(-instants[::-1], ends=False, samples=samples)[::-1]
    usual, regular = usual_interval(instants)
    gaps = np.diff(instants)
    if not regular:
        longest = max(usual * 3 // 2, _QUARTER * samples)
        return np.append(np.where(gaps <= longest, gaps, longest if samples else usual), usual)

    run = np.append(0, np.cumsum(gaps[1:] != gaps[:-1]))
    rows = np.bincount(run)[run]
    settled = np.flatnonzero((rows >= _SETTLED_ROWS) & (rows * gaps >= _SETTLED_SECONDS) | (rows > 2) & (gaps == usual))
    if not len(settled):
        return np.append(np.minimum(gaps, usual), usual)
    following = np.searchsorted(settled, np.arange(len(gaps)))
    earlier, later = gaps[settled[np.maximum(following - 1, 0)]], gaps[settled[np.minimum(following, len(settled) - 1)]]
    lengths = np.where((gaps == earlier) | (gaps == later), gaps, np.minimum(gaps, np.minimum(earlier, later)))
    return np.append(lengths, lengths[-1])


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


def one_per_instant(instants: Instants, records: Records, notes: Notes, advice: str) -> tuple[Instants, Records]:
    """Of the rows for one instant, the last that has a value of the best quality stands, as a correction.

    Rows of different names must not disagree: the refusal is then `advice`.
    """
    if (np.diff(instants) > 0).all():
        return instants, records
    has_value = ~np.isnan(records["values"])
    order = np.lexsort((records["quality"], has_value.any(axis=1), has_value[:, 0], instants))
    instants, records = instants[order], records[order]
    values, repeats = records["values"][:, 0], instants[1:] == instants[:-1]
    conflicts = repeats & ~np.isnan(values[:-1]) & ~np.isclose(values[:-1], values[1:], rtol=1e-9, atol=0)
    if count := np.count_nonzero(conflicts):
        first = iso(instants[1:][conflicts][0])
        if (conflicts & (np.diff(records["name"]) != 0)).any():
            raise notes.refusal(advice or "holds several meters: pick one with --meter or --meter-value")
        if count > max(2, MOST_CORRECTIONS * len(instants)):
            raise notes.refusal(
                f"has different values for the same times, from {first}: if it holds several meters, give "
                "--meter-column and --meter-value; if several tables, give --sheet and the number of one; "
                "if the hour has its own column, give --time-column DATE,HOUR"
            )
        notes.warn(f"rows that correct an earlier one: {count}, from {first}; the later row stands", "conflicts")
    last = np.append(~repeats, True)
    return instants[last], records[last]
