"""Taking in forecasts that were made elsewhere, on `<meter>/outside/<name>`, and keeping those that are needed."""

import re

import numpy as np

from feedercast.forecast.hindcasts import HINDCAST_DAYS, RECENT_EVERY, daily_origins, recent_origins
from feedercast.forecast.result import HORIZON_HOURS, MEDIAN, OutsideForecast, all_quantiles, standing_at
from feedercast.ingest.outside import OutsidePoints, decode
from feedercast.ingest.payload import PayloadError, quote
from feedercast.series.calendar import DAY, HOUR, Calendar, iso
from feedercast.store.forecasts import OutsideForecasts

MOST_NAMES = 4  # for one meter
_NAME = re.compile(r"[A-Za-z0-9._-]{1,40}")
_SHORTEST_LIFE, _LONGEST_LIFE = 3 * HOUR, 36 * HOUR
_LIFE_KEPT_SHARE = 0.75  # of the last one's, so that a correction sent at once does not shorten a daily forecast's
_HINDCAST_LAG = 4 * DAY  # at most, from a daily hindcast's origin until it is first used


class MeterOutside:
    """One meter's outside forecasts. Times are seconds since the epoch."""

    def __init__(self, store: OutsideForecasts, meter: str, calendar: Calendar) -> None:
        self._store, self._meter, self._calendar = store, meter, calendar

    def in_use(self, now: float) -> dict[str, list[OutsideForecast]]:
        """By name, those of each that is not stale, or has been so for under a day and is still worth a warning."""
        return {name: each for name, each in self._store.of(self._meter).items() if now < each[-1].stale_at + DAY}

    def receive(self, name: str, payload: bytes, origin: int, now: float) -> None:
        """Keep a forecast for use from `origin`, the next that the meter is forecast from. Raises `PayloadError`.

        What it says of earlier slots is dropped, so it earns nothing by hindsight. An empty payload forgets the name.
        """
        if not _NAME.fullmatch(name):
            raise PayloadError(f"the name {quote(name)} is not up to 40 letters, digits, dots, hyphens and underscores")
        kept = self._store.of(self._meter)
        for other in list(kept):
            is_gone = kept[other][-1].origin < origin - HINDCAST_DAYS * DAY - _HINDCAST_LAG
            if is_gone or (other == name and not payload):
                self._store.forget(self._meter, other, kept.pop(other))
        if not payload:
            return
        if name not in kept and len(kept) >= MOST_NAMES:
            cure = f"send an empty message for one of {', '.join(kept)}"
            raise PayloadError(f"a meter takes forecasts under {MOST_NAMES} names: {cure}", "too-large")
        points = decode(payload, self._calendar.zone, self._calendar.step)
        earlier = [each for each in kept.get(name, ()) if each.origin <= origin]  # any others are of a wrong clock
        if forecast := self._forecast_of(points, origin, now, earlier[-1] if earlier else None):
            self._store.forget(self._meter, name, self._unneeded(kept.get(name, []), origin))
            self._store.put(self._meter, name, forecast)

    def _forecast_of(
        self, points: OutsidePoints, origin: int, now: float, last: OutsideForecast | None
    ) -> OutsideForecast | None:
        """None if a newer one is in hand. The last one stands for slots that this one leaves out."""
        step = self._calendar.step
        made = int(min(points.issued or points.times[0], now))
        if last and made < last.made:
            return None
        count = (HORIZON_HOURS * HOUR + _LONGEST_LIFE) // step
        kw = all_quantiles(points.levels, points.in_slots(origin, count, step))
        is_left_out = np.isnan(kw[:, MEDIAN])
        if is_left_out.all():
            span = f"{iso(points.times[0])} to {iso(points.times[-1])}"
            raise PayloadError(f"its points, from {span}, cover no slot of the days from {iso(origin)}", "late")
        life = _LONGEST_LIFE
        if last:
            last_life = last.stale_at - last.made
            life = max(2 * (made - last.made), int(_LIFE_KEPT_SHARE * last_life)) if made > last.made else last_life
        if last and origin < last.stale_at:
            kw[is_left_out] = last.from_origin(origin, count, step)[is_left_out]
        kw = kw[: np.flatnonzero(~np.isnan(kw[:, MEDIAN]))[-1] + 1]
        stale_at = made + min(max(life, _SHORTEST_LIFE), _LONGEST_LIFE)
        return OutsideForecast(origin, kw.astype(np.float32), made, stale_at)

    def _unneeded(self, forecasts: list[OutsideForecast], origin: int) -> list[OutsideForecast]:
        """Those that no hindcast will read, once there is a newer one from `origin`."""
        calendar, latest = self._calendar, origin - self._calendar.step
        origins = [latest, *daily_origins(calendar, latest), *daily_origins(calendar, latest + _HINDCAST_LAG)]
        origins += [*recent_origins(calendar, latest), *recent_origins(calendar, latest + RECENT_EVERY)]
        needed = [standing_at(forecasts, each) for each in origins if each < origin]
        return [forecast for forecast in forecasts if forecast not in needed]
