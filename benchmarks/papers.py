"""The published load models at their full size, on each paper's protocol, beside `default`.

    python benchmarks/papers.py DATA WORK [--only PATTERN] [--cpu-minutes M] [--again] [--table]

DATA holds a CSV file for each of SITES. Each run's scores, learning curve and processor time are written after every
epoch to a small file in benchmarks/papers_results. A run that its own rule has stopped is not made again, on any
machine, unless --again is given. WORK keeps the checkpoints and bundles: an unfinished run resumes from there, or else
starts afresh. Exits 1 if plcnet misses its paper's next-hour MAPE.
"""

import json
import os
import re
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from datetime import date
from fnmatch import fnmatch
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import click
import numpy as np

from feedercast.commands.terminal_table import text_table
from feedercast.forecast.bundles.file import parse_bundle
from feedercast.forecast.bundles.model import open_model
from feedercast.forecast.features.frame import Frame, Indices
from feedercast.forecast.forecaster import Forecaster
from feedercast.forecast.result import MEDIAN
from feedercast.history import read_history
from feedercast.series.calendar import DAY, HOUR, Calendar
from feedercast.series.slots import Floats, Series
from feedercast_exporter.evaluation.metrics import median_of, scores_of
from feedercast_exporter.evaluation.references.catalogue import REFERENCES
from feedercast_exporter.training.checkpoint import TrainingState, read_checkpoint
from feedercast_exporter.training.settings import Values
from feedercast_exporter.training.train import train, training_frame

RESULTS = Path(__file__).with_name("papers_results")
WPD, AEW, AUSGRID = "wpd_stentaway", "aew_pv_site_b", "ausgrid_solar_homes_300"
SITES = {
    "johor": Calendar("Asia/Kuala_Lumpur", 60, "MY-01", (), 1.5, 103.7),
    "norway_no5": Calendar("Europe/Oslo", 60, "NO", (), 60.4, 5.3),
    WPD: Calendar("Europe/London", 60, "GB-ENG", (), 50.4, -4.1),
    AEW: Calendar("Europe/Zurich", 60, "CH-AG", (), 47.4, 8.1),
    AUSGRID: Calendar("Australia/Sydney", 60, "AU-NSW", (), -33.9, 151.2),
}
LEADS = {  # in hours; a job pools its leads
    "next hour": range(1, 2),
    "1-24 h": range(1, 25),
    "1-48 h": range(1, 49),
    "1-240 h": range(1, 241),
    "24 h ahead": range(24, 25),
    "next hour, to 20 December": range(1, 2),
    "24 h ahead, to 20 December": range(24, 25),
    "next day": range(1, 25),
    "next day, at 10:00": range(15, 39),
}
ISSUED = {"next day": 0, "next day, at 10:00": 10}  # the local hour; the other jobs are issued at every slot
SHUTDOWN = date(2019, 12, 21)  # aew_pv_site_b closes for Christmas, which its one year has not shown a model before
TARGET_MAPE = 2.08


@dataclass(frozen=True)
class Run:
    """One model on one series."""

    data: str
    model: str
    paper: dict[str, str]  # the jobs that are scored, each with the paper's figure
    settings: Values = field(default_factory=dict)
    weather: bool = True
    seed: int = 0
    refits: bool = False  # on norway_no5: before each of the ten scored blocks, as in the paper

    @property
    def label(self) -> str:
        """The model, and all that tells this run from the others on its series."""
        words = [f"{name}={value}" for name, value in self.settings.items()]
        flags = {"load only": not self.weather, f"seed {self.seed}": self.seed, "refitted": self.refits}
        return " ".join([self.model, *words, *(word for word, holds in flags.items() if holds)])

    @property
    def name(self) -> str:
        """For its files."""
        return re.sub(r"[ =]", "-", f"{self.data} {self.label}").lower()


def plcnet(hours: int, paper: str, seed: int = 0, **settings: bool | int) -> Run:
    """On the paper's own series. The first lead is also scored alone."""
    jobs = {"next hour": ""} | {"next hour" if hours == 1 else f"1-{hours} h": paper}
    return Run("johor", "plcnet", jobs, {"horizon_hours": hours, **settings}, seed=seed)


