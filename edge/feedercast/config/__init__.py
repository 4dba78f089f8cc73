"""The site's TOML file: each of its tables, and reading it."""

from feedercast.config.feed import KILO
from feedercast.config.fields import RelativePath, Table
from feedercast.config.file import Config, parse_toml, read_config_file, validate_config
from feedercast.config.in_force import SHORT_DIGEST, load_config
from feedercast.config.meter import signed_parts
from feedercast.config.response import Response, Scheme
from feedercast.config.site import MOST_OUTLOOK_DAYS, Mqtt
from feedercast.config.updates import key_file_text, read_key

__all__ = [
    "KILO",
    "MOST_OUTLOOK_DAYS",
    "SHORT_DIGEST",
    "Config",
    "Mqtt",
    "RelativePath",
    "Response",
    "Scheme",
    "Table",
    "key_file_text",
    "load_config",
    "parse_toml",
    "read_config_file",
    "read_key",
    "signed_parts",
    "validate_config",
]
