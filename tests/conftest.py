import os
from pathlib import Path

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def shared():
    """The folder of real series, recordings and files, which is not part of the project."""
    folder = Path(os.environ.get("FEEDERCAST_REFERENCE", Path(__file__).parents[2] / "shared"))
    if not (folder / "cases").is_dir():
        pytest.skip("no reference data: point FEEDERCAST_REFERENCE at it")
    return folder
