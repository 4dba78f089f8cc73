"""`feedercast verify`"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import click

from feedercast.commands.options import FILE, refuse_options
from feedercast.config.updates import read_key
from feedercast.errors import ConfigError, StatementError
from feedercast.history import FileOptions, read_history, read_meters
from feedercast.history.command_options import file_options
from feedercast.pages import visible
from feedercast.response.events.json_event import brief
from feedercast.response.statement.amounts import events_of, payment_of, total
from feedercast.response.statement.contents import Settlement, SiteStatement, Statement, digest
from feedercast.response.statement.figures import statement_total
from feedercast.response.statement.notes import summary_of
from feedercast.response.statement.own_readings import Coverage, by_own_readings, has_readings
from feedercast.response.statement.signature import key_id, signer_of
from feedercast.response.statement.verify import verified
from feedercast.series.calendar import STEP_MINUTES, Calendar
from feedercast.series.slots import Series

_TWO_METERS_PERCENT = 2.0  # by which two sound meters of accuracy class 1 may differ

SiteMeter = tuple[str, str]


@click.command()
@click.argument("statement_path", metavar="STATEMENT", type=FILE)
@click.option("--key", "key_paths", multiple=True, type=FILE, help="The gateway's public key; one for each site.")
@click.option("--readings", multiple=True, type=FILE, help="Your own history file. The options below go with it.")
@click.option("--site", metavar="ID", help="The site that the readings are of, in a portfolio.")
@click.option(
    "--tolerance",
    type=click.FloatRange(0, 100),
    default=_TWO_METERS_PERCENT,
    show_default=True,
    metavar="PERCENT",
    help="By how much a slot, or an order's delivery, may differ.",
)
@click.option("--step", type=click.Choice(STEP_MINUTES), help="Minutes to compare at.  [default: the statement's]")
@file_options
def command(
    statement_path: Path,
    key_paths: tuple[Path, ...],
    readings: tuple[Path, ...],
    site: str | None,
    tolerance: float,
    step: int | None,
    **options: Any,
) -> None:
    """Recompute the figures on a statement's page, and in the CSV file beside it, from the data that the page carries.

    With --key it also checks who signed that data, and with --readings that its load is what you measured. It needs no
    store and no configuration. If anything differs, it names the first difference and exits with 1.
    """
    if not readings:
        refuse_options({"site", "tolerance", "step", *options}, "describes your own history file: add --readings")
    path = statement_path.with_suffix(".html") if statement_path.suffix == ".csv" else statement_path
    statement, keys = verified(path), {_public_key(each): each for each in key_paths}
    lines, extent = list(_recomputed(statement, path)), None
    try:
        lines += _signers(statement, keys) if keys else []
        if readings:
            own = _OwnReadings(readings, FileOptions(**options), step, _meters_in(statement, site, options["meter"]))
            comparison = _compared(statement, own, tolerance / 100)
            _refuse_unless_confirmed(statement, comparison)
            lines += _comparison_lines(statement, comparison)
            extent = _extent(statement, comparison)
    except StatementError as error:
        raise StatementError(visible(f"{path}: {error}")) from None
    for line in (*lines, *summary_of(statement), _what_was_checked(bool(keys), extent)):
        click.echo(visible(line))


def _recomputed(statement: Statement, path: Path) -> Iterator[str]:
    settlements = [each for site in statement["sites"] for each in site["settlements"]]
    yield f"The statement agrees with the data that it carries. Total: {statement_total(statement)}"
    yield f"Settlements recomputed: {sum(bool(each['evidence']) for each in settlements)}"
    if summed := _only_summed(statement):
        yield f"Settlements that carry no readings, of which only the sum was checked: {summed}"
    yield f"CSV file: {'checked' if path.with_suffix('.csv').exists() else 'none beside it'}"
    yield f"Fingerprint: {digest(statement)}"


def _what_was_checked(has_key: bool, readings_extent: str | None) -> str:
    if not (has_key or readings_extent):
        return "Checked: only that it agrees with itself, as a forgery can. To know more, give --key or --readings."
    if not readings_extent:
        return "Checked: it agrees with itself, and its gateway signed it. Not checked: your own readings (--readings)."
    if has_key:
        return f"Checked: it agrees with itself and with your readings {readings_extent}, and its gateway signed it."
    return (
        f"Checked: it agrees with itself and with your readings {readings_extent}. Not checked: its signature (--key)."
    )


def _public_key(path: Path) -> bytes:
    path.open("rb").close()  # so that a missing file is named as such
    try:
        return read_key(path, "PUBLIC")
    except ConfigError:
        cause = f"{path} is no public key: give what `feedercast settlements --public-key` prints on the gateway"
        raise click.BadParameter(cause, param_hint="--key") from None


def _signers(statement: Statement, keys: dict[bytes, Path]) -> Iterator[str]:
    """A line on each site and each unused key. `verified` has checked each signature against the key it names."""
    signers = [signer_of(site) for site in statement["sites"]]
    if not signers:
        raise StatementError("it holds no site, so nothing in it is signed")
    for site, signer in zip(statement["sites"], signers, strict=True):
        if signer is None:
            raise StatementError(f"site {site['site']} is not signed: ask for a statement made on its gateway")
        if signer not in keys:
            raise StatementError(
                f"site {site['site']} is signed with the key {key_id(signer)}, which is not one that you gave:"
                " do not trust it unless that key comes to you from the gateway itself"
            )
        yield f"Site {site['site']} is signed with {keys[signer]}"
    yield from (
        f"No site in it is signed with {path}: one may be missing." for key, path in keys.items() if key not in signers
    )


def _meters_in(statement: Statement, site_id: str | None = None, meter: str | None = None) -> list[SiteMeter]:
    """The meters whose load the statement carries, narrowed to a site and a meter if those are given."""
    sites = statement["sites"]
    found = {(site["site"], each["meter"]) for site in sites for each in filter(has_readings, site["settlements"])}
    wanted = sorted(each for each in found if site_id in (None, each[0]) and meter in (None, each[1]))
    if not wanted:
        cure = f"it has those of {', '.join(map('/'.join, sorted(found)))}" if found else "leave out --readings"
        raise StatementError(f"it carries no readings{' of that site and meter' if found else ''}: {cure}")
    return wanted


@dataclass
class _OwnReadings:
    """The reader's files, read on each grid that a settlement has. With several `meters`, names say which is which."""

    paths: tuple[Path, ...]
    options: FileOptions
    step_minutes: int | None
    meters: list[SiteMeter]
    _read: dict[tuple[str, int], dict[str, Series]] = field(default_factory=dict)

    def of(self, site: SiteStatement, settlement: Settlement) -> Series | None:
        """The reader's load for a settlement, if the files have its meter."""
        meter, workings = settlement["meter"], settlement["result"]["workings"]
        if (site["site"], meter) not in self.meters or not has_readings(settlement):
            return None
        grid = workings["timezone"], max(workings["step_minutes"], self.step_minutes or 0)
        if grid not in self._read:
            self._read[grid] = self._by_meter(Calendar(*grid))
        if meter in self._read[grid] and sum(meter == name for _, name in self.meters) > 1:
            raise StatementError(f"several of its sites have a meter {meter}: give --site")
        return self._read[grid].get(meter)

    def _by_meter(self, calendar: Calendar) -> dict[str, Series]:
        tell, names = partial(click.echo, err=True), {name for _, name in self.meters}
        if len(names) == 1:
            (name,) = names
            return {name: read_history(self.paths, calendar, replace(self.options, meter=name), tell)}
        found: dict[str, Series] = {}
        for path in self.paths:
            in_file = read_meters(path, calendar, self.options, tell)
            if twice := names & found.keys() & in_file.keys():
                raise StatementError(f"meter {min(twice)} is in several of your files: give --meter")
            found |= in_file
        if names.isdisjoint(found):
            raise StatementError(
                f"say which meter your readings are of: give --meter with {' or '.join(sorted(names))}"
            )
        return found


