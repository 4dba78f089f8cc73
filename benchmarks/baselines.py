"""The figures in docs/demand-response.md and docs/payments.md: python -m benchmarks.baselines DATA_FOLDER

The folder holds `series.csv` (name, timezone, country, latitude, longitude, test_days) and a clean file for each
series. Exits 1 if `model` misses its target on any of them.
"""

import sys
from collections import Counter
from dataclasses import replace
from datetime import datetime
from itertools import product
from pathlib import Path

import click
import numpy as np

from benchmarks.real_series import real_series
from benchmarks.tables import markdown
from feedercast.config.response import Response
from feedercast.forecast.forecaster import Forecaster
from feedercast.forecast.result import MEDIAN
from feedercast.messages.settlement import PaymentTerms
from feedercast.response.baselines.gaming import window_excess_kw
from feedercast.response.baselines.inputs import flags_by_name
from feedercast.response.baselines.rules import rules_of
from feedercast.response.settlement.delivery import settle
from feedercast.response.settlement.holds import doubts_of
from feedercast.series.calendar import DAY, HOUR
from feedercast.series.slots import Series
from feedercast.site.schedule import runs
from feedercast.store import Event
from feedercast.validation import validated
from feedercast_exporter.evaluation.baselines.comparison import RuleComparison, scores, sees_afterwards, study
from feedercast_exporter.evaluation.baselines.trials import (
    SimulatedGateway,
    Terms,
    made_up_events,
    real_events,
    starts,
    usual_rules,
)
from feedercast_exporter.report.numbers import number

MOST_BIAS_PERCENT = 1
PRE_HEATING_HOURS = 4
WINDOW_HOURS = 2


def load(folder: Path, name: str) -> tuple[Series, Terms, int]:
    (site,) = real_series(folder, [name])
    rules = rules_of(Response())
    rules = {name: rules[name] for name in usual_rules(rules)}
    return site.series, Terms(site.calendar, rules), site.test_days


def made_up(found: RuleComparison) -> bool:
    """Print the scores, and say whether `model` beats every rule that uses only the past, with little bias."""
    one, two, four = (found.by_length[hours] for hours in (1, 2, 4))
    click.echo(f"## {found.name}: {two['model'].events} two-hour events\n")
    markdown(
        ["Rule", "Bias, %", "MAE", "MAPE, %", "RRMSE, %", "MAE, 1 h", "MAE, 4 h", "MAPE, 1 h", "Gaming", "Mispaid, %"],
        (
            [
                f"`{rule}`",
                number(score.bias_percent, 2),
                number(score.mae_kw),
                *(number(share, 1) for share in (score.mape_percent, score.rrmse_percent)),
                *(number(other[rule].mae_kw) for other in (one, four)),
                number(one[rule].mape_percent, 1),
                number(found.gaming[rule][-1], 2),
                number(found.money[rule].percent, 1),
            ]
            for rule, score in two.items()
        ),
    )
    rival = next(rule for rule in two if rule != "model" and not sees_afterwards(found.terms.rules[rule]))
    ratio, bias = two["model"].mae_kw / two[rival].mae_kw, two["model"].bias_percent or 0
    met = ratio < 1 and abs(bias) < MOST_BIAS_PERCENT
    click.echo(
        f"model has {ratio:.2f} of the MAE of {rival}, and a bias of {bias:.2f}%: {'met' if met else 'MISSED'}\n"
    )
    return met


def without_weather(found: RuleComparison, most: int) -> None:
    series, terms = replace(found.series, inputs={}), found.terms
    at = starts(terms.calendar, found.since, series.end, most)
    score = scores(list(made_up_events(series, replace(terms, rules={"model": terms.rules["model"]}), at, [2])))[
        "model"
    ]
    click.echo(f"with no weather: MAE {number(score.mae_kw)}, bias {score.bias_percent:.2f}%, {score.events} events\n")


def false_warnings(series: Series, terms: Terms, since: int, most: int) -> None:
    """Count the gaming warnings before made-up events, a day or more from any real one."""
    gateway, flagged = SimulatedGateway(series, terms), validated(series, terms.calendar)
    warned = []
    for start in starts(terms.calendar, since, series.end - DAY, most):
        inputs = gateway.inputs(start, start + 2 * HOUR)
        inputs = replace(inputs, recorded_flags=flags_by_name(flagged.between(inputs.series.start, inputs.series.end)))
        window = inputs.between(start - WINDOW_HOURS * HOUR, start)
        is_ordinary = not series.between(start - DAY, start + DAY).event.any()
        if is_ordinary and not np.isnan(inputs.payable[inputs.index(window)]).any():
            warned.append(bool(window_excess_kw(inputs, window, 1)))
    click.echo(f"gaming warnings before made-up events: {sum(warned)} of {len(warned)}\n")


