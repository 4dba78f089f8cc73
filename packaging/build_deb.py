#!/usr/bin/env python3
"""Build the Debian 12 package for each gateway profile named. Any machine with Python 3.11, pip and dpkg builds all."""

import argparse
import compileall
import py_compile
import runpy
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path
from typing import Any

REPOSITORY = Path(__file__).resolve().parents[1]
PROFILES = REPOSITORY / "firmware_configs/gateways"
VERSION = runpy.run_path(str(REPOSITORY / "edge/feedercast/__init__.py"))["__version__"]
HOME = "usr/lib/feedercast"  # a virtual environment over Debian's interpreter
SITE_PACKAGES = f"{HOME}/lib/python3.11/site-packages"

_MACHINES = {"amd64": "x86_64", "arm64": "aarch64", "armhf": "armv7l"}
_NEWEST_GLIBC = 36  # Debian 12 has 2.36
_DEPENDS = ("python3.11", f"libc6 (>= 2.{_NEWEST_GLIBC})", "libstdc++6", "systemd", "init-system-helpers")
_LAUNCHER = f"""#!/{HOME}/bin/python -IB
import os

from feedercast.cli import main

os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # onnxruntime would keep usage statistics, and send them to its maker
main()
"""
_COPIES = {
    "edge/feedercast": f"{SITE_PACKAGES}/feedercast",
    "systemd/feedercast.service": "lib/systemd/system/feedercast.service",
    "systemd/feedercast-clock.service": "lib/systemd/system/feedercast-clock.service",
    "systemd/feedercast.sysusers": "usr/lib/sysusers.d/feedercast.conf",
    # Not under /usr/share/doc, which small images tell dpkg to leave out.
    "systemd/drop-ins": "usr/share/feedercast/systemd/drop-ins",
    "firmware_configs": "usr/share/feedercast/firmware_configs",
    "docs": "usr/share/feedercast/docs",
    "LICENSE": "usr/share/doc/feedercast/copyright",
    "packaging/debian": "DEBIAN",
}
_LINKS = {
    f"{HOME}/bin/python": "/usr/bin/python3.11",
    "etc/feedercast/state": "/var/lib/feedercast",  # where state_dir points when the configuration leaves it out
}


def load_profile(architecture: str) -> dict[str, Any]:
    """The profile, with the wheels that all profiles share."""
    profile = tomllib.loads((PROFILES / f"{architecture}.toml").read_text())
    common = [line for line in (PROFILES / "common.txt").read_text().splitlines() if line and line[0] != "#"]
    return profile | {"wheels": common + profile["wheels"]}


def build(architecture: str, revision: int, output: Path) -> Path:
    profile, version = load_profile(architecture), f"{VERSION}-{revision}"
    package = output / f"feedercast_{version}_{architecture}.deb"
    output.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder, "root")
        _install_wheels(profile["wheels"], _MACHINES[architecture], root / SITE_PACKAGES)
        _lay_out(root, profile)
        # The daemon cannot write byte code under /usr, and would otherwise compile everything at each start.
        mode = py_compile.PycInvalidationMode.UNCHECKED_HASH
        compileall.compile_dir(root / SITE_PACKAGES, ddir=f"/{SITE_PACKAGES}", quiet=2, invalidation_mode=mode)
        control = root / "DEBIAN/control"
        control.write_text(
            control.read_text().format(
                version=version,
                architecture=architecture,
                kilobytes=sum(path.lstat().st_blocks for path in root.rglob("*")) // 2,
                depends=", ".join([*_DEPENDS, *profile["depends"]]),
                description=profile["description"],
            )
        )
        subprocess.run(["chmod", "-R", "u+w,go-w,a+rX", root], check=True)  # whatever the builder's umask
        subprocess.run(
            ["dpkg-deb", "--root-owner-group", "-Zzstd", "-z6", "--build", root, package], check=True, stdout=sys.stderr
        )
    return package


def _install_wheels(wheels: list[str], machine: str, target: Path) -> None:
    tags = [f"manylinux_2_{minor}" for minor in range(_NEWEST_GLIBC, 16, -1)] + ["manylinux2014"]
    options = "--quiet --no-deps --no-compile --only-binary=:all: --python-version=3.11 --disable-pip-version-check"
    platforms = [f"--platform={tag}_{machine}" for tag in tags]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", *options.split(), *platforms, "--target", target, *wheels], check=True
    )
    shutil.rmtree(target / "bin", ignore_errors=True)  # the wheels' own scripts, which name the builder's Python


def _lay_out(root: Path, profile: dict[str, Any]) -> None:
    limits = "".join(f"{key}={value}\n" for key, value in profile["limits"].items())
    texts = {
        f"{HOME}/pyvenv.cfg": "home = /usr/bin\ninclude-system-site-packages = false\n",
        "usr/bin/feedercast": _LAUNCHER,
        "lib/systemd/system/feedercast.service.d/10-profile.conf": f"[Service]\n{limits}",
    }
    if profile["depends"]:  # Debian's packages, after ours, and never what pip may have put in /usr/local
        texts[f"{SITE_PACKAGES}/debian.pth"] = "/usr/lib/python3/dist-packages\n"
    for place in (*_COPIES.values(), *_LINKS, *texts):
        (root / place).parent.mkdir(parents=True, exist_ok=True)
    for source, place in _COPIES.items():
        if (REPOSITORY / source).is_dir():
            shutil.copytree(REPOSITORY / source, root / place, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copy(REPOSITORY / source, root / place)
    for place, target in _LINKS.items():
        (root / place).symlink_to(target)
    for place, text in texts.items():
        (root / place).write_text(text)
    for script in ("usr/bin/feedercast", "DEBIAN/postinst", "DEBIAN/prerm", "DEBIAN/postrm"):
        (root / script).chmod(0o755)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("profiles", nargs="+", choices=list(_MACHINES))
    parser.add_argument("--output", type=Path, default=Path("dist"), help="the folder for the packages (default: dist)")
    parser.add_argument("--revision", type=int, default=1, help="raise it for a rebuild to count as an upgrade")
    arguments = parser.parse_args()
    if sys.version_info[:2] != (3, 11):
        sys.exit("the byte code must be Debian 12's: run this with Python 3.11")
    try:
        for architecture in arguments.profiles:
            print(build(architecture, arguments.revision, arguments.output))
    except subprocess.CalledProcessError:
        sys.exit("the build failed: see the lines above")
    except OSError as error:
        sys.exit(f"{error.filename}: {error.strerror}: check --output, and that dpkg is installed")


if __name__ == "__main__":
    main()
