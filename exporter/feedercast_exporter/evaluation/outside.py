"""Forecasts that were made elsewhere, laid out by slot and lead as ours are, so that they can be scored beside them."""

import numpy as np

from feedercast.forecast import HORIZON_HOURS, LOG_ODDS, QUANTILES
from feedercast.forecast.features import Indices
from feedercast.history import IssuedRows, Notes
from feedercast.series import HOUR, Floats, iso
from feedercast_exporter.evaluation.backtest import Backtest, against_load
from feedercast_exporter.evaluation.runs import Plan
from feedercast_exporter.report.numbers import kilowatts

_OTHER_UNIT = 100  # no forecast is off by this factor, and units differ by ten times more


def as_backtest(rows: IssuedRows, plan: Plan, notes: Notes) -> Backtest:
    """The rows for the test span, with NaN at every other lead and quantile. Raises `HistoryError`.

    A row's origin is the start of the slot in which it was issued. Of several issues in one slot, the last counts.
    """
    step, leads = plan.calendar.step, HORIZON_HOURS * HOUR // plan.calendar.step
    slot, origin, kw = _in_slots(rows, plan, notes)
    lead = slot - origin + 1
    is_tested = (slot >= 0) & (slot < (plan.end - plan.start) // step)
    if beyond := np.count_nonzero(is_tested & (lead > leads)):
        notes.warn(f"{beyond:,} of its forecasts reach past {HORIZON_HOURS} hours, and are not scored")
    is_kept = is_tested & (lead <= leads)
    by_lead = np.full(((plan.end - plan.start) // step, leads, len(QUANTILES)), np.nan)
    by_lead[slot[is_kept], lead[is_kept] - 1] = _at_our_levels(kw[is_kept], rows.levels)
    result = against_load(plan.series, plan.calendar, plan.start, np.arange(1, leads + 1), by_lead, plan.stuck_hours)

    actual_kw = np.abs(result.actual[slot[is_kept]])
    if np.isnan(actual_kw).all():
        raise notes.refusal(
            f"its forecasts are for {iso(rows.time.min())} to {iso(rows.time.max())}, and none that is at most "
            f"{HORIZON_HOURS} hours ahead is for a load in the test, from {iso(plan.start)} to {iso(plan.end)}: "
            "check its times, and the days that are tested"
        )
    theirs_kw, load_kw = np.abs(kw[is_kept, rows.levels.index(0.5)]).mean(), float(np.nanmean(actual_kw))
    if min(theirs_kw, load_kw) > 0 and not 1 / _OTHER_UNIT < theirs_kw / load_kw < _OTHER_UNIT:
        raise notes.refusal(
            f"it forecasts about {kilowatts(theirs_kw)} kW for a load of {kilowatts(load_kw)} kW, "
            "as if in another unit: head its column with the unit, as 'p50 (MW)'"
        )
    return result


def _in_slots(rows: IssuedRows, plan: Plan, notes: Notes) -> tuple[Indices, Indices, Floats]:
    """Each forecast's slot and origin, counted from the test's start, and its quantiles, in order of issue.

    Rows that are finer than a slot are averaged, where they fill it.
    """
    step = plan.calendar.step
    spacing = int(np.gcd.reduce(rows.time - rows.time[0]))
    if spacing in (HOUR // 2, HOUR) and spacing > step:
        raise notes.refusal(f"has a row every {spacing // 60} minutes: backtest in slots of that length (step)")
    seconds = int(np.gcd(spacing, step))  # that a row stands for
    if (rows.time[0] - plan.start) % seconds:
        raise notes.refusal(f"{iso(rows.time[0])} is inside a slot: give each slot's start, and check the time zone")
    distinct, first, place = np.unique(np.column_stack((rows.issued, rows.time)), True, True, axis=0)
    repeated_kw = rows.kw[first[place.ravel()]]
    if (differs := (np.nan_to_num(rows.kw) != np.nan_to_num(repeated_kw)).any(axis=1)).any():
        time, issued = (iso(each[differs.argmax()]) for each in (rows.time, rows.issued))
        raise notes.refusal(f"has different forecasts for {time}, issued at {issued}: keep one meter and model")
    distinct[:, 1] = (distinct[:, 1] - plan.start) // step
    pairs, starts, counts = np.unique(distinct, return_index=True, return_counts=True, axis=0)
    is_whole = counts == step // seconds
    kw = np.add.reduceat(rows.kw[first], starts) / counts[:, None]
    return pairs[is_whole, 1], (pairs[is_whole, 0] - plan.start) // step, kw[is_whole]


def _at_our_levels(kw: Floats, levels: tuple[float, ...]) -> Floats:
    """(rows, QUANTILES), with NaN for those that are not given.

    If some are given that we lack, such as p25, ours that lie between given ones are interpolated by their log-odds.
    """
    theirs, ours = np.log(np.array(levels) / (1 - np.array(levels))), np.full((len(kw), len(QUANTILES)), np.nan)
    for column, level in enumerate(QUANTILES):
        if level in levels:
            ours[:, column] = kw[:, levels.index(level)]
        elif levels[0] < level < levels[-1] and not set(levels) <= set(QUANTILES):
            above = int(np.searchsorted(levels, level))
            share = (LOG_ODDS[column] - theirs[above - 1]) / (theirs[above] - theirs[above - 1])
            ours[:, column] = (1 - share) * kw[:, above - 1] + share * kw[:, above]
    return ours
