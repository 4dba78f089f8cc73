"""The tables in docs/peaks.md: python -m benchmarks.peaks DATA_FOLDER WORK_FOLDER [PART]...

The data folder holds `uk_national.csv`, `series.csv` (name, timezone, country, latitude, longitude, test_days) and a
clean file for each series. Bundles and forecasts are kept in the work folder, so a run that is stopped carries on;
empty it after a change to the code. The parts are paper, gateway, calibration and cost. Exits 1 if a target is missed.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from datetime import date
from functools import cache, partial
from pathlib import Path

import click
import numpy as np

from benchmarks.real_series import RealSeries, real_series
from benchmarks.tables import markdown
from feedercast.forecast.bundles.file import FORMATS, Bundle, load_bundle
from feedercast.forecast.bundles.layouts.peak import PeakLayout
from feedercast.forecast.bundles.model import Model, open_model
from feedercast.forecast.features.daily import DailyFeatures
from feedercast.forecast.features.frame import frame_of
from feedercast.forecast.forecaster import Forecaster
from feedercast.forecast.peak.forecaster import PeakForecaster
from feedercast.forecast.peak.overload import Limits, overload_risk
from feedercast.forecast.result import MEDIAN, P10, P90, QUANTILE_NAMES, Forecast
from feedercast.history import read_history
from feedercast.series.calendar import DAY, Calendar
from feedercast_exporter.evaluation.backtest import last_days, training_end
from feedercast_exporter.evaluation.peaks.runs import (
    Peaks,
    Rolling,
    alone,
    as_published,
    days_to_score,
    persistence,
    read_off,
    rolling_of,
)
from feedercast_exporter.evaluation.peaks.scores import PeakScores, compare
from feedercast_exporter.evaluation.references.backtest import point_backtest
from feedercast_exporter.evaluation.references.catalogue import REFERENCES
from feedercast_exporter.evaluation.runs import Plan
from feedercast_exporter.training.train import train

PAPER = {  # tables 4 and 5: the size's MAPE, and the share of days timed within two slots
    "persistence": (4.38, 79.4),
    "peak-arima": (3.85, None),
    "peak-hr-gam": (2.43, 82.6),
    "peak-lr-gam gaussian": (2.26, 79.1),
    "peak-lr-gam t": (1.92, 79.1),
    "peak-lr-gam gev": (2.67, 79.1),
    "peak-mr-gam gaussian": (1.42, 79.4),
    "peak-mr-gam t": (1.41, 79.4),
    "peak-mr-gam gev": (1.52, 79.4),
    "peak-hr-nn": (1.47, 81.8),
    "peak-lr-nn": (2.11, 83.2),
    "peak-mr-cnn": (1.56, 83.5),
}
SIX = ("peak-hr-gam", "peak-lr-gam t", "peak-mr-gam t", "peak-hr-nn", "peak-lr-nn", "peak-mr-cnn")
REFIT_DAYS = {"gam": 31, "nn": 183, "cnn": 183}  # the paper refits them all monthly
MOST_MAPE, LEAST_WITHIN = 1.50, 83


class Bench:
    def __init__(self, data: Path, work: Path) -> None:
        self.data, self.work = data, work
        calendar = Calendar("Europe/London", 30, "GB-ENG", (), 52.5, -1.5)
        first, start, end = (calendar.at(date(year, 7, 1)) for year in (2011, 2015, 2016))
        series = read_history(data / "uk_national.csv", calendar).between(first, end)
        self.uk = Plan(series, calendar, start, end, day_ahead_at=None)

    def paper(self) -> bool:
        """Each model alone, from midnight."""
        plan, days = self.uk, days_to_score(self.uk)
        arima = partial(point_backtest, plan.series, plan.calendar, REFERENCES["peak-arima"], plan.start, plan.end)
        makers: dict[str, Callable[[], Peaks]] = {
            "persistence": lambda: persistence(plan, days),
            "peak-arima": lambda: read_off(days, rolling_of(arima(), plan.calendar.step)),
        }
        makers |= {name: partial(self._alone, name) for name in PAPER if name not in makers}
        study = compare(days, {name: self._kept(f"paper {name}", make) for name, make in makers.items()})
        markdown(
            ["Model", "Paper's MAPE", "Paper's within two", *HEADER],
            (
                [f"`{name}`", f"{mape:.2f}", str(within or "-"), *cells(study.scores[name])]
                for name, (mape, within) in PAPER.items()
            ),
            title=f"As in the paper: {study.days} days",
        )
        mape = {name: scores.size.mape_percent or np.inf for name, scores in study.scores.items()}
        for other in ("peak-lr-gam t", "peak-hr-gam"):
            click.echo(f"peak-mr-gam against {other}: p = {study.tests[other, 'peak-mr-gam t'].p_value:.2g}\n")
        ahead = mape["peak-mr-gam t"] <= min(MOST_MAPE, mape["peak-lr-gam t"], mape["peak-hr-gam"])
        return ahead and max(study.scores[name].time.within_two_slots_percent for name in SIX) >= LEAST_WITHIN

    def gateway(self) -> bool:
        """`forecast/peak` as it is published, at midnight and at 10:00 the day before."""
        best = []
        for clock, plan in (("24:00", self.uk), ("10:00", replace(self.uk, day_ahead_at=Plan.day_ahead_at))):
            names = ("adaptive", "default", *(SIX if plan.day_ahead_at else ["peak-mr-gam t"]))
            peaks = {name: self._kept(f"{clock[:2]} {name}", partial(self._published, plan, name)) for name in names}
            study = compare(days_to_score(plan), peaks)
            rows = ([f"`{name}`", *cells(scores)] for name, scores in study.scores.items())
            markdown(["Model", *HEADER], rows, title=f"As published at {clock}: {study.days} days")
            best.append(min(scores.size.mape_percent or np.inf for scores in study.scores.values()))
        return best[0] < min(mape for mape, _ in PAPER.values())

    def calibration(self) -> bool:
        """With no bundle, at 10:00, in hourly slots: the share of peaks below each quantile."""
        below = {site.name: self._below(site) for site in real_series(self.data)}
        below["all"] = np.concatenate(list(below.values()))
        rows = []
        for name, days in below.items():
            ours, highest = 100 * days.mean(axis=0)
            rows.append(
                [
                    f"`{name}`",
                    str(len(days)),
                    *(f"{share:.0f}" for share in (*ours, *highest[[P10, MEDIAN, P90]])),
                ]
            )
        markdown(
            ["Series", "Days", *QUANTILE_NAMES, "Highest p10", "Highest p50", "Highest p90"], rows, title="Calibration"
        )
        return True

    def cost(self) -> bool:
        """Processor time on the last day that can be scored."""
        plan = replace(self.uk, day_ahead_at=Plan.day_ahead_at)
        day, calendar = days_to_score(plan)[-1], plan.calendar
        forecaster = Forecaster(calendar)
        rolling = forecaster.forecast(plan.series, day.origin)
        assert rolling
        frame = frame_of(plan.series.between(day.start - 7 * DAY, day.end), calendar)
        inputs = DailyFeatures.of(frame, frame.day[-1:])

        def whole(model: Model | None) -> str:
            peaks = PeakForecaster(calendar, Limits(0, 1), bundle=model)
            return f"{1e3 * seconds(partial(peaks.forecast, plan.series, rolling, day.start, day.end)):.0f}"

        rows = [["no bundle", *["-"] * 4, whole(None)]]
        for name in SIX:
            bundle = self._bundle(name, plan.start)
            layout = bundle.manifest.layout
            assert isinstance(layout, PeakLayout)
            models = [open_model(bundle, calendar, kind) for kind in FORMATS]
            runs = (f"{1e6 * seconds(partial(model.run, layout.encode(inputs))):.0f}" for model in models)
            rows.append(
                [
                    f"`{bundle.manifest.model}`",
                    *(f"{len(bundle.networks[kind]) / 1e3:.0f}" for kind in FORMATS),
                    *runs,
                    whole(models[0]),
                ]
            )
        markdown(["Model", "TFLite, kB", "ONNX, kB", "TFLite, µs", "ONNX, µs", "Whole message, ms"], rows, title="Cost")
        click.echo(
            f"one 48-hour forecast: {1e3 * seconds(partial(forecaster.forecast, plan.series, day.origin)):.1f} ms"
        )
        click.echo(f"its overload risk: {1e6 * seconds(partial(overload_risk, rolling.kw, Limits(0, 1))):.0f} µs")
        return True

    def _alone(self, name: str) -> Peaks:
        plan, models = self._refitted(self.uk, name)
        return alone(plan, days_to_score(plan), models)

    def _published(self, plan: Plan, name: str) -> Peaks:
        plan, models = self._refitted(plan, name) if name in SIX else (plan, [])
        return as_published(plan, days_to_score(plan), self._rolling(plan, name == "default"), models)

    def _rolling(self, plan: Plan, with_default: bool) -> Rolling:
        """Both issue times are forecast in one pass, because the day's learning costs far more than either."""
        path, step = self.work / f"rolling {'default' if with_default else 'adaptive'}.npz", plan.calendar.step
        if not path.exists():
            model = open_model(self._bundle("default", plan.start), plan.calendar) if with_default else None
            forecaster = Forecaster(plan.calendar, next_hour=model, day_ahead=model)
            origins = {
                day.origin for at in (None, Plan.day_ahead_at) for day in days_to_score(replace(plan, day_ahead_at=at))
            }
            forecasts = [each for origin in sorted(origins) if (each := forecaster.forecast(plan.series, origin))]
            save(path, origin=[each.origin for each in forecasts], kw=[each.kw for each in forecasts])
        with np.load(path) as kept:
            pairs = zip(kept["origin"].tolist(), kept["kw"], strict=True)
            return {origin: Forecast(origin, step, kw, ("",) * len(kw)) for origin, kw in pairs}.get

    def _refitted(self, plan: Plan, name: str) -> tuple[Plan, list[Model]]:
        plan = replace(plan, refit_days=REFIT_DAYS[name.split()[0].rpartition("-")[2]])
        return plan, [open_model(self._bundle(name, start), plan.calendar) for start, _ in plan.spans]

    def _bundle(self, name: str, start: int) -> Bundle:
        path, (model, *errors) = self.work / f"{name} {self.uk.calendar.day_of(start)}.fcast", name.split()
        if not path.exists():
            began, settings = time.process_time(), {"errors": errors[0]} if errors else {}
            data = train(
                self.uk.series, self.uk.calendar, model, settings=settings, until=training_end(start), keep_poor=True
            )
            path.with_suffix(".partial").write_bytes(data)
            path.with_suffix(".partial").replace(path)
            click.echo(f"trained {path.stem} in {time.process_time() - began:.1f} s", err=True)
        return load_bundle(path)

    def _kept(self, name: str, make: Callable[[], Peaks]) -> Peaks:
        path = self.work / f"{name}.npz"
        if not path.exists():
            save(path, **vars(make()))
        with np.load(path) as kept:
            return Peaks(**kept)

    def _below(self, site: RealSeries) -> np.ndarray:
        """(days, 2, quantiles): whether the peak was below each of its quantiles, and the slots' highest."""
        path = self.work / f"calibration {site.name}.npz"
        if not path.exists():
            series, calendar = site.series, site.calendar
            plan = Plan(series, calendar, *last_days(series, site.test_days))
            rolling = cache(partial(Forecaster(calendar).forecast, series))
            days = [day for day in days_to_score(plan) if rolling(day.origin)]
            highest = [each.between(day.start, day.end).kw.max(axis=0) for day in days if (each := rolling(day.origin))]
            kw = np.stack((as_published(plan, days, rolling).kw, highest), axis=1)
            save(path, below=np.array([np.nanmax(day.kw) for day in days])[:, None, None] < kw)
        with np.load(path) as kept:
            return np.asarray(kept["below"])


