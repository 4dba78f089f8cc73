"""`feedercast fleet`, from the table to the report."""

import csv
import math
import signal
import subprocess
import sys
import threading

import pytest
from click.testing import CliRunner

from feedercast.cli import cli
from feedercast.errors import FeedercastError
from feedercast.forecast.bundles.file import load_bundle
from feedercast_exporter.commands import fleet as command
from feedercast_exporter.fleet import cores
from feedercast_exporter.fleet.job import CrashError, Product
from feedercast_exporter.fleet.scores import Scores
from feedercast_exporter.fleet.table import read_table
from tests.rig import COMMAND, DAY, HOUR, at, free_port, stamp, wait_for

START = at("2026-01-05T00:00")


def write_history(path, days=14):
    loads = [300 + 100 * math.sin(n * math.pi / 12) + n * 7919 % 31 for n in range(24 * days)]
    path.write_text("time,load\n" + "".join(f"{stamp(START + n * HOUR)},{kw:.1f}\n" for n, kw in enumerate(loads)))


def ranking(folder):
    with (folder / "out/ranking.csv").open(encoding="utf-8") as file:
        return {row["name"]: row for row in csv.DictReader(file)}


def children(pid):
    listed = subprocess.run(["pgrep", "-P", str(pid), "-f", "fleet.job"], capture_output=True, text=True)
    return listed.stdout.split()


@pytest.mark.slow
def test_a_killed_worker_loses_nothing(tmp_path):
    write_history(tmp_path / "north.csv")
    (tmp_path / "table.csv").write_text("name,timezone,test_days,limit_kw\nnorth,Europe/Oslo,2,380\n")
    port, dask = free_port(), [sys.executable, "-m", "dask"]
    address, local = f"tcp://127.0.0.1:{port}", "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"
    commands = [
        [*dask, "scheduler", "--port", str(port), *local.split()],
        *[[*dask, "worker", address, "--nthreads=1", "--no-nanny", *local.split()]] * 2,
        [COMMAND, "fleet", "table.csv", "-o", "out", "--scheduler", address, "--max-minutes", "0.01", "--no-retrain"],
    ]
    started = [subprocess.Popen(command, cwd=tmp_path) for command in commands]
    try:
        (busy,) = wait_for(lambda: [worker for worker in started[1:3] if children(worker.pid)])
        busy.send_signal(signal.SIGKILL)
        assert started[-1].wait(600) == 0
    finally:
        for process in started:
            process.kill()
            process.wait()

    row = ranking(tmp_path)["north"]
    assert (row["state"], float(row["scored_days"])) == ("done", 2)
    assert float(row["observed_overload_hours"]) > 0 < float(row["expected_overload_hours"])
    assert load_bundle(tmp_path / "out/bundles/north.fcast").manifest.training.end.timestamp() == START + 10 * DAY


@pytest.fixture
def fleet(tmp_path, monkeypatch):
    """The command with no Dask, and made-up scores in place of training. Gives the names that were worked on."""
    worked = tmp_path / "worked"

    def work(job):
        name = job.substation.name
        with worked.open("a", encoding="utf-8") as file:
            print(name, file=file)
        if name == "crashes":
            raise CrashError("training died")
        accuracy = {"mae_kw": 1, "skill_percent": len(name), "coverage_80_percent": 80}
        risk = job.substation.limit_kw and {"expected_hours": 1000 / job.substation.limit_kw, "observed_hours": 0}
        return Product(
            b"bundle", Scores(scored_days=2, peak_kw=9, next_hour=accuracy, day_ahead=accuracy, overload=risk)
        )

    def run(table, *options, status=0):
        worked.write_text("")
        (tmp_path / "table.csv").write_text(table, "utf-8")
        arguments = ["fleet", tmp_path / "table.csv", "-o", tmp_path / "out", "--test-days", 2, *options]
        result = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return sorted(worked.read_text("utf-8").splitlines())

    monkeypatch.setattr(cores, "work_apart", work)
    monkeypatch.setattr(command, "apart", lambda function: "there is no training here")
    for package in ("dask", "distributed"):
        monkeypatch.setitem(sys.modules, package, None)
    write_history(tmp_path / "a.csv")
    write_history(tmp_path / "b.csv")
    return run


