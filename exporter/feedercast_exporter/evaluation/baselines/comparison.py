"""The whole comparison of rules on one history: their errors, and what those would have cost."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from feedercast.config import Scheme
from feedercast.errors import HistoryError
from feedercast.response import Average, Rule, XOfY, pay
from feedercast.series import DAY, HOUR, Floats, Series
from feedercast_exporter.evaluation.baselines.trials import (
    SettledEvent,
    Terms,
    Trial,
    gaming,
    made_up_events,
    real_events,
    starts,
)

WARM_UP_DAYS = 14  # ten working days
ORDER_SHARE = 0.2  # of the mean absolute load, where no order is given


@dataclass(frozen=True)
class Score:
    """One rule's error, as baseline minus actual, slot by slot. Percentages are of the events' mean absolute load."""

    events: int
    bias_kw: float
    mae_kw: float
    bias_percent: float | None
    mape_percent: float | None  # None where the load crosses zero, as errors would be divided by next to nothing
    rrmse_percent: float | None


@dataclass(frozen=True)
class Order:
    """The order and the contract of each made-up event. By default, delivery is paid up to the order."""

    kw: float | None = None  # negative for a turn-up
    price_per_kwh: float = 1
    penalty_per_kwh: float = 0
    scheme: Scheme = Scheme(name="pay-as-delivered")  # noqa: RUF009


@dataclass(frozen=True)
class Mispayment:
    """One rule's mean error in an event's payment, against what a perfect baseline would have paid."""

    events: int
    overpaid: float
    underpaid: float
    percent: float  # their sum, over the payment for delivering the order

    @property
    def total(self) -> float:
        """What is paid wrongly in an event, either way."""
        return self.overpaid + self.underpaid


def mispayments(trials: list[Trial], order: Order, order_kw: float, step: int) -> dict[str, Mispayment]:
    """Each rule's mispayment over these trials, the least first. Slots are `step` seconds long.

    Each trial is paid twice: once to a participant who delivers the order exactly, and once to one who does nothing.
    Where payment stops at the order, the first can only be underpaid, so neither case alone would show both errors.
    """
    scheme = order.scheme.model_copy(update={"decimals": 6})  # a mean over many events is not rounded event by event
    ordered_kwh = order_kw * step / HOUR

    def payment(delivered_kwh: Floats) -> float:
        slots = ((ordered_kwh, kwh) for kwh in delivered_kwh.round(6).tolist())
        return float(pay(scheme, slots, order.price_per_kwh, order.penalty_per_kwh).payment)

    slots = len(trials[0].actual)
    fair = {kwh: payment(np.full(slots, kwh)) for kwh in (ordered_kwh, 0.0)}
    found = {}
    for rule in dict.fromkeys(rule for trial in trials for rule in trial.baselines):
        errors = [(trial.baselines[rule] - trial.actual) * step / HOUR for trial in trials if rule in trial.baselines]
        wrong = np.array([payment(kwh + error) - right for error in errors for kwh, right in fair.items()])
        over, under = float(wrong.clip(min=0).mean()), abs(float(wrong.clip(max=0).mean()))
        in_full = abs(ordered_kwh) * slots * order.price_per_kwh
        found[rule] = Mispayment(len(errors), over, under, 100 * (over + under) / in_full)
    return dict(sorted(found.items(), key=lambda item: item[1].total))


@dataclass(frozen=True, eq=False)
class RuleComparison:
    """How every rule did on one history: on made-up events, on its real ones, and when gamed."""

    name: str
    series: Series
    terms: Terms
    since: int  # made-up events lie between here and the end of the series
    by_length: dict[int, dict[str, Score]]  # hours -> rule; a rule that gave no baseline is absent
    by_hour: dict[int, dict[int, dict[str, Score]]]  # hours -> local hour of the start -> rule
    real: list[SettledEvent]
    gaming: dict[str, list[float | None]]
    order: Order = field(default_factory=Order)
    money: dict[str, Mispayment] = field(default_factory=dict)  # by rule, for events of the usual length

    @property
    def usual_length(self) -> int:
        """The length that is shown where there is room for one: the nearest to two hours."""
        return min(self.by_length, key=lambda hours: abs(hours - 2))


def study(
    name: str,
    series: Series,
    terms: Terms,
    *,
    test_days: int = 364,
    lengths: Sequence[int] = (1, 2, 4),
    most: int = 2000,
    tell: Callable[[str], None] = lambda line: None,
    order: Order | None = None,
) -> RuleComparison:
    """Compare the rules on the last `test_days` of a history, with at most `most` made-up events of each length.

    `lengths` are in hours. `tell` is given a line of progress now and then.
    """
    since = max(series.end - test_days * DAY, series.start + WARM_UP_DAYS * DAY)
    if terms.bundle:
        since = max(since, terms.calendar.ceil(terms.bundle.manifest.training.end.timestamp()))
    at = starts(terms.calendar, since, series.end, most)
    tell(f"placing made-up events at {len(at)} starts")
    trials = _comparable(list(made_up_events(series, terms, at, lengths)))
    if not trials:
        after = "the bundle's training" if terms.bundle else f"the first {WARM_UP_DAYS} days"
        raise HistoryError(
            f"{name}: no ordinary day after {after} has sound readings and a baseline: give a longer history"
            " (a load that never moves counts as stuck, unless the meter's stuck_hours is 0)"
        )
    by_length, by_hour = {}, {}
    for hours in sorted({trial.hours for trial in trials}):
        alike = [trial for trial in trials if trial.hours == hours]
        clock = [terms.calendar.local(trial.start).hour for trial in alike]
        by_length[hours] = scores(alike)
        by_hour[hours] = {
            hour: scores([trial for trial, shown in zip(alike, clock, strict=True) if shown == hour])
            for hour in sorted(set(clock))
        }
    tell("settling the real events, and trying to game each rule")
    real = real_events(series, terms)
    found = RuleComparison(name, series, terms, since, by_length, by_hour, real, gaming(series, terms, since))
    usual, order = [trial for trial in trials if trial.hours == found.usual_length], order or Order()
    order_kw = order.kw or float(f"{ORDER_SHARE * np.abs([trial.actual for trial in usual]).mean():.2g}") or 1.0
    return replace(found, order=replace(order, kw=order_kw), money=mispayments(usual, order, order_kw, series.step))


def scores(trials: list[Trial]) -> dict[str, Score]:
    """Each rule's errors over these trials, the lowest MAE first."""
    found = {}
    for rule in dict.fromkeys(rule for trial in trials for rule in trial.baselines):
        given = [trial for trial in trials if rule in trial.baselines]
        actual = np.concatenate([trial.actual for trial in given])
        error = np.concatenate([trial.baselines[rule] for trial in given]) - actual
        size = float(np.abs(actual).mean())
        one_sided = size and min((actual > 0).mean(), (actual < 0).mean()) < 0.01
        found[rule] = Score(
            len(given),
            float(error.mean()),
            float(np.abs(error).mean()),
            float(100 * error.mean() / size) if size else None,
            float(100 * np.abs(error[actual != 0] / actual[actual != 0]).mean()) if one_sided else None,
            float(100 * np.sqrt((error**2).mean()) / size) if size else None,
        )
    return dict(sorted(found.items(), key=lambda item: item[1].mae_kw))


def sees_afterwards(rule: Rule) -> bool:
    """Whether a rule uses data from after the event, so that nobody can know its baseline while responding."""
    return isinstance(rule, Average) or (
        isinstance(rule, XOfY) and rule.parameters.select in ("similar", "temperature")
    )


def _comparable(trials: list[Trial]) -> list[Trial]:
    """The trials in which every rule gave a baseline. A rule that fails in most is not counted."""
    rules = [rule for trial in trials for rule in trial.baselines]
    usual = {rule for rule in set(rules) if 2 * rules.count(rule) >= len(trials)}
    return [trial for trial in trials if trial.baselines and usual <= trial.baselines.keys()]
