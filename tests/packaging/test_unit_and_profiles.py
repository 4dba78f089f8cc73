import os
import re
import runpy
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

REPOSITORY = Path(__file__).parents[2]
DROP_INS = sorted((REPOSITORY / "systemd/drop-ins").iterdir())


@pytest.mark.parametrize("drop_ins", [[], DROP_INS], ids=["alone", "with every drop-in"])
def test_systemd_understands_the_units_and_scores_the_sandbox_two_or_lower(tmp_path, drop_ins):
    if not shutil.which("systemd-analyze"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs systemd-analyze: apt install systemd")
    for unit in (REPOSITORY / "systemd").glob("*.service"):
        (tmp_path / unit.name).write_text(unit.read_text().replace("/usr/bin/feedercast", "/bin/true"))
    (tmp_path / "feedercast.service.d").mkdir()
    for drop_in in drop_ins:
        shutil.copy(drop_in, tmp_path / "feedercast.service.d")
    for verb in ("verify --man=no", "security --offline=true --threshold=20"):
        command = ["systemd-analyze", *verb.split(), tmp_path / "feedercast.service"]
        done = subprocess.run(command, capture_output=True, text=True)
        assert (done.returncode, "feedercast" in done.stderr) == (0, False), done.stdout + done.stderr


def test_the_units_run_only_programs_that_every_debian_with_systemd_has():
    units = "".join(unit.read_text() for unit in (REPOSITORY / "systemd").glob("*.service"))
    essential = {"/bin/sh", "/usr/bin/timeout"}  # of dash and coreutils; /bin/kill is of procps, which is optional
    assert set(re.findall(r"^Exec\w+=-?(\S+)", units, re.MULTILINE)) == {"/usr/bin/feedercast", *essential}


@pytest.mark.parametrize("architecture", ["armhf", "arm64", "amd64"])
def test_a_profile_pins_all_that_the_gateway_depends_on(architecture):
    profile = runpy.run_path(str(REPOSITORY / "packaging/build_deb.py"))["load_profile"](architecture)
    pins = dict(wheel.split("==") for wheel in profile["wheels"])
    from_debian = {"numpy": ("python3-numpy (>= 1:1.24)", "1.24"), "pynacl": ("python3-nacl", "1.5")}
    pins |= {name: version for name, (package, version) in from_debian.items() if package in profile["depends"]}
    project = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())["project"]
    machine = "armv7l" if architecture == "armhf" else "aarch64"
    for wanted in map(Requirement, project["dependencies"]):
        if not wanted.marker or wanted.marker.evaluate({"platform_machine": machine}):
            assert pins[wanted.name] in wanted.specifier


@pytest.fixture
def compare(monkeypatch):
    monkeypatch.syspath_prepend(REPOSITORY / "packaging")
    return runpy.run_path(str(REPOSITORY / "packaging/compare_arm.py"))["report"]


@pytest.mark.parametrize(
    ("topic", "body", "agrees"),
    [
        ("a", {"model": "m", "points": [{"kw": 1000.5}, {"kw": 0.1}]}, True),
        ("a", {"model": "m", "points": [{"kw": 1000.0}, {"kw": 2.0}]}, False),
        ("a", {"model": "m", "points": [{"kw": 1000.0}, {"kw": None}]}, False),
        ("a", {"model": "m", "points": [{"kw": 1000.0}]}, False),
        ("a", {"model": "n", "points": [{"kw": 1000.0}, {"kw": 0.0}]}, False),
        ("b", {"model": "m", "points": [{"kw": 1000.0}, {"kw": 0.0}]}, False),
    ],
)
def test_the_arm_comparison_lets_only_rounding_pass(compare, topic, body, agrees):
    assert compare("arm", [("a", {"model": "m", "points": [{"kw": 1000.0}, {"kw": 0.0}]})], [(topic, body)]) is agrees


@pytest.mark.parametrize(
    ("system", "machine", "python", "runtimes"),
    [
        ("linux", "x86_64", "3.14", {"ai-edge-litert"}),
        ("linux", "aarch64", "3.11", {"ai-edge-litert"}),
        ("linux", "armv7l", "3.11", {"tflite-runtime"}),
        ("linux", "armv7l", "3.13", set()),  # there is no wheel, and Debian has onnxruntime
        ("darwin", "arm64", "3.12", {"ai-edge-litert"}),
        ("darwin", "x86_64", "3.12", {"onnxruntime"}),
        ("win32", "AMD64", "3.13", {"ai-edge-litert"}),
        ("win32", "ARM64", "3.13", {"ai-edge-litert"}),
    ],
)
def test_the_plain_install_has_the_runtime_that_has_a_wheel(system, machine, python, runtimes):
    wanted = map(Requirement, tomllib.loads((REPOSITORY / "pyproject.toml").read_text())["project"]["dependencies"])
    platform = {"sys_platform": system, "platform_machine": machine, "python_version": python}
    assert {each.name for each in wanted if each.marker and each.marker.evaluate(platform)} - {"numpy"} == runtimes
