"""What each part of the forecaster is worth: python -m benchmarks.ablation DATA PEERS

The folders and the results are those of accuracy.py. Each row gives the error with one part taken out, over the
error with it in, so a part has earned its place if that is above 1.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from unittest.mock import patch

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import click
import numpy as np

from benchmarks.accuracy import FOLDER, HERE
from benchmarks.protocols import (
    Case,
    Scores,
    cases_in,
    fortnight,
    geometric_mean,
    outlook,
    trained,
    untrained,
    with_peer,
)
from benchmarks.tables import markdown
from feedercast.forecast import bounds, forecaster
from feedercast.forecast.learning import learner
from feedercast.forecast.structural import kalman, model, terms, tracker, transform, variances


def no_model(_: object) -> Iterator[None]:
    yield from ()


def no_terms(*_: object) -> tuple[()]:
    return ()


def unchanged(first: object, *_: object) -> object:
    return first


@contextmanager
def no_robustness() -> Iterator[None]:
    with (
        patch.multiple(kalman, _OUTLIER=np.inf, _STEP_EVIDENCE=np.inf),
        patch.object(variances, "_STEP_EVIDENCE", np.inf),
    ):
        yield


# Each part: the protocol in which it should count, and what takes it out.
PARTS: dict[str, tuple[Callable[[Case], Scores], Callable[[], AbstractContextManager[object]]]] = {
    "structural model": (fortnight, lambda: patch.object(tracker, "fit_structural_model", no_model)),
    "temperature terms": (fortnight, lambda: patch.object(terms, "_temperature_terms", no_terms)),
    "irradiance terms": (fortnight, lambda: patch.object(terms, "_irradiance_terms", no_terms)),
    "wind terms": (fortnight, lambda: patch.object(terms, "_wind_terms", no_terms)),
    "fitted variances": (fortnight, lambda: patch.object(variances, "_STEPS", 0)),
    "tempered variances": (fortnight, lambda: patch.object(model, "_TEMPERING", {})),
    "transform": (fortnight, lambda: patch.object(transform, "_STRENGTH", 0.0)),
    "outliers and steps": (fortnight, no_robustness),
    "bounds": (fortnight, lambda: patch.multiple(bounds, _within_signs=unchanged, _within_idle_times=unchanged)),
    "regression": (untrained, lambda: patch.object(learner, "_REGRESSION_DAYS", np.inf)),
    "like days": (outlook, lambda: patch.object(forecaster, "with_like_days", unchanged)),
    "last year": (outlook, lambda: patch.object(forecaster, "with_last_year", unchanged)),
}


def row(part: str, protocol: str, without: list[Scores], whole: list[Scores]) -> list[str]:
    ratios = np.array(
        [[a[score] / b[score] for score in ("mae", "pinball")] for a, b in zip(without, whole, strict=True)]
    )
    return [part, protocol, *(f"{mean:.3f}" for mean in geometric_mean(ratios)), f"{ratios[:, 1].max():.2f}"]


@click.command(help=__doc__)
@click.argument("data", type=FOLDER)
@click.argument("peers", type=FOLDER)
@click.option("--results", default=HERE / "results" / "accuracy", type=click.Path(path_type=Path))
@click.option("--only", multiple=True, metavar="SERIES", help="Measure these series alone.")
def main(data: Path, peers: Path, results: Path, only: tuple[str, ...]) -> None:
    cases, rows = cases_in(data, peers, results, only), []
    for part, (protocol, taken_out) in PARTS.items():
        some = with_peer(cases, protocol)
        whole = [case.scores(protocol) for case in some]
        with taken_out():
            without = [case.scores(protocol, f".without-{part.replace(' ', '-')}") for case in some]
        rows.append(row(part, protocol.__name__, without, whole))
    rows.append(row("bundle", "trained", *([case.scores(each) for case in cases] for each in (untrained, trained))))
    markdown(["Without", "Protocol", "MAE", "Pinball", "Pinball, where it counts most"], rows)


if __name__ == "__main__":
    main()
