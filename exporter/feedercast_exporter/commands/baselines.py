"""`feedercast baselines`"""

import json
import math
import textwrap
from functools import partial
from pathlib import Path

import click

from feedercast.commands import FILE, json_option, refuse_options, tell, text_table
from feedercast.config import Response
from feedercast.forecast.bundles import load_bundle, open_model
from feedercast.history import HistoryInput, history_input
from feedercast.response import ForecastRule, rules_of
from feedercast_exporter.commands.archived_history import or_archive
from feedercast_exporter.evaluation.baselines import tables
from feedercast_exporter.evaluation.baselines.comparison import Order, study
from feedercast_exporter.evaluation.baselines.trials import Terms, usual_rules
from feedercast_exporter.report.baselines import baselines_report


@click.command()
@history_input
@partial(or_archive, as_measured=True)  # payments rest on that
@click.option("--rule", "names", multiple=True, metavar="NAME", help="A rule to judge; repeat it.  [default: all]")
@click.option(
    "--hours", type=click.IntRange(1, 24), multiple=True, default=(1, 2, 4), help="A made-up event's length; repeat it."
)
@click.option("--test-days", type=click.IntRange(1), default=364, show_default=True, help="Place them in the last N.")
@click.option("--events", type=click.IntRange(1), default=2000, show_default=True, help="At most N of each length.")
@click.option("--notice-hours", type=click.IntRange(0, 48), default=0, help="Forecast for `model` this long before.")
@click.option("--bundle", type=click.Path(path_type=Path), help="For `model`.  [default: the pretrained network]")
@click.option("--order-kw", type=float, help="Each event's order; negative for a turn-up.  [default: 20% of the load]")
@click.option("--price-per-kwh", type=click.FloatRange(1e-6, 1e9), default=1.0, show_default=True)
@click.option("--penalty-per-kwh", type=click.FloatRange(0, 1e9), default=0.0, help="For a scheme that has one.")
@click.option("--payment", metavar="SCHEME", help="[default: the meter's, or delivery paid up to the order]")
@click.option("--report", type=FILE, metavar="HTML", help="Draw the results.")
@json_option
def command(
    history: HistoryInput,
    names: tuple[str, ...],
    hours: tuple[int, ...],
    test_days: int,
    events: int,
    notice_hours: int,
    bundle: Path | None,
    order_kw: float | None,
    price_per_kwh: float,
    penalty_per_kwh: float,
    payment: str | None,
    report: Path | None,
    as_json: bool,
) -> None:
    """Compare the baseline rules on a history file: what each pays wrongly, their errors, and gaming."""
    response = history.config.response if history.config else Response()
    meter = history.configured_meter
    rules = rules_of(response, meter.fixed_kw if meter else None)
    for name in names:
        if name not in rules:
            raise click.BadParameter(f"there is no rule {name!r}: use one of {', '.join(rules)}", param_hint="--rule")
    if (payment := payment or (meter.payment if meter else None)) not in (None, *response.schemes):
        cure = f"use one of {', '.join(response.schemes)}"
        raise click.BadParameter(f"there is no scheme {payment!r}: {cure}", param_hint="--payment")
    if (order_kw is not None and not 0.001 <= abs(order_kw) <= 1e9) or math.isnan(price_per_kwh + penalty_per_kwh):
        raise click.UsageError("give numbers as the order and the prices, and an order that is not 0")
    order = Order(order_kw, price_per_kwh, penalty_per_kwh, response.schemes[payment] if payment else Order.scheme)
    if report:  # a missing folder is better found before the long comparison
        if report.resolve() in {path.resolve() for path in history.paths}:
            raise click.BadParameter("that is the history file: name the report apart", param_hint="--report")
        if not report.parent.is_dir():
            raise click.BadParameter(f"there is no folder {report.parent}: make it first", param_hint="--report")

    terms = Terms(
        history.calendar,
        {name: rules[name] for name in names or usual_rules(rules, meter.baselines if meter else ())},
        history.stuck_hours,
        response.accept_estimates,
        notice_hours,
        open_model(load_bundle(bundle), history.calendar) if bundle else None,
    )
    if not any(isinstance(rule, ForecastRule) for rule in terms.rules.values()):
        refuse_options({"bundle", "notice_hours"}, "is for the rule `model`: add that rule, or leave it out")
    found = study(
        history.name,
        history.read(),
        terms,
        test_days=test_days,
        lengths=sorted(set(hours)),
        most=events,
        tell=tell,
        order=order,
    )
    if report:
        report.write_text(baselines_report(found), encoding="utf-8", errors="replace")
    if as_json:
        click.echo(json.dumps(tables.as_document(found), indent=2, allow_nan=False))
        return
    click.echo(textwrap.fill(tables.verdict(found), 100, break_on_hyphens=False) + "\n")
    shown = [tables.by_money(found), *(tables.accuracy(found, length) for length in found.by_length)]
    shown += [tables.by_hour(found), tables.gamed(found)]
    if found.real:
        shown.append(tables.real(found))
    for table in shown:
        click.echo(f"{table.title}\n{click.wrap_text(table.note, 100)}\n\n{text_table(table.header, table.rows)}\n")
