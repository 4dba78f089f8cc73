"""All that is done for one substation.

A worker does it in a child process. TensorFlow then gives its memory back, is never shared between the worker's
threads, and cannot take the worker's other jobs with it if it crashes.
"""

import os
import pickle
import re
import subprocess
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

from feedercast import __version__
from feedercast.errors import FeedercastError
from feedercast.forecast.bundles import open_model, parse_bundle
from feedercast.forecast.peak import Limits
from feedercast.series import Series
from feedercast_exporter.evaluation.alarms import refuse_rating_in_another_unit
from feedercast_exporter.evaluation.backtest import training_end
from feedercast_exporter.evaluation.comparison import compare_models
from feedercast_exporter.evaluation.runs import Plan, run_bundle, span_to_test
from feedercast_exporter.fleet.scores import Scores, summarise
from feedercast_exporter.fleet.table import Substation
from feedercast_exporter.training.start import Start
from feedercast_exporter.training.train import train

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Terms:
    """What is the same for the whole fleet."""

    max_minutes: float | None
    retrain: bool
    version: str = __version__


@dataclass(frozen=True)
class Job:
    """It carries its history, so workers need no shared disk."""

    substation: Substation
    series: Series
    terms: Terms
    fleet_network: Start | None  # what its trainings start from


@dataclass(frozen=True)
class Product:
    """What a job gives back: the bundle's bytes, and the backtest's scores."""

    bundle: bytes
    scores: Scores


class CrashError(Exception):
    """The child process died, which it may not do a second time."""


def work(job: Job) -> Product:
    """Score a model that has not seen the test days. With `retrain`, the bundle is one that has since learnt them."""
    if job.terms.version != __version__:
        raise FeedercastError(f"a worker has feedercast {__version__}: install {job.terms.version} on each")
    substation, series, calendar = job.substation, job.series, job.substation.calendar
    options: dict[str, Any] = {"max_minutes": job.terms.max_minutes, "timezone_given": substation.timezone is not None}
    plan = Plan(series, calendar, *span_to_test(series, substation.test_days))
    tested = series.between(plan.start, plan.end)
    refuse_rating_in_another_unit(tested, substation.limit_kw, substation.export_limit_kw)
    until, start = training_end(plan.start), job.fleet_network
    unseen_start = start if start and start.end <= until else None  # or it knows the test days from the neighbours
    bundle = train(
        series, calendar, substation.model, start_from=unseen_start, until=until, keep_poor=job.terms.retrain, **options
    )
    run = run_bundle(plan, open_model(parse_bundle(bundle, substation.name), calendar), lambda line: None)
    limits = Limits.of(substation.limit_kw, substation.export_limit_kw)
    scores = summarise(compare_models(substation.name, plan, {substation.model: run}), limits)
    if job.terms.retrain:
        bundle = train(series, calendar, substation.model, start_from=start, **options)
    return Product(bundle, scores)


def work_apart(job: Job) -> Product | str:
    """Do `work` in a child process. Returns the product, or why this history gives none."""
    return apart(partial(work, job))


def apart(function: Callable[[], _Result]) -> _Result | str:
    """Call `function`, which is pickled, in a child process. Returns its result, or its `FeedercastError` in words."""
    with TemporaryDirectory() as folder:
        exchange = Path(folder, "job")
        exchange.write_bytes(pickle.dumps(function))
        command = [sys.executable, "-Pc", f"from {__name__} import child; child()", str(exchange)]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as process:
            assert process.stderr
            said = process.stderr.read().decode(errors="replace").splitlines()
            status = process.wait()
        if status:
            errors = [line for line in said if re.match(r"[\w.]*(Error|Exception)\b", line)] or said or ["no reason"]
            cause = f"signal {-status}: check the worker's memory" if status < 0 else f"{errors[-1]:.300}"
            raise CrashError(f"training died ({cause})")
        result: _Result | str = pickle.loads(exchange.read_bytes())
        return result


def child() -> None:
    """The child process of `apart`: read the function from the file in `argv[1]`, and write the result over it."""

    def leave_with_the_worker() -> None:
        os.read(0, 1)  # the pipe closes when the worker dies, and the job is by then another's
        os._exit(1)

    threading.Thread(target=leave_with_the_worker, daemon=True).start()
    exchange = Path(sys.argv[1])
    try:
        result = pickle.dumps(pickle.loads(exchange.read_bytes())())
    except FeedercastError as error:
        result = pickle.dumps(str(error))
    exchange.write_bytes(result)
