"""A whole backtest: every model that was asked for is run over the test span, and then all are compared."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

from feedercast.alarm import Rating
from feedercast.errors import HistoryError
from feedercast.forecast.bundles import Model
from feedercast.series import DAY
from feedercast_exporter.evaluation.alarms import compare_alarms, refuse_rating_in_another_unit
from feedercast_exporter.evaluation.backtest import Backtest
from feedercast_exporter.evaluation.comparison import Comparison, compare_models
from feedercast_exporter.evaluation.peaks.runs import fit_peak_model
from feedercast_exporter.evaluation.peaks.scores import peak_study
from feedercast_exporter.evaluation.runs import ADAPTIVE, Plan, Run, refuse_if_seen, run_bundle, run_model
from feedercast_exporter.training.catalogue import CATALOGUE


def run_all_models(
    name: str,
    plan: Plan,
    bundles: Mapping[str, Model],
    progress: Callable[[str, str], None],
    rating: Rating | None = None,
    outside: Mapping[str, Backtest] | None = None,
) -> Comparison:
    """Train and run each model in `plan.settings`, run the ready `bundles` as they are, and score them side by side.

    `name` is what to call the series. `progress` is given a model's name and a line for the user. With a
    `rating`, the overload alarm is scored too. `outside` has forecasts that were made elsewhere, by name.
    """
    if rating:
        refuse_rating_in_another_unit(plan.series.between(plan.start, plan.end), *rating.nominal_kw)
    for label, model in bundles.items():
        refuse_if_seen(plan, label, model)
    runs: dict[str, Run] = {}
    peak_models: dict[str, tuple[Model, ...]] = {label: (each,) for label, each in bundles.items() if each.is_peak}
    for label in plan.settings:
        try:
            if label in CATALOGUE and CATALOGUE[label].is_peak:
                peak_models[label] = fit_peak_model(plan, label, partial(progress, label))
            else:
                runs[label] = run_model(plan, label, partial(progress, label))
        except HistoryError as error:
            raise HistoryError(f"{label}, before the last {(plan.end - plan.start) // DAY} days: {error}") from None
    if peak_models and ADAPTIVE not in runs:  # a gateway with only a peak bundle forecasts load like this
        runs[ADAPTIVE] = run_model(plan, ADAPTIVE, partial(progress, ADAPTIVE))
    for label, model in bundles.items():
        if not model.is_peak:
            runs[label] = run_bundle(plan, model, partial(progress, label))
    alarms = compare_alarms(plan, runs, rating) if rating else None
    return replace(compare_models(name, plan, runs, outside), peaks=peak_study(plan, runs, peak_models), alarms=alarms)
