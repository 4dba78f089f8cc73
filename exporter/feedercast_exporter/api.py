"""The Python interface: what `feedercast.read`, `feedercast.predict` and the rest are.

`history` is the path of a history file, or a DataFrame with a time index and a `load` column in kW. Bad input raises
a `feedercast.errors.FeedercastError`. What looks wrong but can be used gives a `FeedercastWarning`.
"""

import io
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypedDict, Unpack, runtime_checkable

import numpy as np
import pandas as pd

from feedercast.config import MOST_OUTLOOK_DAYS, Response
from feedercast.engine import SPARE_DAYS
from feedercast.errors import BundleError, ConfigError, FeedercastWarning, HistoryError
from feedercast.files import write_whole
from feedercast.forecast import HORIZON_HOURS, QUANTILE_NAMES, Forecaster, part_name, tails_last, whole_load_frame
from feedercast.forecast.bundles import Bundle as BundleFile
from feedercast.forecast.bundles import Model, open_model, parse_bundle
from feedercast.forecast.bundles import load_bundle as load_bundle_file
from feedercast.forecast.features import FEATURES, feature_rows, training_pairs
from feedercast.history import FileOptions, Notes, read_forecast_file, read_history
from feedercast.response import MAX_DAYS, rules_of
from feedercast.series import (
    DAY,
    HOUR,
    STEP_MINUTES,
    WINDOW_HOURS,
    Calendar,
    Series,
    is_a_plan,
    iso,
    known_from,
    known_throughout,
    measured_columns,
    past_only_columns,
)
from feedercast_exporter.data_frames import Time, boundary_of, forecasts_in, index_of, series_of, table_of
from feedercast_exporter.evaluation.baselines.trials import SimulatedGateway, Terms

if TYPE_CHECKING:  # these, and the imports inside functions, need the [train] extra
    from feedercast_exporter.evaluation.comparison import Comparison
    from feedercast_exporter.training.settings import Values

PathLike = str | os.PathLike[str]
History = PathLike | pd.DataFrame
_MOST_HOURS = 24 * MOST_OUTLOOK_DAYS


class Site(TypedDict, total=False):
    """Where the meter is. A key that is left out is taken from the bundle, if there is one."""

    timezone: str  # such as "Europe/Oslo"; by default the zone of history's index, or else UTC
    holidays: str | None  # a country or subdivision, such as "NO" or "GB-ENG"
    extra_holidays: Iterable[date]
    latitude: float | None  # degrees north
    longitude: float | None  # degrees east


@runtime_checkable
class Estimator(Protocol):
    """A model with scikit-learn's methods. It is given a DataFrame of features, and the load in kW."""

    def fit(self, features: Any, load_kw: Any, /) -> object:
        """Learn from these rows."""

    def predict(self, features: Any, /) -> Any:
        """The load in kW for each row."""


@dataclass(frozen=True, eq=False)
class Bundle:
    """A trained model, as the `.fcast` file that a gateway runs."""

    contents: BundleFile
    data: bytes = field(repr=False)

    def save(self, path: PathLike) -> None:
        """Write the file in one step, so that a daemon never finds half of it."""
        write_whole(Path(path), self.data)

    def __repr__(self) -> str:
        manifest = self.contents.manifest
        return f"<Bundle {manifest.model}: {manifest.step_minutes} minutes, trained until {manifest.training.end}>"


@dataclass(frozen=True, eq=False)
class BacktestResult:
    """What `backtest` found."""

    _comparison: "Comparison" = field(repr=False)

    @cached_property
    def scores(self) -> pd.DataFrame:
        """A row for each job ("next hour", "day ahead") and model, the naive forecasts included. Errors are in kW.

        Each set of forecasts in `score` adds the job "as NAME was issued": its own slots and leads.
        """
        rows = [
            {"job": job, "model": model, **asdict(each.scores), "skill_percent": each.skill_percent}
            for job, scores in self._comparison.all_jobs.items()
            for model, each in scores.standings.items()
        ]
        return pd.DataFrame(rows).set_index(["job", "model"])

    @cached_property
    def tests(self) -> pd.DataFrame:
        """For each job and pair, whether `model` (a negative `statistic`) or `against` is better. It takes 14 days."""
        rows = [
            (job, *pair, test.statistic, test.p_value)
            for job, scores in self._comparison.all_jobs.items()
            for pair, test in scores.tests.items()
        ]
        return pd.DataFrame(rows, columns=["job", "model", "against", "statistic", "p_value"])

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """A row for each `model`, `time` and `lead`, with `actual` and the quantiles in kW. Leads count slots."""
        from feedercast_exporter.evaluation.output_files import write_forecasts

        write_forecasts(text := io.StringIO(), self._comparison.forecasts, None)
        return pd.read_csv(io.StringIO(text.getvalue()), parse_dates=["time"])

    def report(self, path: PathLike) -> None:
        """Write an HTML page of charts that stands alone."""
        from feedercast_exporter.report.backtest.sections import backtest_report

        Path(path).write_text(backtest_report(self._comparison), encoding="utf-8", errors="replace")


