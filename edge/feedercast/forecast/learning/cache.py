"""What was learnt, as bytes: NumPy's own archive of plain arrays, behind a checksum. Nothing is pickled."""

import hashlib
import io
import json
import zlib
from dataclasses import astuple, fields

import numpy as np

from feedercast import __version__
from feedercast.forecast.learning.combiner import Combiner
from feedercast.forecast.learning.learner import InputChoice, Learner, LearningSetup
from feedercast.forecast.learning.regression import Regression
from feedercast.forecast.structural.saved import packed, restore
from feedercast.series.slots import Series

Digests = dict[int, int]  # by day, for the days that have load

_METHOD = 3  # raise this with any change to what is learnt, or how it is kept
_SEAL_BYTES = 32


def digests_of(series: Series, first_day: int, per_day: int) -> Digests:
    """A checksum for each day's load, events and transfers, to notice a change to the store after a restart."""
    kw = np.where(series.event | np.isnan(series.kw), np.inf, series.kw - series.transfer_kw).reshape(-1, per_day)
    return {first_day + day: zlib.crc32(slots.tobytes()) for day, slots in enumerate(kw) if np.isfinite(slots).any()}


def pack(setup: LearningSetup, learners: list[Learner], digests: Digests) -> bytes:
    """The learners and the days' checksums as bytes, which `unpack` reads under the same `setup`."""
    heads, arrays = [], {"digests": np.array(list(digests.items()), np.int64).reshape(-1, 2)}
    for number, learner in enumerate(learners):
        structural, structural_arrays = packed(learner.structural)
        heads.append([astuple(learner.choice), learner.day, learner.fitted, list(learner.hindcasts), structural])
        arrays |= {f"{number}.structural.{key}": value for key, value in structural_arrays.items()}
        for part in (0, 1):
            arrays[f"{number}.hindcasts.{part}"] = np.array([day[part] for day in learner.hindcasts.values()])
        for name, fitted in (("expert", learner.regression), ("stack", learner.combiner)):
            arrays |= {f"{number}.{name}.{key}": value for key, value in (vars(fitted) if fitted else {}).items()}
    buffer = io.BytesIO()
    np.savez(buffer, heads=np.frombuffer(json.dumps(heads).encode(), np.uint8), **arrays)  # type: ignore[arg-type]
    return _seal(setup, buffer.getvalue()) + buffer.getvalue()


def unpack(setup: LearningSetup, saved: bytes) -> tuple[list[Learner], Digests]:
    """Nothing, if `saved` is damaged or comes from other settings, bundles or code."""
    seal, body = saved[:_SEAL_BYTES], saved[_SEAL_BYTES:]
    if seal != _seal(setup, body):
        return [], {}
    learners = []
    with np.load(io.BytesIO(body), allow_pickle=False) as arrays:
        for number, (choice, day, fitted, days, structural) in enumerate(json.loads(arrays["heads"].tobytes())):
            parts = zip(arrays[f"{number}.hindcasts.0"], arrays[f"{number}.hindcasts.1"], strict=True)
            learner = Learner(setup, InputChoice(*map(tuple, choice)), day, dict(zip(days, parts, strict=True)), fitted)
            restore(learner.structural, structural, arrays, f"{number}.structural.")
            if f"{number}.stack.share" in arrays:
                learner.combiner = Combiner(*(arrays[f"{number}.stack.{field.name}"] for field in fields(Combiner)))
            if f"{number}.expert.weights" in arrays:
                learner.regression = Regression(
                    *(arrays[f"{number}.expert.{field.name}"] for field in fields(Regression))
                )
            learners.append(learner)
        return learners, dict(arrays["digests"].tolist())


def _seal(setup: LearningSetup, body: bytes) -> bytes:
    calendar = setup.calendar
    site = (calendar.timezone, calendar.step, calendar.holidays, sorted(calendar.extra_holidays))
    bundles = [(model.checksum, first, last) for model, first, last in setup.assignment.spans]
    origin = (__version__, _METHOD, site, calendar.latitude, calendar.longitude, float(setup.stuck_hours), bundles)
    return hashlib.sha256(repr(origin).encode() + body).digest()
