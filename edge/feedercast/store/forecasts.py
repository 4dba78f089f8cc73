"""The forecasts that were issued: what `model` baselines freeze, and what `status` scores."""

import json
import sqlite3
from itertools import groupby
from typing import Any

import numpy as np

from feedercast.forecast.result import OUTSIDE, QUANTILES, Forecast, OutsideForecast, with_tails
from feedercast.series import Floats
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
_OUTSIDE_PACKED = np.dtype("<f4")


class Forecasts:
    """Each meter's issued forecasts, by origin in seconds since 1970. `step` is in seconds."""

    def __init__(self, connection: sqlite3.Connection, step: int) -> None:
        self._db = connection
        self._step = step

    def put(self, meter: str, forecast: Forecast) -> None:
        """Store a forecast, in place of any with the same origin."""
        labels = json.dumps(_labels_of(forecast))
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
            return _forecast_of(origin, self._step, json.loads(text), np.frombuffer(packed, _PACKED))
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


class OutsideForecasts:
    """Each meter's forecasts that were made elsewhere, by name.

    Their rows have `<meter>/outside/<name>` for the meter, their times for the labels, and float32.
    """

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection

    def of(self, meter: str) -> dict[str, list[OutsideForecast]]:
        """By name, oldest first."""
        found: dict[str, list[OutsideForecast]] = {}
        query = "SELECT * FROM forecasts WHERE meter > ? AND meter < ? ORDER BY meter, origin"
        for row in self._db.execute(query, (_key(meter, ""), _key(meter, "~"))):
            check("forecasts", row)
            key, origin, labels, packed, _ = row
            kw = np.frombuffer(packed, _OUTSIDE_PACKED).reshape(-1, len(QUANTILES))
            found.setdefault(key.rpartition("/")[2], []).append(OutsideForecast(origin, kw, **json.loads(labels)))
        return found

    def put(self, meter: str, name: str, forecast: OutsideForecast) -> None:
        """Store one, in place of any with the same origin."""
        labels = json.dumps({"made": forecast.made, "stale_at": forecast.stale_at})
        row = _key(meter, name), forecast.origin, labels, forecast.kw.astype(_OUTSIDE_PACKED).tobytes()
        self._db.execute("REPLACE INTO forecasts VALUES (?, ?, ?, ?, NULL)", row)

    def forget(self, meter: str, name: str, forecasts: list[OutsideForecast]) -> None:
        """Delete these."""
        rows = [(_key(meter, name), forecast.origin) for forecast in forecasts]
        self._db.executemany("DELETE FROM forecasts WHERE meter = ? AND origin = ?", rows)

    def rename_meter(self, old: str, new: str) -> None:
        """Give them all to another meter."""
        for name in self.of(old):
            self._db.execute(
                "UPDATE OR REPLACE forecasts SET meter = ? WHERE meter = ?", (_key(new, name), _key(old, name))
            )


def _labels_of(forecast: Forecast) -> dict[str, object]:
    runs = [(model, len(list(leads))) for model, leads in groupby(forecast.models)]
    labels: dict[str, object] = {"models": runs, "warnings": forecast.warnings, "checksums": forecast.checksums}
    if OUTSIDE in forecast.parts:
        labels[OUTSIDE] = forecast.outside_kw.round(6).tolist()
    if other := forecast.without_inputs:
        labels["without_inputs"] = {**_labels_of(other), "kw": other.kw.ravel().tolist()}
    return labels


def _forecast_of(origin: int, step: int, labels: dict[str, Any], flat_kw: Floats) -> Forecast:
    models = tuple(model for model, leads in labels["models"] for model in [model] * leads)
    kw = with_tails(flat_kw.reshape(len(models), -1))
    warnings, checksums = tuple(labels["warnings"]), tuple(labels["checksums"])
    parts = {OUTSIDE: np.array(labels[OUTSIDE], np.float64)} if OUTSIDE in labels else {}
    other = labels.get("without_inputs")
    without_inputs = _forecast_of(origin, step, other, np.array(other["kw"], np.float64)) if other else None
    return Forecast(origin, step, kw, models, warnings, checksums, parts, without_inputs=without_inputs)


def _key(meter: str, name: str) -> str:
    return f"{meter}/outside/{name}"
