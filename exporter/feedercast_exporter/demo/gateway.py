"""The gateway's side of the demo, by the commands that a real one runs."""

import json
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from feedercast.alarm import Rating
from feedercast.errors import FeedercastError
from feedercast.history import write_csv
from feedercast.series import Calendar, Series
from feedercast_exporter.demo.broker import HOST
from feedercast_exporter.demo.scenario import BUSBAR, CURRENCY, METER, OTHER_METER, PAYMENT, RULES, SITE

_COMMAND = (sys.executable, "-m", "feedercast")
_STOP_SECONDS = 20


def configuration(calendar: Calendar, port: int, bundle: str | None, ratings: Mapping[str, Rating]) -> str:
    """The site's TOML file, with a meter for each id in `ratings`. The first has the bundle, and is paid."""
    place = {name: getattr(calendar, name) for name in ("timezone", "holidays", "latitude", "longitude")}
    extra_holidays = ", ".join(map(str, sorted(calendar.extra_holidays)))
    feed = {"format": "json", "value": "kwh", "time": "ts", "kind": "energy", "unit": "kWh"}
    meters = []
    for meter, rating in ratings.items():
        fed = {"topic": f"meters/{meter}", **feed, "interval_minutes": calendar.step_minutes}
        source = {"sum": [METER, OTHER_METER]} if meter == BUSBAR else fed
        terms = {"model": bundle, "baselines": RULES, "payment": PAYMENT} if meter == METER else {}
        limits = rating.model_dump(exclude_defaults=True)
        limits |= {f"transformer.{key}": value for key, value in limits.pop("transformer", {}).items()}
        meters.append(_table("[[meter]]", id=meter, **source, **terms, **limits))
    return "\n".join(
        (
            '# On a real gateway, leave out clock = "data", and name its own broker and meter.',
            _table("[site]", id=SITE, **place, step_minutes=calendar.step_minutes, clock="data")
            + (f"extra_holidays = [{extra_holidays}]\n" if extra_holidays else ""),
            _table("[mqtt]", host=HOST, port=port),
            _table("[response]", currency=CURRENCY),
            *meters,
            _table("[[weather]]", topic=f"weather/{SITE}"),
        )
    )


def import_history(config: Path, history: Series, meter: str) -> None:
    """Load `history` into the store of the site in `config`, with `feedercast import`."""
    with (path := config.with_name("history.csv")).open("w", encoding="utf-8", newline="") as file:
        write_csv(history, file, quality=True)
    run_command("import", str(path), "--config", str(config), "--meter", meter)


def run_command(*arguments: str) -> str:
    """Run a `feedercast` command, and return its standard output."""
    done = subprocess.run([*_COMMAND, *arguments], capture_output=True, text=True, check=False)
    if done.returncode:
        raise FeedercastError(f"`feedercast {arguments[0]}` failed in the demo: {_last_line(done.stderr)}")
    return done.stdout


class Daemon:
    """`feedercast run` or `feedercast monitor`, as a child process."""

    def __init__(self, process: "subprocess.Popen[bytes]", log: Path) -> None:
        self._process, self.log = process, log

    def check(self) -> None:
        """Raise `FeedercastError`, with the last line of its log, if the process has ended."""
        if self._process.poll() is not None:
            last = _last_line(self.log.read_text(errors="replace"))
            raise FeedercastError(f"the daemon ended with status {self._process.returncode} ({last}): see {self.log}")


def running_daemon(config: Path, log: Path) -> AbstractContextManager[Daemon]:
    """Run the daemon for the length of the block, with its output in `log`."""
    return running(["run", "--config", str(config)], log)


@contextmanager
def running(arguments: list[str], log: Path) -> Iterator[Daemon]:
    """Run a `feedercast` command for the length of the block, with its output in `log`."""
    with log.open("w") as file:
        process = subprocess.Popen([*_COMMAND, *arguments], stdout=file, stderr=file)
    try:
        yield Daemon(process, log)
    finally:
        try:
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(_STOP_SECONDS)
        finally:  # a second Ctrl-C does not wait
            process.kill()
            process.wait()


def _table(head: str, **keys: object) -> str:
    return f"{head}\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items() if value is not None)


def _last_line(text: str) -> str:
    return text.strip().rpartition("\n")[2]
