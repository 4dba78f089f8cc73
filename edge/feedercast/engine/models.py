"""The models that a site's meters run."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from feedercast.config import Config
from feedercast.config.meter import Bundles, Meter
from feedercast.errors import BundleError, StoreError
from feedercast.forecast.bundles.file import load_bundle
from feedercast.forecast.bundles.model import Model, open_model, pretrained_network
from feedercast.store.pushed_bundles import PushedBundles

log = logging.getLogger(__name__)


class Models(NamedTuple):
    """One meter's loaded bundles, by the job that each does."""

    next_hour: Model | None = None
    day_ahead: Model | None = None
    peak: Model | None = None


SiteModels = Mapping[str, Models]


def open_models(config: Config, problems: dict[str, str] | None = None) -> dict[str, Models]:
    """Load and self-test the pretrained network and every bundle in force, once however many meters share each.

    A failure raises `BundleError`, but a bad pushed bundle gives way to the configured one, and is noted in `problems`
    by meter.
    """
    for meter in config.meter:
        pretrained_network(config.runtime_of(meter))
    opened: dict[tuple[Path, str], Model] = {}
    models, pushed_bundles, problems = {}, PushedBundles(config), {} if problems is None else problems
    try:
        records = pushed_bundles.read().meters if config.updates.keys else {}
    except StoreError as error:
        records, problems[""] = {}, f"pushed bundles are set aside, and updates refused: {error}"
    for meter in config.meter:
        if meter.id in records and (pushed := pushed_bundles.standing(meter, records[meter.id].current)):
            try:
                models[meter.id] = open_meter(config, meter, pushed_bundles.bundles(meter, pushed), opened)
                continue
            except BundleError as error:
                problems[meter.id] = f"meter {meter.id} runs as configured, and not on what was pushed: {error}"
        models[meter.id] = open_meter(config, meter, meter.model, opened)
    for problem in problems.values():
        log.warning("%s", problem)
    return models


def open_meter(config: Config, meter: Meter, bundles: Bundles, opened: dict[tuple[Path, str], Model]) -> Models:
    """Load and self-test one meter's bundles. `opened` holds those already loaded, by path and runtime."""
    jobs, runtime = {}, config.runtime_of(meter)
    for job in Models._fields:
        if path := getattr(bundles, job):
            if (path, runtime) not in opened:
                opened[path, runtime] = open_model(load_bundle(path), config.site.calendar, runtime)
            jobs[job] = opened[path, runtime]
    if (only := jobs.get("day_ahead")) and only.is_peak and only is jobs.get("next_hour"):
        jobs = {"peak": jobs.get("peak", only)}  # `model = "file"` names one bundle for whatever it can do
    for job, model in jobs.items():
        if model.is_peak != (job == "peak"):
            does, cure = ("a day's peak", "peak") if model.is_peak else ("load", "next_hour or day_ahead")
            raise BundleError(
                f"meter {meter.id}: {getattr(bundles, job)} holds {model.name}, which forecasts {does} and cannot "
                f"serve as {job}: name it as {cure}"
            )
    return Models(**jobs)
