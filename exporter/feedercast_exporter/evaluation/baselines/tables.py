"""A comparison in words and tables, for the terminal and the report alike, and as JSON."""

from dataclasses import asdict
from typing import Any

from feedercast.series import HOUR, WEATHER, iso
from feedercast_exporter.evaluation.baselines.comparison import RuleComparison, sees_afterwards
from feedercast_exporter.evaluation.baselines.trials import GAMED_HOURS, GAMED_SHARE
from feedercast_exporter.report.numbers import Table, number


def verdict(comparison: RuleComparison) -> str:
    """Which rule to sign up to: the first of the ranking by money, and then what accuracy and gaming add."""
    hours, rules, money = comparison.usual_length, comparison.terms.rules, comparison.money
    scores = comparison.by_length[hours]
    best = next(iter(money), next(iter(scores)))
    past = next((rule for rule in money or scores if not sees_afterwards(rules[rule])), best)
    text = ""
    if money:
        text = f"{best} pays most nearly right: it overpays {number(money[best].overpaid)} and underpays"
        text += f" {number(money[best].underpaid)} an event, {number(money[best].percent, 1)}% of a full payment. "
    if money and past != best:
        text += f"Of the rules that use only the past, {past} does ({number(money[past].percent, 1)}%). "
    accurate = next(iter(scores))
    text += f"For {hours}-hour events, {accurate} is the most accurate rule (MAE {number(scores[accurate].mae_kw)} kW)."
    if (gain := comparison.gaming[past][-1]) is not None:
        text += f" Each kW added in the {GAMED_HOURS[-1]} hours before an event moves the baseline of {past}"
        text += f" by {number(gain, 2)} kW."
    if "model" in scores and not comparison.series.inputs.keys().isdisjoint(WEATHER):
        text += " The file's weather stands in for a perfect weather forecast, which flatters model."
    return text


def by_money(comparison: RuleComparison) -> Table:
    """What each rule would have overpaid and underpaid, the least in all first."""
    order, rules = comparison.order, comparison.terms.rules
    penalty = f" and a penalty of {order.penalty_per_kwh:g}" if order.scheme.penalty else ""
    return Table(
        "Money",
        f"The mean error in the payment for a made-up {comparison.usual_length}-hour event, with an order of"
        f" {order.kw or 0:,g} kW at {order.price_per_kwh:g} a kWh{penalty}, under {order.scheme.name}. The participant"
        " delivers the order in half of the cases, and nothing in the rest. * uses load from after the event.",
        ["rule", "events", "overpaid", "underpaid", "both", "% of a full payment"],
        [
            [
                rule + (" *" if sees_afterwards(rules[rule]) else ""),
                str(each.events),
                *map(number, (each.overpaid, each.underpaid, each.total)),
                number(each.percent, 1),
            ]
            for rule, each in comparison.money.items()
        ],
    )


def accuracy(comparison: RuleComparison, hours: int) -> Table:
    """Each rule's errors on made-up events that last `hours`."""
    scores, day_of = comparison.by_length[hours], comparison.terms.calendar.day_of
    rows = [
        [
            rule + (" *" if sees_afterwards(comparison.terms.rules[rule]) else ""),
            str(score.events),
            *map(number, (score.bias_kw, score.mae_kw)),
            *(number(share, 1) for share in (score.bias_percent, score.mape_percent, score.rrmse_percent)),
        ]
        for rule, score in scores.items()
    ]
    rows += [[rule, "0", *"-----"] for rule in comparison.terms.rules if rule not in scores]
    return Table(
        f"Made-up {hours}-hour events",
        f"On ordinary days from {day_of(comparison.since)} to {day_of(comparison.series.end - 1)}."
        " A positive bias overpays a reduction. Programmes commonly ask for an RRMSE of 20% or less."
        " * uses load from after the event."
        + (" A rule with fewer events was unavailable for the rest." if len({row[1] for row in rows}) > 1 else ""),
        ["rule", "events", "bias kW", "MAE kW", "bias %", "MAPE %", "RRMSE %"],
        rows,
    )


def by_hour(comparison: RuleComparison) -> Table:
    """Each rule's MAE in kW, by the local hour at which an event starts."""
    hours = comparison.usual_length
    rules = list(comparison.by_length[hours])
    rows = [
        [f"{hour:02}:00", *(number(scores[rule].mae_kw if rule in scores else None) for rule in rules)]
        for hour, scores in comparison.by_hour[hours].items()
    ]
    return Table("By hour", f"MAE in kW for {hours}-hour events, by their local start.", ["start", *rules], rows)


def real(comparison: RuleComparison) -> Table:
    """The kWh that each of the history's own events delivered under each rule."""
    rules, local = list(comparison.terms.rules), comparison.terms.calendar.local
    delivered = [[event.results[rule]["delivered_kwh"] for rule in rules] for event in comparison.real]
    rows = [
        [f"{local(event.start):%Y-%m-%d %H:%M}", f"{(event.end - event.start) / HOUR:g}", *map(number, kwh)]
        for event, kwh in zip(comparison.real, delivered, strict=True)
    ]
    totals = (number(sum(kwh or 0 for kwh in column)) for column in zip(*delivered, strict=True))
    unusual = [
        [window for event in comparison.real if (window := event.results[rule]["workings"].get("unusual_window"))]
        for rule in rules
    ]
    warned = ["events warned", "", *(str(len(windows)) for windows in unusual)]
    at_stake = ["kWh at stake", "", *(number(sum(each["delivered_kwh"] for each in windows)) for windows in unusual)]
    return Table(
        "Real events",
        "Delivered kWh under each rule. A dash is unavailable, and counts as nothing in the total. An event is warned"
        " of if the load before it was unusually high, and the kWh at stake are those that rest on that.",
        ["start", "hours", *rules],
        [*rows, ["total", "", *totals], warned, at_stake],
    )


def gamed(comparison: RuleComparison) -> Table:
    """How much each rule's baseline gains from load that is added before an event."""
    return Table(
        "Gaming",
        f"kW of baseline gained for each kW of load added before 2-hour events, when {GAMED_SHARE:.0%} of the"
        " mean load is added for the hours shown. 0 cannot be gamed this way; 1 pays it all back.",
        ["rule", *(f"{hours} h before" for hours in GAMED_HOURS)],
        [[rule, *(number(gain, 2) for gain in gains)] for rule, gains in comparison.gaming.items()],
    )


def as_document(comparison: RuleComparison) -> dict[str, Any]:
    """The whole comparison, ready for JSON."""
    return {
        "name": comparison.name,
        "start": iso(comparison.since),
        "end": iso(comparison.series.end),
        "verdict": verdict(comparison),
        "order": asdict(comparison.order) | {"scheme": comparison.order.scheme.model_dump()},
        "money": [{"rule": rule, **asdict(each)} for rule, each in comparison.money.items()],
        "made_up": [
            {"rule": rule, "hours": hours, **asdict(score)}
            for hours, scores in comparison.by_length.items()
            for rule, score in scores.items()
        ],
        "by_hour": [
            {"rule": rule, "hours": hours, "start_hour": hour, **asdict(score)}
            for hours, clock in comparison.by_hour.items()
            for hour, scores in clock.items()
            for rule, score in scores.items()
        ],
        "real": [result for event in comparison.real for result in event.results.values()],
        "gaming": [
            {"rule": rule, "raised_hours": hours, "kw_per_kw": gain}
            for rule, gains in comparison.gaming.items()
            for hours, gain in zip(GAMED_HOURS, gains, strict=True)
        ],
    }
