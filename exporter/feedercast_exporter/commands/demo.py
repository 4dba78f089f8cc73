"""`feedercast demo`"""

import shlex
import sys
import textwrap
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from feedercast.alarm import Rating
from feedercast.commands import rating_options, refuse_options
from feedercast.errors import HistoryError
from feedercast.history import HistoryInput, history_input, write_csv
from feedercast.series import DAY, WEATHER
from feedercast_exporter.commands.model_options import max_minutes_option
from feedercast_exporter.demo import commentary
from feedercast_exporter.demo.control_centre import Received
from feedercast_exporter.demo.gateway import run_command
from feedercast_exporter.demo.interrupt import unwind_on_signals
from feedercast_exporter.demo.monitor import headline_at, running_monitor, take_picture
from feedercast_exporter.demo.neighbours import simulated_neighbours
from feedercast_exporter.demo.picture import draw
from feedercast_exporter.demo.play import play
from feedercast_exporter.demo.scenario import METER, SITE, Scenario, scenario_of, worst_overload_day
from feedercast_exporter.demo.simulator import simulate, simulated_calendar
from feedercast_exporter.report.numbers import kilowatts
from feedercast_exporter.training.train import train

_SIMULATED_DAYS, _SIMULATED_LIMIT_KW = 400, 500
_NEEDS_NO_FILE = ("output", "days", "model", "max_minutes", "step_minutes", "stay", *Rating.model_fields)
_LEFT = {
    "monitor.png": "the monitor's page: look at this first",
    "statement.html": "the settlement statement, with statement.csv",
    "demo.png": "the forecasts against the load",
    "demo.jsonl": "all that the daemons published",
    "demo.toml": "the first gateway's configuration",
    "demo.log": "its log",
    "demo.fcast": "the trained bundle",
    "demo.csv": "the simulated history",
}


@click.command()
@click.option(
    "-o", "--output", default="demo-output", show_default=True, type=click.Path(file_okay=False, path_type=Path)
)
@click.option("--days", default=14, show_default=True, type=click.IntRange(2, 31), metavar="N", help="Days to play.")
@click.option(
    "--model",
    default="default",
    show_default=True,
    type=click.Choice(["default", "adaptive"]),
    help="`adaptive` trains no bundle.",
)
@max_minutes_option(default=0.4, show_default=True, help="Stop learning after this.")
@click.option("--stay", is_flag=True, help="Leave the monitor's page up at the end, until Ctrl-C.")
@history_input
@rating_options
def command(
    history: HistoryInput, rating: Rating, output: Path, days: int, model: str, max_minutes: float, stay: bool
) -> None:
    """Watch the whole job run on this machine: on a small simulated fleet, or on a history file.

    Trains a model, starts a broker and the gateways, and plays readings and an invented event to them. Leaves a
    settlement statement and, if Chromium or Chrome is installed, a picture of the monitor.

    It plays the last days of a file or, given a rating, the days before the file's longest overload.
    """
    unwind_on_signals()
    bundle = output / "demo.fcast" if model == "default" else None
    try:
        scenario = _own(history, days, rating) if history.paths else _simulated(history, days, output)
        output.mkdir(parents=True, exist_ok=True)
        if bundle:
            _tell(f"feedercast train: learning for {60 * max_minutes:g} s at most, from the days before those played")
            zoned = history.timezone_given or not history.paths
            data = train(
                scenario.history,
                scenario.calendar,
                max_minutes=max_minutes,
                timezone_given=zoned,
                keep_poor=True,
                progress=_step,
            )
            bundle.write_bytes(data)
    except HistoryError as error:
        raise HistoryError(f"{history.paths[0]}: {error}") from None
    if not rating.has_limit:
        limit_kw = _invented_limit_kw(scenario) if history.paths else _SIMULATED_LIMIT_KW
        rating = rating.model_copy(update={"limit_kw": limit_kw})
    neighbours = [] if history.paths else simulated_neighbours(scenario.calendar)

    def finish(config: Path, received: Received) -> None:
        draw(output / "demo.png", history.name if history.paths else "A simulated substation", scenario, received)
        _accuracy(history, scenario, received)
        with running_monitor(config) as (address, monitor):
            _show(f"\nThe monitor says: {headline_at(address)}.\n\n{commentary.alarms(scenario, received)}")
            if received.fleet.get(f"{SITE}/{METER}/alarm", {}).get("state") == "clear" and history.paths:
                highest = kilowatts(np.nanmax(np.abs(scenario.played.kw)))
                _show(f"\nThe days played reach {highest} kW. To see an alarm, give a lower --limit-kw.")
            if why := take_picture(address, output / "monitor.png"):
                _show(f"\nThere is no picture of the monitor, as {why}.\nWith --stay, you can open it in any browser.")
            _show(f"\n{click.wrap_text(commentary.invention(scenario), 80)}\n\n{commentary.settlement(received)}\n")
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

    play(scenario, bundle, output, _tell, _show, rating=rating, neighbours=neighbours, before_stopping=finish)


# Here alone, the history file may be left out.
_files = next(parameter for parameter in command.params if parameter.name == "files")
_files.required, _files.metavar = False, "[FILE]..."


def _own(history: HistoryInput, days: int, rating: Rating) -> Scenario:
    series, calendar = history.read(), history.calendar
    if not history.timezone_given:
        _tell("no --timezone was given: days are counted in UTC, and miss the site's clock changes")
    if worst := worst_overload_day(series, calendar, rating, days):
        _show(f"The load was longest past its rating on {worst}. The demo stops as that day begins: will it warn?")
        series = replace(series, kw=np.where(series.times < calendar.at(worst), series.kw, np.nan))
    scenario = scenario_of(series, calendar, days)
    _show(f"Playing your history from {scenario.days[0]} to {scenario.days[-1]}, with one invented event.")
    return scenario


def _simulated(history: HistoryInput, days: int, output: Path) -> Scenario:
    describing = {option.name for option in command.params} - {*_NEEDS_NO_FILE}
    refuse_options(describing, "describes a history file: give one, or leave it out")
    calendar = simulated_calendar(history.calendar.step_minutes)
    series = simulate(calendar, _SIMULATED_DAYS, weather_ahead=True)
    output.mkdir(parents=True, exist_ok=True)
    with (output / "demo.csv").open("w", encoding="utf-8", newline="") as file:
        write_csv(series.between(series.start, series.start + _SIMULATED_DAYS * DAY), file, quality=False)
    _show("This substation is simulated: homes, offices and solar roofs, with English weather and holidays.")
    return scenario_of(series, calendar, days)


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


def _tell(line: str) -> None:
    click.echo(line, err=True)


def _step(line: str) -> None:
    _tell(f"  {line}")


def _show(text: str) -> None:
    """A terminal that has no bars to draw with gets question marks, not an error."""
    encoding = sys.stdout.encoding or "utf-8"
    click.echo(text.encode(encoding, "replace").decode(encoding))
