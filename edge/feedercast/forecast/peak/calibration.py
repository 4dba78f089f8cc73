"""Where past peaks fell in their forecasts, which corrects the next (Kuleshov, Fenner and Ermon 2018).

No copula suits every meter: a plant that runs flat out each day has a ceiling that its slots' quantiles do not show.
"""

from dataclasses import dataclass, field

import numpy as np

from feedercast.forecast.features.daily import has_peak
from feedercast.forecast.features.frame import Frame
from feedercast.forecast.peak.overload import load_at
from feedercast.forecast.result import LOG_ODDS, QUANTILES, WITHOUT_TAILS, with_tails
from feedercast.series.slots import Floats

_KEPT_DAYS = 120
_PRIOR_DAYS = 15  # what the uncorrected forecast is worth
_SCALE = np.linspace(-12, 12, 97)  # log-odds


@dataclass
class PeakCalibration:
    """Small enough to be saved with every commit, and made of what JSON holds."""

    peaks_awaited: list[tuple[int, int, list[float]]] = field(default_factory=list)  # start, end, uncorrected quantiles
    peak_outcomes: list[float] = field(default_factory=list)  # the log-odds of a lower peak, oldest first

    def settle(self, window: Frame, now: int) -> None:
        """Note how the awaited days that are over by `now` turned out. `window` ends then."""
        for start, end, quantiles in self.peaks_awaited:
            kw = window.kw[window.index(start) : window.index(end)]
            if window.start <= start and end <= now and quantiles[0] < quantiles[-1] and has_peak(kw):
                outcome = np.interp(np.nanmax(kw), load_at(with_tails(np.array(quantiles)), _SCALE), _SCALE)
                self.peak_outcomes = [*self.peak_outcomes, round(float(outcome), 2)][-_KEPT_DAYS:]
        self.peaks_awaited = [day for day in self.peaks_awaited if day[1] > now]

    def corrected(self, start: int, end: int, kw: Floats) -> Floats:
        """A day's quantiles, moved to where past peaks fell. The day is then awaited, and none after it."""
        self.peaks_awaited = [*(day for day in self.peaks_awaited if day[0] < start), (start, end, kw.tolist())]
        if not self.peak_outcomes:
            return kw
        trust = len(self.peak_outcomes) / (len(self.peak_outcomes) + _PRIOR_DAYS)
        # So few days say too little of one in a hundred.
        levels = np.array(QUANTILES[WITHOUT_TAILS])
        seen = with_tails(np.quantile(self.peak_outcomes, levels, method="weibull"))
        return load_at(kw, trust * seen + (1 - trust) * LOG_ODDS)
