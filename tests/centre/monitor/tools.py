"""The programs that the monitor's tests drive."""

import os
import re
import shutil
import subprocess
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright

from tests.rig import COMMAND, wait_for


def program(name, package):
    """Its path. Without it a test is skipped, except in CI."""
    return shutil.which(name) or (pytest.fail if os.environ.get("CI") else pytest.skip)(f"apt install {package}")


@contextmanager
def chromium():
    path = program("chromium", "chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu", "--disable-quic"])


@contextmanager
def running_monitor(broker, *options):
    """`feedercast monitor` on a free port. Yields its address and its process."""
    log = broker.folder / "monitor.log"
    with log.open("w") as file:
        command = [COMMAND, "monitor", "--port", str(broker.port), "--listen", "0", *options]
        process = subprocess.Popen(command, stderr=file)
    try:
        found = wait_for(lambda: re.search(r"http://\S+", log.read_text()) or process.poll() is not None)
        assert process.poll() is None, log.read_text()
        yield found[0], process
    finally:
        process.terminate()
        process.wait()
    assert (process.returncode, "Traceback" in log.read_text()) == (0, False), log.read_text()
