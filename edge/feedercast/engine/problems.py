"""What an operator should see to on one meter. Each problem is a sentence that ends with its cure."""

from collections.abc import Iterator, Sequence

import numpy as np

from feedercast.config import Config
from feedercast.engine.models import Models
from feedercast.series import DAY, WEATHER, Series, iso
from feedercast.site.stored_series import StoredSeries
from feedercast.store import Store
from feedercast.validation import CONTEXT, Finding, unit_factor, unit_problem

_TOLD_FOR = DAY  # after a fault has ended
_STEP_TOLD_FOR = 3 * DAY  # after a step began
_MOST_TOLD = 3
_OLD_BUNDLE_DAYS = 548
_YOUNG_DAYS = 14  # with this much recent load, the forecasts no longer need an imported history


def flagged_problems(found: Sequence[Finding], measured_until: int, closed_until: int) -> list[str]:
    """The newest faults that go on or ended within a day, and recent steps. Times are seconds since the epoch."""
    told: list[Finding] = []
    for each in found:
        if each.kind == "step":
            is_recent = closed_until - each.start <= _STEP_TOLD_FOR or unit_factor(each.kw, each.usual_kw)
        else:
            is_recent = closed_until - each.end <= _TOLD_FOR
        if is_recent and not (each.kind == "stuck" and any(other.end >= each.end for other in told)):
            told.append(each)
    return [each.describe(goes_on=each.end >= measured_until) for each in told[-_MOST_TOLD:]]


def history_problems(meter_id: str, window: Series, series: StoredSeries, store: Store) -> Iterator[str]:
    """While `window` holds little load: a history that ends long before it, or that is in another unit than it."""
    kw = window.kw[~np.isnan(window.kw)]
    if len(kw) * window.step >= _YOUNG_DAYS * DAY:
        return
    span = series.span(meter_id)
    if span and span[0] < window.start and np.isnan(window.kw[0]):
        earlier = series.load(meter_id, span[0], window.start)
        known = np.flatnonzero(earlier.quality)
        end = earlier.start + (int(known[-1]) + 1 if len(known) else 0) * earlier.step
        if store.slots.imported(meter_id, end - earlier.step, end)[0]:
            yield (
                f"its imported history ends at {iso(end)}, and forecasts start from the last month's load: "
                "import the weeks since then, or expect rough forecasts for two weeks"
            )
        if problem := unit_problem(kw[: DAY // window.step], earlier.between(end - CONTEXT, end).kw):
            yield problem
    elif 2 < len(kw) < 2 * DAY // window.step and not window.flags.any():  # the checks have no earlier day yet
        was_steady = np.ptp(kw[:2]) < abs(kw[0]) / 2
        if was_steady and unit_factor(kw[-1], kw[0]) in (1e-3, 1e3):
            yield "its readings have changed about 1000-fold since the first: check the meter's unit and scale"


def bundle_problems(models: Models, config: Config, now: float) -> Iterator[str]:
    """A bundle that needs weather which the site does not have, or whose training ended over 18 months before `now`."""
    for model in {model.checksum: model for model in models if model}.values():
        weather = [name for name in model.manifest.inputs if name in WEATHER]
        if weather and not config.weather:
            yield (
                f"its bundle {model.name} was trained with {', '.join(weather)}, and the site has no [[weather]]: "
                "add one, or train again without weather"
            )
        end = model.manifest.training.end
        if now - end.timestamp() > _OLD_BUNDLE_DAYS * DAY:
            yield (
                f"its bundle {model.name} is old, as it learnt from load up to {end:%Y-%m-%d}: "
                "train it again on what `feedercast dump` gives"
            )