@dataclass
class _Comparison:
    """What the reader's own readings show."""

    sites: list[SiteStatement] = field(default_factory=list)  # as they come out by those readings
    coverages: dict[SiteMeter, Coverage] = field(default_factory=dict)
    # Each event of which every slot was compared: as stated, and by those readings.
    covered: list[tuple[Settlement, Settlement]] = field(default_factory=list)
    differences: list[str] = field(default_factory=list)
    held_differences: list[str] = field(default_factory=list)


def _compared(statement: Statement, own: _OwnReadings, tolerance: float) -> _Comparison:
    comparison = _Comparison()
    for site in statement["sites"]:
        settlements = list(site["settlements"])
        held = [each for each in settlements if "held" in each["result"]["workings"]]
        for number, each in enumerate(site["settlements"]):
            if (series := own.of(site, each)) is None:
                continue
            coverage = comparison.coverages.setdefault((site["site"], each["meter"]), Coverage())
            held_on_meter = [other for other in held if other["meter"] == each["meter"]]
            settlements[number], difference = by_own_readings(each, series, tolerance, coverage, held_on_meter)
            if each["result"]["event"] not in coverage.unseen_events:
                comparison.covered.append((each, settlements[number]))
            if difference:
                is_held = "held" in each["result"]["workings"]
                differences = comparison.held_differences if is_held else comparison.differences
                differences.append(f"site {site['site']}, meter {each['meter']}: {difference}")
        comparison.sites.append(site | {"settlements": settlements})
    return comparison


