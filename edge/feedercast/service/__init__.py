"""The broker, the clock and systemd: everything that the engine does not touch."""

from feedercast.service.lock import AlreadyRunningError, FolderLock
from feedercast.service.rate_limit import RateLimit

__all__ = ["AlreadyRunningError", "FolderLock", "RateLimit"]