def test_each_bad_substation_fails_alone_with_its_cause(fleet, tmp_path):
    write_history(tmp_path / "short.csv", days=5)
    (tmp_path / "junk.csv").write_bytes(b"\0\1\2")
    table = "name,file,timezone,limit_kw\nabsent\nshort\njunk\nzone,a.csv,Mars\nlimit,a.csv,,big\ncrashes,a.csv\na\n"
    assert fleet(table, status=1) == ["a", "crashes", "crashes"]
    causes = {"absent": "No such file", "short": "at least 7", "junk": "junk.csv", "zone": "Mars", "limit": "limit_kw"}
    rows = ranking(tmp_path)
    assert [name for name, row in rows.items() if row["state"] == "done"] == ["a"]
    assert [name for name, cause in (causes | {"crashes": "died"}).items() if cause not in rows[name]["error"]] == []


def test_as_many_jobs_run_at_once_as_there_are_workers(monkeypatch):
    together, drawn = threading.Barrier(3, timeout=30), []
    monkeypatch.setattr(cores, "work_apart", lambda job: together.wait())
    finished = cores.on_cores((drawn.append(job) or job for job in range(6)), workers=3)
    first = next(finished)
    assert drawn == [0, 1, 2]
    assert sorted(place for _, place in (first, *finished)) == [0, 0, 1, 1, 2, 2]


def test_a_rerun_does_only_what_has_changed(fleet, tmp_path):
    assert fleet("name\na\nb\n") == ["a", "b"]
    assert fleet("name\nb\na\n") == []
    assert list(ranking(tmp_path)) == ["a", "b"]
    write_history(tmp_path / "a.csv", days=15)
    assert fleet("name\na\nb\n") == ["a"]
    assert fleet("name,holidays\na\nb,NO\n") == ["b"]
    (tmp_path / "out/bundles/a.fcast").write_bytes(b"bund")
    assert fleet("name,holidays\na\nb,NO\n") == ["a"]
    assert fleet("name,holidays\na\nb,NO\n", "--max-minutes", 1) == ["a", "b"]


def test_the_fleet_is_ranked_both_ways_and_names_stay_text(fleet, tmp_path):
    fleet("name,file,limit_kw\n=1+1,a.csv,100\n../<b>北</b>,a.csv,500\nno limit,a.csv\n")
    ranks = [(name, row["skill_rank"], row["overload_rank"]) for name, row in ranking(tmp_path).items()]
    assert ranks == [("../<b>北</b>", "1", "2"), ("no limit", "2", ""), ("'=1+1", "3", "1")]
    report = (tmp_path / "out/report.html").read_text("utf-8")
    assert ("<b>北" in report, "led by =1+1" in report) == (False, True)
    assert [path.parent.name for path in tmp_path.rglob("*.fcast")] == ["bundles"] * 3


def test_a_table_is_read_as_a_spreadsheet_saves_it(tmp_path):
    text = "Fleet\r\nName;Time zone;Country;Latitude;Limit (kW);By\r\nTromsø;Europe/Oslo;NO;69,65;5 000;x\r\n;;;;;\r\n"
    (tmp_path / "table.csv").write_bytes(text.encode("utf-16"))
    (row,) = read_table(tmp_path / "table.csv", {}, (told := []).append)
    assert row.substation().model_dump(exclude_defaults=True) == {
        "name": "Tromsø",
        "file": tmp_path / "Tromsø.csv",
        "timezone": "Europe/Oslo",
        "holidays": "NO",
        "latitude": 69.65,
        "limit_kw": 5000,
    }
    assert "not used: 'By'" in told[-1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,file\n", "needs a header"),
        ("time,load\n1,2\n", "no column name or file"),
        ("name,file\na,a.csv\nA,b.csv\n", "number 2 has no name, or another's"),
        ("name,limit_kw\na,5,000\n", "more cells than the header"),
        ('name,limit_kw\na,"5,000"\n', "thousands or a fraction"),
        ("name,step\na,20\n", "column step: 20 is not known"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, text, cause):
    (tmp_path / "table.csv").write_text(text)
    with pytest.raises(FeedercastError, match=cause):
        read_table(tmp_path / "table.csv", {}, print)[0].substation()
