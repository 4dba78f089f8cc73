"""The stage that validates each meter's slots, publishes them with their flags, and words their problems."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from feedercast.alarm.headroom import held_flat_warnings
from feedercast.config import Config
from feedercast.engine.change_log import LEARNT_FROM, Kind, Write
from feedercast.engine.models import Models, SiteModels
from feedercast.engine.payloads import load_bodies, load_body
from feedercast.engine.site_pass import Saved, SiteState, Stage
from feedercast.forecast import InputEffects
from feedercast.messages import Publication
from feedercast.messages.status import Flagged
from feedercast.series import DAY, HOUR, WEATHER, WINDOW_HOURS, Quality, Series, iso
from feedercast.site.stored_series import OwnLoad, StoredSeries
from feedercast.store import Store
from feedercast.validation import CONTEXT, Finding, Flag, findings, flags_of, unit_factor, unit_problem

_RECENT = 2 * DAY  # of `load/recent`
_FLAGS_FOLLOWED_FOR = 7 * DAY
_MOST_LISTED = 10  # flagged spans
_TOLD_FOR = DAY  # after a fault has ended
_STEP_TOLD_FOR = 3 * DAY  # after a step began
_MOST_TOLD = 3
_OLD_BUNDLE_DAYS = 548
_YOUNG_DAYS = 14  # with this much recent load, the forecasts no longer need an imported history


@dataclass(frozen=True)
class Verdict:
    """What the checks make of one meter's closed slots. Each problem is a sentence that ends with its cure."""

    window: Series  # the last 744 hours of them, with their flags
    measured_until: int  # the end of the newest with a load, or 0
    stuck: bool
    findings: list[Flagged]
    problems: list[str]


