"""How reading a history file scales: python -m benchmarks.history_reading [DATA_FOLDER]

Each file is read by `feedercast read` in a process of its own. The floor is the `csv` module's time to split the same
file into cells. Times are processor time, with the command's start-up taken off.
"""

import argparse
import csv
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.real_series import real_series
from benchmarks.tables import markdown

MINUTES_A_YEAR = 365 * 24 * 60
_CHUNK = 1 << 15


def write_minutes(path: Path, count: int, *, shuffled: bool = False, counter: bool = False) -> Path:
    """Written in chunks, as a child's peak memory starts from its parent's."""
    random = np.random.default_rng(0)
    with path.open("w") as file:
        file.write(f"time,{'kWh' if counter else 'load'},temperature\n")
        for first in range(0, count, _CHUNK):
            minutes = np.arange(first, min(first + _CHUNK, count), dtype=np.int64)
            minutes = minutes * 1_000_003 % count if shuffled else minutes
            stamps = np.datetime_as_string(np.datetime64("2015-01-01T00:00:00") + minutes * 60, timezone="UTC")
            values = random.random(len(minutes)) * 8 + (minutes * 8 if counter else 400)
            file.writelines(f"{stamp},{value:.2f},7.5\n" for stamp, value in zip(stamps, values, strict=True))
    return path


def measure(path: Path) -> tuple[float, float]:
    """Seconds, and peak resident megabytes."""
    command = [sys.executable, "-m", "feedercast", "read", str(path)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise SystemExit(process.communicate()[1])
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def floor_seconds(path: Path) -> float:
    start = time.process_time()
    with path.open(newline="") as file:
        for _ in csv.reader(file):
            pass
    return time.process_time() - start


def row(name: str, path: Path, start_up: float) -> list[str]:
    seconds, megabytes = measure(path)
    seconds -= start_up
    return [name, f"{seconds:.2f}", f"{seconds / floor_seconds(path):.1f}", f"{megabytes:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, help="a folder of clean files, listed in its series.csv")
    data = parser.parse_args().data
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "minutes.csv"
        start_up = min(measure(write_minutes(path, 120))[0] for _ in range(3))
        real = [row(each.name, each.path, start_up) for each in real_series(data)] if data else []
        one = row("1 year by the minute", write_minutes(path, MINUTES_A_YEAR), start_up)
        ten = row("10 years", write_minutes(path, 10 * MINUTES_A_YEAR), start_up)
        write_minutes(path, 10 * MINUTES_A_YEAR, shuffled=True, counter=True)
        counter = row("10 years of a counter, shuffled", path, start_up)
    markdown(["File", "Seconds", "Times the floor", "Peak MB"], [*real, one, ten, counter])
    print(f"Ten years take {float(ten[1]) / float(one[1]):.1f} times as long as one.")


if __name__ == "__main__":
    main()
