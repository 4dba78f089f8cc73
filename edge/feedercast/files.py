"""Writing a file so that a reader, a kill or a power cut finds the old one or the new, whole."""

import os
from pathlib import Path

__all__ = ["sync", "write_whole"]


def write_whole(path: Path, data: bytes | memoryview) -> None:
    """Replace the file in one step."""
    draft = path.with_name(f"{path.name}.partial")
    try:
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def sync(path: Path) -> None:
    """Wait until a file, or a folder's list of files, is on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