def read(path: PathLike | Sequence[PathLike], *, step: int = 60, **options: Any) -> pd.DataFrame:
    """Read history files into slots of `step` minutes: a UTC index, `load` in kW, any weather, and `quality`.

    `options` are the keys of `Site`, and the options of `feedercast read`, such as `unit="MW"` or `load_column="P"`.
    What was assumed about the file is in the result's `attrs["notes"]`.
    """
    given = {name: options.pop(name) for name in FileOptions.__annotations__ if name in options}
    given |= {"weather": _paths(given.get("weather", ())), "timezone_given": "timezone" in options}
    series, notes = _read(path, _calendar(step, options), FileOptions(**given))
    table = table_of(series)
    table.attrs["notes"] = notes
    return table


def predict(
    history: History,
    origin: Time | None = None,
    horizon_hours: int = HORIZON_HOURS,
    bundle: Bundle | PathLike | None = None,
    step: int = 60,
    *,
    explain: bool = False,
    **site: Unpack[Site],
) -> pd.DataFrame:
    """The gateway's forecast: `p05` to `p95`, then `p01` and `p99`, in kW for each slot of `step` minutes.

    `origin` defaults to the end of the load. Rows from `origin` on give the weather forecast and the inputs that are
    known ahead, and their load is ignored. Past 48 hours, it is the gateway's outlook. `attrs` has the `model` and any
    `warnings`. With `explain`, further columns add up to `p50`, and each input that is used has one.
    """
    if horizon_hours not in range(1, _MOST_HOURS + 1):
        raise ConfigError(f"horizon_hours is {horizon_hours!r}: give a whole number from 1 to {_MOST_HOURS}")
    calendar, model = _site_and_model(history, step, site, bundle)
    start = None if origin is None else boundary_of(origin, calendar, "origin")
    series = _series(history, calendar, site, until=start)
    if start is None:
        start = series.load_end
    days = MOST_OUTLOOK_DAYS + SPARE_DAYS if horizon_hours > HORIZON_HOURS else HORIZON_HOURS // 24
    series = known_from(series, start)
    forecast = Forecaster(calendar, next_hour=model, day_ahead=model, explain=explain).outlook(series, start, days)
    if forecast is None:
        raise HistoryError(f"history holds no load in the {WINDOW_HOURS} hours before {iso(start)}: check origin")
    forecast = forecast.between(start, start + int(horizon_hours) * HOUR)
    columns = tails_last(dict(zip(QUANTILE_NAMES, forecast.kw.T, strict=True)))
    table = pd.DataFrame(
        {**columns, **forecast.parts} if explain else columns, index_of(np.arange(start, forecast.end, forecast.step))
    )
    table.attrs = {"model": forecast.model, "warnings": list(forecast.warnings)}
    _warn(*forecast.warnings, *past_only_columns(series, model.manifest.inputs if model else ()))
    used = [name for name in series.known_ahead if part_name(name) in forecast.parts]
    if (doubtful := [name for name in used if not is_a_plan(name, series.inputs[name])]) and _ends_with_load(
        history, series
    ):
        _warn(f"taken as known ahead: {', '.join(doubtful)}. If one is only measured, as the load is, remove it")
    return table


