"""A signed update, as a file and on the wire: three lines, and then its contents: a bundle, a configuration, or none.

    feedercast-update 1
    {"site": ..., "meter": ..., "sequence": ..., "action": ..., "jobs": [...], "checksum": ...}
    the Ed25519 signature of the two lines above, with their line feeds, in Base64

The header holds the contents' SHA-256, so nothing of a message is parsed or copied before its signature is found good.
"""

import base64
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, Self

from pydantic import Field, ValidationError, model_validator

from feedercast.config.fields import Name, Table
from feedercast.errors import FeedercastError
from feedercast.messages.updates import Reason
from feedercast.service.mqtt.connection import MAX_PACKET_BYTES
from feedercast.store.pushed_bundles import Job

MAX_UPDATE_BYTES = MAX_PACKET_BYTES - 2048  # the rest is for the topic and the packet's own header
MAX_SEQUENCE = 2**53 - 1  # what every reader of JSON holds exactly
TOPIC, OUTCOME_TOPIC = "updates", "updates/outcome"

_FIRST_LINE = b"feedercast-update 1\n"
_HEAD = re.compile(rb"(%b([^\n]{1,2000})\n)([A-Za-z0-9+/]{86}==)\n" % _FIRST_LINE)


class RefusedError(FeedercastError):
    """An update is not taken. `reason` is the word that its outcome gives."""

    def __init__(self, reason: Reason, detail: str) -> None:
        super().__init__(detail)
        self.reason: Reason = reason


class UpdateHeader(Table):
    """The signed line of an update: whom it is for, what to do, and the SHA-256 of its contents."""

    site: Name
    meter: Name | None = None  # a configuration is for the whole site
    sequence: int = Field(ge=1, le=MAX_SEQUENCE)
    action: Literal["install", "rollback", "configure"]
    jobs: tuple[Job, ...] = ()
    checksum: str | None = None

    @property
    def address(self) -> str:
        """The site, and the meter if there is one."""
        return f"{self.site}/{self.meter}" if self.meter else self.site

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if bool(self.meter) == (self.action == "configure"):
            raise ValueError("a configuration names no meter, and any other update names one")
        if bool(self.jobs) != (self.action == "install") or bool(self.checksum) == (self.action == "rollback"):
            raise ValueError("only an install has jobs, and only a rollback has no checksum")
        return self


@dataclass(frozen=True)
class SignedUpdate:
    """An update split into its parts, none of which is trusted until `signer` has returned."""

    signed: bytes
    header_json: bytes
    signature: bytes
    contents: memoryview

    @classmethod
    def of(cls, message: bytes) -> Self:
        """Split a message or file, without copying its contents. Raises `RefusedError` if it has another form."""
        if not (head := _HEAD.match(message)):
            raise RefusedError("unsigned", "it is not a signed update: make one with `feedercast sign`")
        return cls(head[1], head[2], base64.b64decode(head[3]), memoryview(message)[head.end() :])

    def signer(self, public_keys: Iterable[str]) -> str:
        """Which of these keys, in hexadecimal, signed it."""
        from nacl.exceptions import BadSignatureError
        from nacl.signing import VerifyKey

        for key in public_keys:
            try:
                VerifyKey(bytes.fromhex(key)).verify(self.signed, self.signature)
            except BadSignatureError:
                continue
            return key
        raise RefusedError("untrusted", "no key in [updates] signed it as it stands: sign it again with one that is")

    def header(self) -> UpdateHeader:
        """The parsed header. Raises `RefusedError` if this release does not understand it."""
        try:
            return UpdateHeader.model_validate_json(self.header_json)
        except ValidationError:
            raise RefusedError("unreadable", "its order is not understood: sign with this site's release") from None


def check_sequence(header: UpdateHeader, sequences: Mapping[str, int], public_keys: Iterable[str], taken: bool) -> None:
    """Refuse an update unless its sequence is above the highest that any key that is still trusted has used."""
    highest = max(sequences.get(key, 0) for key in public_keys)
    if header.sequence <= highest:
        why = "it has been taken already" if taken else f"its sequence is {header.sequence}, not above {highest}"
        raise RefusedError("replayed", f"{why}: to send it anew, sign it again with a later sequence")


def sign_update(header: UpdateHeader, contents: bytes, private_key: bytes) -> bytes:
    """The bytes of an update, signed with a 32-byte Ed25519 key. `contents` is empty for a rollback."""
    from nacl.signing import SigningKey

    signed = _FIRST_LINE + header.model_dump_json().encode() + b"\n"
    return signed + base64.b64encode(SigningKey(private_key).sign(signed).signature) + b"\n" + contents
