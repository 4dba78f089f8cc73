"""`feedercast push`: sending signed updates to gateways."""

import json
from collections.abc import Mapping
from pathlib import Path

import click

from feedercast.commands import broker_options, json_option
from feedercast.config import Mqtt
from feedercast.errors import FeedercastError
from feedercast.service.updates import OUTCOME_TOPIC
from feedercast_exporter.centre.rollout.push import UpdateFile, push, read_update_file, stages


@click.command("push")
@click.argument("paths", metavar="UPDATE...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--canary",
    type=click.IntRange(0),
    default=0,
    metavar="N",
    help="Send to the first N sites one at a time, and to the rest only if each of those takes its update.",
)
@broker_options
@click.option(
    "--wait", type=click.FloatRange(0), default=120, show_default=True, metavar="SECONDS", help="For the outcomes."
)
@json_option
def command(paths: tuple[Path, ...], canary: int, mqtt: Mqtt, wait: float, as_json: bool) -> None:
    """Send updates made by `feedercast sign`, or folders of them, each to its own site, and show what came of them.

    Exits 0 only if every one was taken.
    """
    files = [read_update_file(each) for path in paths for each in _update_paths(path)]
    failed: list[UpdateFile] = []
    unsent: list[UpdateFile] = []
    for stage in stages(files, canary):
        if failed:
            unsent += stage
            continue
        for file, outcome in push(mqtt, stage, wait):
            later = f"the gateway is away, or has no [updates]: watch {mqtt.prefix}/{file.header.site}/{OUTCOME_TOPIC}"
            _show(file, outcome or {"state": "unanswered", "detail": later}, as_json)
            if not outcome or outcome["state"] not in ("installed", "rolled-back"):
                failed.append(file)
    for file in unsent:
        _show(file, {"state": "unsent", "detail": "a canary failed"}, as_json)
    if unsent:
        raise FeedercastError(f"stopped at the canary {failed[0].header.site}: {len(unsent)} updates were not sent")
    if failed:
        raise FeedercastError(f"{len(failed)} of {len(files)} updates were refused, reverted or unanswered: see above")


def _update_paths(path: Path) -> list[Path]:
    paths = sorted(path.glob("*.update")) if path.is_dir() else [path]
    if not paths:
        raise click.BadParameter(f"{path} holds no .update files: make them with `feedercast sign`")
    return paths


def _show(file: UpdateFile, outcome: Mapping[str, object], as_json: bool) -> None:
    result = {"update": file.checksum, "state": None, "reason": None, **outcome}
    if as_json:
        click.echo(json.dumps({"file": str(file.path), "site": file.header.site, "meter": file.header.meter, **result}))
    else:
        why = f" as {result['reason']}" if result["reason"] else ""
        line = f"{file.header.address}: {result['state']}{why}: {result['detail']}"
        click.echo("".join(filter(str.isprintable, line)))
