"""`feedercast inspect`: what a bundle holds, and whether it runs here."""

import json
from pathlib import Path
from typing import Any

import click

from feedercast.commands.options import json_option
from feedercast.errors import BundleError
from feedercast.forecast.bundles import runtimes
from feedercast.forecast.bundles.file import Bundle, load_bundle
from feedercast.forecast.bundles.manifest import Format
from feedercast.forecast.bundles.model import self_test


@click.command()
@click.argument("path", metavar="BUNDLE", type=click.Path(path_type=Path))
@json_option
def command(path: Path, as_json: bool) -> None:
    """Show a bundle's manifest and scores, and run its self-test under each installed runtime."""
    bundle = load_bundle(path)
    tests = {runtime: _test(bundle, runtime) for runtime in bundle.manifest.formats}
    if as_json:
        manifest = bundle.manifest.model_dump(mode="json", exclude={"samples"})
        click.echo(json.dumps(manifest | {"checksum": bundle.checksum, "self_test": tests}, indent=2))
    else:
        for label, text in _describe(bundle, tests).items():
            click.echo(f"{label:<11} {text}")
    for test in tests.values():
        if test["state"] == "failed":
            raise BundleError(test["reason"])


def _test(bundle: Bundle, runtime: Format) -> dict[str, Any]:
    if not runtimes.installed(runtime):
        return {"state": "not installed"}
    try:
        return {"state": "passed", "largest_error": self_test(bundle, runtime)[1]}
    except BundleError as error:
        return {"state": "failed", "reason": str(error)}


def _describe(bundle: Bundle, tests: dict[Format, dict[str, Any]]) -> dict[str, str]:
    manifest, training = bundle.manifest, bundle.manifest.training
    slot_hours = manifest.step_minutes / 60
    inputs = [f"{name} ({span.low:.4g} to {span.high:.4g})" for name, span in manifest.inputs.items()]
    cut_short = ", cut short by the time limit" if training.stopped_by == "time" else ""
    lines = {
        "model": manifest.model,
        "step": f"{manifest.step_minutes} minutes",
        "time zone": manifest.timezone or "none given: counts time in UTC",
        "holidays": manifest.holidays or "none",
        "looks back": f"{manifest.layout.lookback * slot_hours:g} h",
        "horizon": f"{manifest.layout.leads * slot_hours:g} h",
        "inputs": ", ".join([f"load ({manifest.unit})", *inputs]),
        "trained on": f"{training.start:%Y-%m-%d %H:%M} to {training.end:%Y-%m-%d %H:%M} UTC",
        "training": f"{training.batches} batches, seed {training.seed}, feedercast {training.version}{cut_short}",
        "settings": ", ".join(f"{name}={value}" for name, value in training.settings.items()) or "the model's own",
        "held out": ", ".join(f"{name} {score:.4g}" for name, score in manifest.scores.items()),
        "checksum": bundle.checksum,
    }
    reference = "Keras"
    if (layout := manifest.layout).kind == "own":
        for label in ("training", "settings", "held out"):
            del lines[label]
        lines["inputs"], reference = ", ".join(layout.names), "its samples"
        lines["trained on"] = f"load up to {training.end:%Y-%m-%d %H:%M %Z}" if training.is_dated else "not stated"
        lines["outputs"] = ", ".join(f"p{round(100 * level):02}" for level in layout.levels)
        lines["tflite"] = "none: a model of your own needs onnxruntime on the gateway"
    for runtime, test in tests.items():
        detail = f", within {test['largest_error']:.1e} of {reference}" if test["state"] == "passed" else ""
        state = test["state"] if test["state"] == "not installed" else f"self-test {test['state']}"
        lines[runtime] = f"{len(bundle.networks[runtime]) / 1000:.0f} kB, {state}{detail}"
    return lines
