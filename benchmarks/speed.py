"""The processor time of each command and Python function on three sizes of input, beside a release. Linux only.

Usage: python -m benchmarks.speed [--release REVISION] [--only CASE]... [--size SIZE]...

The release is taken from git, and runs on this environment's packages. The two builds take turns, each in processes of
its own. A command's time includes starting Python. Left out are the commands that wait on a network (record, push,
weather) or run for as long as they are told to (tune, pretrain, demo); accept, which changes one row; and monitor,
which has its own benchmark.
"""

import compileall
import json
import os
import resource
import shlex
import shutil
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import click
import numpy as np

import feedercast
from benchmarks.footprint import Bench, processor_seconds, rss_mb
from benchmarks.tables import markdown
from feedercast.engine import Engine
from feedercast.messages import Message
from feedercast.series import Calendar, Series
from feedercast.store import Store
from tests.rig import COMMAND, DAY, HOUR, Site, at, reading, stamp

REPOSITORY = Path(__file__).parents[1]
END, ZONE = at("2026-01-14T00:00"), "Europe/London"
FILE = f"load.csv --timezone {ZONE}"
METER = {"max_hold_seconds": HOUR, "limit_kw": 5000}
_WORKER = (sys.executable, "-m", "benchmarks.speed", "--work")


@dataclass(frozen=True)
class Size:
    """How much input a case is given."""

    days: int  # of hourly history
    test_days: int  # that are backtested
    meters: int  # in a daemon, each with 480 days; or substations in a fleet
    replayed_days: int  # of readings, one a minute


SIZES = {"small": Size(37, 3, 1, 1), "usual": Size(365, 28, 10, 2), "tenfold": Size(3650, 280, 100, 20)}

# Each runs in a fresh copy of `lay_out`'s folder. Of several, the last is timed.
COMMANDS = {
    "read": [f"read {FILE}"],
    "forecast FILE": [f"forecast {FILE}"],
    "forecast FILE --outlook": [f"forecast {FILE} --outlook"],
    "backtest --model adaptive": [f"backtest {FILE} --model adaptive --test-days {{test_days}}"],
    "baselines": [f"baselines {FILE}"],
    "import": ["import load.csv --meter t1 --replace"],
    "check": ["check"],
    "forecast": ["forecast"],
    "need": ["need --days 7"],
    "need FILE": [f"need {FILE} --limit-kw 4000 --days 7"],
    "dump": ["dump --meter t1"],
    "correct": [f"correct --meter t1 --since {stamp(END - 30 * DAY)} --until {stamp(END)} --scale 2 --reason test"],
    "rename": ["rename t1 t2 --config renamed.toml"],
    "convert": ["convert --config halved.toml"],
    "repair": ["repair"],
    "replay": ["replay readings.jsonl"],
    "status": ["status"],
    "changes": ["changes"],
    "events": ["events"],
    "settlements": ["settlements --report statement.html"],
    "verify": ["settlements --report statement.html", "verify statement.html"],
    "inspect": ["inspect t1.fcast"],
    "sign": ["sign --new-key fleet.key", "sign t1.fcast --key fleet.key --site test --meter t1 -o t1.update"],
    "models": ["models"],
    "train": [f"train {FILE} --keep-poor -o t1.fcast"],
    "fleet": ["fleet fleet.csv -o trained --test-days 3 --workers 1"],
}


