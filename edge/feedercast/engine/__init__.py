"""The engine: a message or a tick of the clock goes in, and messages to publish come out.

It holds every decision, and touches no socket or clock. It writes into the store that it is handed but never
commits, so its driver decides what becomes durable, and when. `run` and `replay` are two such drivers.
"""

from feedercast.engine.days_ahead import SPARE_DAYS
from feedercast.engine.engine import Engine
from feedercast.engine.wrong_clock import forget_future

__all__ = ["SPARE_DAYS", "Engine", "forget_future"]
