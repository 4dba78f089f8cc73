#!/usr/bin/env python3
"""Replay recordings with each ARM package's contents under qemu, and compare all that they publish with x86-64's.

First, the pretrained network and the recordings' bundles must give what Keras gave when they were trained.
Run it on x86-64 Debian 12 with qemu-user-static, after build_deb.py. It needs no root, and installs nothing.
"""

import argparse
import json
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from build_deb import HOME, SITE_PACKAGES, VERSION
from sample_site import write_sample

from feedercast.messages.packed import unpack_forecast

TOLERANCE = 1e-3  # of the largest number in the message: networks run in float32, whose sums differ by processor
_EMULATORS = {"armhf": "qemu-arm-static", "arm64": "qemu-aarch64-static"}
_PROCESSORS = {"armhf": "cortex-a7", "arm64": "cortex-a53"}  # what gateways have; qemu's own has every extension
_PRETRAINED = f"{SITE_PACKAGES}/feedercast/forecast/pretrained/network.fcast"
_ONLY_FOR_THE_SERVICE = ("systemd", "init-system-helpers")
# qemu shows the host's, on which the runtimes crash. This is a Cortex-A53's.
_CPUINFO = (
    "processor\t: 0\nFeatures\t: fp asimd evtstrm crc32 cpuid\nCPU implementer\t: 0x41\nCPU architecture: 8\n"
    "CPU variant\t: 0x0\nCPU part\t: 0xd03\nCPU revision\t: 4\n\n"
)


def run(*command: str | Path) -> str:
    done = subprocess.run(command, capture_output=True, text=True, timeout=3600)
    if done.returncode:
        sys.exit(f"{done.stderr}{shlex.join(map(str, command))} failed with status {done.returncode}")
    return done.stdout


def unpack(architecture: str, packages: Path, root: Path) -> list[Path | str]:
    """Lay a package out under `root`. Returns the command that runs its `feedercast`."""
    found = list(packages.glob(f"feedercast_{VERSION}-*_{architecture}.deb"))
    if not found:
        sys.exit(f"{packages} has no {architecture} package: run packaging/build_deb.py {architecture}")
    package = max(found, key=lambda path: path.stat().st_mtime)
    run("dpkg-deb", "--extract", package, root)
    python = root / HOME / "bin/python"
    if architecture in _EMULATORS:
        for dependency in _download_dependencies(package, architecture, root / "apt"):
            run("dpkg-deb", "--extract", dependency, root)
        if architecture == "arm64":
            (root / "proc").mkdir(exist_ok=True)
            (root / "proc/cpuinfo").write_text(_CPUINFO)
        # Installing would link BLAS into place. The script takes Python's own name, so its children are emulated too.
        blas = ":".join(str(path) for name in ("blas", "lapack") for path in root.glob(f"usr/lib/*/{name}"))
        qemu = [_EMULATORS[architecture], "-cpu", _PROCESSORS[architecture], "-L", root]
        qemu += ["-E", f"LD_LIBRARY_PATH={blas}", "-0", python]
        python.unlink()
        python.write_text(f'#!/bin/sh\nexec {shlex.join(map(str, [*qemu, root / "usr/bin/python3.11"]))} "$@"\n')
        python.chmod(0o755)
        (root / HOME / "pyvenv.cfg").write_text(f"home = {root}/usr/bin\ninclude-system-site-packages = false\n")
        for pointer in (root / SITE_PACKAGES).glob("debian.pth"):
            pointer.write_text(f"{root}{pointer.read_text()}")
    return [python, "-I", root / "usr/bin/feedercast"]


def _download_dependencies(package: Path, architecture: str, folder: Path) -> list[Path]:
    """What the package says it depends on, from this machine's apt sources. Its own apt state is left alone."""
    for name in ("lists", "archives"):
        (folder / name / "partial").mkdir(parents=True)
    (folder / "status").touch()
    settings = {
        "APT::Architecture": architecture,
        "APT::Architectures": architecture,
        "Dir::State": folder,
        "Dir::State::status": folder / "status",
        "Dir::Cache": folder,
    }
    apt = ["apt-get", "-qq", *(f"-o{key}={value}" for key, value in settings.items())]
    subprocess.run([*apt, "update"], capture_output=True)  # some source may lack ARM; what is needed is checked next
    depends = run("dpkg-deb", "--field", package, "Depends").strip().split(", ")
    wanted = [name for name in depends if name not in _ONLY_FOR_THE_SERVICE]
    run(*apt, "satisfy", "--download-only", "--no-install-recommends", *wanted)
    return sorted((folder / "archives").glob("*.deb"))


