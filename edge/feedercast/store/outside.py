"""Forecasts that were made elsewhere, as they were issued.

They lie in the table `forecasts`, with `<meter>/outside/<name>` for the meter, their times for the labels, and float32.
"""

import json
import sqlite3

import numpy as np

from feedercast.forecast.result import QUANTILES, OutsideForecast
from feedercast.store.checksums import check

_PACKED = np.dtype("<f4")


class OutsideForecasts:
    """Each meter's, by name."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection

    def of(self, meter: str) -> dict[str, list[OutsideForecast]]:
        """By name, oldest first."""
        found: dict[str, list[OutsideForecast]] = {}
        query = "SELECT * FROM forecasts WHERE meter > ? AND meter < ? ORDER BY meter, origin"
        for row in self._db.execute(query, (_key(meter, ""), _key(meter, "~"))):
            check("forecasts", row)
            key, origin, labels, packed, _ = row
            kw = np.frombuffer(packed, _PACKED).reshape(-1, len(QUANTILES))
            found.setdefault(key.rpartition("/")[2], []).append(OutsideForecast(origin, kw, **json.loads(labels)))
        return found

    def put(self, meter: str, name: str, forecast: OutsideForecast) -> None:
        """Store one, in place of any with the same origin."""
        labels = json.dumps({"made": forecast.made, "stale_at": forecast.stale_at})
        row = _key(meter, name), forecast.origin, labels, forecast.kw.astype(_PACKED).tobytes()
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


def _key(meter: str, name: str) -> str:
    return f"{meter}/outside/{name}"
