"""Fresh batches to pretrain on, made by other processes while the network learns."""

import pickle
from collections import deque
from collections.abc import Generator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from itertools import count, islice
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from feedercast.forecast.pretrained import AHEAD_HOURS
from feedercast_exporter.training.network.corpus import episodes, read_corpus
from feedercast_exporter.training.network.episodes import Pool, batch_of
from feedercast_exporter.training.task import Batch

_BATCHES_A_LOT = 12  # which are cut from as many episodes as one of them has windows
_NEW_SITE_SHARE = 0.75  # of the windows that have no memory
_WINDOWS_AT_ONCE = 32  # more would not fit the processor's cache


@dataclass(frozen=True)
class Supply:
    """Batches of `windows` windows, from the simulator and the real series in `folder`."""

    folder: Path | None
    files_left_out: tuple[str, ...]
    windows: int
    seed: int

    def batches(self, first_step: int, workers: int) -> Generator[Batch]:
        """Without end, and the same whatever the number of workers. They come by files, as a pipe is too slow."""
        with TemporaryDirectory() as folder, ProcessPoolExecutor(workers, get_context("spawn")) as pool:
            orders = (pool.submit(self._write_lot, lot, Path(folder)) for lot in count(first_step))
            waiting = deque(islice(orders, 2 * workers))
            try:
                while True:
                    waiting.append(next(orders))
                    for path in waiting.popleft().result():
                        with path.open("rb") as file:
                            yield pickle.load(file)
                        path.unlink()
            finally:
                pool.shutdown(cancel_futures=True)

    def pool(self, random: np.random.Generator) -> Pool:
        """Enough new episodes for a batch."""
        real = list(read_corpus(self.folder, self.files_left_out).values()) if self.folder else []
        return Pool.of(episodes(random, real), self.windows)

    def _write_lot(self, lot: int, folder: Path) -> list[Path]:
        """Each batch forecasts the first two days and one of the outlook's."""
        random = np.random.default_rng((self.seed, lot))
        pool, paths = self.pool(random), [folder / f"{lot}-{number}" for number in range(_BATCHES_A_LOT)]
        for path in paths:
            pieces = []
            for _ in range(self.windows // _WINDOWS_AT_ONCE):
                days = np.array([0, 1, random.integers(2, AHEAD_HOURS // 24)])
                inputs, targets = batch_of(*pool.draw(random, _WINDOWS_AT_ONCE, _NEW_SITE_SHARE), days)
                pieces.append(
                    ({**inputs, "hours": inputs["hours"].astype(np.float16)}, targets)
                )  # nearly all the bytes
            inputs = {name: np.concatenate([each[name] for each, _ in pieces]) for name in inputs}
            with path.open("wb") as file:
                pickle.dump((inputs, np.concatenate([each for _, each in pieces])), file, pickle.HIGHEST_PROTOCOL)
        return paths