HEADER = ("MAPE, %", "In 80% band, %", "Within two, %", "d-RMSE, MW")


def cells(scores: PeakScores) -> list[str]:
    size, when = scores.size, scores.time
    covered = "-" if size.coverage_80_percent is None else f"{size.coverage_80_percent:.0f}"
    return [f"{size.mape_percent:.2f}", covered, f"{when.within_two_slots_percent:.1f}", f"{when.d_rmse_kw:.0f}"]


def save(path: Path, **arrays: object) -> None:
    with path.with_suffix(".partial").open("wb") as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]
    path.with_suffix(".partial").replace(path)


def seconds(call: Callable[[], object]) -> float:
    call()
    began, calls = time.process_time(), 0
    while (spent := time.process_time() - began) < 0.3:
        call()
        calls += 1
    return spent / calls


PARTS = ("paper", "gateway", "calibration", "cost")


@click.command(help=__doc__)
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("work", type=click.Path(file_okay=False, path_type=Path))
@click.argument("parts", nargs=-1, type=click.Choice(PARTS))
def main(data: Path, work: Path, parts: tuple[str, ...]) -> None:
    work.mkdir(parents=True, exist_ok=True)
    bench = Bench(data, work)
    if missed := [part for part in parts or PARTS if not getattr(bench, part)()]:
        raise click.ClickException(f"a target was missed in: {', '.join(missed)}")


if __name__ == "__main__":
    main()
