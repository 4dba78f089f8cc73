"""`feedercast demo`"""

import shlex
import sys
import textwrap
import time
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import click
import numpy as np

from feedercast.alarm import Rating
from feedercast.commands import rating_options, refuse_options, tell
from feedercast.history import HistoryInput, history_input, write_csv
from feedercast.series import DAY, WEATHER
from feedercast_exporter.commands.model_options import max_minutes_option
from feedercast_exporter.demo import commentary
from feedercast_exporter.demo.control_centre import Received
from feedercast_exporter.demo.gateway import run_command
from feedercast_exporter.demo.interrupt import unwind_on_signals
from feedercast_exporter.demo.monitor import headline_at, running_monitor, take_picture
from feedercast_exporter.demo.picture import draw
from feedercast_exporter.demo.play import play
from feedercast_exporter.demo.scenario import METER, Scenario, scenario_of, worst_overload_day
from feedercast_exporter.demo.simulator import simulated_calendar
from feedercast_exporter.demo.substation import RATINGS, simulated_substation
from feedercast_exporter.report.numbers import kilowatts
from feedercast_exporter.training.train import train

_NEEDS_NO_FILE = ("output", "days", "model", "max_minutes", "step_minutes", "stay", *Rating.model_fields)
_LEFT = {
    "monitor.png": "the monitor's page: look at this first",
    "statement.html": "the settlement statement, with statement.csv",
    "demo.png": "the forecasts against the load",
    "demo.jsonl": "all that the daemon published",
    "demo.toml": "the gateway's configuration",
    "demo.log": "its log",
    "demo.fcast": "the trained bundle",
    "demo.csv": "the first transformer's simulated history",
}


@click.command()
@click.option(
    "-o", "--output", default="demo-output", show_default=True, type=click.Path(file_okay=False, path_type=Path)
)
@click.option("--days", type=click.IntRange(2, 31), metavar="N", help="Days to play.  [default: 6, or 14 of a file]")
@click.option(
    "--model",
    default="default",
    show_default=True,
    type=click.Choice(["default", "adaptive"]),
    help="`adaptive` trains no bundle.",
)
@max_minutes_option(default=0.4, show_default=True, help="Stop learning after this.")
@click.option("--stay", is_flag=True, help="Leave the monitor's page up at the end, until Ctrl-C.")
@partial(history_input, optional=True)
@rating_options
def command(
    history: HistoryInput, rating: Rating, output: Path, days: int | None, model: str, max_minutes: float, stay: bool
) -> None:
    """Watch the whole job run on this machine: on a simulated substation, or on a history file.

    Trains a model, starts a broker and a gateway, and plays readings and an invented event to it. Leaves a
    settlement statement and, if Chromium or Chrome is installed, a picture of the monitor.

    It plays the last days of a file or, given a rating, the days before the file's longest overload.
    """
    unwind_on_signals()
    bundle = output / "demo.fcast" if model == "default" else None
    with history.naming_file() if history.paths else nullcontext():
        scenario = _own(history, days or 14, rating) if history.paths else _simulated(history, days or 6, output)
        output.mkdir(parents=True, exist_ok=True)
        if bundle:
            tell(f"feedercast train: learning for {60 * max_minutes:g} s at most, from the days before those played")
            zoned = history.timezone_given or not history.paths
            data = train(
                scenario.history,
                scenario.calendar,
                max_minutes=max_minutes,
                timezone_given=zoned,
                keep_poor=True,
                progress=lambda line: tell(f"  {line}"),
            )
            bundle.write_bytes(data)
    if history.paths and not rating.is_rated:
        rating = rating.model_copy(update={"limit_kw": _invented_limit_kw(scenario)})
    ratings = {} if history.paths else dict(RATINGS)
    given = rating.model_dump(exclude_defaults=True)
    ratings[METER] = rating if rating.is_rated else ratings[METER].model_copy(update=given)

    def finish(config: Path, received: Received) -> None:
        draw(output / "demo.png", history.name if history.paths else "A simulated transformer", scenario, received)
        _accuracy(history, scenario, received)
        foreseen = commentary.alarms(scenario, received.alarms_before_order)
        _show(f"\nThe alarms as {scenario.notice_day:%a %d %b} began, before the order:\n\n{foreseen}")
        _show(f"\n{click.wrap_text(commentary.invention(scenario), 80)}\n\n{commentary.settlement(received)}")
        with running_monitor(config) as (address, monitor):
            _show(f"\nThe monitor says: {headline_at(address)}.\n\n{commentary.alarms(scenario, received.alarms)}\n")
            if received.alarms.get(METER, {}).get("state") == "clear" and history.paths:
                highest = kilowatts(np.nanmax(np.abs(scenario.played.kw)))
                _show(f"The days played reach {highest} kW. To see an alarm, give a lower --limit-kw.\n")
            if why := take_picture(address, output / "monitor.png"):
                _show(f"There is no picture of the monitor, as {why}.\nWith --stay, you can open it in any browser.\n")
            statement = str(output / "statement.html")
            for arguments in (("settlements", "--config", str(config), "--report", statement), ("verify", statement)):
                _show(f"feedercast {arguments[0]}:\n{textwrap.indent(run_command(*arguments), '  ')}")
            unmade = {"demo.fcast": not bundle, "demo.csv": bool(history.paths), "monitor.png": why}
            _show(f"Left in {output}:")
            _show("\n".join(f"  {name:<15} {what}" for name, what in _LEFT.items() if not unmade.get(name)))
            _show(_next_steps(history, scenario, stay))
            if stay:
                with suppress(KeyboardInterrupt):
                    _show(f"\nThe monitor is at {address} until you press Ctrl-C.")
                    while True:
                        monitor.check()
                        time.sleep(0.5)

    play(scenario, bundle, output, tell, _show, ratings=ratings, before_stopping=finish)


