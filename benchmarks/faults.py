"""The tables in docs/validation.md: python -m benchmarks.faults DATA_FOLDER

The folder is the one that accuracy.py reads. A fault is put into each series about every five days, from its first
day to its last. Each series is then forecast four times: as it is and with the faults, with validation and with only
the rule that a day at one value is stuck. Exits 1 if a target is missed.
"""

import json
import os
import sys
import time
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import click
import numpy as np

from benchmarks.real_series import real_series
from feedercast.config import load_config
from feedercast.engine import Engine
from feedercast.forecast import HORIZON_HOURS, MEDIAN, Forecaster
from feedercast.forecast.bundles import open_model, parse_bundle
from feedercast.messages import Message
from feedercast.series import DAY, HOUR, Calendar, Floats, Mask, Series, iso, stuck_slots
from feedercast.store import Store
from feedercast.validation import Finding, findings, validated
from feedercast.validation.reference import runs_of

KINDS = ("spike", "dropout", "outage", "frozen")
LEADS = {"next hour": slice(0, 1), "24 h": slice(23, 24), "all leads": slice(None)}
MOST_WITH_FAULTS, MOST_AS_IT_IS, MOST_FLAGGED, MOST_COST = 1.06, 1.01, 0.005, 1.10
SITE = """
[site]
id = "faults"
timezone = "UTC"
[[meter]]
id = "t1"
topic = "t1"
format = "number"
kind = "power"
unit = "kW"
"""

Fault = tuple[str, slice]


def with_faults(series: Series, seed: int) -> tuple[Series, list[Fault]]:
    """A copy of an hourly series with faults in it, and those of them that changed a value."""
    random, kw, faults = np.random.default_rng(seed), series.kw.copy(), []
    first = int(random.integers(24, 120))
    while first < len(kw):
        kind = KINDS[random.integers(len(KINDS))]
        hours = {"outage": random.integers(3, 9), "frozen": random.integers(6, 12)}.get(kind, 1)
        slots = slice(first, first + int(hours))
        kw[slots] = {"spike": kw[first] * random.uniform(4, 30), "frozen": kw[first - 1]}.get(kind, 0)
        if np.nansum(np.abs(kw[slots] - series.kw[slots])):
            faults.append((kind, slots))
        first += int(random.integers(72, 169))
    kw[np.isnan(series.kw) | np.isnan(kw)] = series.kw[np.isnan(series.kw) | np.isnan(kw)]
    return replace(series, kw=kw), faults


def without_validation() -> AbstractContextManager[object]:
    """While this is entered, a day at one value is the only fault that is found."""

    def only_stuck(series: Series, calendar: Calendar, stuck_hours: float) -> list[Finding]:
        spans = series.start + runs_of(stuck_slots(series, stuck_hours)) * series.step
        return [Finding("stuck", start, end, 0, 0) for start, end in spans.tolist()]

    patches = ExitStack()
    for module in ("feedercast.validation.stage", "feedercast.engine.flags"):
        patches.enter_context(patch(f"{module}.findings", only_stuck))
    return patches


def errors(series: Series, calendar: Calendar, scored: Mask, days: int, every: int, trained: bool) -> Floats:
    """The MAE over the `scored` slots of the last `days`, for each of `LEADS`, from an origin `every` few hours."""
    start, model = series.end - days * DAY, None
    if trained:
        from feedercast_exporter.training.train import train

        bundle = train(series.between(series.start, start), calendar, "default", keep_poor=True)
        model = open_model(parse_bundle(bundle, "default"), calendar)
    forecaster = Forecaster(calendar, next_hour=model, day_ahead=model)
    actual, missed = replace(series, kw=np.where(scored, series.kw, np.nan)), []
    for origin in range(start, series.end, every * HOUR):
        if forecast := forecaster.forecast(series, origin):
            missed.append(forecast.kw[:, MEDIAN] - actual.between(origin, origin + HORIZON_HOURS * HOUR).kw)
    return np.array([np.nanmean(np.abs(missed)[:, leads]) for leads in LEADS.values()])