def vanting(data: str) -> list[Run]:
    """The CNN-GRU and its ablations, for which the paper has two areas; and the CNN-GRU without its pooling."""
    mapes = {"cnn-gru": "8.1, 6.3", "conv": "22.4, 22.2", "gru": "8.2, 10.5", "lstm": "8.1, 10.9"}
    published = [Run(data, model, {"next hour": f"MAPE {mape}"}) for model, mape in mapes.items()]
    return [*published, Run(data, "cnn-gru", {"next hour": ""}, {"pool": 1})]


def jobs_on(data: str, jobs: dict[str, str]) -> dict[str, str]:
    """On aew_pv_site_b, each job is also scored up to the site's shutdown."""
    return jobs | {f"{job}, to 20 December": paper for job, paper in jobs.items() if data == AEW}


def fazal(data: str) -> list[Run]:
    """The three stacked LSTMs, the cheapest first."""
    jobs = {"one-building": ("24 h ahead", 0.85), "day-ahead": ("24 h ahead", 0.78), "next-hour": ("next hour", 0.94)}
    return [
        Run(data, "stacked-lstm", jobs_on(data, {job: f"R2 {r2}"}), {"variant": variant})
        for variant, (job, r2) in jobs.items()
    ]


JOHOR_JOBS = dict.fromkeys(("next hour", "1-24 h", "1-48 h"), "")
NORWAY_JOBS = dict.fromkeys(ISSUED, "")
HOUR_AND_DAY = {"next hour": "", "24 h ahead": ""}
FIVE_RUNS = [plcnet(1, "MAPE 2.08, R2 0.982", seed) for seed in range(5)]  # the paper gives its best of five
KURYLENKO = [
    Run("norway_no5", "cnn", NORWAY_JOBS | {"next day": "MAPE 4.2-5.8"}),
    Run("norway_no5", "cnn-lstm", NORWAY_JOBS | {"next day": "MAPE 3.6-6.3"}),
]
RUNS = (  # those that tell most for their processor time come first
    *vanting(WPD),
    *(Run(data, "last-value", jobs_on(data, HOUR_AND_DAY)) for data in (WPD, AEW, AUSGRID)),
    Run("johor", "linear", {"next hour": "MAPE 2.34"}, weather=False),
    Run("norway_no5", "last-value", {"next day": "MAPE 11.6-14.5"}),
    Run("norway_no5", "arima-fourier", {"next day": "MAPE 6.8-9.1"}),
    plcnet(24, "R2 0.976"),
    *fazal(AEW),
    *KURYLENKO,
    *FIVE_RUNS,
    Run("johor", "serial-cnn-lstm", {"next hour": "MAPE 2.43"}),
    Run("johor", "plain-lstm", {"next hour": "MAPE 3.11"}),
    *(Run(data, "default", jobs_on(data, HOUR_AND_DAY)) for data in (WPD, AEW, AUSGRID)),
    Run("johor", "default", JOHOR_JOBS, weather=False),
    Run("norway_no5", "default", NORWAY_JOBS),
    *vanting(AUSGRID),
    plcnet(1, "R2 0.9915", weather=True),
    plcnet(24, "R2 0.982", weather=True),
    plcnet(48, "R2 0.966"),
    plcnet(240, "R2 0.942"),
    *(replace(run, refits=True) for run in KURYLENKO),
    *fazal(AUSGRID),
)


class OutOfTimeError(Exception):
    """A training has used the processor time that it was given."""


