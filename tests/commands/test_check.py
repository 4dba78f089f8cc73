"""What `check --listen` says is wrong."""

import math
import subprocess
from signal import SIGINT

from tests.rig import COMMAND, DAY, HOUR, at, reading

NOON = at("2026-03-10T12:00")


def test_listening_names_each_problem_once_with_its_cure(make_site, broker):
    meters = {
        "sound": {},
        "watts": {},
        "count": {"kind": "counter", "unit": "MWh"},
        "spike": {},
        "typo": {"value": "kW"},
        "phases": {"topic": "phases/+"},
        "silent": {},
    }
    tables = [{"id": name, "topic": f"meters/{name}"} | keys for name, keys in meters.items()]
    site = make_site(tables, {"port": broker.port}, clock="data")
    history = [400 + 50 * math.sin(hour * math.tau / 24) + hour % 7 for hour in range(14 * 24)]
    for name in ("sound", "watts", "count", "spike"):
        site.import_loads(NOON - 14 * DAY, history, meter=name)
    values = {"sound": 410, "watts": 410_000, "spike": 9000, "typo": 410}
    lines = [reading(NOON + n, kw + n, f"meters/{name}") for n in range(4) for name, kw in values.items()]
    lines += [reading(NOON + 60 * n, 5000 + 400 * 60 * n / HOUR, "meters/count") for n in range(4)]
    lines += [reading(NOON + n, 130, f"phases/{n % 3}") for n in range(9)]

    command = [COMMAND, "check", "--config", site.path, "--listen", "--seconds", "120"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as check:
        assert "listening on" in check.stderr.readline()
        broker.client().play(lines)
        printed = []
        while sum(line.startswith("  ") for line in printed) < len(lines):
            printed.append(check.stdout.readline())
            assert printed[-1]
        check.send_signal(SIGINT)
        assert check.wait(60) == 0
        printed += check.stdout.readlines()

    problems = [line.removeprefix("problem: meter ") for line in printed if line.startswith("problem")]
    expected = [
        ("watts", "in another unit: check the meter's unit and scale"),
        ("spike", "if this load lasts the slot: spike from 2026-03-10T12:00:00Z"),
        ("typo", "have no 'kW': set value to what they have, such as 'kw'"),
        ("count", "it reads 4e+05 kW"),
        ("phases", "name one in topic"),
        ("typo", "no usable reading came"),
        ("silent", "no usable reading came"),
    ]
    assert len(problems) == len(expected), problems
    for problem, (meter, words) in zip(problems, expected, strict=True):
        assert problem.startswith(f"{meter}: ")
        assert words in problem
