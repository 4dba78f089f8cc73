"""The configuration that a gateway runs: its local file, or a signed one that was pushed in its place.

The later of the two holds. A pushed file stands until a setting in the local one is edited, or its key is removed.
"""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, Field, ValidationError

from feedercast.config.file import Config, parse_toml, read_config_file, validate_config
from feedercast.config.site import Mqtt
from feedercast.errors import ConfigError, StoreError

_LOGIN_KEYS = ("username", "password_file", "password_credential", "cert_file", "key_file")
SHORT_DIGEST = 12  # the characters of a SHA-256 that people are shown


class ForbiddenError(ConfigError):
    """A pushed file would change what only the local one may."""


class Installed(BaseModel):
    """A pushed file that has passed its trial."""

    digest: str = Field(pattern=r"^[0-9a-f]{64}$")
    key: str  # the public key that signed it
    replaces: str  # the `settings_digest` of the local file when it came
    fault: str | None = None  # why the daemon could not start on it later


class Attempt(BaseModel):
    """The newest pushed file that was put on trial. One that is left `trying` by a daemon's death has failed."""

    update: str
    sequence: int
    state: Literal["trying", "installed", "reverted"] = "trying"
    reason: Literal["unusable", "unreachable", "storage"] | None = None
    detail: str = ""


class PushRecord(BaseModel):
    """`updates/configuration.json` in the state folder. The installed file lies beside it, named by its digest."""

    format_version: Literal[1] = 1
    sequences: dict[str, int] = {}  # the highest that has come, by key
    installed: Installed | None = None
    attempt: Attempt | None = None


@dataclass(frozen=True)
class InForce:
    """A configuration, and where it came from. A digest is the SHA-256 of a file."""

    config: Config
    digest: str
    local_path: Path
    pushed_digest: str | None = None  # of the last pushed file to be installed, whether or not it still stands
    is_pushed: bool = False
    set_aside: str | None = None  # why that file does not stand
    is_faulty: bool = False  # whether a fault is why, and not someone's choice

    @property
    def origin(self) -> str:
        """Which file this is, in a sentence."""
        if self.is_pushed:
            copy = pushed_path(self.config, self.digest)
            return f"the pushed configuration {copy} is in force, until a setting in {self.local_path} is edited"
        aside = f", and the pushed configuration is set aside, as {self.set_aside}" if self.set_aside else ""
        return f"{self.local_path} is in force{aside}"


