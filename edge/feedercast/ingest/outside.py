"""Someone else's forecast, shaped as `forecast/rolling`: `{"points": [{"time": ..., "p50": ...}]}`."""

import re
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from feedercast.ingest.payload import PayloadError, parse_json, quote, to_number
from feedercast.ingest.timestamps import TimeReader
from feedercast.series.calendar import DAY, HOUR
from feedercast.series.slots import Floats

MOST_DAYS = 16  # as our own outlook
_MOST_POINTS = MOST_DAYS * 96
_MOST_KW = 1e12
_QUANTILE = re.compile(r"p(0[1-9]|[1-9][0-9])")
_SAMPLE_SECONDS = 300  # a slot is the mean of the points that stand at this interval within it


@dataclass(frozen=True, eq=False)
class OutsidePoints:
    """Mean power over `seconds` from each of `times`, which are in order. Times are seconds since the epoch."""

    issued: float | None
    times: Floats
    seconds: float
    levels: tuple[float, ...]  # of its quantiles; 0.5 is one of them
    kw: Floats  # (points, levels)

    def in_slots(self, start: int, count: int, step: int) -> Floats:
        """(count, levels) for the slots of `step` seconds from `start`. NaN for those that it does not wholly cover."""
        instants = start + np.arange(_SAMPLE_SECONDS / 2, count * step, _SAMPLE_SECONDS)
        standing = np.searchsorted(self.times, instants, side="right") - 1
        is_covered = (standing >= 0) & (instants < self.times[standing] + self.seconds)
        kw: Floats = np.where(is_covered[:, None], self.kw[standing], np.nan).reshape(count, -1, len(self.levels))
        means: Floats = kw.mean(axis=1)
        return means


def decode(payload: bytes, zone: tzinfo, step: int) -> OutsidePoints:
    """Raises `PayloadError`. Local times are in `zone`, and a single point lasts `step` seconds unless it says."""
    document = parse_json(payload)
    if not isinstance(document, dict) or not isinstance(points := document.get("points"), list) or not points:
        raise PayloadError('it has no "points": shape it as forecast/rolling')
    if len(points) > _MOST_POINTS:
        raise PayloadError(f"{len(points)} points, over the limit of {_MOST_POINTS}", "too-large")
    reader = TimeReader(zone, live=False)
    by_time: dict[float, dict[str, object]] = {}
    for point in points:
        if not isinstance(point, dict) or (time := reader.read(point.get("time"), None)) is None:
            raise PayloadError(f"the point {quote(point)} has no time that can be read", "no-time")
        if not abs(to_number(point.get("p50"))) < _MOST_KW:
            raise PayloadError(f"a point's p50 is {quote(point.get('p50'))}, and not a load in kW")
        if by_time.setdefault(time, point) != point:
            raise PayloadError(f"two points have the time {quote(point['time'])}")
    times = np.array(sorted(by_time))
    if times[-1] - times[0] > MOST_DAYS * DAY:
        raise PayloadError(f"its points span more than the limit of {MOST_DAYS} days", "too-large")

    names = list(filter(_QUANTILE.fullmatch, points[0]))
    kw = np.array([[to_number(by_time[time].get(name)) for name in names] for time in times.tolist()])
    is_whole = (np.abs(kw) < _MOST_KW).all(axis=0)  # a quantile that any point lacks is passed over
    levels = tuple(int(name[1:]) / 100 for name, whole in zip(names, is_whole, strict=True) if whole)

    seconds = min(np.diff(times).min(), HOUR) if len(times) > 1 else step
    if "step_minutes" in document and not 0 < (seconds := 60 * to_number(document["step_minutes"])) <= HOUR:
        raise PayloadError(f"its step_minutes is {quote(document['step_minutes'])}: it may be up to 60")
    issued = TimeReader(zone, live=False).read(document.get("issued"), None)
    return OutsidePoints(issued, times, float(seconds), levels, kw[:, is_whole])
