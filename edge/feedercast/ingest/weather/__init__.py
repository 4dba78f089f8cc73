"""The wire formats of weather. A format is a module with a `decode`, and a row in `registry.py`."""

from feedercast.ingest.weather.registry import weather_decoder_for
from feedercast.ingest.weather.slots import weather_in_slots

__all__ = ["weather_decoder_for", "weather_in_slots"]
