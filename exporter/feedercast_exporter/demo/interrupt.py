"""Ending the demo by a signal."""

import signal
import threading

_asked = threading.Event()


def unwind_on_signals() -> None:
    """Treat a kill or a closed terminal as Ctrl-C, which unwinds and so stops the daemon."""
    for ending in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, _interrupt)


def check_interrupt() -> None:
    """An exception that is raised inside some of NumPy's calls is lost there, so a loop must also ask."""
    if _asked.is_set():
        raise KeyboardInterrupt


def _interrupt(*_: object) -> None:
    _asked.set()
    raise KeyboardInterrupt
