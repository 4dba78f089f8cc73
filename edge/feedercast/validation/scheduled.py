"""Load that only does as its inputs known ahead say, such as a plant on a schedule, is no fault and no step."""

import numpy as np

from feedercast.series import DAY, Series
from feedercast.validation.finding import Finding
from feedercast.validation.reference import REFERENCE_DAYS

_USUAL_ERRORS = 4  # times the mean distance of the rest of the load from its usual: as far as it goes on any day
_LEFT_SHARE = 0.25  # of a leap, that may be left unexplained: an input's effect is never known exactly
_STANDSTILL_SHARE = 0.05  # of the inputs' range: less is left where a plant that stands still is all the load


def is_scheduled(finding: Finding, series: Series) -> bool:
    """Whether the load in a finding's span is about the usual load plus `series.input_kw`."""
    if finding.part:
        return False
    per_day = DAY // series.step
    first, end = ((time - series.start) // series.step for time in (finding.start, finding.end))
    slots = np.arange(max(first, 0), min(end, len(series)), dtype=np.intp)
    rest_kw = np.where(series.event, np.nan, series.kw - series.input_kw)
    # As (days, slots): the weeks before it, or the series' first weeks if it lies in those.
    since = slots[0] - min(slots[0] // per_day, REFERENCE_DAYS) * per_day
    before = since + np.arange(REFERENCE_DAYS * per_day).reshape(-1, per_day)
    before_kw = np.ma.masked_invalid(np.where(before < len(series), rest_kw.take(before, mode="clip"), np.nan))
    usual_kw = np.ma.median(before_kw, axis=0)  # type: ignore[no-untyped-call]
    left_kw = np.ma.masked_invalid(np.abs(rest_kw[slots] - np.resize(usual_kw.filled(np.nan), len(slots))))
    if not left_kw.count():
        return False
    recent_kw = series.input_kw[since : max(before.max(), slots[-1]) + 1]
    if finding.kind == "stuck":  # a meter may stick at a value that is likely enough, so only the rest's size tells
        return bool(np.abs(before_kw - usual_kw).mean() + left_kw.mean() < _STANDSTILL_SHARE * np.ptp(recent_kw))
    moved_kw = np.abs(series.input_kw[slots, None] - [recent_kw.min(), recent_kw.max()]).max(axis=1).mean()
    leap_kw = abs(finding.kw - finding.usual_kw)
    allowed_kw = max(_USUAL_ERRORS * np.abs(before_kw - usual_kw).mean(), _LEFT_SHARE * leap_kw)
    return bool(not moved_kw < leap_kw / 2 and left_kw.mean() <= allowed_kw)