def train(
    history: History,
    model: str = "default",
    *,
    step: int = 60,
    settings: "Values | None" = None,
    start_from: Bundle | PathLike | None = None,
    until: Time | None = None,
    max_minutes: float | None = None,
    seed: int = 0,
    keep_poor: bool = False,
    known_ahead: str | Sequence[str] = (),
    **site: Unpack[Site],
) -> Bundle:
    """Train one of `feedercast models` on the slots that end by `until`, as `feedercast train` does.

    With `start_from`, `default` is fine-tuned from that bundle's network, such as a fleet's.
    A model that loses to a plain rule on the held-out days raises `BundleError`, unless `keep_poor` is given.
    `known_ahead` is as for `backtest`.
    """
    from feedercast_exporter.training.catalogue import CATALOGUE
    from feedercast_exporter.training.start import Start
    from feedercast_exporter.training.train import train as train_bundle

    _model_name(model, CATALOGUE)
    calendar, _ = _site_and_model(history, step, site)
    end = None if until is None else boundary_of(until, calendar, "until")
    source = start_from if start_from is None or isinstance(start_from, Bundle) else load_bundle(start_from)
    data = train_bundle(
        _with_inputs(_series(history, calendar, site), known_ahead),
        calendar,
        model,
        settings=settings,
        start_from=Start.of(source.data, source.contents.name) if source else None,
        until=end,
        max_minutes=max_minutes,
        seed=seed,
        keep_poor=keep_poor,
        timezone_given="timezone" in site or calendar.timezone != "UTC",
    )
    return Bundle(parse_bundle(data, model), data)


def features(
    history: History,
    *,
    until: Time | None = None,
    known_ahead: str | Sequence[str] = (),
    step: int = 60,
    **site: Unpack[Site],
) -> pd.DataFrame:
    """Rows to train a model of your own on, by `origin` and `time`: its features, and last the `load` to learn, in kW.

    Every seventh hour is an origin, with a row for each trusted slot of its 48 hours that ends by `until`.
    docs/own-models.md describes the features. The weather and the inputs that are known ahead follow them.
    """
    calendar, _ = _site_and_model(history, step, site)
    series = _with_inputs(_series(history, calendar, site), known_ahead)
    end = series.end if until is None else min(boundary_of(until, calendar, "until"), series.end)
    frame = whole_load_frame(series.between(series.start, end), calendar) if end > series.start else None
    if not frame or not len((pairs := training_pairs(frame))[0]):
        raise HistoryError(f"history holds too little load before {iso(end)} to learn from: give over a day of it")
    names, (origins, targets) = [*FEATURES, *frame.weather, *frame.known_ahead], pairs
    index = pd.MultiIndex.from_arrays([index_of(frame.times[each]) for each in pairs], names=["origin", "time"])
    return pd.DataFrame(feature_rows(frame, names, origins, targets), index, names).assign(load=frame.kw[targets])


def load_bundle(path: PathLike) -> Bundle:
    """Open a `.fcast` file, and check it against its checksums."""
    return Bundle(load_bundle_file(Path(path)), Path(path).read_bytes())


def backtest(
    history: History,
    test_days: int = 28,
    *,
    model: str | Estimator | Sequence[str | Estimator] | Mapping[str, Estimator] | None = None,
    bundle: Bundle | PathLike | None = None,
    score: History | Sequence[PathLike] | Mapping[str, History] | None = None,
    known_ahead: str | Sequence[str] = (),
    step: int = 60,
    max_minutes: float | None = None,
    seed: int = 0,
    **site: Unpack[Site],
) -> BacktestResult:
    """Forecast the last `test_days` x 24 hours slot by slot, and score that, as `feedercast backtest` does.

    Each `model` is trained on the load before them: "default" unless a ready `bundle` is given. "adaptive" is the
    pretrained network as it is shipped, and needs no training. An estimator is copied, and fitted to the columns of
    `features`; a mapping gives each a name. `score` has forecasts that were made elsewhere, as `time`, `issued`, `p50`
    and any other quantiles. `known_ahead` names further columns that were known ahead, and not only measured.
    """
    from feedercast_exporter.evaluation.all_models import run_all_models
    from feedercast_exporter.evaluation.outside import as_backtest
    from feedercast_exporter.evaluation.runs import Plan, model_names, span_to_test

    models = _by_name(model, model_names()) or ({} if bundle else {"default": None})
    if test_days not in range(1, 36_501):
        raise ConfigError(f"test_days is {test_days!r}: give a whole number of days, 1 or more")
    calendar, ready = _site_and_model(history, step, site, bundle)
    series = _with_inputs(_series(history, calendar, site), known_ahead)
    start, end = span_to_test(series, int(test_days))
    training = {"max_minutes": max_minutes, "seed": seed}
    estimators = {name: each for name, each in models.items() if each is not None}
    settings: dict[str, Values] = {name: {} for name in models}
    plan = Plan(series, calendar, start, end, training=training, settings=settings, estimators=estimators)
    outside = {}
    for name, given in _scored_by_name(score, [*model_names(), *models, "bundle"]).items():
        notes = Notes(name, _warn_of_note)
        if isinstance(given, pd.DataFrame):
            outside[name] = as_backtest(forecasts_in(given, calendar, notes), plan, notes)
        else:
            outside[name] = as_backtest(read_forecast_file(Path(given), calendar, FileOptions(), notes), plan, notes)
    title = "history" if isinstance(history, pd.DataFrame) else Path(history).stem
    bundles = {"bundle": ready} if ready else {}
    return BacktestResult(run_all_models(title, plan, bundles, lambda model, line: None, outside=outside))


