"""The models that a site's meters run."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from feedercast.config import Config
from feedercast.forecast.bundle import load_bundle
from feedercast.forecast.model import Model, open_model


class Models(NamedTuple):
    """One meter's, by job."""

    next_hour: Model | None = None
    day_ahead: Model | None = None
    peak: Model | None = None


SiteModels = Mapping[str, Models]


def open_models(config: Config) -> dict[str, Models]:
    """Load and self-test every configured bundle, once however many meters share it. Raises `BundleError`."""
    opened: dict[tuple[Path, str], Model] = {}
    models = {}
    for meter in config.meter:
        jobs = {}
        for job in Models._fields:
            if path := getattr(meter.model, job):
                if (path, meter.runtime) not in opened:
                    opened[path, meter.runtime] = open_model(load_bundle(path), config.site.calendar, meter.runtime)
                jobs[job] = opened[path, meter.runtime]
        models[meter.id] = Models(**jobs)
    return models
