"""The forecasts that were issued: what `model` baselines freeze, and what `status` scores."""

import json
import sqlite3
from itertools import groupby

import numpy as np

from feedercast.forecast.result import OUTSIDE, Forecast, with_tails
from feedercast.store.checksums import check

SCHEMA = """
CREATE TABLE forecasts (
    meter TEXT NOT NULL,
    origin INTEGER NOT NULL,
    labels TEXT NOT NULL,  -- JSON: runs of [model, leads], warnings, and bundle checksums
    kw BLOB NOT NULL,      -- little-endian float64, a row of quantiles for each lead
    crc INTEGER,
    PRIMARY KEY (meter, origin)
);
"""
_PACKED = np.dtype("<f8")


class Forecasts:
    """Each meter's issued forecasts, by origin in seconds since 1970. `step` is in seconds."""

    def __init__(self, connection: sqlite3.Connection, step: int) -> None:
        self._db = connection
        self._step = step

    def put(self, meter: str, forecast: Forecast) -> None:
        """Store a forecast, in place of any with the same origin."""
        runs = [(model, len(list(leads))) for model, leads in groupby(forecast.models)]
        fields: dict[str, object] = {"models": runs, "warnings": forecast.warnings, "checksums": forecast.checksums}
        if OUTSIDE in forecast.parts:
            fields[OUTSIDE] = forecast.outside_kw.round(6).tolist()
        labels = json.dumps(fields)
        packed = forecast.kw.astype(_PACKED).tobytes()
        self._db.execute("REPLACE INTO forecasts VALUES (?, ?, ?, ?, NULL)", (meter, forecast.origin, labels, packed))

    def latest(self, meter: str, instant: int) -> Forecast | None:
        """The meter's newest forecast whose origin is at or before `instant`. None if there is no sound one."""
        query = "SELECT * FROM forecasts WHERE meter = ? AND origin <= ? ORDER BY origin DESC LIMIT 1"
        if not (row := self._db.execute(query, (meter, instant)).fetchone()):
            return None
        check("forecasts", row)
        _, origin, text, packed, _ = row
        try:
            labels = json.loads(text)
            models = tuple(model for model, leads in labels["models"] for model in [model] * leads)
            kw = with_tails(np.frombuffer(packed, _PACKED).reshape(len(models), -1))
            warnings, checksums = tuple(labels["warnings"]), tuple(labels["checksums"])
            parts = {OUTSIDE: np.array(labels[OUTSIDE], np.float64)} if OUTSIDE in labels else {}
            return Forecast(origin, self._step, kw, models, warnings, checksums, parts)
        except (IndexError, KeyError, TypeError, ValueError):
            return None

    def origins(self, meter: str) -> list[int]:
        """The origin of each of the meter's forecasts."""
        return [origin for (origin,) in self._db.execute("SELECT origin FROM forecasts WHERE meter = ?", (meter,))]

    def prune(self, meter: str, before: int) -> None:
        """Delete the meter's forecasts whose origin is earlier than `before`."""
        self._db.execute("DELETE FROM forecasts WHERE meter = ? AND origin < ?", (meter, before))

    def forget_from(self, meter: str, origin: int) -> None:
        """Delete the meter's forecasts whose origin is `origin` or later."""
        self._db.execute("DELETE FROM forecasts WHERE meter = ? AND origin >= ?", (meter, origin))
