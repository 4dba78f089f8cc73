"""The monitor beside the demo's broker, and a picture of its page."""

import os
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx

from feedercast.errors import FeedercastError
from feedercast_exporter.demo.gateway import Daemon, running
from feedercast_exporter.demo.interrupt import check_interrupt

_BROWSERS = (
    *("chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "microsoft-edge"),
    "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
)
_BROWSER_OPTIONS = (
    *("--headless", "--disable-gpu", "--hide-scrollbars", "--no-first-run", "--window-size=1200,1090"),
    *("--disable-background-networking", "--disable-component-update", "--disable-quic", "--disable-sync"),
    *("--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
)
_WAIT_SECONDS = 120


@contextmanager
def running_monitor(config: Path) -> Iterator[tuple[str, Daemon]]:
    """`feedercast monitor` on the broker in `config`. Yields its address and its process, once it has every site."""
    log, deadline = config.with_name("monitor.log"), time.monotonic() + _WAIT_SECONDS
    with running(["monitor", "--config", str(config), "--clock", "data", "--listen", "0"], log) as monitor:
        while not (
            (address := re.search(r"http://\S+/", log.read_text()))
            and "\nfeedercast_monitor_connected 1" in _get(f"{address[0]}metrics")
        ):
            check_interrupt()
            monitor.check()
            if time.monotonic() > deadline:
                raise FeedercastError(f"the monitor has not reached the broker in {_WAIT_SECONDS} s: try again")
            time.sleep(0.2)
        yield address[0], monitor


def headline_at(address: str) -> str:
    """The verdict at the top of the monitor's page."""
    return _get(address).partition("<h1>")[2].partition("</h1>")[0]


def take_picture(address: str, path: Path) -> str | None:
    """Save the page as a PNG, with a browser that is installed. Returns why that could not be done, or else None."""
    path.unlink(missing_ok=True)
    if not (browser := next(filter(None, map(shutil.which, _BROWSERS)), None)):
        return "neither Chromium nor Chrome is installed"
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []  # without which Chromium will not start
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile,
        suppress(subprocess.TimeoutExpired, OSError),
    ):
        files = (f"--user-data-dir={profile}", f"--screenshot={path.resolve()}")
        command = [browser, *_BROWSER_OPTIONS, *as_root, *files, address]
        subprocess.run(command, capture_output=True, timeout=_WAIT_SECONDS, check=False)
    return None if path.exists() else f"{browser} did not make one"


def _get(address: str) -> str:
    return httpx.get(address, timeout=_WAIT_SECONDS, trust_env=False).text