def _refuse_unless_confirmed(statement: Statement, comparison: _Comparison) -> None:
    """Refuse readings that differ, once their total has been shown, and readings that reach no event."""
    named = [f"{each}: check how your file was read, and then ask the sender" for each in comparison.differences[:1]]
    named += [
        f"{each}: that event is held and unpaid, so no amount in the total rests on it"
        for each in comparison.held_differences[:1]
    ]
    if named:
        for line in (*_comparison_lines(statement, comparison), f"Total as stated: {statement_total(statement)}"):
            click.echo(visible(line))
        raise StatementError("; ".join(named))
    coverages = comparison.coverages.values()
    if not any(each.compared for each in coverages):
        raise StatementError("your readings cover none of its slots: give a file of the same weeks")
    if any(each.unseen_events for each in coverages) and not any(each.seen_events for each in coverages):
        raise StatementError("your readings cover none of its events: give a file that has the events' own hours")


def _comparison_lines(statement: Statement, comparison: _Comparison) -> Iterator[str]:
    for meter in _meters_in(statement):
        yield from _coverage_lines("/".join(meter), comparison.coverages.get(meter))
    events, covered = _events_with_load(statement), comparison.covered
    if len(covered) == events:
        yield f"Total by your readings: {statement_total(statement | {'sites': comparison.sites})}"
        return
    yield f"Your readings give no total, as they cover only {len(covered)} of its {events} events"
    if any(payment_of(each) for pair in covered for each in pair):
        stated, own = (total(map(payment_of, side)) for side in zip(*covered, strict=True))
        yield f"Payment for the events that they cover: {own} by your readings, and {stated} as stated"


def _extent(statement: Statement, comparison: _Comparison) -> str:
    """In a few words, how far the reader's readings reach."""
    coverages, events = comparison.coverages.values(), _events_with_load(statement)
    if len(comparison.covered) < events:
        extent = f"for only a part of its load and {len(comparison.covered)} of its {events} events"
    elif any(each.compared != each.stated for each in coverages):
        extent = "for only a part of its load"
    else:
        extent = "in every slot"
    lacking = sum(len(each.only_own) for each in coverages)
    return f"{extent} (but it lacks {lacking} of your slots)" if lacking else extent


def _events_with_load(statement: Statement) -> int:
    """How many events rest on a meter's load, whether or not the statement carries it."""
    events = (each for site in statement["sites"] for each in events_of(site))
    return sum(map(has_readings, events)) + _only_summed(statement)


def _only_summed(statement: Statement) -> int:
    """How many settlements carry no readings, as those of the first release."""
    settlements = (each for site in statement["sites"] for each in site["settlements"])
    return sum(each["result"]["state"] == "final" and not each["evidence"] for each in settlements)


def _coverage_lines(meter: str, coverage: Coverage | None) -> Iterator[str]:
    if coverage is None:
        yield f"Meter {meter}: not compared with your readings"
        return
    yield f"Meter {meter}: {len(coverage.compared)} of its {len(coverage.stated)} slots compared with your readings"
    if coverage.unseen_events:
        yield f"Meter {meter}: your readings lack slots of {', '.join(map(brief, coverage.unseen_events))}"
    if coverage.only_own:
        yield f"Meter {meter}: slots that your readings have and the statement lacks: {len(coverage.only_own)}"
