"""The wire formats of meters. Each is a module with a `Decoder`, loaded only when a meter uses it."""

from importlib import import_module

from feedercast.ingest.formats.base import Decoder

FORMATS = {
    "json": "json.JsonDecoder",
    "number": "number.NumberDecoder",
    "influx": "influx.InfluxDecoder",
    "senml": "senml.SenmlDecoder",
    "sparkplug": "sparkplug.SparkplugDecoder",
    "feedercast": "feedercast.FeedercastDecoder",
}


def decoder_for(wire_format: str) -> type[Decoder]:
    """The decoder class for a meter's `format`, which is a key of `FORMATS`."""
    module, name = FORMATS[wire_format].split(".")
    decoder: type[Decoder] = getattr(import_module(f"{__package__}.{module}"), name)
    return decoder