def made_up_load(days: int, later_days: int = 0) -> Series:
    """A feeder with heating and solar panels, for `days` up to `END` and `later_days` after it."""
    times, chance = np.arange(END - days * DAY, END + later_days * DAY, HOUR), np.random.default_rng(0)
    daylight, summer = (-np.cos(2 * np.pi * times / period) for period in (DAY, 365.25 * DAY))
    spell, cloud = (np.interp(times, times[::48], chance.normal(size=len(times[::48]))) for _ in range(2))
    temperature = 10 + 7 * summer + 3 * daylight + 3 * spell
    irradiance = np.maximum(daylight + 0.3 * summer, 0) * 600 / (1 + np.exp(cloud))
    kw = 3000 + 700 * daylight - 300 * ((times // DAY + 3) % 7 > 4) + 60 * np.maximum(15 - temperature, 0) - irradiance
    series = Series.of(int(times[0]), HOUR, (kw + chance.normal(0, 60, len(kw))).round(1))
    return replace(series, inputs={"temperature": temperature.round(1), "irradiance": irradiance.round()})


def lay_out(folder: Path, size: Size) -> None:
    """A history file, and a site that has imported it and settled an event each 30 days."""
    series = made_up_load(size.days)
    rows = zip(map(stamp, series.times.tolist()), series.kw, *series.inputs.values(), strict=True)
    for name, meter, step_minutes in (("renamed", "t2", 60), ("halved", "t1", 30), ("site", "t1", 60)):
        keys = {"timezone": ZONE, "step_minutes": step_minutes, "clock": "data", "keep_days": size.days + 1}
        site = Site(folder, [METER | {"id": meter}], **keys)
        site.path.rename(folder / f"{name}.toml")
    lines = ["time,load,temperature,irradiance", *(",".join(map(str, row)) for row in rows)]
    (folder / "load.csv").write_text("\n".join(lines))
    (folder / "fleet.csv").write_text("name,file\n" + "".join(f"s{n},load.csv\n" for n in range(size.meters)))
    shutil.copy(REPOSITORY / "tests/formats/bundle-1.fcast", folder / "t1.fcast")

    later = made_up_load(1, size.replayed_days + 1)
    minutes = np.arange(END, END + size.replayed_days * DAY + 1, 60)
    readings = map(reading, minutes.tolist(), np.interp(minutes, later.times, later.kw).round(1).tolist())
    lines = [json.dumps({"tst": stamp(t), "topic": topic, "payload": payload}) for t, topic, payload in readings]
    (folder / "readings.jsonl").write_text("\n".join(lines))
    site.run("import", folder / "load.csv", "--meter", "t1")
    settle_events(site, range(END - 2 * DAY + 17 * HOUR, END - (size.days - 20) * DAY, -30 * DAY))


def settle_events(site: Site, starts: range) -> None:
    with Store.write(config := site.config) as store:
        engine = Engine(config, store, {})
        for start in starts:
            event = {"id": str(start), "start": stamp(start), "end": stamp(start + 2 * HOUR)}
            engine.receive(Message("feedercast/test/events", json.dumps(event).encode()), None)
        engine.tick(None)
        engine.flush()
        store.put_state("status", engine.status())
        store.commit()


def python_case(call: Callable[..., object]) -> Callable[[Size], dict[str, float]]:
    """Times `call(history, size)`, once the libraries are loaded."""

    def measure(size: Size) -> dict[str, float]:
        warnings.simplefilter("ignore")
        history = feedercast.read("load.csv", timezone=ZONE)
        feedercast.predict(history[-5 * 24 :])
        began = time.process_time()
        call(history, size)
        return {"s": time.process_time() - began}

    return measure


def daemon(size: Size) -> dict[str, float]:
    """The real daemon against Mosquitto: from its start to every meter's forecast, and then a day of readings."""
    bench = Bench(made_up_load(480, 32), Calendar(ZONE))
    with bench.gateway(size.meters) as gateway:
        start_seconds = processor_seconds(gateway.pid)
        gateway.play(bench.series, 25)
        day_seconds = processor_seconds(gateway.pid) - start_seconds
        megabytes = {"MB": rss_mb(gateway.pid), "MB at the peak": rss_mb(gateway.pid, "VmHWM")}
    return {"s to all forecasts": start_seconds, "s for a day": day_seconds, **megabytes}


FUNCTIONS = {
    "run": daemon,
    "a forecast in the daemon": lambda size: Bench(made_up_load(480, 283), Calendar(ZONE)).forecast(size.test_days),
    "read()": python_case(lambda *_: feedercast.read("load.csv", timezone=ZONE)),
    "predict()": python_case(lambda history, _: feedercast.predict(history, timezone=ZONE)),
    "predict() at 20 origins": python_case(
        lambda history, _: [feedercast.predict(history, origin, timezone=ZONE) for origin in history.index[-480::24]]
    ),
    "baseline()": python_case(lambda history, _: feedercast.baseline(history, *history.index[[-7, -5]], timezone=ZONE)),
    "backtest()": python_case(
        lambda history, size: feedercast.backtest(history, size.test_days, model="adaptive", timezone=ZONE)
    ),
    "load_bundle()": python_case(lambda *_: feedercast.load_bundle("t1.fcast")),
    "train()": python_case(lambda history, _: feedercast.train(history, keep_poor=True, timezone=ZONE)),
}


@dataclass(frozen=True)
class Build:
    """A copy of the two packages and of the tests' rig, compiled as an install would be."""

    folder: Path

    def measure(self, case: str, size: str) -> dict[str, float]:
        """The case's figures by their units; none if this build lacks the command or the option."""
        if not (laid_out := self.folder / size).exists():
            laid_out.mkdir()
            self._run([*_WORKER, "lay out", size], laid_out)
        with TemporaryDirectory() as temporary:
            folder = shutil.copytree(laid_out, Path(temporary, "site"))
            if case in FUNCTIONS:
                return dict(json.loads(self._run([*_WORKER, case, size], folder) or "{}"))
            for words in COMMANDS[case]:
                before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
                if self._run([COMMAND, *shlex.split(words.format(**vars(SIZES[size])))], folder) is None:
                    return {}
            return {"s": sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before}

    def _run(self, command: list[str], folder: Path) -> str | None:
        """What it prints, or None if click refuses its arguments."""
        path = os.pathsep.join(map(str, (self.folder / "edge", self.folder / "exporter", self.folder, REPOSITORY)))
        settings = {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1", "FEEDERCAST_CONFIG": "site.toml"}
        done = subprocess.run(command, cwd=folder, env=os.environ | settings, capture_output=True, text=True)
        if done.returncode not in (0, click.UsageError.exit_code):
            sys.exit(f"{done.stderr}{shlex.join(command)} failed")
        return None if done.returncode else done.stdout


def build_of(revision: str | None, folder: Path) -> Build:
    """Of a git revision, or of the working tree."""
    folder.mkdir()
    pack = ["git", "archive", revision] if revision else ["tar", "--create", "--dereference"]
    paths = ("edge", "exporter", "tests/rig.py")
    archive = subprocess.run([*pack, *paths], cwd=REPOSITORY, capture_output=True, check=True).stdout
    subprocess.run(["tar", "--extract"], input=archive, cwd=folder, check=True)
    compileall.compile_dir(folder, quiet=1)
    return Build(folder)


def rows_of(case: str, sizes: tuple[str, ...], builds: list[Build]) -> list[list[str]]:
    """A row for each of the case's figures, and in it each size's, with the release's in brackets."""
    results = [[build.measure(case, size) for build in builds] for size in sizes]
    if not all(ours for ours, *_ in results):
        sys.exit(f"{case}: its arguments were refused")

    def cell(unit: str, ours: dict[str, float], theirs: dict[str, float] | None = None) -> str:
        return f"{ours[unit]:.3g}" + (f" ({theirs[unit]:.3g})" if theirs else "")

    return [[f"{case}, {unit}", *(cell(unit, *each) for each in results)] for unit in results[0][0]]


@click.command(help=__doc__)
@click.option("--release", metavar="REVISION", help="Its figures are given in brackets.")
@click.option("--only", multiple=True, type=click.Choice([*COMMANDS, *FUNCTIONS]))
@click.option("--size", "sizes", multiple=True, type=click.Choice(list(SIZES)), default=list(SIZES))
def main(release: str | None, only: tuple[str, ...], sizes: tuple[str, ...]) -> None:
    with TemporaryDirectory() as folder:
        builds = [build_of(None, Path(folder, "ours"))]
        builds += [build_of(release, Path(folder, "release"))] if release else []
        cases = only or (*COMMANDS, *FUNCTIONS)
        markdown(["Case", *sizes], (row for case in cases for row in rows_of(case, sizes, builds)))


def work(case: str, size: str) -> None:
    """Do one job with whichever build is on the path."""
    if case == "lay out":
        lay_out(Path.cwd(), SIZES[size])
    else:
        print(json.dumps(FUNCTIONS[case](SIZES[size])))


if __name__ == "__main__":
    work(*sys.argv[2:]) if sys.argv[1:2] == ["--work"] else main()
