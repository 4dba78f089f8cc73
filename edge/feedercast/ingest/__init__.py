"""From a payload to readings, and from readings to slots."""
