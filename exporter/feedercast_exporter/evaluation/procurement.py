"""Buying flexibility some days ahead, to each quantile of the forecast: the energy bought, and the need left unmet."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import lru_cache

import numpy as np

from feedercast.alarm import MeterLimits, Rating, load_band
from feedercast.forecast import Forecast
from feedercast.forecast.bundles import Model
from feedercast.series import DAY, HOUR, Source
from feedercast_exporter.evaluation.backtest import forecaster_with
from feedercast_exporter.evaluation.runs import Plan

BOUGHT_TO = (0.5, 0.7, 0.8, 0.9, 0.95, 0.99)


@dataclass(frozen=True)
class Purchase:
    """What came of buying, in every slot, all by which one quantile passed one rating. Import and export add up."""

    rating: str  # "normal" or "firm"
    quantile: float
    need_kwh: float  # by which the load did pass the rating
    bought_kwh: float
    unmet_kwh: float  # the need beyond what was bought for its slot

    @property
    def unmet_percent(self) -> float | None:
        """Of the need, if there was any."""
        return 100 * self.unmet_kwh / self.need_kwh if self.need_kwh else None


@dataclass(frozen=True)
class Procurement:
    """A purchase for each rating and quantile, made `days` before each day of the test by these `models`."""

    days: int
    models: str
    purchases: list[Purchase]


def procure(
    plan: Plan, rating: Rating, days: int, bundles: Sequence[Model], tell: Callable[[str], None]
) -> Procurement:
    """Buy for each local day of the test span, at the day-ahead's time `days` before it.

    Slots in an event or with no load are left out, as their need is not known.
    """
    tell(f"buying for each day, {days} ahead")
    ratings = {name: each for name, each in (("normal", rating), ("firm", rating.firm)) if each and each.has_limit}
    test, models = plan.series.between(plan.start, plan.end), dict[str, None]()
    bought_kw = np.full((len(ratings), len(BOUGHT_TO), 2, len(test)), np.nan)  # the 2 are import and export
    for source, outlook, start in _outlooks(plan, days, bundles):
        leads = slice((start - outlook.origin) // test.step, None)
        slots = slice((start - test.start) // test.step, (outlook.end - test.start) // test.step)
        models |= dict.fromkeys(outlook.models[leads])
        for row, each in enumerate(ratings.values()):
            known = MeterLimits(each, plan.calendar, source, outlook.origin)
            for column, quantile in enumerate(BOUGHT_TO):
                limits = known.ahead(outlook, quantile)
                assert limits
                excess_kw = limits.excess_kw(*load_band(outlook.kw, quantile))
                bought_kw[row, column, :, slots] = excess_kw[:, leads]

    purchases = []
    is_judged = ~(test.event | np.isnan(test.kw) | np.isnan(bought_kw[0, 0, 0]))
    for (name, each), by_quantile in zip(ratings.items(), bought_kw, strict=True):
        limits = MeterLimits(each, plan.calendar, plan.series, plan.end).between(plan.start, plan.end)
        assert limits
        need_kw = limits.excess_kw(test.kw, test.kw)
        for quantile, kw in zip(BOUGHT_TO, by_quantile, strict=True):
            amounts_kw = need_kw, kw, np.maximum(need_kw - kw, 0)
            kwh = (float(amount[:, is_judged].sum()) * test.step / HOUR for amount in amounts_kw)
            purchases.append(Purchase(name, quantile, *kwh))
    return Procurement(days, "+".join(models), purchases)


def _outlooks(plan: Plan, days: int, bundles: Sequence[Model]) -> Iterator[tuple[Source, Forecast, int]]:
    """For each day: what was known when buying, the forecast from then to the day's end, and the day's first slot."""
    calendar = plan.calendar
    forecaster = lru_cache(maxsize=1)(lambda model: forecaster_with(model, calendar, plan.stuck_hours))
    series = plan.weather.kept_in(plan.series) if plan.weather else plan.series
    first, last = calendar.day_of(plan.start), calendar.day_of(plan.end - 1)
    for day in (first + timedelta(number) for number in range((last - first).days + 1)):
        buying_day, (start, end) = day - timedelta(days), calendar.day_span(day)
        if plan.day_ahead_at is None:
            origin = calendar.floor(calendar.day_span(buying_day)[1])
        else:
            origin = calendar.floor(calendar.at(buying_day, plan.day_ahead_at))
        # A bundle that has learnt from load after the origin would flatter the purchase.
        model = next((each for each in reversed(bundles) if each.manifest.training.end.timestamp() <= origin), None)
        source = plan.weather.as_known(series, origin) if plan.weather else series
        if outlook := forecaster(model).outlook(source, origin, math.ceil((end - origin) / DAY)):
            yield source, outlook.between(origin, min(end, plan.end)), max(start, plan.start)
