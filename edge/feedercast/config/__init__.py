"""The site's TOML file: each of its tables, and reading it."""

from feedercast.config.feed import KILO
from feedercast.config.fields import RelativePath, Table
from feedercast.config.file import Config, load_config
from feedercast.config.response import Response, Scheme
from feedercast.config.site import MOST_OUTLOOK_DAYS, Mqtt

__all__ = ["KILO", "MOST_OUTLOOK_DAYS", "Config", "Mqtt", "RelativePath", "Response", "Scheme", "Table", "load_config"]
