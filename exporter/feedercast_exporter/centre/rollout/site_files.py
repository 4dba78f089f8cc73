"""The control centre's copies of the sites' configurations: a TOML file for each, which names its own site."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from feedercast.config import parse_toml, read_config_file, validate_config
from feedercast.errors import ConfigError


@dataclass(frozen=True)
class SiteFile:
    """A valid configuration. Whether the files that it names are there is for its gateway to find."""

    path: Path
    raw: bytes

    @property
    def digest(self) -> str:
        """Its SHA-256, by which a gateway's status names it."""
        return hashlib.sha256(self.raw).hexdigest()


def read_site_files(paths: Iterable[Path]) -> dict[str, SiteFile]:
    """By site id, these files, and the `.toml` files in those paths that are folders."""
    files: dict[str, SiteFile] = {}
    for given in paths:
        found = sorted(given.glob("*.toml")) if given.is_dir() else [given]
        if not found:
            raise ConfigError(f"{given} holds no .toml file: put each site's configuration in it")
        for path in found:
            raw = read_config_file(path)
            site = validate_config(parse_toml(raw, str(path)), str(path), path.parent).site.id
            if site in files:
                raise ConfigError(f"{files[site].path} and {path} are both for the site {site}: give one")
            files[site] = SiteFile(path, raw)
    return files