def reading_seconds(series: Series, days: int) -> float:
    """Processor time for a day of one reading every ten seconds, with its forecasts, after `days` of history."""
    with TemporaryDirectory() as folder:
        (path := Path(folder) / "site.toml").write_text(SITE)
        config = load_config(path)
        start = config.site.calendar.floor(series.end) - 2 * DAY
        history = Series.of(start - days * DAY, HOUR, series.kw[-(days + 2) * 24 : -48])
        with Store.scratch(config) as store:
            store.slots.put("t1", history, history.quality > 0, imported=True)
            engine, began = Engine(config, store, {}), 0.0
            for second in range(0, 2 * DAY, 10):
                began = time.process_time() if second == DAY else began
                kw = np.nan_to_num(series.kw[second // HOUR - 48])
                engine.receive(Message("t1", b"%.3f" % kw), start + second)
                engine.tick(start + second)
            return time.process_time() - began


@click.command()
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--only", multiple=True, help="A series' name. By default, all.")
@click.option("--days", default=112, help="The most test days of a series.")
@click.option("--every", default=5, help="Hours between origins.")
@click.option("--trained", is_flag=True, help="Train a default bundle for each run. By default there is none.")
@click.option("--list", "listed", is_flag=True, help="List what is flagged in the series as they are.")
@click.option("--seed", default=1)
def main(data: Path, only: tuple[str, ...], days: int, every: int, trained: bool, listed: bool, seed: int) -> None:
    """Measure what faults cost a forecast, how many are found, and what validation costs a sound series."""
    ratios, found, flagged, slots, first = [], {kind: list[bool]() for kind in KINDS}, 0, 0, None
    click.echo("series: MAE over that of the clean series, at all leads: faults, faults unchecked, clean checked")
    for number, site in enumerate(real_series(data, only)):
        calendar, clean = site.calendar, site.series
        first = first or clean
        faulty, faults = with_faults(clean, seed + number)
        flags, own = validated(faulty, calendar).flags, validated(clean, calendar).flags > 0
        for kind, span in faults:
            found[kind].append(bool(flags[span].any()))
        # A day or more at one value is no sound load, whatever the checks make of it.
        sound = ~np.isnan(clean.kw) & ~stuck_slots(clean)
        flagged, slots = flagged + int((own & sound).sum()), slots + int(sound.sum())
        for each in findings(clean, calendar) if listed else ():
            click.echo(f"  {each.kind} {iso(each.start)} {(each.end - each.start) // HOUR} h {each.kw:g} kW")

        scored, maes = sound & (faulty.kw == clean.kw) & ~clean.event, []
        for context in (nullcontext, without_validation):
            with context():
                test_days = min(days, site.test_days)
                maes += [errors(each, calendar, scored, test_days, every, trained) for each in (clean, faulty)]
        ratios.append([maes[1] / maes[0], maes[3] / maes[2], maes[0] / maes[2]])
        click.echo(f"{site.name:<26}{np.array(ratios[-1])[:, -1].round(3)}  {own[sound].mean():.2%} flagged")
    assert first

    faults_cost, unchecked_cost, checks_cost = np.exp(np.log(ratios).mean(axis=0))
    seconds = []
    for context in (nullcontext, without_validation) * 5:
        with context():
            seconds.append(reading_seconds(first, 60))
    cost = min(seconds[::2]) / min(seconds[1::2])
    summary = {
        "with faults": dict(zip(LEADS, faults_cost.round(3), strict=True)),
        "with faults, unchecked": dict(zip(LEADS, unchecked_cost.round(3), strict=True)),
        "clean, checked over unchecked": dict(zip(LEADS, checks_cost.round(3), strict=True)),
        "found": {kind: f"{np.mean(each):.0%} of {len(each)}" for kind, each in found.items()},
        "sound slots flagged": f"{flagged} of {slots}, {flagged / slots:.3%}",
        "cost of a reading, checked over unchecked": round(cost, 3),
    }
    click.echo(json.dumps(summary, indent=1))
    is_met = faults_cost.max() <= MOST_WITH_FAULTS and checks_cost.max() <= MOST_AS_IT_IS
    sys.exit(not (is_met and flagged / slots < MOST_FLAGGED and cost <= MOST_COST))


if __name__ == "__main__":
    main()
