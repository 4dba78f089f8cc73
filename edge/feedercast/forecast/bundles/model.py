"""A bundle that has been checked against the site and loaded into a runtime."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from feedercast.errors import BundleError, ConfigError
from feedercast.forecast.bundles import runtimes
from feedercast.forecast.bundles.file import Bundle, load_bundle
from feedercast.forecast.bundles.manifest import DAY_MINUTES, Format, Manifest, Runtime
from feedercast.forecast.bundles.own_network import OwnNetwork
from feedercast.forecast.features.frame import Frame, Indices
from feedercast.forecast.tensors import Run
from feedercast.series.calendar import Calendar
from feedercast.series.slots import Floats

PRETRAINED = Path(__file__).parents[1] / "pretrained/network.fcast"
_PRETRAINED_NAME = "the pretrained network"
TOLERANCE = 1e-3  # between a runtime and Keras, in the network's own units, where load varies by about 1


@dataclass(frozen=True, eq=False)
class Model:
    """Holds no state between calls, so any number of meters and threads may share one."""

    manifest: Manifest
    runtime: Format
    checksum: str
    calendar: Calendar  # the site's, or where that differs, the one that the network was trained on
    run: Run

    @property
    def name(self) -> str:
        """The model's name in `feedercast models`, such as `default`."""
        return self.manifest.model

    @property
    def leads(self) -> int:
        """How many slots ahead it reaches."""
        return self.manifest.layout.leads

    @property
    def is_peak(self) -> bool:
        """Whether it forecasts a day's peak, and not load."""
        return self.manifest.layout.kind == "peak"

    @property
    def is_fine_tuned(self) -> bool:
        """Whether it is the pretrained network, trained further."""
        return self.manifest.layout.kind == "hours"

    def predict(self, frame: Frame, origins: Indices, leads: Indices) -> Floats:
        """The network's own forecast in kW, as (origins, leads, quantiles); a point model has one quantile."""
        if frame.calendar is not self.calendar:
            frame = replace(frame, calendar=self.calendar)
        assert self.manifest.layout.kind != "peak"
        return self.manifest.layout.predict(self.run, frame, origins, leads)


def open_model(bundle: Bundle, calendar: Calendar, runtime: Runtime = "auto") -> Model:
    """Load a bundle for a site. With "auto", the first runtime that passes the bundle's self-test is used."""
    trained_on = _calendar(bundle, calendar)
    kind, run = _started(bundle, runtime)
    # The samples have done their job, and can be as large as the network.
    return Model(bundle.manifest.model_copy(update={"samples": ()}), kind, bundle.checksum, trained_on, run)


def pretrained_network(runtime: Runtime) -> Run:
    """The network that ships with feedercast, which all meters share. Raises `BundleError` if it cannot run."""
    return _pretrained(runtime)[1]


def pretrained_runtime(runtime: Runtime) -> Format:
    """What `pretrained_network` runs under."""
    return _pretrained(runtime)[0]


@cache
def _pretrained(runtime: Runtime) -> tuple[Format, Run]:
    try:
        bundle = load_bundle(PRETRAINED)
    except BundleError:
        raise BundleError(f"the pretrained network, {PRETRAINED}, cannot be read: install feedercast again") from None
    return _started(replace(bundle, name=_PRETRAINED_NAME), runtime)


def _started(bundle: Bundle, runtime: Runtime) -> tuple[Format, Run]:
    failures, formats = [], bundle.manifest.formats
    for kind in (runtime,) if runtime != "auto" and runtime in formats else formats:
        try:
            return kind, self_test(bundle, kind)[0]
        except BundleError as error:
            failures.append((not runtimes.installed(kind), str(error)))
    raise BundleError(min(failures, key=lambda failure: failure[0])[1])


def self_test(bundle: Bundle, runtime: Format) -> tuple[Run, float]:
    """Run the bundle's samples, twice to expose hidden state. Gives the network and its largest error."""
    manifest, is_own = bundle.manifest, bundle.manifest.layout.kind == "own"
    if obstacle := runtimes.obstacle(runtime):
        why = " is a model of your own, which runs only under onnxruntime, and has no TFLite form" if is_own else ""
        raise BundleError(f"{bundle.name}{why}: {obstacle}")
    cure = "try the other runtime" + ("" if bundle.name == _PRETRAINED_NAME else ", or train it again")
    if is_own:
        cure = "export a small model, with no randomness, and with operators that this onnxruntime has"
    try:
        network, batch = bundle.networks[runtime], manifest.layout.batch
        run = OwnNetwork(network, batch) if is_own else runtimes.start(runtime, network, batch)
        errors = []
        for sample in manifest.samples * 2:
            inputs = {name: packed.unpack() for name, packed in sample.inputs.items()}
            expected = sample.output.unpack()
            errors.append(np.max(np.abs(run(inputs) - expected) / np.maximum(1, np.abs(expected))))
    except Exception as error:  # each runtime has exceptions of its own
        raise BundleError(f"{bundle.name} does not run under {runtime} ({error}): {cure}") from None
    worst = float(np.max(errors))
    if not worst <= TOLERANCE:
        raise BundleError(f"{bundle.name} fails its self-test under {runtime} (off by {worst:.2g}): {cure}")
    return run, worst


def _calendar(bundle: Bundle, site: Calendar) -> Calendar:
    """A network must be told the time as it was in training: one given no zone goes on counting in UTC."""
    manifest = bundle.manifest
    if manifest.step_minutes == DAY_MINUTES:
        raise BundleError(
            f"{bundle.name} forecasts daily totals, and only `backtest --step day` runs it: "
            f"for slots, train it with --step {site.step_minutes}"
        )
    make = "bundle" if manifest.layout.kind == "own" else "train"
    if manifest.step_minutes != site.step_minutes:
        raise BundleError(
            f"{bundle.name} is for slots of {manifest.step_minutes} minutes, and the site's are {site.step_minutes}: "
            f"{make} it with --step {site.step_minutes}"
        )
    if manifest.timezone not in (None, site.timezone):
        raise BundleError(
            f"{bundle.name} is for the time zone {manifest.timezone}, and the site is in {site.timezone}: "
            f"{make} it with --timezone {site.timezone}"
        )
    zone, place = manifest.timezone or "UTC", (manifest.latitude, manifest.longitude)
    if (zone, manifest.holidays, place) == (site.timezone, site.holidays, (site.latitude, site.longitude)):
        return site
    try:
        return Calendar(zone, site.step_minutes, manifest.holidays, site.extra_holidays, *place)
    except ConfigError as error:
        raise BundleError(f"{bundle.name}: {error}") from None
