"""The `[updates]` table, and the Ed25519 key files that it names: PEM, as OpenSSL writes them (RFC 8410)."""

import base64
import re
from functools import cached_property
from pathlib import Path
from typing import Literal

from pydantic import Field

from feedercast.config.fields import RelativePath, Table
from feedercast.errors import ConfigError

KeyKind = Literal["PUBLIC", "PRIVATE"]

# All that the DER holds before the key's own 32 bytes.
_PREAMBLES = {
    "PUBLIC": bytes.fromhex("302a300506032b6570032100"),
    "PRIVATE": bytes.fromhex("302e020100300506032b657004220420"),
}
_KEY_BYTES, _MAX_FILE_BYTES = 32, 4096


class Updates(Table):
    """The `[updates]` table: the public keys whose signed updates the gateway accepts."""

    keys: tuple[RelativePath, ...] = ()  # with none, updates are off
    trial_seconds: float = Field(30, ge=1, le=3600)  # that a pushed configuration may spend without its broker

    @cached_property
    def public_keys(self) -> tuple[str, ...]:
        """In hexadecimal. They are read only when wanted, as a workstation need not have the files."""
        return tuple(read_key(path, "PUBLIC").hex() for path in self.keys)


def read_key(path: Path, kind: KeyKind) -> bytes:
    """The 32 bytes of the Ed25519 key in a PEM file, or a `ConfigError`.

    The file has one fixed layout, so it is read here, and checking a configuration loads no cryptography library.
    """
    try:
        with path.open("rb") as file:
            raw = file.read(_MAX_FILE_BYTES).replace(b"\0", b"")  # the zeros of UTF-16
    except OSError as error:
        raise ConfigError(f"{path}: {error.strerror}: check the key's path and permissions") from None
    if kind == "PUBLIC" and b"PRIVATE KEY" in raw:
        raise ConfigError(f"{path} is a private key, which must never be on a gateway: give its .pub file")
    found = re.search(rb"-BEGIN %b KEY-+([A-Za-z0-9+/=\s]+)-" % kind.encode(), raw)
    try:
        der = base64.b64decode(found[1]) if found else b""
    except ValueError:
        der = b""
    if der[:-_KEY_BYTES] != _PREAMBLES[kind]:
        raise ConfigError(
            f"{path} is not an unencrypted Ed25519 {kind.lower()} key: make a pair with `feedercast sign --new-key`"
        )
    return der[-_KEY_BYTES:]


def key_file_text(key: bytes, kind: KeyKind) -> str:
    """The PEM text of a 32-byte Ed25519 key, as `read_key` and OpenSSL read it."""
    body = base64.b64encode(_PREAMBLES[kind] + key).decode()
    return f"-----BEGIN {kind} KEY-----\n{body}\n-----END {kind} KEY-----\n"
