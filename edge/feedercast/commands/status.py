"""`feedercast status`: the health of the site and of each meter."""

import json
import os
import shutil
import time
from collections.abc import Iterator
from pathlib import Path

import click

from feedercast import __version__
from feedercast.commands.forecast_text import alarm_words
from feedercast.commands.options import config_option, json_option
from feedercast.config import Config, load_config
from feedercast.engine.health import MessageCounts
from feedercast.engine.payloads import encode
from feedercast.engine.status import RecentChanges
from feedercast.messages import Publication
from feedercast.messages.status import MeterStatus, Status, Tally
from feedercast.series.calendar import iso
from feedercast.service import lock
from feedercast.store import Store, database

_LOW_DISK_BYTES = 1 << 20


@click.command("status")
@config_option
@json_option
@click.option("--check", is_flag=True, help="Exit with 1 if the daemon is down or anything needs attention.")
def command(config_path: Path, as_json: bool, check: bool) -> None:
    """Show the health of each meter, as of the daemon's last commit."""
    config = load_config(config_path)
    status, as_of, alarms = _read(config)
    count = len(status["problems"]) + sum(meter["state"] != "ok" for meter in status["meters"].values()) + len(alarms)
    if as_json:
        document = json.loads(encode(Publication(None, "status", status), config, as_of).payload)
        click.echo(json.dumps(document, indent=2))
    else:
        verdict = {0: "all is well", 1: "1 thing needs attention"}.get(count, f"{count} things need attention")
        lines = [f"site {config.site.id}: {status['state']}, as of {iso(as_of)}: {verdict}", *_lines(status, alarms)]
        click.echo("\n".join(line if line.isprintable() else ascii(line)[1:-1] for line in lines))
    if check and count:
        raise SystemExit(1)


def _lines(status: Status, alarms: dict[str, str]) -> Iterator[str]:
    yield from (f"problem: {problem}" for problem in status["problems"])
    yield from (f"alarm: {meter}: {words}" for meter, words in alarms.items())
    for name, meter in status["meters"].items():
        yield from ("", f"{name}: {meter['state']}" + (f" ({meter['detail']})" if meter["detail"] else ""))
        yield from (f"  {label:<13}{text}" for label, text in _describe(meter))
    tallies = {"weather": status["weather"], "inputs": status["inputs"], "outside": status["outside"]}
    for name, tally in (tallies | {"events": status["events"]}).items():
        if tally["accepted"] or tally["refused"]:
            yield from ("", f"{name}: {_counts(tally)}")
            yield from (f"  {label:<13}{text}" for label, text in _refusals(tally))
    if status["changes"]:
        yield from ("", "changes in the last week:")
    for change in status["changes"]:
        yield f"  {change['time']} {change['meter'] or 'site'}: {change['text']}"


def _read(config: Config) -> tuple[Status, float, dict[str, str]]:
    """The status that the daemon last stored, completed for meters that it has not seen; its time; and any alarms."""
    folder = config.site.state_dir
    exists = database.path_of(config.site).exists()
    with Store.read(config) if exists else Store.scratch(config) as store:
        stored, site = store.state("status") or {}, store.state("site") or {}
        spans = {meter.id: store.slots.span(meter.id) for meter in config.meter}
        last = {meter.id: store.published.last(meter.id, "alarm") for meter in config.meter}
        recent = RecentChanges(config, store, [])
    calendar, as_of = config.site.calendar, site.get("now") or time.time()
    alarms = {name: alarm_words(alarm, calendar) for name, alarm in last.items() if alarm and alarm["state"] != "clear"}
    running = exists and lock.is_held(folder)
    problems = stored.get("problems", []) if running else ["the daemon is not running", *recent.repairs()]
    if running and config.site.clock == "system" and time.time() - as_of > 2 * calendar.step and not problems:
        problems.append(f"the daemon has stored nothing since {iso(as_of)}: look at its log, and restart it")
    if exists and shutil.disk_usage(folder).free < _LOW_DISK_BYTES:
        problems.append(f"{folder}: the disk is full: free some space")
    if exists and os.statvfs(folder).f_flag & os.ST_RDONLY:
        problems.append(f"{folder}: the disk is read-only: check it, and mount it again")
    return (
        {
            "state": "online" if running else "offline",
            "version": stored.get("version", __version__),
            "problems": problems,
            "meters": {name: stored.get("meters", {}).get(name) or _unseen(span) for name, span in spans.items()},
            "weather": stored.get("weather") or MessageCounts().body(),
            "inputs": stored.get("inputs") or MessageCounts().body(),
            "outside": stored.get("outside") or MessageCounts().body(),
            "events": stored.get("events") or MessageCounts().body(),
            "changes": recent.body(as_of),
            "timezone": config.site.timezone,
            "step_minutes": config.site.step_minutes,
            "latitude": config.site.latitude,
            "longitude": config.site.longitude,
        },
        as_of,
        alarms,
    )


def _unseen(span: tuple[int, int] | None) -> MeterStatus:
    return {
        "state": "waiting",
        "detail": "for the first reading",
        "last_reading": None,
        "skew_seconds": None,
        "closed_until": iso(span[1]) if span else None,
        "model": None,
        "warnings": [],
        "readings": MessageCounts().body(),
        "accuracy": {},
    }


def _describe(meter: MeterStatus) -> list[tuple[str, str]]:
    skew = f", {meter['skew_seconds']:+.0f} s from its arrival" if meter["skew_seconds"] else ""
    lines = [
        ("last reading", f"{meter['last_reading'] or 'none'}{skew}"),
        ("slots until", meter["closed_until"] or "none"),
        ("readings", _counts(meter["readings"])),
        *_refusals(meter["readings"]),
        ("model", meter["model"] or "none yet"),
    ]
    for job, skill in meter["accuracy"].items():
        errors = f"MAE {skill['mae_kw']:g} kW (naive {skill['naive_mae_kw']:g})"
        lines.append((job.replace("_", " "), f"{errors}, 80% band covers {skill['coverage_80']:.0%}"))
    lines += [("flagged", f"{each['kind']}, {each['start']} to {each['end']}") for each in meter.get("flagged", [])]
    return lines + [("warning", warning) for warning in meter["warnings"]]


def _counts(tally: Tally) -> str:
    text = f"{tally['accepted']} accepted, {tally['duplicates']} repeated, {tally['refused']} refused"
    reasons = ", ".join(f"{count} {reason}" for reason, count in tally["refused_by_reason"].items())
    return f"{text} ({reasons})" if reasons else text


def _refusals(tally: Tally) -> list[tuple[str, str]]:
    lasts = [f"{reason}: {words}" for reason, words in tally.get("last_refusal_by_reason", {}).items()]
    return [("last refused", last) for last in lasts or [tally["last_refusal"] or ""] if last]