def baseline(
    history: History,
    start: Time,
    end: Time,
    rule: str = "high-5-of-10",
    *,
    step: int = 60,
    bundle: Bundle | PathLike | None = None,
    **site: Unpack[Site],
) -> pd.DataFrame:
    """An event's `baseline` and `actual` load in kW, for each slot from `start` to `end`, as a gateway settles it.

    Mark earlier events in an `event` column, so that their days are left out. `attrs` has `delivered_kwh`, which is
    None until history covers the event, and the `workings`. `bundle` is for the rule "model".
    """
    rules = rules_of(Response())
    _refuse_unknown("rule", rule, rules)
    calendar, model = _site_and_model(history, step, site, bundle)
    span = boundary_of(start, calendar, "start"), boundary_of(end, calendar, "end")
    if not 0 < span[1] - span[0] <= MAX_DAYS["response"] * DAY:
        raise HistoryError(f"end must be after start, by at most {MAX_DAYS['response']} days")
    gateway = SimulatedGateway(_series(history, calendar, site), Terms(calendar, {rule: rules[rule]}, bundle=model))
    result = gateway.settle(*span).results[rule]
    points = [[point["baseline"], point["actual"]] for point in result["points"]]
    table = pd.DataFrame(points, index_of(np.arange(*span, calendar.step)), ["baseline", "actual"], np.float64)
    if table["baseline"].isna().any():
        raise HistoryError(f"{rule} gives no baseline: {result['reason']}")
    table.attrs = {key: dict(result)[key] for key in ("delivered_kwh", "reason", "warnings", "workings")}
    _warn(*result["warnings"])
    return table


def _site_and_model(
    history: History, step: int, site: Site, bundle: Bundle | PathLike | None = None
) -> tuple[Calendar, Model | None]:
    zone = str(getattr(history.index, "tz", "")) if isinstance(history, pd.DataFrame) else ""
    defaults: dict[str, Any] = {"timezone": zone} if "/" in zone and zone[0].isupper() else {}
    if bundle is None:
        return _calendar(step, defaults | dict(site)), None
    contents = (bundle if isinstance(bundle, Bundle) else load_bundle(bundle)).contents
    defaults |= contents.manifest.model_dump(include=set(Site.__annotations__), exclude_none=True)
    calendar = _calendar(step, defaults | dict(site))
    if (model := open_model(contents, calendar)).is_peak:
        raise BundleError(f"{contents.name} forecasts a day's peak, and not load: use `feedercast backtest --bundle`")
    return calendar, model


def _calendar(step: int, site: Mapping[str, Any]) -> Calendar:
    for key in site:
        _refuse_unknown("option", key, Site.__annotations__)
    _refuse_unknown("step", step, STEP_MINUTES)
    latitude, longitude = site.get("latitude"), site.get("longitude")
    if (latitude is None) != (longitude is None) or not (abs(latitude or 0) <= 90 and abs(longitude or 0) <= 180):
        raise ConfigError("give both latitude and longitude, in degrees, or neither")
    return Calendar(step_minutes=int(step), **site)


