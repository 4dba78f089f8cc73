"""Giving memory back to the system."""

import ctypes
from collections.abc import Callable
from contextlib import suppress
from functools import cache


def release_free_memory() -> None:
    """A fit takes megabytes for a moment, and glibc would keep them for good. Other C libraries have no such call."""
    with suppress(AttributeError, OSError, TypeError):
        _malloc_trim()(0)


@cache
def _malloc_trim() -> Callable[[int], int]:
    return ctypes.CDLL(None).malloc_trim
