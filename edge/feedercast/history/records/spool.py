"""Records of any number and in any order, given back a meter and a stretch of time at once, in bounded memory."""

import os
from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from feedercast.history.limits import MAX_ROWS_A_DAY, MAX_SPAN_YEARS
from feedercast.history.notes import Notes
from feedercast.series.calendar import DAY, iso

Records = NDArray[np.void]

NO_OFFSET = 1 << 30
EXCLUDE = 2  # as a record's `event`, which is 1 for any other event
BATCH_BYTES = 3 << 20
_FEWEST_WAITING_BYTES = 1 << 16
_BIN = 4 * DAY
_STRAY_GAP, _STRAY_SHARE = 180 * DAY, 0.01


def record_type(values: int) -> np.dtype[np.void]:
    """A row as the file has it: the local `day` since 1970, the `second` of that day, and so on.

    `unit` is as `LoadReader.read` gives it, and `name` is the number that `Meters` gave to the row's name.
    """
    fields: list[Any] = [("day", "i4"), ("second", "i4"), ("offset", "i4"), ("fold", "u1"), ("quality", "u1")]
    return np.dtype([*fields, ("event", "u1"), ("unit", "u1"), ("name", "u2"), ("values", "f8", (values,))])


class Spool:
    """Records go to `file` in bins of a few days. Within a bin they keep their order, which settles clock changes.

    Several spools may share the file, and `sharers` says how many share the memory for records that wait.
    """

    def __init__(self, file: IO[bytes], values: int, sharers: int) -> None:
        self._file, self._type = file, record_type(values)
        self._most_waiting_bytes = max(BATCH_BYTES // sharers, min(BATCH_BYTES, _FEWEST_WAITING_BYTES))
        self._waiting: list[tuple[NDArray[np.int64], Records]] = []
        self._pieces: dict[int, dict[int, array[int]]] = defaultdict(dict)  # meter -> bin -> place, count, place, ...

    def add(self, meters: NDArray[np.int64], records: Records) -> None:
        """Keep these records. `meters` has the number of each one's meter."""
        self._waiting.append((meters, records))
        if sum(waiting.nbytes for _, waiting in self._waiting) > self._most_waiting_bytes:
            self._flush()

    def bins(self, meters: Sequence[int], notes: Notes) -> dict[int, int]:
        """The bins to read, with their sizes. A few rows far from all the others have wrong dates, and are left out."""
        self._flush()
        sizes: dict[int, int] = defaultdict(int)
        for meter in meters:
            for number, pieces in self._pieces[meter].items():
                sizes[number] += sum(pieces[1::2])
        if max(sizes.values(), default=0) > MAX_ROWS_A_DAY * (_BIN // DAY):
            raise notes.refusal(f"has over {MAX_ROWS_A_DAY} rows a day for one meter: export means over a minute")
        numbers = np.array(sorted(sizes), np.int64)
        stretches = np.split(numbers, np.flatnonzero(np.diff(numbers) * _BIN > _STRAY_GAP) + 1)
        counts = [sum(sizes[number] for number in stretch.tolist()) for stretch in stretches]
        kept: list[int] = []
        for stretch, count in zip(stretches, counts, strict=True):
            if count == max(counts) or count > min(max(2, _STRAY_SHARE * sum(counts)), 100):
                kept += stretch.tolist()
            else:
                day = iso(self._read(meters, stretch[:1].tolist())["day"][0].item() * DAY)[:10]
                notes.warn(f"rows dated far from all the others are left out, such as on {day}", "stray")
        if kept and (kept[-1] - kept[0]) * _BIN > MAX_SPAN_YEARS * 366 * DAY:
            raise notes.refusal(f"spans over {MAX_SPAN_YEARS} years: check its dates, or keep the recent years")
        return {number: sizes[number] for number in kept}

    def last_records(self, meters: Sequence[int], bins: dict[int, int]) -> Records:
        """The records of the latest of these bins."""
        return self._read(meters, [max(bins)])

    def has(self, meters: Sequence[int]) -> bool:
        """Whether any of these meters has records."""
        self._flush()
        return any(self._pieces[meter] for meter in meters)

    def batches(self, meters: Sequence[int], bins: dict[int, int]) -> Iterator[Records]:
        """Earliest first. None is small unless it is the only one, so each can be judged by itself."""
        enough, left = BATCH_BYTES // self._type.itemsize, sum(bins.values())
        batch, size = [], 0
        for number, count in bins.items():
            batch.append(number)
            size, left = size + count, left - count
            if not left or (size >= enough and left >= enough // 2):
                yield self._read(meters, batch)
                batch, size = [], 0

    def _flush(self) -> None:
        if not self._waiting:
            return
        meters = np.concatenate([meters for meters, _ in self._waiting])
        records = np.concatenate([records for _, records in self._waiting])
        self._waiting.clear()
        keys = meters << 32 | records["day"] // (_BIN // DAY)
        place = self._file.seek(0, os.SEEK_END)
        self._file.write(records[np.argsort(keys, kind="stable")].tobytes())
        for key, count in zip(*(part.tolist() for part in np.unique(keys, return_counts=True)), strict=True):
            self._pieces[key >> 32].setdefault(key & 0xFFFFFFFF, array("q")).extend((place, count))
            place += count * self._type.itemsize

    def _read(self, meters: Sequence[int], bins: Sequence[int]) -> Records:
        data = bytearray()
        for pieces in (self._pieces[meter].get(number, array("q")) for number in bins for meter in meters):
            for place, count in zip(pieces[::2], pieces[1::2], strict=True):
                self._file.seek(place)
                data += self._file.read(count * self._type.itemsize)
        return np.frombuffer(data, self._type)


def span_of(bins: dict[int, int]) -> int:
    """About how many seconds these bins span."""
    return (max(bins) - min(bins) + 1) * _BIN
