"""The state of a training after its last whole epoch, kept in a file so that it can resume after a kill."""

import io
import math
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict

from feedercast.files import write_whole
from feedercast.forecast import Tensor


class TrainingState(BaseModel):
    """How far a training has come. The lists have one value an epoch."""

    model_config = ConfigDict(ser_json_inf_nan="constants")

    losses: list[float] = []  # on the validation batches
    window_slots: list[int] = []  # the effective window, for a network that has one
    batches: int = 0
    cpu_seconds: float = 0
    random: dict[str, Any] = {}  # the state of the generator that draws the batches
    fingerprint: str = ""  # of the history, model, settings and seed

    @property
    def best_epoch(self) -> int:
        """The first epoch with the least loss, counted from 1; 0 while no loss is finite."""
        return min(((loss, at) for at, loss in enumerate(self.losses, 1) if math.isfinite(loss)), default=(0, 0))[1]

    @property
    def flat_epochs(self) -> int:
        """The epochs since the best one."""
        return len(self.losses) - self.best_epoch


@dataclass(frozen=True)
class Checkpoint:
    """A NumPy archive at `path`, for the one training that has this `fingerprint`."""

    path: Path
    fingerprint: str

    def save(self, state: TrainingState, arrays: list[Tensor]) -> None:
        """Replace the file in one step, so that a kill leaves either the old epoch or the new."""
        archive = io.BytesIO()
        np.savez(archive, *arrays, state=state.model_copy(update={"fingerprint": self.fingerprint}).model_dump_json())
        write_whole(self.path, archive.getbuffer())

    def load(self) -> tuple[TrainingState, list[Tensor]] | None:
        """What `save` was given; None if the file is missing, damaged, or of another training."""
        found = read_checkpoint(self.path)
        return found if found and found[0].fingerprint == self.fingerprint else None


def read_checkpoint(path: Path) -> tuple[TrainingState, list[Tensor]] | None:
    """The state and arrays of whichever training wrote `path`; None if it is missing or damaged."""
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
            arrays = [archive[f"arr_{number}"] for number in range(len(archive) - 1)]
            return TrainingState.model_validate_json(str(archive["state"])), arrays
    except (OSError, ValueError, KeyError, EOFError, NotImplementedError, zipfile.BadZipFile):
        return None
