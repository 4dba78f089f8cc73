"""The long run of the deterministic simulation in tests/simulation. Exits 1 if any seed finds a violation.

Usage: python -m benchmarks.simulation [--seeds 200] [--days 60] [--first 0] [--workers 1] [--forecast] [--undo FIX]

Two seeds in five have a reading for each slot, and run for a tenth of the days, which costs about the same. To see a
seed again with all that was done to it, give --first SEED --seeds 1.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import json
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import partial

import click

from tests.simulation.scenario import Outcome, is_dense, simulate
from tests.simulation.undo import FIXES


def run(seed: int, days: int, forecast: bool, undo: str | None) -> Outcome:
    with FIXES[undo]() if undo else nullcontext():
        outcome: Outcome = simulate(seed, days / 10 if is_dense(seed) else days, real_forecaster=forecast)
    return outcome


@click.command(help=__doc__)
@click.option("--seeds", default=200)
@click.option("--days", default=60, help="For each seed, at the least.")
@click.option("--first", default=0, help="The first seed.")
@click.option("--workers", default=1)
@click.option("--forecast", is_flag=True, help="Run the real forecaster. A flat forecast is several times faster.")
@click.option("--undo", type=click.Choice(list(FIXES)), help="Take a safeguard out, which the simulation must notice.")
def main(seeds: int, days: int, first: int, workers: int, forecast: bool, undo: str | None) -> None:
    counts, site_days, violations = Counter[str](), 0.0, 0
    with ProcessPoolExecutor(workers) as pool:
        for outcome in pool.map(partial(run, days=days, forecast=forecast, undo=undo), range(first, first + seeds)):
            counts.update(outcome.counts)
            site_days, violations = site_days + outcome.days, violations + bool(outcome.violation)
            if seeds == 1:
                print("\n".join(outcome.diary))
            verdict = outcome.violation or "no violation"
            print(f"seed {outcome.seed}: {outcome.days:.0f} days, {outcome.digest[:8]}, {verdict}", flush=True)
    print(json.dumps(dict(sorted(counts.items()))))
    print(f"{seeds} seeds, {site_days / 365.25:.1f} site-years, {violations} with a violation")
    sys.exit(bool(violations))


if __name__ == "__main__":
    main()