def _series(history: History, calendar: Calendar, site: Site, until: int | None = None) -> Series:
    if isinstance(history, pd.DataFrame):
        return series_of(history, calendar, _warn, until)
    return _read(history, calendar, FileOptions(timezone_given="timezone" in site or calendar.timezone != "UTC"))[0]


def _read(path: PathLike | Sequence[PathLike], calendar: Calendar, options: FileOptions) -> tuple[Series, list[str]]:
    notes: list[str] = []
    series = read_history(_paths(path), calendar, options, notes.append)
    for note in notes:
        _warn_of_note(note)
    return series, notes


def _with_inputs(series: Series, known_ahead: str | Sequence[str]) -> Series:
    series = known_throughout(series, [known_ahead] if isinstance(known_ahead, str) else known_ahead)
    _warn(*measured_columns(series))
    return series


def _ends_with_load(history: History, series: Series) -> bool:
    """Whether the last row has a load, which a table that holds nothing but the past and plans has not."""
    if isinstance(history, pd.DataFrame):
        return bool(history["load"].notna().iloc[history.index.argmax()])
    return not np.isnan(series.kw[-1])


def _by_name(model: object, known: list[str]) -> dict[str, Estimator | None]:
    """Each model to backtest, with None for one of ours. An estimator is named for its class, unless it has a name."""
    if isinstance(model, Mapping):
        given = [(str(name), each) for name, each in model.items()]
    else:
        listed = [] if model is None else model if isinstance(model, list | tuple) else [model]
        given = [(type(each).__name__, each) for each in listed]
    models: dict[str, Estimator | None] = {}
    for name, each in given:
        if isinstance(each, type):
            raise ConfigError(f"model takes an estimator, and not its class: write {each.__name__}()")
        if isinstance(each, Estimator):
            models[_unused_name(name, [*known, *models, "bundle"])] = each
        else:
            models[_model_name(each, known, ", or an estimator with fit and predict")] = None
    return models


def _scored_by_name(score: object, taken: list[str]) -> dict[str, History]:
    if isinstance(score, Mapping):
        given = [(str(name), each) for name, each in score.items()]
    else:
        listed = [] if score is None else score if isinstance(score, list | tuple) else [score]
        given = [(Path(each).name if isinstance(each, str | os.PathLike) else "outside", each) for each in listed]
    scored: dict[str, History] = {}
    for name, each in given:
        if not isinstance(each, str | os.PathLike | pd.DataFrame):
            raise HistoryError(
                f"score takes a path, or a DataFrame of time, issued and p50, not a {type(each).__name__}"
            )
        scored[_unused_name(name, [*taken, *scored])] = each
    return scored


def _unused_name(name: str, taken: list[str]) -> str:
    return next(each for each in (name, *(f"{name} {n}" for n in range(2, len(taken) + 2))) if each not in taken)


def _paths(given: PathLike | Sequence[PathLike]) -> tuple[Path, ...]:
    if not isinstance(given, str | os.PathLike | list | tuple):
        raise HistoryError(f"give a path, or a DataFrame with a 'load' column, not a {type(given).__name__}")
    return (Path(given),) if isinstance(given, str | os.PathLike) else tuple(map(Path, given))


def _model_name(given: object, known: Iterable[str], other: str = "") -> str:
    if isinstance(given, str | os.PathLike) and os.fspath(given).lower().endswith(".onnx"):
        raise ConfigError("an ONNX file is no bundle yet: wrap it with `feedercast bundle`, and give that in bundle=")
    if isinstance(given, Bundle | os.PathLike) or (isinstance(given, str) and given.endswith(".fcast")):
        raise ConfigError("model takes the name of a model to train: a bundle is trained already, and goes in bundle=")
    if not isinstance(given, str):
        raise ConfigError(f"model takes a name, not a {type(given).__name__}: use one of {', '.join(known)}{other}")
    _refuse_unknown("model", given, known)
    return given


def _refuse_unknown(what: str, given: object, known: Iterable[object]) -> None:
    if given not in known:
        raise ConfigError(f"there is no {what} {given!r}: use one of {', '.join(map(str, known))}")


def _warn_of_note(note: str) -> None:
    if note.startswith("warning: "):
        _warn(note.removeprefix("warning: "))


def _warn(*lines: str) -> None:
    for line in lines:
        warnings.warn(line, FeedercastWarning, stacklevel=3)
