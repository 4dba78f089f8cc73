"""The networks of Farsi (2020) on daily totals: sections 2.2.5 and 3.1.2. Each horizon has a network of its own."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numpy as np

from feedercast.errors import BundleError, ConfigError, HistoryError
from feedercast.forecast import LoadRange, Run
from feedercast.forecast.bundles import DAY_MINUTES, FORMATS, Bundle, WindowLayout, self_test, sha256
from feedercast.forecast.features import Indices
from feedercast.series import Calendar, Floats
from feedercast_exporter.papers.daily.totals import WEEK, DailyTotals
from feedercast_exporter.training.catalogue import CATALOGUE
from feedercast_exporter.training.checkpoint import Checkpoint
from feedercast_exporter.training.plain_rules import Contest, mean_error
from feedercast_exporter.training.settings import Schedule, Values
from feedercast_exporter.training.task import Task, deadline_after

NETWORKS = ("plcnet", "plain-lstm", "serial-cnn-lstm")
LEAST_DAYS = 8 * WEEK  # to learn from, beside one window and one horizon

_OF_SLOTS = ("horizon_hours", "lookback_hours", "weather")


@dataclass(frozen=True)
class DailyNetwork:
    """One of `NETWORKS` for one horizon, and the terms of its training. It reads as many days, but at least a week."""

    model: str
    horizon_days: int
    settings: Values
    seed: int = 0
    max_minutes: float | None = None

    def __post_init__(self) -> None:
        if self.model not in NETWORKS:
            raise ConfigError(f"{self.model} cannot be trained on daily totals: use one of {', '.join(NETWORKS)}")
        if given := [name for name in _OF_SLOTS if name in self.settings]:
            raise ConfigError(f"daily totals have no {given[0]}: they read load alone, and take --horizon-days")

    def task(self, totals: DailyTotals) -> Task:
        """Made ready to learn from all of `totals`. Every eighth day validates, which rotates through the weekdays."""
        from feedercast_exporter.papers.windowed import min_max, task_of_arrays  # TensorFlow is slow to load

        lookback, known = max(WEEK, self.horizon_days), ~np.isnan(totals.kwh)
        require_days(totals, LEAST_DAYS + lookback + self.horizon_days)
        entry, channel = CATALOGUE[self.model], min_max("load", totals.kwh[known])
        code, settings = entry.code, entry.settings(self.settings)
        assert isinstance(settings, Schedule)
        layout = WindowLayout(lookback=lookback, leads=self.horizon_days, channels=(channel,), target=channel)
        return task_of_arrays(
            layout,
            lambda origins: {"window": channel.scaled(totals.windows(origins, lookback))[:, :, None]},
            partial(code.network, settings),
            code.recipe_of(settings, lookback),
            settings,
            load=channel.scaled(totals.kwh),
            origins=np.arange(lookback, len(totals)),
            held_out=np.arange(len(totals))[::-1] % 8 == 3,
            outputs=self.horizon_days,
        )

    def forecaster(self, totals: DailyTotals, progress: Callable[[str], None]) -> "DailyForecaster":
        """Trained on all of `totals`, and left in Keras."""
        task = self.task(totals)
        from feedercast_exporter.training.fit import fit
        from feedercast_exporter.training.framework import runner

        assert task.layout.kind == "window"
        return DailyForecaster(
            task.layout, runner(fit(task, self.seed, deadline_after(self.max_minutes), progress).network)
        )

    def bundle(
        self,
        totals: DailyTotals,
        calendar: Calendar,
        progress: Callable[[str], None],
        checkpoint: Path,
        keep_poor: bool,
    ) -> bytes:
        """Trained on all of `totals`, as a bundle's bytes. It resumes from the file `checkpoint`.

        A network that loses to a plain rule raises `BundleError`, unless `keep_poor` is given.
        """
        task = self.task(totals)
        from feedercast_exporter.training.export import bundle_of, training_record
        from feedercast_exporter.training.fit import fit

        fingerprint = sha256(repr((self.model, self.settings, self.seed, task.layout)).encode() + totals.kwh.tobytes())
        fitted = fit(task, self.seed, deadline_after(self.max_minutes), progress, Checkpoint(checkpoint, fingerprint))
        start, end = (datetime.fromtimestamp(calendar.at(totals.date_of(index)), UTC) for index in (0, len(totals)))

        def judge(run: Run) -> dict[str, float]:
            if not keep_poor:
                _contest(task, totals, run).refuse_loser(self.model)
            return {}

        return bundle_of(
            task,
            fitted,
            judge,
            progress,
            model=self.model,
            step_minutes=DAY_MINUTES,
            unit="kWh",
            timezone=calendar.timezone,
            **dict.fromkeys(("holidays", "latitude", "longitude")),
            inputs={},
            training=training_record(fitted, start, end, self.seed, self.settings),
        )


@dataclass(frozen=True)
class DailyForecaster:
    """A trained network, under Keras or one of the gateway's runtimes."""

    layout: WindowLayout
    run: Run

    def predict(self, totals: DailyTotals, origins: Indices) -> Floats:
        """kWh (origins, horizon), from each origin's own day on. Only the days before an origin are read."""
        window = self.layout.channels[0].scaled(totals.windows(origins, self.layout.lookback))
        kwh = self.layout.target.unscaled(self.run({"window": window[:, :, None]}))
        for row, origin in zip(kwh, origins.tolist(), strict=True):
            row[:] = row.clip(*LoadRange.of(totals.before(origin).kwh).likely)
        return kwh


def _contest(task: Task, totals: DailyTotals, run: Run) -> Contest:
    assert task.layout.kind == "window"
    origins, ahead = np.arange(task.layout.lookback, len(totals)), np.arange(task.layout.leads)
    held_out_kwh = np.append(np.where(task.held_out, totals.kwh, np.nan), np.full(len(ahead), np.nan))
    actual = held_out_kwh[origins[:, None] + ahead]  # (origins, horizon)
    last_week = totals.windows(origins, WEEK)
    rules = {"the last day": last_week[:, -1:], "last week": last_week[:, ahead % WEEK]}
    return Contest(
        mean_error(DailyForecaster(task.layout, run).predict(totals, origins), actual),
        {rule: mean_error(kwh, actual) for rule, kwh in rules.items()},
        int(np.sum(~np.isnan(held_out_kwh))),
        float(np.nanmax(totals.kwh) - np.nanmin(totals.kwh)),
        "kWh",
    )


def forecaster_of(bundle: Bundle) -> DailyForecaster:
    """A bundle of `train --step day`, after its self-test. Raises `BundleError` for any other."""
    manifest = bundle.manifest
    if manifest.step_minutes != DAY_MINUTES or manifest.layout.kind != "window":
        raise BundleError(f"{bundle.name} is for slots of {manifest.step_minutes} minutes: leave out --step day")
    return DailyForecaster(manifest.layout, self_test(bundle, FORMATS[0])[0])


def require_days(totals: DailyTotals, least: int) -> None:
    """Raise `HistoryError` unless at least so many days have a total."""
    if (known := int(np.sum(~np.isnan(totals.kwh)))) < least:
        raise HistoryError(f"there are {known} whole days to learn from: give at least {least}")