def report_self_test(name: str, feedercast: list[Path | str], bundle: Path) -> None:
    """Print how near a bundle comes to its trainer's outputs. A failure ends the run."""
    error = json.loads(run(*feedercast, "inspect", bundle, "--json"))["self_test"]["tflite"]["largest_error"]
    print(f"{name}, {bundle.name}: agrees with Keras to {error:.1e}")


def publish(feedercast: list[Path | str], recording: Path, folder: Path) -> list[tuple[str, Any]]:
    """Each topic and body that a replay gives, in a copy of the recording's site."""
    config = folder / recording.with_suffix(".toml").name
    shutil.copytree(recording.parent, folder, copy_function=shutil.copyfile)
    folder.chmod(0o755)
    if (history := recording.with_suffix(".csv")).exists():
        run(*feedercast, "import", history, "--config", config, "--meter-column", "meter")
    lines = map(json.loads, run(*feedercast, "replay", recording, "--config", config).splitlines())
    return [(line["topic"], _comparable(json.loads(line["payload"] or "null"))) for line in lines]


def _comparable(body: Any) -> Any:
    """A packed forecast as its median, which it holds exactly. The rest is rounded, and is compared in its original."""
    if not isinstance(body, dict) or "packed" not in body:
        return body
    return body | {"packed": {point["time"]: point["p50"] for point in unpack_forecast(body)["points"]}}


def difference(expected: Any, actual: Any) -> float:
    """The largest gap between two bodies' numbers, as a share of the largest. Any other difference is infinite."""
    ours, theirs = dict(_leaves(expected)), dict(_leaves(actual))
    numbers = {path for path, value in ours.items() if type(value) is type(theirs.get(path)) is float}
    if ours.keys() != theirs.keys() or any(ours[path] != theirs[path] for path in ours.keys() - numbers):
        return float("inf")
    scale = max((abs(ours[path]) for path in numbers), default=0) or 1
    return float(max((abs(ours[path] - theirs[path]) / scale for path in numbers), default=0))


def _leaves(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    if value and isinstance(value, dict | list):
        for key, each in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves(each, f"{path}/{key}")
    elif not re.fullmatch(r"/changes/\d+/time", path):  # an import is dated by the clock of its own run
        yield path, value


def report(name: str, expected: list[tuple[str, Any]], actual: list[tuple[str, Any]]) -> bool:
    """Print how two replays compare, and say whether they agree."""
    if problems := [problem for topic, body in actual if topic.endswith("/status") for problem in body["problems"]]:
        print(f"{name}: FAILED: {problems[0]}")
        return False
    if not expected or [topic for topic, _ in expected] != [topic for topic, _ in actual]:
        print(f"{name}: FAILED: {len(actual)} messages, on other topics than x86-64's {len(expected)}")
        return False
    worst, index = max((difference(expected[n][1], actual[n][1]), n) for n in range(len(expected)))
    if worst > TOLERANCE:
        print(f"{name}: FAILED: off by {worst:.1e}\n  x86-64: {expected[index]}\n  here:   {actual[index]}")
        return False
    models = [body["model"] for topic, body in actual if topic.endswith("/forecast/rolling")]
    print(f"{name}: {len(actual)} messages agree to {worst:.1e}; {len(models)} forecasts by {sorted(set(models))}")
    return True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("profiles", nargs="+", choices=list(_EMULATORS))
    parser.add_argument("--packages", type=Path, default=Path("dist"), help="where build_deb.py put them")
    parser.add_argument(
        "--recordings",
        type=Path,
        nargs="+",
        metavar="NAME.jsonl",
        help="each beside its NAME.toml, and any history in NAME.csv with a column `meter` "
        "(default: a made-up site, for which `feedercast train` must be on the PATH)",
    )
    arguments = parser.parse_args()
    for profile in arguments.profiles:
        if not shutil.which(_EMULATORS[profile]):
            sys.exit(f"{_EMULATORS[profile]} is missing: apt install qemu-user-static")
    with tempfile.TemporaryDirectory() as temporary:
        work, agreed = Path(temporary), True
        commands = {name: unpack(name, arguments.packages, work / name) for name in ("amd64", *arguments.profiles)}
        recordings = arguments.recordings or [write_sample(work / "sample")]
        bundles = sorted({bundle for recording in recordings for bundle in recording.parent.glob("*.fcast")})
        for profile in arguments.profiles:
            for bundle in (work / profile / _PRETRAINED, *bundles):
                report_self_test(profile, commands[profile], bundle)
        for number, recording in enumerate(recordings):
            results = {name: publish(run_it, recording, work / f"{name}-{number}") for name, run_it in commands.items()}
            for profile in arguments.profiles:
                agreed &= report(f"{profile}, {recording.name}", results["amd64"], results[profile])
    sys.exit(not agreed)


if __name__ == "__main__":
    main()
