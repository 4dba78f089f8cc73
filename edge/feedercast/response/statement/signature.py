"""The gateway's own Ed25519 key, and its signature on its site's part of a statement.

Each part is signed by itself, so that a portfolio keeps the signatures of the statements that it includes.
"""

import base64
import hashlib
import json
import os
import secrets
import tempfile
from contextlib import suppress
from pathlib import Path

from feedercast.config.site import Site
from feedercast.config.updates import key_file_text, read_key
from feedercast.errors import ConfigError, StatementError
from feedercast.files import sync
from feedercast.response.statement.contents import SiteStatement

_KEY_BYTES = 32  # any 32 random bytes are a private key (RFC 8032, 5.1.5), so the daemon need not load PyNaCl
_PURPOSE = b"feedercast-statement\n"  # signed too, so that a signature is good for nothing else


def key_path_of(site: Site) -> Path:
    """Where the private key is. It lies beside the store, so that repairing or restoring that leaves it alone."""
    return site.state_dir / "statement.key"


def make_key(site: Site) -> bool:
    """Make the site's key unless it has one, and say whether it is new. Only the state folder's owner can read it."""
    if (path := key_path_of(site)).exists():
        return False
    with tempfile.NamedTemporaryFile("w", dir=site.state_dir, prefix=f"{path.name}.") as draft:
        draft.write(key_file_text(secrets.token_bytes(_KEY_BYTES), "PRIVATE"))
        draft.flush()
        if os.geteuid() == 0:
            os.fchown(draft.fileno(), site.state_dir.stat().st_uid, -1)
        os.fsync(draft.fileno())
        with suppress(FileExistsError):  # another process was first, and its key stands
            os.link(draft.name, path)
    sync(site.state_dir)
    return True


def private_key_of(site: Site) -> bytes:
    """The site's key, or `StatementError` with the cure."""
    if not os.access(path := key_path_of(site), os.R_OK):
        raise StatementError(f"{path} cannot be read: run this on the gateway, as the daemon's user")
    try:
        return read_key(path, "PRIVATE")
    except ConfigError:
        raise StatementError(f"{path} is damaged: put your copy back, or remove it to have a new key made") from None


def public_key_of(private_key: bytes) -> bytes:
    """The 32 bytes that the other party is given."""
    from nacl.signing import SigningKey

    return bytes(SigningKey(private_key).verify_key)


def signed(site: SiteStatement, private_key: bytes) -> SiteStatement:
    """A site's part, with a signature on all that it carries."""
    from nacl.signing import SigningKey

    key = SigningKey(private_key)
    value = base64.b64encode(key.sign(_signed_bytes(site)).signature).decode()
    return site | {"signature": {"key": bytes(key.verify_key).hex(), "value": value}}


def signer_of(site: SiteStatement) -> bytes | None:
    """The public key that a site's part names as its signer, if any. `is_as_signed` says whether that is true."""
    return bytes.fromhex(site["signature"]["key"]) if "signature" in site else None


def is_as_signed(site: SiteStatement, public_key: bytes) -> bool:
    """Whether this key signed the site's part as it stands."""
    from nacl.exceptions import BadSignatureError
    from nacl.signing import VerifyKey

    try:
        VerifyKey(public_key).verify(_signed_bytes(site), base64.b64decode(site["signature"]["value"]))
    except BadSignatureError:
        return False
    return True


def key_id(public_key: bytes) -> str:
    """A short name for a public key, for people to compare."""
    return hashlib.sha256(public_key).hexdigest()[:20]


def _signed_bytes(site: SiteStatement) -> bytes:
    contents = {key: value for key, value in site.items() if key != "signature"}
    return _PURPOSE + json.dumps(contents, sort_keys=True, separators=(",", ":")).encode()
