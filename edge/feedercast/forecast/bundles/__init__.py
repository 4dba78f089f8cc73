"""Bundles: the file that holds a trained network, and running that network on the gateway."""

from feedercast.forecast.bundles.file import FORMATS, Bundle, load_bundle, pack_bundle, parse_bundle, sha256, weights_in
from feedercast.forecast.bundles.layouts import Layout, LoadLayout
from feedercast.forecast.bundles.layouts.hours import HoursLayout
from feedercast.forecast.bundles.layouts.own import LOAD_PAST, MOST_COLUMNS, OwnLayout
from feedercast.forecast.bundles.layouts.peak import PeakLayout
from feedercast.forecast.bundles.layouts.window import DayLayout, WindowLayout
from feedercast.forecast.bundles.manifest import DAY_MINUTES, Format, InputRange, Manifest, Sample, Training
from feedercast.forecast.bundles.model import PRETRAINED, Model, open_model, pretrained_network, self_test
from feedercast.forecast.bundles.own_network import NUMBER_TYPES, OwnNetwork
from feedercast.forecast.bundles.runtimes import no_chatter, onnx_session

__all__ = [
    "DAY_MINUTES",
    "FORMATS",
    "LOAD_PAST",
    "MOST_COLUMNS",
    "NUMBER_TYPES",
    "PRETRAINED",
    "Bundle",
    "DayLayout",
    "Format",
    "HoursLayout",
    "InputRange",
    "Layout",
    "LoadLayout",
    "Manifest",
    "Model",
    "OwnLayout",
    "OwnNetwork",
    "PeakLayout",
    "Sample",
    "Training",
    "WindowLayout",
    "load_bundle",
    "no_chatter",
    "onnx_session",
    "open_model",
    "pack_bundle",
    "parse_bundle",
    "pretrained_network",
    "self_test",
    "sha256",
    "weights_in",
]