@cache
def protocol(folder: Path, data: str, refits: bool = False) -> tuple[Series, list[int]]:
    """The series, and the bounds of its scored spans. Each span's model learns only from what comes before it."""
    calendar = SITES[data]
    series = read_history(folder / f"{data}.csv", calendar)
    if data == "johor":
        outliers = (calendar.at(date(2010, 9, 7)) + 13 * HOUR - series.start) // HOUR
        series.kw[outliers - 1 : outliers + 3] = np.linspace(series.kw[outliers - 1], series.kw[outliers + 2], 4)
        return series, [calendar.at(date(2010, 1, 1)), series.end]
    if data == "norway_no5":  # the paper's three years in 20 blocks; the last ten are scored
        series = series.between(calendar.at(date(2016, 1, 2)), calendar.at(date(2019, 1, 1)))
        blocks = range(10, 21, 1 if refits else 10)
        return series, [series.start + len(series) // 24 * block // 20 * DAY for block in blocks]
    return series, [series.end - len(series) // 10 * HOUR, series.end]


def inputs_for(run: Run, series: Series) -> Series:
    """The series as the run sees it. Irradiance stands in for Vanting's sunshine, as a percentage of 1,200 W/m2."""
    if run.model in ("cnn-gru", "gru", "lstm", "conv") and "irradiance" in series.inputs:
        return replace(series, inputs={"sunshine": series.inputs["irradiance"] / 12, **series.inputs})
    return series if run.weather else replace(series, inputs={})


def make(run: Run, folder: Path, work: Path, cpu_minutes: float) -> None:
    """Train and score a run, writing its result file after each epoch and at the end."""
    calendar, (series, bounds) = SITES[run.data], protocol(folder, run.data, run.refits)
    series = inputs_for(run, series)
    frame, _ = training_frame(series, calendar)
    leads = np.arange(1, max(LEADS[job][-1] for job in run.paper) + 1)
    actual, forecast, issued, finished = [], [], [], True
    curves: dict[int, dict[str, Any]] = {}

    def record(start: int, state: TrainingState) -> None:
        curves[start] = curve_of(state)
        write_result(run, {"finished": False, "scores": {}, "fits": list(curves.values())})

    for start, end in pairwise(bounds):
        origins = np.arange(frame.index(start), frame.index(end))
        if run.paper.keys() <= ISSUED.keys():
            origins = origins[np.isin(frame.hour[origins], [ISSUED[job] for job in run.paper])]
        issued.append(origins)
        if run.model in REFERENCES:
            kw = REFERENCES[run.model].predict(training_frame(series, calendar, start)[0], frame, origins, leads)
        else:
            data = trained(run, series, start, work, cpu_minutes, record)
            finished &= parse_bundle(data, run.name).manifest.training.stopped_by == "recipe"
            kw = forecasts(data, series, frame, origins, leads)
        forecast.append(kw)
        actual.append(frame.kw.take(origins[:, None] + leads - 1, mode="clip"))  # the frame ends in NaN
    scores, origins = {}, np.concatenate(issued)
    for job in run.paper:
        scored = np.isin(frame.hour[origins], ISSUED.get(job, range(24)))
        if job.endswith("to 20 December"):
            scored &= origins + LEADS[job][-1] <= frame.index(calendar.at(SHUTDOWN))
        some = np.ix_(scored, np.array(LEADS[job]) - 1)
        found = vars(scores_of(np.vstack(actual)[some].ravel(), np.vstack(forecast)[some].reshape(-1, 1)))
        scores[job] = {name: rounded(found[name]) for name in ("mape_percent", "r2", "mae_kw", "rmse_kw")}
    write_result(run, {"finished": finished, "scores": scores, "fits": list(curves.values())})


def trained(
    run: Run, series: Series, until: int, work: Path, cpu_minutes: float, record: Callable[[int, TrainingState], None]
) -> bytes:
    """The bundle that the run's own rule ends on, or else the best so far once `cpu_minutes` are spent."""
    checkpoint = work / f"{run.name}-{until}.checkpoint"

    def progress(line: str) -> None:
        click.echo(f"{time.strftime('%H:%M')} {run.name}: {line}", err=True)
        if ("validation loss" in line or "resuming" in line) and (saved := read_checkpoint(checkpoint)):
            record(until, saved[0])
            if saved[0].cpu_seconds > 60 * cpu_minutes:
                raise OutOfTimeError

    options: dict[str, Any] = {"settings": run.settings, "until": until, "seed": run.seed, "checkpoint": checkpoint}
    try:
        data = train(series, SITES[run.data], run.model, keep_poor=True, progress=progress, **options)
    except OutOfTimeError:
        data = train(series, SITES[run.data], run.model, max_minutes=0, keep_poor=True, **options)
    checkpoint.with_suffix(".fcast").write_bytes(data)
    return data


def forecasts(data: bytes, series: Series, frame: Frame, origins: Indices, leads: Indices) -> Floats:
    """kW (origins, leads). A published network stands alone, as in its paper; `default` learns as on a gateway."""
    bundle = parse_bundle(data, "the bundle")
    model = open_model(bundle, frame.calendar, "onnx" if bundle.manifest.model == "stacked-lstm" else "tflite")
    if model.name != "default":
        return median_of(model.predict(frame, origins, leads))
    forecaster = Forecaster(frame.calendar, next_hour=model, day_ahead=model)
    made = (forecaster.forecast(series, origin) for origin in frame.times[origins].tolist())
    return np.array([each.kw[leads - 1, MEDIAN] if each else np.full(len(leads), np.nan) for each in made])


def curve_of(state: TrainingState) -> dict[str, Any]:
    """What is recorded of one training. The lists have a value for each epoch."""
    return {
        "cpu_minutes": round(state.cpu_seconds / 60, 1),
        "batches": state.batches,
        "best_epoch": state.best_epoch,
        "validation_loss": [rounded(loss) for loss in state.losses],
        "effective_window_slots": state.window_slots,
    }


def rounded(value: float | None) -> float | None:
    """To five figures; None for what JSON cannot hold."""
    return float(f"{value:.5g}") if value is not None and np.isfinite(value) else None


def write_result(run: Run, result: dict[str, Any]) -> None:
    """As JSON, with a line for each key."""
    RESULTS.mkdir(exist_ok=True)
    partial = RESULTS / f"{run.name}.partial"
    partial.write_text("{\n" + ",\n".join(f'  "{key}": {json.dumps(value)}' for key, value in result.items()) + "\n}\n")
    partial.replace(RESULTS / f"{run.name}.json")


def read_result(run: Run) -> Any:
    """What has been recorded of a run, which may be nothing."""
    path = RESULTS / f"{run.name}.json"
    return json.loads(path.read_text()) if path.exists() else {"finished": False, "scores": {}, "fits": []}


def rows_of(run: Run) -> Iterator[list[str]]:
    """A row for each job. Of an unfinished run, it says how much the last five epochs lowered the best loss."""
    result = read_result(run)
    fits, state = result["fits"], "finished" if result["finished"] else "not begun"
    if fits and not result["finished"]:
        losses = [loss or np.inf for loss in fits[-1]["validation_loss"]]
        fall = 1 - min(losses) / min(losses[:-5] or losses[:1])
        state = f"cut; the loss fell {100 * fall:.0f}% in the last five epochs"
    epochs = f"{len(fits[-1]['validation_loss'])} ({fits[-1]['best_epoch']})" if fits else ""
    minutes = f"{sum(fit['cpu_minutes'] for fit in fits):.1f}" if fits else ""
    for job, paper in run.paper.items():
        scores, figures = result["scores"].get(job, {}), (("mape_percent", ".2f"), ("r2", ".4f"), ("mae_kw", ".4g"))
        ours = ["-" if scores.get(name) is None else format(scores[name], shape) for name, shape in figures]
        yield [run.data, job, run.label, paper, *ours, epochs, minutes, state]


@click.command(help=__doc__)
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("work", type=click.Path(file_okay=False, path_type=Path))
@click.option("--only", default="*", metavar="PATTERN", help="Of a series and model, such as 'johor plcnet*'.")
@click.option("--cpu-minutes", default=180.0, show_default=True, help="Score a training as it stands after so long.")
@click.option("--again", is_flag=True, help="Make finished runs too. Empty WORK first, after a change to the code.")
@click.option("--table", is_flag=True, help="Only print what has been recorded.")
def main(data: Path, work: Path, only: str, cpu_minutes: float, again: bool, table: bool) -> None:
    """Make the runs that are missing, and print them all."""
    runs = [run for run in RUNS if fnmatch(f"{run.data} {run.label}", only)]
    for run in () if table else runs:
        if again or not read_result(run)["finished"]:
            work.mkdir(parents=True, exist_ok=True)
            make(run, data, work, cpu_minutes)
    rows = sorted((row for run in runs for row in rows_of(run)), key=lambda row: (row[0], list(LEADS).index(row[1])))
    header = ["series", "job", "model", "paper", "MAPE", "R2", "MAE", "epochs (best)", "CPU min", "state"]
    click.echo(text_table(header, rows, left=(0, 1, 2, 3, 9)))
    if all(run in runs and read_result(run)["finished"] for run in FIVE_RUNS):
        best = min(read_result(run)["scores"]["next hour"]["mape_percent"] for run in FIVE_RUNS)
        if best > TARGET_MAPE:
            raise click.ClickException(f"plcnet's best next-hour MAPE is {best:.3f}, and its paper's {TARGET_MAPE}")


if __name__ == "__main__":
    main()