def _own(history: HistoryInput, days: int, rating: Rating) -> Scenario:
    series, calendar = history.read(), history.calendar
    history.warn_without_timezone()
    if worst := worst_overload_day(series, calendar, rating, days):
        _show(f"The load was longest past its rating on {worst}. The demo stops as that day begins: will it warn?")
        series = replace(series, kw=np.where(series.times < calendar.at(worst), series.kw, np.nan))
    scenario = scenario_of(series, calendar, days)
    _show(f"Playing your history from {scenario.days[0]} to {scenario.days[-1]}, with one invented event.")
    return scenario


def _simulated(history: HistoryInput, days: int, output: Path) -> Scenario:
    describing = {option.name for option in command.params} - {*_NEEDS_NO_FILE}
    refuse_options(describing, "describes a history file: give one, or leave it out")
    scenario = simulated_substation(simulated_calendar(history.calendar.step_minutes), days)
    output.mkdir(parents=True, exist_ok=True)
    with (output / "demo.csv").open("w", encoding="utf-8", newline="") as file:
        write_csv(scenario.series.between(scenario.series.start, scenario.played.end), file, quality=False)
    _show(
        "This substation is simulated: two transformers feed homes, offices and solar roofs, and a cold spell is due."
    )
    return scenario


def _invented_limit_kw(scenario: Scenario) -> float:
    """A little under what the load reached a week before the two days that are about to be forecast."""
    end = scenario.played.end
    like = np.abs(scenario.series.between(end - 7 * DAY, end - 5 * DAY).kw)
    known = np.abs(scenario.history.kw) if np.isnan(like).all() else like
    limit_kw = float(f"{0.95 * np.nanmax(known):.3g}") or 1
    _show(f"The rating of {kilowatts(limit_kw)} kW is invented, to show an alarm: give the real one with --limit-kw.")
    return limit_kw


def _accuracy(history: HistoryInput, scenario: Scenario, received: Received) -> None:
    _show(f"\nThe daemon published {received.count:,} messages, forecasting with {', '.join(sorted(received.models))}.")
    if refused := received.readings["refused"]:
        _show(f"It refused {refused} of the readings. The last: {received.readings['last_refusal']}")
    _show(f"\n{commentary.accuracy(scenario, received)}\n")
    caveat = f"This is only {len(scenario.days)} days" if history.paths else "This load is simulated"
    if set(scenario.series.inputs) & set(WEATHER):
        caveat += ", and measured weather stands in for forecasts"
    _show(click.wrap_text(f"{caveat}: to judge accuracy, backtest a year of real load.", 80))


def _next_steps(history: HistoryInput, scenario: Scenario, stay: bool) -> str:
    files, zone = shlex.join(map(str, history.paths)) or "load.csv", scenario.calendar.timezone
    site = f"{files} --timezone {zone if history.timezone_given else 'ZONE'}"
    test_days = min(364, (scenario.series.end - scenario.series.start) // DAY // 2) if history.paths else 28
    steps = {
        "Open the monitor in your browser": None if stay else shlex.join(["feedercast", *sys.argv[1:], "--stay"]),
        "Watch your own substation": None if history.paths else f"feedercast demo {site}",
        "Measure its accuracy": f"feedercast backtest {site} --test-days {test_days} --report report.html",
        "See which baseline rule would pay it fairly": f"feedercast baselines {site}",
        "Train it a model": f"feedercast train {site} -o t1.fcast",
        "Put that on a gateway": "see docs/gateway.md",
    }
    return "\nNext:\n" + "\n".join(f"  {what}:\n    {how}" for what, how in steps.items() if how)


def _show(text: str) -> None:
    """A terminal that has no bars to draw with gets question marks, not an error."""
    encoding = sys.stdout.encoding or "utf-8"
    click.echo(text.encode(encoding, "replace").decode(encoding))
