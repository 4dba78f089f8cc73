"""Making sense of the options of `feedercast backtest`, before any slow work starts."""

import os
import re
from datetime import time
from pathlib import Path

import click

from feedercast.forecast import HORIZON_HOURS
from feedercast.history import HistoryInput
from feedercast.series import HOUR
from feedercast_exporter.commands.model_options import chosen
from feedercast_exporter.evaluation.runs import Plan, model_names
from feedercast_exporter.training.catalogue import CATALOGUE
from feedercast_exporter.training.settings import Values, read_settings


def models_of(names: tuple[str, ...], files: tuple[Path, ...], pairs: tuple[str, ...]) -> dict[str, Values]:
    """Each model to run, with its settings. A file is for the model it names, or the only one that is trained."""
    trained = {name for name in names if name in CATALOGUE}
    filed: dict[str, Path] = {}
    for path in files:
        name, _ = chosen(None if "model" in read_settings(path) or len(trained) != 1 else min(trained), path, ())
        if filed.setdefault(name, path) != path:
            raise click.UsageError(f"{filed[name]} and {path} are both for {name}: backtest one at a time")
    if pairs and not (trained or filed):
        raise click.UsageError("--set is for a model that is trained here: add --model, or leave it out")
    return {
        name: chosen(name, filed.get(name), pairs)[1] if name in CATALOGUE else {}
        for name in dict.fromkeys((*names, *filed))
    }


def leads_of(text: str | None, step: int) -> list[int] | None:
    """The leads that `--leads` lists, counted in slots of `step` seconds; None if it was not given."""
    if text is None:
        return None
    most, parts = HORIZON_HOURS * HOUR // step, [part.strip() for part in text.split(",")]
    if not all(re.fullmatch("[0-9]{1,3}", part) and 1 <= int(part) <= most for part in parts):
        raise click.BadParameter(f"give slots from 1 to {most} with commas between, as 1,24", param_hint="--leads")
    return sorted(set(map(int, parts)))


def issue_time_of(text: str | None, history: HistoryInput) -> time | None:
    """The local time on the day before at which a day is forecast. None stands for 24:00, as the day starts."""
    if text is None:
        return history.config.site.day_ahead_at if history.config else Plan.day_ahead_at
    if text == "24:00":
        return None
    if not (clock := re.fullmatch("([01]?[0-9]|2[0-3]):([0-5][0-9])", text)):
        raise click.BadParameter("give a local time from 00:00 to 24:00", param_hint="--day-ahead-at")
    return time(int(clock[1]), int(clock[2]))


def label_of(path: Path, bundles: tuple[Path, ...], kind: str = "bundle") -> str:
    """A bundle's or a file's name in the results: never a model's, nor something that a spreadsheet would run."""
    shared = any(other != path and other.name == path.name for other in bundles)
    label = "".join(each if each.isprintable() else "?" for each in (str(path) if shared else path.name))
    return label if label[0].isalnum() and label not in model_names() else f"{kind} {label}"


def check_outputs(outputs: dict[str, Path | None], inputs: list[Path]) -> None:
    """A slip in a path should cost neither a long run nor the history."""
    taken = {path.resolve() for path in inputs}
    for option, path in outputs.items():
        if path is None:
            continue
        if path.resolve() in taken:
            raise click.BadParameter(f"{path} is already in use here: give it a name of its own", param_hint=option)
        if not (os.access(path, os.W_OK) or (path.parent.is_dir() and os.access(path.parent, os.W_OK))):
            raise click.BadParameter(f"{path} cannot be written: create its folder, or check it", param_hint=option)
        taken.add(path.resolve())
