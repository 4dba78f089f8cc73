"""Scoring models on the last days of a history of daily totals."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from feedercast.errors import BundleError, HistoryError
from feedercast.forecast.bundles import Bundle
from feedercast.forecast.features import Indices
from feedercast.series import Calendar, Floats
from feedercast_exporter.evaluation.metrics import scores_of
from feedercast_exporter.papers.daily.networks import LEAST_DAYS, DailyNetwork, forecaster_of, require_days
from feedercast_exporter.papers.daily.references import reference_forecasts
from feedercast_exporter.papers.daily.totals import DailyTotals

HORIZONS_DAYS = (1, 7, 10, 30)  # those of Farsi (2020), table 3.4


@dataclass(frozen=True, eq=False)
class DailyForecasts:
    """One model's forecasts in kWh, issued at the start of each test day. Both arrays are (test days, horizon)."""

    model: str
    kwh: Floats
    actual_kwh: Floats  # NaN where a day has no total, or lies past the end

    @property
    def scores(self) -> dict[str, float | None]:
        """Over all leads together, and `first_day_r2` over the first lead alone. None where a score has no meaning."""
        pooled = scores_of(self.actual_kwh.ravel(), self.kwh.reshape(-1, 1))
        first = scores_of(self.actual_kwh[:, 0], self.kwh[:, :1])
        if not (pooled and first):
            raise HistoryError(f"{self.model} gave no finite forecast: check the load with `feedercast read`")
        return {
            "mae_kwh": pooled.mae_kw,
            "rmse_kwh": pooled.rmse_kw,
            "mape_percent": pooled.mape_percent,
            "r2": pooled.r2,
            "first_day_r2": first.r2,
        }


@dataclass(frozen=True, eq=False)
class DailyBacktest:
    """The last `test_days` of `totals` are forecast, by models that are fitted once on the days before them."""

    totals: DailyTotals
    test_days: int

    def __post_init__(self) -> None:
        try:
            require_days(self.past, LEAST_DAYS)
        except HistoryError as error:
            raise HistoryError(f"before the last {self.test_days} days, {error}, or lower --test-days") from None

    @property
    def past(self) -> DailyTotals:
        """The days that may be learnt from."""
        return self.totals.before(len(self.totals) - self.test_days)

    @property
    def origins(self) -> Indices:
        """The test days, as indices of `totals`."""
        return np.arange(len(self.past), len(self.totals))

    def of_reference(self, name: str, horizons_days: Sequence[int]) -> Iterator[DailyForecasts]:
        """For each horizon. One fit serves them all."""
        kwh = reference_forecasts(name, self.past, self.totals, self.origins, max(horizons_days))
        return (self._forecasts(name, kwh[:, :days]) for days in horizons_days)

    def of_network(self, network: DailyNetwork, progress: Callable[[str], None]) -> DailyForecasts:
        """Train the network, and forecast with it."""
        forecaster = network.forecaster(self.past, progress)
        return self._forecasts(network.model, forecaster.predict(self.totals, self.origins))

    def of_bundle(self, name: str, bundle: Bundle, calendar: Calendar) -> DailyForecasts:
        """Raises `BundleError` if the bundle has learnt from a test day."""
        forecaster, first = forecaster_of(bundle), self.totals.date_of(len(self.past))
        if (end := bundle.manifest.training.end).timestamp() > calendar.at(first):
            raise BundleError(
                f"{bundle.name} was trained on load up to {end:%Y-%m-%d %H:%M} UTC, so it has seen what it would be "
                f"tested on: lower --test-days, or train it with --until {first}"
            )
        return self._forecasts(name, forecaster.predict(self.totals, self.origins))

    def _forecasts(self, name: str, kwh: Floats) -> DailyForecasts:
        padded = np.append(self.totals.kwh, np.full(kwh.shape[1], np.nan))
        return DailyForecasts(name, kwh, padded[self.origins[:, None] + np.arange(kwh.shape[1])])