class LocalFile:
    """The file on the gateway itself, which alone says who the site is, whom it trusts and where its login goes."""

    def __init__(self, path: Path) -> None:
        raw = read_config_file(path)
        self._folder, self._document = path.absolute().parent, parse_toml(raw, str(path))
        self.config = validate_config(self._document, str(path), self._folder)
        self.alone = InForce(self.config, hashlib.sha256(raw).hexdigest(), path)

    @property
    def settings_digest(self) -> str:
        """Changes with any setting, but not with comments, layout or the trusted keys."""
        settings = {table: keys for table, keys in self._document.items() if table != "updates"}
        return hashlib.sha256(json.dumps(settings, sort_keys=True, default=str).encode()).hexdigest()

    def in_force(self) -> InForce:
        """The pushed file if one stands, or else this one."""
        try:
            installed = read_record(self.config).installed if self.config.updates.keys else None
        except StoreError as error:
            return replace(self.alone, set_aside=str(error), is_faulty=True)
        if not installed:
            return self.alone
        local = replace(self.alone, pushed_digest=installed.digest)
        if installed.replaces != self.settings_digest:
            return replace(local, set_aside="the local file has been edited since")
        if installed.key not in self.config.updates.public_keys:
            return replace(local, set_aside="its key is no longer trusted")
        try:
            if installed.fault:
                raise ConfigError(installed.fault)
            raw = read_config_file(pushed_path(self.config, installed.digest))
            if hashlib.sha256(raw).hexdigest() != installed.digest:
                raise ConfigError("its copy on the disk is damaged")
            return self.replaced_by(raw, is_new=False)
        except ConfigError as error:
            return self.without_pushed(installed.digest, str(error))

    def without_pushed(self, digest: str, fault: str) -> InForce:
        """This file, in force because the pushed one with this digest has a fault."""
        return replace(self.alone, pushed_digest=digest, set_aside=f"it cannot be used: {fault}", is_faulty=True)

    def replaced_by(self, raw: bytes, *, is_new: bool) -> InForce:
        """A pushed file in this one's place. If it leaves out `[mqtt]`, `[updates]` or `state_dir`, those are kept.

        Only a new file's `[updates]` is looked at, so that the local keys can be changed under an installed one.
        """
        name, local = "the pushed file", self._document
        document = {table: local[table] for table in ("mqtt", "updates") if table in local} | parse_toml(raw, name)
        if not is_new:
            document["updates"] = local["updates"]
        if isinstance(document.get("site"), dict) and "state_dir" in local["site"]:
            document["site"].setdefault("state_dir", local["site"]["state_dir"])
        pushed = validate_config(document, name, self._folder)
        self._check_identity(pushed)
        self._check_paths(pushed)
        _check_login(self.config.mqtt, pushed.mqtt)
        digest = hashlib.sha256(raw).hexdigest()
        return InForce(pushed, digest, self.alone.local_path, pushed_digest=digest, is_pushed=True)

    def _check_identity(self, pushed: Config) -> None:
        local = self.config
        pairs = {
            "the site's id": (local.site.id, pushed.site.id),
            "state_dir": (local.site.state_dir, pushed.site.state_dir),
            "the prefix of the topics": (local.mqtt.prefix, pushed.mqtt.prefix),
            "[updates], with the trusted keys": (local.updates.model_dump(), pushed.updates.model_dump()),
        }
        for what, (own, theirs) in pairs.items():
            if own != theirs:
                raise ForbiddenError(f"a pushed file cannot change {what}: do that on the gateway")

    def _check_paths(self, pushed: Config) -> None:
        folders = [self._folder.resolve(), self.config.site.state_dir.resolve()]
        named_locally = set(_paths(self.config.model_dump()))
        for path in set(_paths(pushed.model_dump())) - named_locally:
            try:
                is_inside = any(map(path.resolve().is_relative_to, folders))
            except (OSError, RuntimeError, ValueError):  # a circle of links, or a NUL
                is_inside = False
            if not is_inside:
                raise ForbiddenError(f"{str(path)!a} is outside the site's folders: keep the file in {self._folder}")


def load_config(path: Path) -> Config:
    """The validated configuration of the gateway whose local file is at `path`. Raises `ConfigError`."""
    return LocalFile(path).in_force().config


def record_path(config: Config) -> Path:
    """Where the `PushRecord` is. It is not in the store, so that restoring a backup cannot allow a replay."""
    return config.site.state_dir / "updates" / "configuration.json"


def pushed_path(config: Config, digest: str) -> Path:
    """Where the installed file with this digest is."""
    return record_path(config).with_name(f"{digest}.toml")


def read_record(config: Config) -> PushRecord:
    """The record, which is empty if no configuration was ever pushed. Raises `StoreError` if it is damaged."""
    path = record_path(config)
    try:
        return PushRecord.model_validate_json(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        return PushRecord()
    except PermissionError as error:  # to go on with the local file would show settings that the daemon may not have
        raise ConfigError(f"{path}: {error.strerror}: run this as the daemon's user, or as root") from None
    except (OSError, ValidationError):
        raise StoreError(f"{path} is damaged: remove it, reload, and push the configuration again") from None


def _check_login(local: Mqtt, pushed: Mqtt) -> None:
    """The gateway's login goes only to the host that the local file names, and no less protected than there."""
    login = {key: value for key in _LOGIN_KEYS if (value := getattr(pushed, key))}
    for key, value in login.items():
        if value != getattr(local, key):  # or any file, such as a private key, could be sent as the password
            raise ForbiddenError(f"a pushed file cannot change mqtt.{key}: do that on the gateway")
    if login and pushed.host != local.host:
        raise ForbiddenError("a pushed file cannot send the gateway's login to another host: do that on the gateway")
    if login and local.tls and (not pushed.tls or pushed.ca_file != local.ca_file):
        raise ForbiddenError("a pushed file cannot turn off the login's tls or change its ca_file: keep them")


def _paths(value: Any) -> Iterator[Path]:
    """Every path in a dumped configuration, under whatever key."""
    if isinstance(value, Path):
        yield value
    elif isinstance(value, dict | list | tuple):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _paths(each)
