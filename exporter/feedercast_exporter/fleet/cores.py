"""Running jobs on this machine's cores. A thread waits for each, as each has a process of its own."""

from collections.abc import Iterator
from contextlib import suppress
from queue import SimpleQueue
from threading import Thread

from joblib import cpu_count  # unlike the standard library's, it heeds a container's limit

from feedercast_exporter.fleet.job import CrashError, Job, Product, work_apart


def on_cores(jobs: Iterator[Job], workers: int | None) -> Iterator[tuple[Job, Product | str]]:
    """Each job with its product, or why it failed, as they finish. A job is drawn only when a worker is free."""
    finished: SimpleQueue[tuple[Job, Product | str]] = SimpleQueue()
    most, running = workers or cpu_count(), 0
    for job in jobs:
        # A daemon thread, so that Ctrl-C does not wait for the training.
        Thread(target=lambda job: finished.put((job, _outcome(job))), args=(job,), daemon=True).start()
        running += 1
        if running == most:
            yield finished.get()
            running -= 1
    for _ in range(running):
        yield finished.get()


def _outcome(job: Job) -> Product | str:
    """A job that crashes is tried once more."""
    try:
        with suppress(CrashError):
            return work_apart(job)
        return work_apart(job)
    except CrashError as error:
        return str(error)
    except Exception as error:  # such as a full disk, which must cost only the one substation
        return f"it could not be run ({error!r:.300})"
