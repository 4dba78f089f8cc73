"""The search: Optuna's tree-structured Parzen estimator, kept in SQLite so that it can be taken up again."""

import math
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from statistics import fmean

import optuna
from optuna.trial import FrozenTrial, TrialState

from feedercast.errors import ConfigError, HistoryError
from feedercast.series import Calendar, Series
from feedercast_exporter.papers.tuning.trial import TrialRunner, Validation, trial_runner_of
from feedercast_exporter.training.catalogue import CATALOGUE
from feedercast_exporter.training.settings import Between, Space, Value, Values
from feedercast_exporter.training.train import history_digest

_RANDOM_TRIALS = 5  # before the estimator takes over
_LEAST_TRIALS = 8  # that a time budget is shared among, when no limit is set on a fit
_FINISHED = (TrialState.COMPLETE, TrialState.PRUNED)


@dataclass(frozen=True)
class Search:
    """Trials can be compared only while all of this stays the same."""

    model: str
    fixed: Values  # settings that are not searched
    validation: Validation = "walk-forward"
    folds: int = 3
    seed: int = 0


@dataclass(frozen=True)
class Best:
    """The best trial of a search so far. `mae_kw` is its mean over the folds, and `trials` includes the `pruned`."""

    settings: Values
    mae_kw: float
    own_mae_kw: float | None  # with the model's own settings; None if they diverged
    trials: int
    pruned: int
    cut_short: bool  # whether any of its fits met the limit of ...
    fit_minutes: float


def tune(
    series: Series,
    calendar: Calendar,
    search: Search,
    path: Path,
    *,
    max_minutes: float,
    trials: int | None = None,
    fit_minutes: float | None = None,
    progress: Callable[[str], None] = lambda line: None,
) -> Iterator[Best]:
    """The best so far: at once if the study at `path` has one, and then after each trial, until it holds `trials`.

    The first trial has the model's own settings, and always ends. Time is checked between fits.
    """
    deadline = time.monotonic() + 60 * max_minutes
    runner = trial_runner_of(series, calendar, search.validation, search.folds)
    space = {name: span for name, span in CATALOGUE[search.model].space.items() if name not in search.fixed}
    if not space:
        raise ConfigError(f"all that {search.model} can tune has been set: leave out a setting")
    with _study(path) as study:
        terms = (
            asdict(search)
            | {"history": history_digest(runner.frame)}
            | ({"fit_minutes": fit_minutes} if fit_minutes else {})
        )
        _require_same_search(study, terms, path)
        if "fit_minutes" not in study.user_attrs:
            study.set_user_attr("fit_minutes", max_minutes / (_LEAST_TRIALS * search.folds))
        for stopped in study.get_trials(states=[TrialState.RUNNING]):
            study.tell(stopped.number, state=TrialState.FAIL)
            study.enqueue_trial(stopped.params)
        while True:
            done = study.get_trials(states=_FINISHED)
            if complete := [trial for trial in done if trial.state == TrialState.COMPLETE]:
                yield _best(study, search, done)
            if len(done) >= (trials or math.inf) or (done and time.monotonic() > deadline):
                break
            # Seeded by the trial, so that a search that is taken up again does not draw its first trials anew.
            seed = (search.seed + 1_000_003 * len(done)) % 2**32
            study.sampler = optuna.samplers.TPESampler(seed=seed, n_startup_trials=_RANDOM_TRIALS)
            trial = study.ask()
            chosen = _suggested(trial, space) if done else {}
            outcome = _run_trial(study, trial, runner, search, chosen, deadline if done else math.inf)
            words = ", ".join(f"{name}={value}" for name, value in chosen.items()) or "the model's own settings"
            progress(f"trial {len(done) + 1}: {outcome}; {words}")
    if not complete:
        raise HistoryError("every trial diverged: check the load with `feedercast read`, or allow more trials")


def _run_trial(
    study: optuna.Study, trial: optuna.Trial, runner: TrialRunner, search: Search, chosen: Values, deadline: float
) -> str:
    """Run a trial, and say what came of it. One that time overtakes is left open, for the next search to repeat."""
    errors: list[float] = []
    trial.set_user_attr("chosen", chosen)
    fit_seconds = 60 * study.user_attrs["fit_minutes"]
    try:
        for outcome in runner.outcomes(search.model, {**search.fixed, **chosen}, search.seed, fit_seconds):
            if not math.isfinite(outcome.mae_kw):
                break
            errors.append(outcome.mae_kw)
            trial.report(fmean(errors), len(errors))
            if outcome.cut_short:
                trial.set_user_attr("cut_short", True)
            if len(errors) == search.folds:
                study.tell(trial, fmean(errors))
                return f"MAE {fmean(errors):.4g} kW"
            if trial.should_prune():
                study.tell(trial, state=TrialState.PRUNED)
                return f"pruned after fold {len(errors)}"
            if time.monotonic() > deadline:
                return "out of time"
    except HistoryError:
        pass  # raised when no epoch ended with a finite loss
    study.tell(trial, state=TrialState.PRUNED)
    return "diverged"


def _suggested(trial: optuna.Trial, space: Space) -> dict[str, Value]:
    def suggest(name: str, span: Between | tuple[Value, ...]) -> Value:
        if not isinstance(span, Between):
            return span[span.index(trial.suggest_categorical(name, span))]
        if isinstance(span.low, int) and isinstance(span.high, int):
            return trial.suggest_int(name, span.low, span.high, log=span.log)
        return float(f"{trial.suggest_float(name, span.low, span.high, log=span.log):.3g}")

    return {name: suggest(name, span) for name, span in space.items()}


def _best(study: optuna.Study, search: Search, done: list[FrozenTrial]) -> Best:
    best = study.best_trial
    return Best(
        settings={**search.fixed, **best.user_attrs["chosen"]},
        mae_kw=study.best_value,
        own_mae_kw=done[0].value if done[0].state == TrialState.COMPLETE else None,
        trials=len(done),
        pruned=sum(trial.state == TrialState.PRUNED for trial in done),
        cut_short="cut_short" in best.user_attrs,
        fit_minutes=study.user_attrs["fit_minutes"],
    )


@contextmanager
def _study(path: Path) -> Iterator[optuna.Study]:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with closing(sqlite3.connect(path)) as connection:
            tables = {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}
    except sqlite3.Error as error:
        raise ConfigError(f"{path} cannot hold a search ({error}): name another file with --study") from None
    if tables and "studies" not in tables:
        raise ConfigError(f"{path} is a database of something else: name another file with --study")
    # By a function, since a path can hold characters that a URL would misread.
    storage = optuna.storages.RDBStorage("sqlite://", engine_kwargs={"creator": lambda: sqlite3.connect(path)})
    try:
        pruner = optuna.pruners.MedianPruner(n_startup_trials=2)
        yield optuna.create_study(storage=storage, study_name="feedercast", pruner=pruner, load_if_exists=True)
    finally:
        storage.remove_session()
        storage.engine.dispose()


def _require_same_search(study: optuna.Study, terms: dict[str, object], path: Path) -> None:
    """A study with a finished trial must have been begun on the same terms."""
    begun, has_trials = study.user_attrs, bool(study.get_trials(states=_FINISHED))
    for name, value in terms.items():
        if has_trials and begun.get(name) != value:
            differs = "another history" if name == "history" else f"{name.replace('_', ' ')} {begun.get(name)}"
            raise ConfigError(f"{path} holds a search with {differs}: delete it, or name another with --study")
        study.set_user_attr(name, value)
