"""The output folder: each substation's bundle and scores, and what they were made from."""

import hashlib
import re
from pathlib import Path

from pydantic import BaseModel, ValidationError

from feedercast.files import write_whole
from feedercast.forecast.bundles import sha256
from feedercast_exporter.fleet.job import Product, Terms
from feedercast_exporter.fleet.scores import Scores
from feedercast_exporter.fleet.table import Substation


class Result(BaseModel):
    """What is kept of a substation beside its bundle, as `scores/NAME.json`."""

    name: str
    model: str
    limit_kw: float | None
    scores: Scores
    warnings: list[str]  # from reading its history
    checksum: str  # of the bundle
    fingerprint: str


def fingerprint(substation: Substation, terms: Terms) -> str:
    """Changes with the row, the options, the release and the files' contents, but not with where the files lie."""
    parts = [substation.model_dump_json(exclude={"file", "weather"}), repr(terms)]
    for path in filter(None, (substation.file, substation.weather)):
        with path.open("rb") as file:
            parts.append(hashlib.file_digest(file, "sha256").hexdigest())
    return sha256("\n".join(parts).encode())


class Folder:
    """The output folder, with `bundles` and `scores` inside it. They are created if need be."""

    def __init__(self, path: Path) -> None:
        self._bundles, self._scores = path / "bundles", path / "scores"
        self.network_path, self._network_record = path / "fleet.fcast", path / "fleet.fingerprint"
        for folder in (self._bundles, self._scores):
            folder.mkdir(parents=True, exist_ok=True)

    def done(self, name: str, wanted: str) -> Result | None:
        """The result with this fingerprint, if it is there and its bundle is whole."""
        bundle, scores = self._paths(name)
        try:
            result = Result.model_validate_json(scores.read_bytes())
            return result if (result.fingerprint, result.checksum) == (wanted, sha256(bundle.read_bytes())) else None
        except (OSError, ValidationError):
            return None

    def keep(self, substation: Substation, product: Product, made_from: str, warnings: list[str]) -> Result:
        """Write a substation's bundle and scores, each whole or not at all. `made_from` is its `fingerprint`."""
        result = Result(
            **substation.model_dump(include={"name", "model", "limit_kw"}),
            scores=product.scores,
            warnings=warnings,
            checksum=sha256(product.bundle),
            fingerprint=made_from,
        )
        contents = (product.bundle, result.model_dump_json(indent=1).encode())
        for path, data in zip(self._paths(substation.name), contents, strict=True):
            write_whole(path, data)
        return result

    def network(self, wanted: str) -> bytes | None:
        """The bundle of the fleet's network, if it is whole and was made from the substations with this fingerprint."""
        try:
            bundle = self.network_path.read_bytes()
            return bundle if self._network_record.read_bytes() == _record(bundle, wanted) else None
        except OSError:
            return None

    def keep_network(self, bundle: bytes, made_from: str) -> None:
        """Write the bundle of the fleet's network, and what `network` knows it by."""
        write_whole(self.network_path, bundle)
        write_whole(self._network_record, _record(bundle, made_from))

    def _paths(self, name: str) -> tuple[Path, Path]:
        """A name that is no safe file name is made into one, and kept apart from its likes by a checksum."""
        stem = re.sub(r"^\W|[^\w.-]", "_", name)[:50]
        stem += "" if stem == name else f"-{sha256(name.encode())[:8]}"
        return self._bundles / f"{stem}.fcast", self._scores / f"{stem}.json"


def _record(bundle: bytes, made_from: str) -> bytes:
    return f"{sha256(bundle)} {made_from}\n".encode()
