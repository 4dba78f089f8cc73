"""The `.fcast` file: a zip of a JSON manifest and one network in two formats, or a user's own in ONNX."""

import hashlib
import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from pydantic import ValidationError

from feedercast.errors import BundleError
from feedercast.forecast.bundles.manifest import FORMAT_VERSION, Format, Manifest
from feedercast.forecast.bundles.manifest import FORMATS as FORMATS

MAX_BYTES = 64 * 2**20  # packed or unpacked

_MANIFEST = "manifest.json"
_WEIGHTS = "weights.npy"
_MAX_MANIFEST_BYTES = 4 * 2**20
_CURE = "copy it again, or make a new one with `feedercast train`"
_BARE_MODELS = {
    ".onnx": "an ONNX network",
    ".tflite": "a TFLite network",
    **dict.fromkeys((".keras", ".h5"), "a Keras network"),
    **dict.fromkeys((".pt", ".pth"), "a PyTorch network"),
    **dict.fromkeys((".pkl", ".pickle", ".joblib"), "a pickled model"),
}


@dataclass(frozen=True, eq=False)
class Bundle:
    """A bundle's file, read and checked but not yet loaded into a runtime."""

    name: str  # where it came from, for messages
    manifest: Manifest
    networks: Mapping[Format, bytes] = field(repr=False)
    checksum: str  # SHA-256 of the whole file


def sha256(data: bytes) -> str:
    """The SHA-256 of `data`, in hexadecimal."""
    return hashlib.sha256(data).hexdigest()


def load_bundle(path: Path) -> Bundle:
    """Read and check the bundle at `path`. Raises `BundleError`, with the cause and the cure."""
    try:
        with path.open("rb") as file:
            data = file.read(min(path.stat().st_size, MAX_BYTES) + 1)
    except OSError as error:
        raise BundleError(f"{path}: {error.strerror}: check the bundle's path and permissions") from None
    return parse_bundle(data, str(path))


def parse_bundle(data: bytes, name: str) -> Bundle:
    """Check a bundle's size, version, manifest and checksums. Nothing in it is run."""
    too_large = BundleError(f"{name} is over the limit of {MAX_BYTES >> 20} MB, unpacked: train a smaller model")
    if len(data) > MAX_BYTES:
        raise too_large
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise too_large
            manifest = _manifest(_read(archive, _MANIFEST, _MAX_MANIFEST_BYTES), name)
            networks = {kind: _read(archive, f"model.{kind}", MAX_BYTES) for kind in manifest.formats}
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, OverflowError, RuntimeError, ValueError) as error:
        if kind_of_file := _BARE_MODELS.get(Path(name).suffix.lower()):
            cause = f"is {kind_of_file}, not a bundle, so it does not say what its inputs and outputs are"
            first = "" if name.lower().endswith(".onnx") else "export it to ONNX, "
            raise BundleError(f"{name} {cause}: {first}wrap it with `feedercast bundle`, and give the .fcast") from None
        raise BundleError(f"{name} is damaged, or is not a bundle ({error}): {_CURE}") from None
    for kind, network in networks.items():
        if sha256(network) != manifest.checksums.get(kind):
            raise BundleError(f"{name} is damaged (model.{kind} does not match its checksum): {_CURE}")
    return Bundle(name, manifest, networks, sha256(data))


def weights_in(data: bytes) -> bytes | None:
    """The weights to fine-tune from, as a NumPy array, of a file that `parse_bundle` takes; None if it has none."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return _read(archive, _WEIGHTS, MAX_BYTES) if _WEIGHTS in archive.namelist() else None


def pack_bundle(manifest: Manifest, networks: Mapping[Format, bytes], weights: bytes | None = None) -> bytes:
    """The file's bytes. They hold no time stamp, so the same training gives the same checksum."""
    members = {_MANIFEST: manifest.model_dump_json(indent=1).encode()}
    members |= {f"model.{kind}": networks[kind] for kind in manifest.formats}
    members |= {_WEIGHTS: weights} if weights else {}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for member, content in members.items():
            archive.writestr(zipfile.ZipInfo(member), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def _read(archive: zipfile.ZipFile, member: str, limit: int) -> bytes:
    if member not in archive.namelist():
        raise ValueError(f"it has no {member}")
    info = archive.getinfo(member)
    if info.file_size > limit:
        raise ValueError(f"{member} is over {limit >> 20} MB")
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{member} is not compressed with deflate")
    with archive.open(info) as file:
        return file.read(info.file_size + 1)  # a bounded read, in case the stated size is a lie


def _manifest(text: bytes, name: str) -> Manifest:
    fields = json.loads(text)
    version = fields.get("format_version") if isinstance(fields, dict) else None
    if not isinstance(version, int):
        raise ValueError("its manifest has no format_version")
    if not 1 <= version <= FORMAT_VERSION:
        raise BundleError(
            f"{name} has format version {version}, and this feedercast reads up to version {FORMAT_VERSION}: "
            "upgrade feedercast here, or train with the version that runs here"
        )
    try:
        return Manifest.model_validate(fields)
    except ValidationError as error:
        first = error.errors()[0]
        raise ValueError(f"manifest {'.'.join(map(str, first['loc']))}: {first['msg']}") from None