class Flags(Stage):
    """Publishes each slot as it closes, and again if its value or its flags change. Imports get no messages."""

    def __init__(self, site: SiteState, models: SiteModels) -> None:
        super().__init__(site)
        self._models = models
        self.verdicts: dict[str, Verdict] = {}
        self._published: dict[str, dict[int, int]] = {}  # by meter and slot, the last week's flags that are not 0
        self._effects: dict[str, InputEffects] = {}  # of the meters that have inputs known ahead
        self._to_publish: dict[str, list[Write]] = {}
        self._imported: set[str] = set()  # the meters whose flags are to be taken as published

    def restore(self, meter: str, saved: Saved) -> None:
        self._published[meter] = dict(saved.get("flagged", ()))
        self.verdicts[meter] = Verdict(
            Series.of(0, self.site.calendar.step, np.zeros(0)),
            saved.get("measured_until", 0),
            saved.get("stuck", False),
            saved.get("findings", []),
            saved.get("problems", []),
        )

    def saved(self, meter: str) -> Saved:
        verdict = {key: value for key, value in vars(self.verdicts[meter]).items() if key != "window"}
        return verdict | {"flagged": list(self._published[meter].items())}

    def note(self, write: Write) -> Iterable[str]:
        if self._effects and write.kind in LEARNT_FROM:
            for meter in self._effects.keys() & self.site.meters_of(write):
                self._effects[meter].revise(write.since)
        if write.kind in (Kind.CLOSED, Kind.REVISED, Kind.CORRECTED):
            self._to_publish.setdefault(write.meter, []).append(write)
        elif write.kind in (Kind.IMPORTED, Kind.RESUMED):
            if write.since != write.until:
                self._imported.add(write.meter)
        elif write.kind is not Kind.MARKS or write.since >= self.site.closed_until[write.meter]:
            return ()
        return (write.meter,) if self.site.clock.now else ()

    def run(self, meter: str) -> None:
        verdict = self.verdicts[meter] = self._verdict(meter)
        window = verdict.window
        week = window.between(window.end - _FLAGS_FOLLOWED_FOR, window.end)
        before = _flags_by_slot(week) if meter in self._imported else self._published[meter]
        self._imported.discard(meter)
        self._published[meter] = _flags_by_slot(week)
        reflagged = sorted({slot for slot, _ in before.items() ^ self._published[meter].items()})
        spans = [(write.since, min(write.until, window.end)) for write in self._to_publish.pop(meter, ())]
        spans += [(slot, slot + week.step) for slot in reflagged if week.start <= slot < week.end]
        self._publish(meter, spans, window)
        if reflagged:
            self.site.log.add(Write(Kind.FLAGS, meter, reflagged[0], reflagged[-1] + week.step))

    def _verdict(self, meter: str) -> Verdict:
        site, end = self.site, self.site.closed_until[meter]
        start, stuck_hours = end - WINDOW_HOURS * HOUR, site.config.meters[meter].stuck_hours
        series = site.series.with_events(meter, start - CONTEXT, end)  # as `validation.window.checked` reads them
        series = self._with_input_kw(meter, series)
        found = [each for each in findings(series, site.calendar, stuck_hours) if each.end > start]
        window = series.between(start, end)
        window = replace(window, flags=flags_of(found, window))
        known = window.quality.nonzero()[0]
        measured_until = window.start + (int(known[-1]) + 1) * window.step if len(known) else 0
        return Verdict(
            window,
            measured_until,
            stuck=bool(len(known) and window.flags[known[-1]] & Flag.STUCK.value),
            findings=[{"kind": f.kind, "start": iso(f.start), "end": iso(f.end)} for f in found[-_MOST_LISTED:]],
            problems=[
                *_flagged_problems(found, measured_until, end),
                *_history_problems(meter, window, site.series, site.store),
                *held_flat_warnings(window, site.limits(meter, end)),
                *_bundle_problems(self._models[meter], site.config, end),
            ],
        )

    def _with_input_kw(self, meter: str, series: Series) -> Series:
        """`series` with what its inputs known ahead add, so that a plant which keeps to its plan is not flagged."""
        site = self.site
        if known_ahead := site.series.known_ahead(meter):
            effects = self._effects.setdefault(
                meter, InputEffects(site.calendar, site.config.meters[meter].stuck_hours)
            )
            with site.guarded(meter, "learning its inputs"):
                source = effects.added_to(OwnLoad(site.series, meter, series.end), series.end)
                return replace(
                    series, known_ahead=known_ahead, input_kw=source.between(series.start, series.end).input_kw
                )
        return series

    def _publish(self, meter: str, spans: list[tuple[int, int]], window: Series) -> None:
        """A message for each slot in these spans, and then `load/recent`. A slot before `window` has no flags."""
        flags, bodies = _flags_by_slot(window), {}
        for start, end in spans:
            in_window = window.start <= start
            series = window.between(start, end) if in_window else self.site.series.load(meter, start, end)
            for slot, kw, quality in zip(series.times.tolist(), series.kw.tolist(), series.quality, strict=True):
                bodies[slot] = load_body(slot, kw, Quality(quality), flags.get(slot, 0))
            for slot in series.times[self.site.series.schedule.mask(meter, start, end)].tolist():
                bodies[slot]["event"] = True
        if bodies:
            loads = (
                Publication(meter, "load", bodies[slot], retain=False, supersedes=False) for slot in sorted(bodies)
            )
            points = load_bodies(window.between(window.end - _RECENT, window.end))
            recent = Publication(meter, "load/recent", {"step_minutes": window.step // 60, "points": points})
            self.site.publish((*loads, recent))


def _flags_by_slot(series: Series) -> dict[int, int]:
    return {series.start + int(row) * series.step: int(series.flags[row]) for row in np.flatnonzero(series.flags)}


def _flagged_problems(found: Sequence[Finding], measured_until: int, closed_until: int) -> list[str]:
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


def _history_problems(meter_id: str, window: Series, series: StoredSeries, store: Store) -> Iterator[str]:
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


def _bundle_problems(models: Models, config: Config, closed_until: int) -> Iterator[str]:
    """A bundle that needs weather which the site does not have, or whose training ended over 18 months ago."""
    for model in {model.checksum: model for model in models if model}.values():
        weather = [name for name in model.manifest.inputs if name in WEATHER]
        if weather and not config.weather:
            yield (
                f"its bundle {model.name} was trained with {', '.join(weather)}, and the site has no [[weather]]: "
                "add one, or train again without weather"
            )
        end = model.manifest.training.end
        if model.manifest.training.is_dated and closed_until - end.timestamp() > _OLD_BUNDLE_DAYS * DAY:
            yield (
                f"its bundle {model.name} is old, as it learnt from load up to {end:%Y-%m-%d}: "
                "train it again on what `feedercast dump` gives"
            )
