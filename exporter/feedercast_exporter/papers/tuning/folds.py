"""Ways to cut a history into what a model learns from and what it is then scored on."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np

from feedercast.errors import HistoryError
from feedercast.series import DAY, Series

Validation = Literal["walk-forward", "prequential", "blocked"]

_LONGEST_STEP_DAYS = 28


@dataclass(frozen=True)
class Fold:
    """A span to score, in seconds since 1970. With `sees_later`, its model also learns from the load after it."""

    start: int  # of the span that is scored
    end: int
    sees_later: bool = False

    def to_learn_from(self, series: Series) -> Series:
        """The part of `series` that this fold's model may train on."""
        if not self.sees_later:
            return series.between(series.start, self.start)
        scored = (series.times >= self.start) & (series.times < self.end)
        inputs = {name: np.where(scored, np.nan, values) for name, values in series.inputs.items()}
        return replace(series, kw=np.where(scored, np.nan, series.kw), inputs=inputs)


def folds_of(start: int, end: int, validation: Validation, count: int) -> list[Fold]:
    """`count` spans of whole days, the last of which ends with the history.

    - walk-forward: the last spans of four weeks, each forecast from all that precedes it;
    - prequential: the same, but the spans share the history's second half (Kurylenko, 2020, section 3.6.2);
    - blocked: the spans share all of it, and each is forecast from all the others. That is optimistic.
    """
    days = (end - start) // DAY // (count if validation == "blocked" else 2 * count)
    if validation == "walk-forward":
        days = min(days, _LONGEST_STEP_DAYS)
    if days < 3:
        raise HistoryError(f"{(end - start) // DAY} days are too few for {count} folds: ask for fewer, or give more")
    bounds = range(end - count * days * DAY, end + 1, days * DAY)
    return [Fold(*span, sees_later=validation == "blocked") for span in pairwise(bounds)]
