"""`feedercast settlements`"""

import json
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from math import inf
from pathlib import Path
from typing import Any

import click

from feedercast.commands.options import FILE, find_meter, json_option, needed_config, refuse_options, span_options
from feedercast.commands.terminal_table import text_table
from feedercast.config import Config, load_config
from feedercast.config.updates import key_file_text
from feedercast.errors import StatementError
from feedercast.messages.settlement import OUTCOME_KEYS
from feedercast.pages import csv_text, visible
from feedercast.response.settlement.delivery import AVAILABILITY
from feedercast.response.settlement.holds import ACCEPTED
from feedercast.response.statement.amounts import amount_of, month_span, total
from feedercast.response.statement.contents import SiteStatement, Statement, site_statement, statement_of
from feedercast.response.statement.csv_file import is_statement_csv, statement_csv
from feedercast.response.statement.figures import statement_total
from feedercast.response.statement.notation import is_same_span, span_of
from feedercast.response.statement.notes import summary_of
from feedercast.response.statement.page import statement_page
from feedercast.response.statement.signature import key_id, make_key, private_key_of, public_key_of, signed
from feedercast.response.statement.verify import verified
from feedercast.series.calendar import Calendar, iso
from feedercast.store import Store, database
from feedercast.store.ledger import Ledger, Revision

_FIELDS = (
    *("event", "meter", "rule", "start", "end", "state", "revision", "delivered_kwh", "issued", "reason", "warnings"),
    *("ordered_kwh", "paid_kwh", "shortfall_kwh", "payment", "cause", "held"),
    *("peak_kw", "peak_without_kw", "cleared"),
)


@click.command()
@click.option(
    "--config",
    "config_paths",
    multiple=True,
    type=click.Path(path_type=Path),
    help="The site's TOML file; with --report, repeat it for a portfolio.  [default: $FEEDERCAST_CONFIG]",
)
@click.option("--meter", "meter_id", metavar="ID", help="Only this meter.")
@click.option("--rule", metavar="NAME", help="Only this rule.")
@click.option("--month", type=click.DateTime(["%Y-%m"]), metavar="YYYY-MM", help="Events that start in a local month.")
@click.option("--since", metavar="TIME", help="Events that start at or after this.")
@click.option("--until", metavar="TIME", help="Events that start before this.")
@click.option("--revisions", is_flag=True, help="Also list the revisions that were superseded.")
@click.option("--csv", "as_csv", is_flag=True, help="Write CSV.")
@json_option
@click.option("--report", type=FILE, metavar="HTML", help="Write a statement, and its CSV file beside it.")
@click.option("--include", "included", multiple=True, type=FILE, metavar="HTML", help="Add this statement's sites.")
@click.option("--public-key", is_flag=True, help="Only print the key by which statements are verified.")
def command(
    config_paths: tuple[Path, ...],
    meter_id: str | None,
    rule: str | None,
    month: datetime | None,
    since: str | None,
    until: str | None,
    revisions: bool,
    as_csv: bool,
    as_json: bool,
    report: Path | None,
    included: tuple[Path, ...],
    public_key: bool,
) -> None:
    """List what the gateway has settled, or write a statement. JSON holds each message as it was published."""
    if public_key:
        _print_public_key(config_paths)
        return
    if as_csv + as_json + bool(report) > 1:
        raise click.UsageError("give only one of --csv, --json and --report")
    if month and (since or until):
        raise click.UsageError("give --month, or --since and --until, not both")
    if not report and (included or len(config_paths) > 1):
        raise click.UsageError("a portfolio is made as a statement: add --report")
    if included and not config_paths and (meter_id or rule or month or since or until):
        raise click.UsageError("an included statement is taken whole: choose its span where it is made")
    if report and (report.suffix.lower() not in (".html", ".htm") or report.resolve() in map(Path.resolve, included)):
        raise click.BadParameter("give a name of its own that ends in .html", param_hint="--report")
    if report and (beside := report.with_suffix(".csv")).is_file() and not is_statement_csv(beside):
        cause = f"its CSV file would replace {beside}, which is no statement: give another name"
        raise click.BadParameter(cause, param_hint="--report")

    sites = [site for path in included for site in verified(path)["sites"]]
    if not (config_paths or included):
        config_paths = (needed_config(),)
    for path in config_paths:
        config = load_config(path)
        start, end = _span(config.site.calendar, month, since, until)
        with Store.read(config) as store:
            database.check_rows(store.connection, "settlements")
            found = [
                _as_published(each, store.ledger)
                for each in store.ledger.settlements(start, end, superseded=revisions)
                if meter_id in (None, each.meter) and rule in (None, each.body["rule"])
            ]
            if not found:
                _refuse_misspelling(config, meter_id, rule)
            if report:
                known_until = _known_until(config, store, meter_id)
                site = site_statement(config, store.ledger, start, end, meter_id, rule, known_until)
                sites.append(_signed_if_possible(site, config))
                continue
            for problem in store.ledger.damaged.values():
                click.echo(f"warning: {problem}", err=True)
        click.echo(_listing(found, config, revisions, as_csv, as_json).encode(errors="replace"), nl=False)
    if report:
        _refuse_other_spans(sites)
        _write(statement_of(sites), report)


