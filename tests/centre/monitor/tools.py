"""The installed monitor, for tests and benchmarks."""

import re
import subprocess
from contextlib import contextmanager

from tests.rig import COMMAND, wait_for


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
