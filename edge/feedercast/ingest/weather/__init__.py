"""Weather, from a provider's response or file to slots."""

from feedercast.ingest.weather.formats import weather_decoder_for
from feedercast.ingest.weather.slots import weather_in_slots

__all__ = ["weather_decoder_for", "weather_in_slots"]
