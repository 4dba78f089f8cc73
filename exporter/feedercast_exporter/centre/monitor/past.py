"""A feeder's past and its scorecard, from the archive."""

import time
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from feedercast.errors import FeedercastError
from feedercast.forecast import QUANTILE_NAMES
from feedercast.pages import Figure
from feedercast.series import DAY
from feedercast_exporter.centre.archive import Archive, ArchivedMeter
from feedercast_exporter.centre.scorecard import scorecard
from feedercast_exporter.report import score
from feedercast_exporter.report.bands import bands_chart
from feedercast_exporter.report.numbers import Table

_DAYS_DRAWN, _DAYS_SCORED = 14, 91
_KEPT_SECONDS = 60  # an open page asks again every ten


@dataclass(frozen=True)
class Past:
    """What a feeder's page shows of the archive. `note` says what is lacking, and why."""

    figures: list[Figure] = field(default_factory=list)
    scores: Table | None = None
    note: str = ""


def past_of(archive: Archive, site: str, meter: str) -> Past:
    """The last fortnight that is archived, and the scores of the last quarter. It is up to a minute old."""
    return _past(archive, site, meter, time.monotonic() // _KEPT_SECONDS)


@lru_cache(maxsize=32)
def _past(archive: Archive, site: str, meter_id: str, minute: float) -> Past:
    try:
        meter = next((each for each in archive.meters() if (each.site, each.meter) == (site, meter_id)), None)
        return _read(archive, meter) if meter else Past(note="The archive has nothing of this feeder yet.")
    except FeedercastError as error:  # the live part of the page must not go with it
        return Past(note=f"{error}.")


def _read(archive: Archive, meter: ArchivedMeter) -> Past:
    series = archive.series_as_forecast(meter)
    load = series.between(max(series.start, series.end - _DAYS_DRAWN * DAY), series.end)
    rows = archive.read("forecasts", meter, load.start - DAY, load.end)
    rows = rows.filter(rows["lead_minutes"].to_numpy() == DAY // 60)
    slots = (rows["time"].to_numpy().astype("datetime64[s]").astype(np.int64) - load.start) // load.step
    is_drawn = (slots >= 0) & (slots < len(load))
    kw = np.full((len(load), len(QUANTILE_NAMES)), np.nan)
    kw[slots[is_drawn]] = np.column_stack([rows[name].to_numpy() for name in QUANTILE_NAMES])[is_drawn]
    title = f"The load{' without controlled meters' if meter.controlled else ''}, and its forecast a day before"
    figure = Figure([bands_chart(meter.calendar, load, kw, title)])
    card = scorecard(archive, [meter], since=series.end - _DAYS_SCORED * DAY)
    if not card.scores:
        return Past([figure], note="No archived forecast can be scored yet.")
    table = Table(f"Scorecard, {score.period(card)}", score.TERMS, score.HEADER, list(map(score.cells, card.scores)))
    return Past([figure, *([score.trend_figure(card)] if card.end - card.start > 2 * DAY else [])], table)
