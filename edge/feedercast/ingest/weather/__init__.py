"""Weather, from a provider's response or file to slots."""

from feedercast.ingest.weather.formats import weather_decoder_for
from feedercast.ingest.weather.slots import held_in_slots, weather_in_slots

__all__ = ["held_in_slots", "weather_decoder_for", "weather_in_slots"]
