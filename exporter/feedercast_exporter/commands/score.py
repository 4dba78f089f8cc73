"""`feedercast score`: how good the fleet's forecasts were, from its archive."""

import re
from dataclasses import asdict, fields
from pathlib import Path

import click

from feedercast.commands import FILE, instant_option, text_table
from feedercast.errors import FeedercastError
from feedercast.pages import csv_text, visible
from feedercast.series import DAY, HOUR, Calendar
from feedercast_exporter.centre.archive import Archive, ArchivedMeter
from feedercast_exporter.centre.scorecard import USUAL_LEADS, Score, Scorecard, scorecard
from feedercast_exporter.report import score as report
from feedercast_exporter.report.numbers import counted

_SECONDS = {"m": 60, "min": 60, "h": HOUR, "d": DAY}
_LONGEST_LEAD_DAYS = 15  # an outlook ends with the 14th day after today
_MOST_NAMED = 5


def _leads(context: click.Context, parameter: click.Parameter, text: str) -> dict[str, int]:
    leads = {}
    for name in map(str.strip, text.split(",")):
        parts = re.fullmatch(rf"([0-9]{{1,5}})({'|'.join(_SECONDS)})", name)
        if not parts or not 0 < (seconds := int(parts[1]) * _SECONDS[parts[2]]) <= _LONGEST_LEAD_DAYS * DAY:
            raise click.BadParameter(f"{name!r} is no lead: give some such as 30m,1h,7d, up to {_LONGEST_LEAD_DAYS}d")
        leads[name] = seconds
    return leads


@click.command()
@click.argument("folder", type=click.Path(path_type=Path))
@click.option("--since", metavar="TIME", help="Score the slots from this date or time, in UTC unless it has an offset.")
@click.option("--until", metavar="TIME", help="Score the slots before this.")
@click.option("--leads", default=",".join(USUAL_LEADS), show_default=True, callback=_leads, help="How far ahead.")
@click.option("--worst", type=click.IntRange(1), metavar="N", help="List only the N worst meters.")
@click.option("--csv", "as_csv", is_flag=True, help="Write CSV.")
@click.option("--report", "page", type=FILE, help="Also write an HTML page.")
def command(
    folder: Path,
    since: str | None,
    until: str | None,
    leads: dict[str, int],
    worst: int | None,
    as_csv: bool,
    page: Path | None,
) -> None:
    """Score the forecasts in the archive in FOLDER, by site, meter and lead, the worst first."""
    archive = Archive(folder)
    start = instant_option(since, Calendar(), "--since") if since else 0
    end = instant_option(until, Calendar(), "--until") if until else None
    meters = archive.meters()
    card = scorecard(archive, meters, leads, start, end)
    if not card.scores:
        cure = "widen --since and --until" if since or until else "wait for more, or give shorter --leads"
        raise FeedercastError(f"{folder} has no forecast of a slot whose load it also has, at these leads: {cure}")
    chosen = set(list(dict.fromkeys((each.site, each.meter) for each in card.scores))[:worst])
    listed, caveats = [each for each in card.scores if (each.site, each.meter) in chosen], _caveats(card, meters)
    if page:
        page.write_text(report.score_page(card, listed, caveats), encoding="utf-8")
    if as_csv:
        rows = ({key: _rounded(value) for key, value in asdict(each).items()} for each in listed)
        click.echo(csv_text([each.name for each in fields(Score)], rows), nl=False)
    else:
        own, fleet = report.meter_table(card, listed), report.fleet_table(card)
        click.echo(f"{own.note}\n\n{text_table(own.header, own.rows, left=(0, 1, 2))}\n")
        click.echo(f"{fleet.title}, {report.period(card)}. {fleet.note}\n\n{text_table(fleet.header, fleet.rows)}")
        if len(sites := report.worst_sites(card)) > 1 and not worst:
            click.echo(
                f"\nThe worst sites: {', '.join(f'{visible(site)} {share:.1f}%' for site, share in sites.items())}."
            )
    for caveat in caveats:
        click.echo(visible(caveat), err=True)


def _caveats(card: Scorecard, meters: list[ArchivedMeter]) -> list[str]:
    """What has no row. A meter that is dead has no error, and must not pass for a good one."""
    caveats = [f"No forecast made {lead} ahead can be scored yet." for lead in card.leads if lead not in card.daily_kw]
    scored = {(each.site, each.meter) for each in card.scores}
    if names := [each.name for each in meters if (each.site, each.meter) not in scored]:
        named = ", ".join(names[:_MOST_NAMED]) + (" and others" if names[_MOST_NAMED:] else "")
        caveats.append(f"There is no forecast, or no sound load, to score for {counted(len(names), 'meter')}: {named}.")
    return caveats


def _rounded(value: object) -> object:
    return float(f"{value:.7g}") if isinstance(value, float) else value
