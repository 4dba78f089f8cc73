"""The time and memory that `feedercast score` takes on a quarter of a half-hourly fleet.

    python -m benchmarks.score [--sites 200] [--days 91] [--all-leads]

A real archive of this size has 420 million forecast rows. Unless `--all-leads` is given, the made-up one has only the
row groups about the leads that are scored, which are those that `score` reads of a real one.
"""

import argparse
import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from benchmarks.tables import markdown
from feedercast_exporter.centre.archive import TABLES, files
from feedercast_exporter.centre.archive.layout import METERS_A_PART
from tests.centre.archives import SPREAD
from tests.rig import COMMAND, DAY, at

START, STEP, METERS_A_SITE, LIMIT_KW = at("2026-01-01T00:00"), 1800, 5, 300.0
RANDOM = np.random.default_rng(0)


def load_kw(times):
    """It passes its rating on many an evening."""
    return (200 + 80 * np.sin(2 * np.pi * times / DAY) + RANDOM.normal(0, 10, len(times))).round(1)


def write(folder, name, part, meters, /, **columns):
    """One file, as the archive would have sorted it. `meters` numbers each row's meter within the part."""
    table, numbers = TABLES[name], part * METERS_A_PART + np.arange(METERS_A_PART)
    path = folder / table.file(part, int(columns[table.dated_by][0]) if table.dated_by else 0)
    columns |= {key: columns[key] * 10**6 for key in ("time", "origin") if key in columns}
    columns["site"] = pa.array([f"site-{each // METERS_A_SITE:04}" for each in numbers]).take(meters)
    columns["meter"] = pa.array([f"t{each % METERS_A_SITE}" for each in numbers]).take(meters)
    given = ((columns.get(each.name), each.type) for each in table.schema)
    arrays = [pa.array(v, kind) if np.ndim(v) else pa.repeat(pa.scalar(v, kind), len(meters)) for v, kind in given]
    path.parent.mkdir(parents=True, exist_ok=True)
    parquet.write_table(pa.table(arrays, schema=table.schema), path, **files.write_options(table))


def write_forecasts(folder, name, origins, leads, parts):
    lead, meters, origin = (each.ravel() for each in np.meshgrid(leads, range(METERS_A_PART), origins, indexing="ij"))
    times = origin + (lead - 1) * STEP
    p50 = load_kw(times)
    rows = {"origin": origin, "time": times, "lead_minutes": lead * STEP // 60}
    rows |= {key: (p50 + 14 * width).round(1) for key, width in SPREAD.items()}
    if name == "forecasts":
        rows |= {"limit_kw": LIMIT_KW, "overload_risk": (1 / (1 + np.exp((LIMIT_KW - p50) / 8))).round(4)}
    for part in parts:
        write(folder, name, part, meters, **rows)


def make_archive(folder, sites, days, all_leads):
    files.create(folder)
    parts, end = range(sites * METERS_A_SITE // METERS_A_PART), START + days * DAY
    slots = np.arange(START, end, STEP)
    for part in parts:
        described = {"timezone": "Europe/Oslo", "step_minutes": STEP // 60, "limit_kw": LIMIT_KW, "part": part}
        write(folder, "meters", part, np.arange(METERS_A_PART), **described)
        for month in by_file("loads", slots):
            meters, times = np.arange(METERS_A_PART).repeat(len(month)), np.tile(month, METERS_A_PART)
            write(folder, "loads", part, meters, time=times, kw=load_kw(times), flags="", event=False)
    for origins in by_file("forecasts", slots):
        write_forecasts(folder, "forecasts", origins, np.r_[1:97] if all_leads else np.r_[1:4, 46:52], parts)
    for origins in by_file("outlooks", slots[20::48]):
        write_forecasts(folder, "outlooks", origins, np.r_[1:700] if all_leads else np.r_[320:400], parts)


def by_file(name, times):
    paths = np.array([TABLES[name].file(0, each) for each in times.tolist()])
    return [times[paths == path] for path in np.unique(paths)]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sites", type=int, default=200, help="a multiple of 10")
    parser.add_argument("--days", type=int, default=91)
    parser.add_argument("--all-leads", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        make_archive(Path(folder), options.sites, options.days, options.all_leads)
        started = time.monotonic()
        command = [COMMAND, "score", folder, "--csv", "--report", f"{folder}/score.html"]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            rows = len(process.stdout.readlines()) - 1
            _, status, used = os.wait4(process.pid, 0)
        figures = time.monotonic() - started, used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 1e6
    assert (status, rows) == (0, 3 * METERS_A_SITE * options.sites)
    markdown(
        ["Sites", "Seconds", "Processor seconds", "Peak MB"], [[str(options.sites), *(f"{x:.1f}" for x in figures)]]
    )


if __name__ == "__main__":
    main()