def _as_published(revision: Revision, ledger: Ledger) -> Revision:
    """Without its evidence and, if it is the newest, with its outcome."""
    body = revision.body
    last = ledger.results(revision.meter, body["event"]).get(body["rule"])
    if last and last.body["revision"] == body["revision"]:
        body = body | {key: last.body[key] for key in OUTCOME_KEYS if key in last.body}
    return replace(revision, body=body, evidence=None)


def _print_public_key(config_paths: tuple[Path, ...]) -> None:
    refuse_options(
        {each.name for each in command.params} - {"config_paths", "public_key"}, "does not go with --public-key"
    )
    if len(config_paths) > 1:
        raise click.UsageError("each gateway has its own key: give one --config")
    config = load_config(needed_config(next(iter(config_paths), None)))
    with Store.read(config):  # no key is made for a site that has never run here
        key = public_key_of(_private_key(config))
    click.echo(f"Site {config.site.id} signs its statements with the key {key_id(key)}", err=True)
    click.echo(key_file_text(key, "PUBLIC"), nl=False)


def _private_key(config: Config) -> bytes:
    with suppress(OSError):  # reading it then fails, with the cure
        if make_key(config.site):
            click.echo(f"site {config.site.id} had no key to sign with, so one was made: see --public-key", err=True)
    return private_key_of(config.site)


def _signed_if_possible(site: SiteStatement, config: Config) -> SiteStatement:
    """Whoever can read the store but not the key, as from a read-only card, still gets the figures."""
    try:
        return signed(site, _private_key(config))
    except StatementError as error:
        click.echo(f"warning: the statement of site {config.site.id} is not signed: {error}", err=True)
        return site


def _known_until(config: Config, store: Store, meter_id: str | None) -> float:
    """How far the slots of every stated meter have closed, or infinity if the daemon has never served one."""
    stated = (name for name, meter in config.meters.items() if meter.baselines and meter_id in (None, name))
    saved = (store.state(f"meter/{name}") or {} for name in stated)
    return float(min((state.get("closed_until") or inf for state in saved), default=inf))


def _refuse_other_spans(sites: list[SiteStatement]) -> None:
    for site in sites[1:]:
        if not is_same_span(site, sites[0]):
            one, other = (f"site {each['site']} ({span_of(each)})" for each in (sites[0], site))
            raise StatementError(visible(f"{one} and {other} are of different times: make each for the same span"))


def _span(calendar: Calendar, month: datetime | None, since: str | None, until: str | None) -> tuple[float, float]:
    if month and not 1970 <= month.year < 9999:
        raise click.BadParameter(f"{month.year} is out of range: write a month as 2026-03", param_hint="--month")
    return month_span(calendar, month.date()) if month else span_options(since, until, calendar)


def _refuse_misspelling(config: Config, meter_id: str | None, rule: str | None) -> None:
    """A meter or rule that has left the configuration keeps its settlements; a misspelt one must not look like none."""
    if meter_id:
        find_meter(config, meter_id)
    if rule not in (None, AVAILABILITY, *(known := config.response.rule_names)):
        raise click.BadParameter(f"there is no rule {rule!r}: use one of {', '.join(known)}", param_hint="--rule")


