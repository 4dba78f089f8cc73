"""Handing jobs to a Dask cluster, and taking back what comes of them."""

import logging
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from itertools import chain, islice
from typing import Any

import dask
from distributed import Client, KilledWorker, wait

from feedercast.errors import FeedercastError
from feedercast.history import Tell
from feedercast_exporter.fleet.job import CrashError, Job, Product, work_apart

_CONNECT_SECONDS, _POLL_SECONDS = 15, 5
_JOBS_A_THREAD = 2  # one at work and one waiting: the scheduler holds the history of each


class ClusterError(FeedercastError):
    """The scheduler cannot be reached, or has gone."""


def on_cluster(jobs: Iterator[Job], scheduler: str, tell: Tell) -> Iterator[tuple[Job, Product | str]]:
    """Each job with its product, or why it failed, as they finish. The scheduler gives a lost worker's to another."""
    if not (first := next(jobs, None)):
        return
    jobs, running, had_workers = chain([first], jobs), dict[Any, Job](), True
    with _connect(scheduler) as client:
        try:
            while True:
                threads = sum(client.nthreads().values())
                if had_workers and not threads:
                    tell(f"waiting for a worker: start one with `dask worker {scheduler}`")
                had_workers = bool(threads)
                for job in islice(jobs, max(0, _JOBS_A_THREAD * max(threads, 1) - len(running))):
                    running[client.submit(work_apart, job, retries=1, pure=False)] = job
                if not running:
                    return
                with suppress(TimeoutError):
                    wait(list(running), _POLL_SECONDS, "FIRST_COMPLETED")
                for future in [future for future in running if future.done()]:
                    yield running.pop(future), _result(future)
        except (OSError, CancelledError):
            raise ClusterError(f"the scheduler at {scheduler} has gone: run this again, and it will go on") from None


def _result(future: Any) -> Product | str:
    try:
        result: Product | str = future.result()
    except CrashError as error:
        return str(error)
    except KilledWorker:
        return "several workers died while they had it: check their memory, and run this again"
    except Exception as error:  # from the worker, such as a full disk or a missing package
        if future.status != "error":
            raise
        return f"the cluster could not run it ({error!r:.300}): it needs feedercast[cluster], on the scheduler too"
    return result


@contextmanager
def _connect(scheduler: str) -> Iterator[Any]:
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    with ExitStack() as stack, dask.config.set({"distributed.admin.large-graph-warning-threshold": "1GB"}):
        try:
            client = stack.enter_context(Client(scheduler, timeout=_CONNECT_SECONDS))
        except (OSError, ValueError) as error:
            raise ClusterError(f"--scheduler {scheduler}: {error}: give the address that it printed") from None
        yield client
