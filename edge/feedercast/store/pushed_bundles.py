"""Bundles that came over MQTT, and the record of which are in force.

They are files beside the database, so that restoring it from a backup cannot wind the replay counter back.
A bundle is on the disk before the record names it, and the record is replaced whole: that is the swap.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, Field, ValidationError

from feedercast.config import Config
from feedercast.config.meter import Bundles, Meter
from feedercast.errors import StoreError
from feedercast.files import sync
from feedercast.forecast.bundles.file import sha256

Job = Literal["next_hour", "day_ahead", "peak"]


class Pushed(BaseModel):
    """A bundle that was pushed for one job of a meter."""

    checksum: str = Field(pattern=r"^[0-9a-f]{64}$")
    key: str  # the public key that signed it
    replaces: str | None  # the checksum of the bundle that the configuration named for this job when it came


class MeterRecord(BaseModel):
    """One meter's pushed bundles: those in force, and those that a rollback returns to."""

    sequences: dict[str, int] = {}  # the highest accepted, by key: dropping a stolen key drops the number it set
    update: str | None = None  # the checksum of the last update accepted
    current: dict[Job, Pushed] = {}
    previous: dict[Job, Pushed] = {}


class Record(BaseModel):
    """The contents of `updates/record.json` in the state folder."""

    format_version: Literal[1] = 1
    meters: dict[str, MeterRecord] = {}
    trying: list[str] = []  # an update's checksum, once for each self-test that began and never ended


class PushedBundles:
    """The `updates` folder: the bundles, named by checksum, and their record."""

    def __init__(self, config: Config) -> None:
        self._updates = config.updates
        self._folder = config.site.state_dir / "updates"
        self._path = self._folder / "record.json"

    def read(self) -> Record:
        """The record, which is empty if nothing was ever pushed."""
        try:
            return Record.model_validate_json(self._path.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            return Record()
        except OSError as error:
            raise StoreError(f"{self._path}: {error.strerror}: check the disk and the file's owner") from None
        except ValidationError:
            raise StoreError(f"{self._path} is damaged: remove it, reload, and push the bundles again") from None

    def write(self, record: Record) -> None:
        """Replace the record, and then remove the bundles that it no longer names."""
        write_durably(self._path, record.model_dump_json(indent=1).encode())
        meters = record.meters.values()
        named = [each for meter in meters for each in (*meter.current.values(), *meter.previous.values())]
        for path in {*self._folder.glob("*.fcast")} - {self._bundle_path(pushed.checksum) for pushed in named}:
            path.unlink()

    def add(self, bundle: memoryview, checksum: str) -> None:
        """Write a bundle durably. It is not in force until the record names it."""
        write_durably(self._bundle_path(checksum), bundle)

    def standing(self, meter: Meter, pushed: Mapping[Job, Pushed]) -> dict[Job, Pushed]:
        """Those that still count: their key is still trusted, and the configured bundle has not changed since."""
        return {
            job: each
            for job, each in pushed.items()
            if each.key in self._updates.public_keys and each.replaces == configured_checksum(meter, job)
        }

    def bundles(self, meter: Meter, pushed: Mapping[Job, Pushed]) -> Bundles:
        """The meter's `model` table, with these in place of its own."""
        return meter.model.model_copy(update={job: self._bundle_path(each.checksum) for job, each in pushed.items()})

    def _bundle_path(self, checksum: str) -> Path:
        return self._folder / f"{checksum}.fcast"


def configured_checksum(meter: Meter, job: Job) -> str | None:
    """The SHA-256 of the bundle that the configuration names for this job: None if it names none."""
    path: Path | None = getattr(meter.model, job)
    try:
        return sha256(path.read_bytes()) if path else None
    except OSError:
        return "unreadable"


def write_durably(path: Path, data: bytes | memoryview) -> None:
    """Replace a file in the `updates` folder, so that a power cut leaves the old one or the new one, whole."""
    path.parent.mkdir(exist_ok=True)
    draft = path.with_name("draft")
    try:
        draft.write_bytes(data)
        sync(draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    sync(path.parent)
    sync(path.parent.parent)
