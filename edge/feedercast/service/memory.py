"""The daemon's memory: how much a site needs, how much is spare, and giving it back to the system."""

import ctypes
import re
import resource
import subprocess
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from math import inf
from pathlib import Path

from feedercast.config import Config

MB = 1 << 20
BASE_MB = 100  # the daemon at its peak, with a runtime loaded: see docs/footprint.md
PER_METER_MB = 0.3  # with hourly slots; shorter ones take more in proportion
_BUNDLE_COPIES = 2  # of its file's size, that a runtime holds; the one that is being loaded takes as much again
_GROUPS = Path("/sys/fs/cgroup")


def needed_mb(config: Config) -> float:
    """About how much memory the daemon takes for this site, once every meter has its full history."""
    bundles = {path for meter in config.meter for _, path in meter.model if path}
    sizes_mb = [path.stat().st_size / MB for path in bundles]
    meters_mb = PER_METER_MB * len(config.meter) * 60 / config.site.step_minutes
    return BASE_MB + meters_mb + _BUNDLE_COPIES * (sum(sizes_mb) + max(sizes_mb, default=0))


def unit_cap_mb() -> float | None:
    """The `MemoryMax` of feedercast.service. None where systemd does not run, or has no such unit or cap."""
    command = ["systemctl", "show", "--property=MemoryMax", "--value", "feedercast.service"]
    with suppress(OSError, ValueError):
        return int(subprocess.run(command, capture_output=True).stdout) / MB
    return None


def spare_bytes() -> float:
    """How much more this process can take before an allocation fails, or it is killed. Infinite but on Linux."""
    try:
        own, machine = _sizes("/proc/self/status"), _sizes("/proc/meminfo")
    except OSError:
        return inf
    spare = [machine["MemAvailable"], *(cap - own["VmRSS"] for cap in _group_caps())]
    for kind, used in ((resource.RLIMIT_AS, own["VmSize"]), (resource.RLIMIT_DATA, own["VmData"])):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            spare.append(limit - used)
    return min(spare)


def _sizes(path: str) -> dict[str, int]:
    """The sizes that a file under /proc lists, in bytes."""
    return {name: int(kb) << 10 for name, kb in re.findall(r"(\w+):\s+(\d+) kB", Path(path).read_text())}


def _group_caps() -> Iterator[int]:
    """The caps in bytes of this process's control groups, which is where systemd and containers set theirs."""
    for line in Path("/proc/self/cgroup").read_text().splitlines():
        _, controller, group = line.split(":", 2)
        name = "memory.limit_in_bytes" if controller else "memory.max"  # version 1 names its controllers
        for folder in (Path(group), *Path(group).parents):
            with suppress(OSError, ValueError):
                yield int((_GROUPS / controller / folder.relative_to("/") / name).read_text())


def release_free_memory() -> None:
    """A forecast takes megabytes for a moment, and glibc would keep them. Other C libraries have no such call."""
    with suppress(AttributeError, OSError, TypeError):
        _malloc_trim()(0)


@cache
def _malloc_trim() -> Callable[[int], int]:
    return ctypes.CDLL(None).malloc_trim
