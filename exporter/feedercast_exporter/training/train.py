"""From a history to a verified bundle."""

from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from feedercast import __version__
from feedercast.errors import HistoryError
from feedercast.forecast import HORIZON_HOURS, Run, with_input_kw
from feedercast.forecast.bundles import InputRange, sha256
from feedercast.forecast.features import Frame, frame_of
from feedercast.series import HOUR, WINDOW_HOURS, Calendar, Series
from feedercast_exporter.evaluation.metrics import median_of
from feedercast_exporter.training.catalogue import CATALOGUE
from feedercast_exporter.training.checkpoint import Checkpoint
from feedercast_exporter.training.plain_rules import load_contest, peak_contest
from feedercast_exporter.training.settings import Values
from feedercast_exporter.training.start import Start
from feedercast_exporter.training.task import Task, deadline_after, usable_origins

MIN_DAYS = 7
_SCORED_ORIGINS = 200


def train(
    series: Series,
    calendar: Calendar,
    model: str = "default",
    *,
    settings: Values | None = None,
    start_from: Start | None = None,
    until: int | None = None,
    max_minutes: float | None = None,
    seed: int = 0,
    timezone_given: bool = True,
    keep_poor: bool = False,
    progress: Callable[[str], None] = lambda line: None,
    checkpoint: Path | None = None,
) -> bytes:
    """A bundle's bytes, learnt from the slots that end by `until`. Both formats have been checked against Keras.

    `until` is in seconds since 1970. Each epoch is saved to the file `checkpoint`, from which the same call resumes.
    A network that loses to a plain rule raises `BundleError`, unless `keep_poor` says that it is only to be studied.
    """
    if start_from:
        start_from.check(model, until)
    frame, end = training_frame(series, calendar, until)
    # TensorFlow takes seconds to load, so a bad history is refused first.
    from feedercast_exporter.training.export import bundle_of, training_record
    from feedercast_exporter.training.fit import fit

    deadline = deadline_after(max_minutes)
    task = CATALOGUE[model].prepare(frame, settings)
    if start_from:
        build = task.build
        task = replace(task, build=lambda batch: start_from.loaded_into(build(batch)))
        end = max(end, start_from.end)  # so that no backtest scores it on dates that it knows from other sites
    for note in task.notes:
        progress(note)
    progress(f"training {model} on {np.sum(frame.age == 0) / frame.per_day:.0f} days of load")
    every_setting = CATALOGUE[model].settings(settings or {})
    made_from = (__version__, model, every_setting, seed, task.layout, history_digest(frame))
    fingerprint = sha256(repr(made_from).encode() + (start_from.weights if start_from else b""))
    fitted = fit(task, seed, deadline, progress, Checkpoint(checkpoint, fingerprint) if checkpoint else None)
    since, to = (datetime.fromtimestamp(instant, UTC) for instant in (int(frame.times[frame.first]), end))

    def judge(run: Run) -> dict[str, float]:
        scores = _scores(task, frame, run)
        if not keep_poor:
            is_peak = task.layout.kind == "peak"
            contest = peak_contest(task, frame, scores["peak_mae_kw"]) if is_peak else load_contest(task, frame, run)
            if contest:
                contest.refuse_loser(model)
        return scores

    return bundle_of(
        task,
        fitted,
        judge,
        progress,
        model=model,
        step_minutes=calendar.step_minutes,
        timezone=calendar.timezone if timezone_given else None,
        holidays=calendar.holidays,
        latitude=calendar.latitude,
        longitude=calendar.longitude,
        inputs={name: InputRange.of(frame.inputs[name]) for name in task.inputs},
        training=training_record(fitted, since, to, seed, every_setting.model_dump(include=set(settings or ()))),
    )


def training_frame(series: Series, calendar: Calendar, until: int | None = None) -> tuple[Frame, int]:
    """The history up to `until`, with room for a window before it and a horizon after; and the instant it ends.

    What its inputs known ahead add is taken out of the load, as it is for a forecast.
    """
    end = series.end if until is None else min(calendar.floor(until), series.end)
    known = with_input_kw(series.between(series.start, end), calendar)
    frame = frame_of(known.between(series.start - WINDOW_HOURS * HOUR, end + HORIZON_HOURS * HOUR), calendar)
    trusted = np.flatnonzero(frame.age == 0)
    if len(trusted) < MIN_DAYS * frame.per_day:
        raise HistoryError(
            f"there are {len(trusted) / frame.per_day:.1f} days of load to train on, leaving out gaps, events and "
            f"stuck readings: give at least {MIN_DAYS}, or run without a bundle"
        )
    return frame, int(frame.times[trusted[-1]]) + calendar.step


def history_digest(frame: Frame) -> str:
    """A SHA-256 of the frame's site, load and inputs, by which saved work is known to be of the same history."""
    calendar = frame.calendar
    site = (frame.start, calendar.step, calendar.timezone, calendar.holidays, calendar.latitude, sorted(frame.inputs))
    columns = (frame.kw, *(frame.inputs[name] for name in sorted(frame.inputs)))
    return sha256(repr(site).encode() + b"".join(column.tobytes() for column in columns))


def _scores(task: Task, frame: Frame, run: Run) -> dict[str, float]:
    """The network's own mean absolute error on held-out slots, at the first lead and 24 hours ahead."""
    if task.scores:
        return task.scores(run)
    assert task.layout.kind != "peak"
    scores = {}
    for name, lead in {"next_slot_mae_kw": 1, "day_ahead_mae_kw": frame.per_day}.items():
        origins = usable_origins(frame)
        origins = origins[(task.held_out & (frame.age == 0)).take(origins + lead - 1, mode="clip")]
        if lead <= task.layout.leads and len(origins):
            origins = np.random.default_rng(0).permutation(origins)[:_SCORED_ORIGINS]
            kw = task.layout.predict(run, frame, origins, np.array([lead]))[:, 0]
            scores[name] = float(np.abs(median_of(kw) - frame.kw[origins + lead - 1]).mean())
    return scores