def real_warnings(series: Series, terms: Terms) -> None:
    """Count the gaming warnings on a series' real events, and the delivery that rests on them."""
    rules = {name: rule for name, rule in terms.rules.items() if name != "model"}
    events, rows = real_events(series, replace(terms, rules=rules)), []
    for rule in rules:
        results = [event.results[rule] for event in events]
        windows = [window for result in results if (window := result["workings"].get("unusual_window"))]
        kwh = (number(sum(each["delivered_kwh"] or 0 for each in group), 0) for group in (results, windows))
        rows.append([f"`{rule}`", str(len(events)), str(len(windows)), *kwh])
    markdown(["Rule", "Events", "Warned of", "Delivered, kWh", "At stake, kWh"], rows)


def real_holds(series: Series, terms: Terms) -> None:
    """Count a series' real events that a gateway would hold. An order is a share of the mean load of the day before."""
    gateway, scheme, rows = SimulatedGateway(series, terms), Response().schemes["gb-dno"].model_dump(), []
    for name, share in product(("high-5-of-10", "bl01", "dfs"), (0, 0.25, 0.5)):
        rule, doubts = terms.rules[name], []
        for start, end in runs(series.event, series.start, series.step):
            inputs = replace(gateway.inputs(start, end), known_until=end + DAY)
            order_kw = share * float(np.nanmean(series.between(start - DAY, start).kw))
            event = Event("real", start, end, order_kw=order_kw or None)
            payment = PaymentTerms(
                order_kw=order_kw, price_per_kwh=1, penalty_per_kwh=None, currency=None, rule=name, scheme=scheme
            )
            result = settle(event, inputs, name, rule, "final", payment if share else None)
            doubts.append([each.text for each in doubts_of(event, inputs, rule, result, [], end + DAY)])
        reasons = Counter(text for each in doubts for text in each)
        held = f"{sum(map(bool, doubts))} of {len(doubts)}"
        rows.append([f"`{name}`", f"{share:.0%}", held, "; ".join(f"{n}: {text}" for text, n in reasons.items())])
    markdown(["Rule", "Order", "Held", "Why"], rows)


def pre_heating(series: Series, terms: Terms, start: int) -> None:
    """Settle a real event as it was, and with the hours before it replaced by what had been forecast for them."""
    end = dict(runs(series.event, series.start, series.step))[start]
    origin = start - PRE_HEATING_HOURS * HOUR
    forecast = Forecaster(terms.calendar).forecast(series, origin)
    if forecast is None:
        raise click.ClickException("there is no load before the event: choose a later one")
    before, calm = (series.times >= origin) & (series.times < start), replace(series, kw=series.kw.copy())
    calm.kw[before] = forecast.between(origin, start).kw[:, MEDIAN]
    for label, kw in (("before", series.kw[before]), ("forecast", calm.kw[before])):
        click.echo(f"{label}: {kw.round()} kW")
    click.echo(f"during and after: {series.between(start, end + HOUR).kw.round()} kW\n")

    early = replace(terms, rules={"model": terms.rules["model"]}, notice_hours=PRE_HEATING_HOURS)
    rows = []
    for each, suffix in ((terms, ""), (early, f", notice {PRE_HEATING_HOURS} h before")):
        paid, fair = (SimulatedGateway(history, each).settle(start, end).results for history in (series, calm))
        for rule in each.rules:
            kwh = [results[rule]["delivered_kwh"] for results in (paid, fair)]
            gain = kwh[0] / kwh[1] - 1 if kwh[0] is not None and kwh[1] else None
            rows.append([f"`{rule}`{suffix}", *(number(value, 0) for value in kwh), f"{gain or 0:+.0%}"])
    markdown(["Rule", "Delivered, kWh", "Without pre-heating", "Inflation"], rows)


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--series", "names", multiple=True, default=("norway_no5", "wpd_stentaway", "ausgrid_solar_homes_300"))
@click.option(
    "--event", nargs=2, default=("hq_lcpr_c", "2023-01-25T06:00-05:00"), help="A series and an event's start."
)
@click.option("--events", "most", default=500, help="At most so many made-up events of each length.")
def main(folder: Path, names: tuple[str, ...], event: tuple[str, str], most: int) -> None:
    met = []
    for name in names:
        series, terms, test_days = load(folder, name)
        found = study(name, series, terms, test_days=test_days, most=most)
        met.append(made_up(found))
        without_weather(found, most)
        false_warnings(series, terms, found.since, most)
    series, terms, _ = load(folder, event[0])
    click.echo(f"## {event[0]}: its real events, and the one at {event[1]}\n")
    real_warnings(series, terms)
    real_holds(series, terms)
    false_warnings(series, terms, series.end - 364 * DAY, most)
    pre_heating(series, terms, int(datetime.fromisoformat(event[1]).timestamp()))
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