def _write(statement: Statement, path: Path) -> None:
    texts = {path: statement_page(statement), path.with_suffix(".csv"): statement_csv(statement)}
    for each, text in texts.items():
        each.write_text(text, encoding="utf-8", newline="")
    click.echo(f"Total: {visible(statement_total(statement))}")
    for note in summary_of(statement):
        click.echo(visible(note))
    click.echo(f"Wrote {' and '.join(map(str, texts))}")


def _listing(found: list[Revision], config: Config, revisions: bool, as_csv: bool, as_json: bool) -> str:
    messages = [{"issued": iso(each.issued), "meter": each.meter} | each.body for each in found]
    if as_json:
        return json.dumps([{"schema": 1, "site": config.site.id} | each for each in messages], indent=2) + "\n"
    if as_csv:
        return csv_text(_FIELDS, map(_flattened, messages))
    if not found:
        click.echo("no settlements", err=True)
        return ""
    is_paid = any(each.body.get("payment") is not None or _held(each.body) is not None for each in found)
    table = _table(found, config.site.calendar, is_paid, with_causes=revisions)
    return f"{table}\n" if revisions else f"{table}\n\n{_totals(found, is_paid)}\n"


def _flattened(message: dict[str, Any]) -> dict[str, Any]:
    return message | {"warnings": "; ".join(message["warnings"]), "held": _held(message)}


def _held(body: dict[str, Any]) -> float | None:
    """The payment that is held, if one is."""
    payment: float | None = body["workings"].get("held", {}).get("payment")
    return payment


def _notes(body: Any, with_causes: bool) -> str:
    notes = [body["reason"]] if body["reason"] else list(body["warnings"])
    if held := body["workings"].get("held"):
        amount = amount_of(body, held.get("payment"))
        notes.append("as it stands, " + (total([amount]) if amount else f"{held['delivered_kwh']:z.3f} kWh"))
    if "cause" in body and (with_causes or body["cause"].startswith(ACCEPTED)):
        notes.append(f"cause: {body['cause']}")
    return "; ".join(notes)


def _payment(bodies: list[Any]) -> str:
    return total(amount_of(body, body.get("payment")) for body in bodies)


def _table(found: list[Revision], calendar: Calendar, is_paid: bool, with_causes: bool) -> str:
    rows = []
    for each in found:
        body, kwh = each.body, each.body["delivered_kwh"]
        start, end = (datetime.fromisoformat(body[key]) for key in ("start", "end"))
        rows.append(
            (
                f"{start.astimezone(calendar.zone):%Y-%m-%d %H:%M}",
                f"{(end - start) / timedelta(hours=1):.3g}",
                body["event"] if len(body["event"]) <= 40 else body["event"][:37] + "...",
                each.meter,
                body["rule"],
                body["state"],
                str(body["revision"]),
                "-" if kwh is None else f"{kwh:z.3f}",
                *[_payment([body])] * is_paid,
                _notes(body, with_causes),
            )
        )
    header = ["local start", "hours", "event", "meter", "rule", "state", "revision", "kWh"]
    header += ["payment", "note"] if is_paid else ["note"]
    return text_table(header, rows, left=(0, 2, 3, 4, 5, len(header) - 1))


def _totals(found: list[Revision], is_paid: bool) -> str:
    """By meter and rule, as rules are alternatives and a sum holds its parts: neither may be added up."""
    groups = defaultdict(list)
    for each in found:
        groups[each.meter, each.body["rule"]].append(each.body)
    rows = [
        (
            *key,
            *(str(sum(body["state"] == state for body in bodies)) for state in ("final", "unavailable")),
            f"{sum(body['delivered_kwh'] or 0 for body in bodies):z.3f}",
            *[_payment(bodies)] * is_paid,
        )
        for key, bodies in sorted(groups.items())
    ]
    return text_table(("meter", "rule", "final", "unavailable", "total kWh", *["payment"] * is_paid), rows, left=(0, 1))
