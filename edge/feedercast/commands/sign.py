"""`feedercast sign`: making keys and signed updates."""

import os
import time
from pathlib import Path
from typing import Any, get_args

import click
from nacl.signing import SigningKey
from pydantic import ValidationError

from feedercast.commands.options import FILE, refuse_options
from feedercast.config.updates import key_file_text, read_key
from feedercast.errors import BundleError
from feedercast.forecast.bundles.file import parse_bundle
from feedercast.service.updates.signed_update import MAX_SEQUENCE, MAX_UPDATE_BYTES, UpdateHeader, sign_update
from feedercast.store.pushed_bundles import Job

_JOBS = click.Choice(get_args(Job))
_MAX_BUNDLE_BYTES = MAX_UPDATE_BYTES - 4096  # leaves room for the header and its signature


def _make_key(path: Path) -> None:
    public, key = path.with_suffix(".pub"), SigningKey.generate()
    if path == public or path.exists() or public.exists():
        raise click.BadParameter(f"it would overwrite {path if path.exists() else public}: give a new NAME.key")
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        file.write(key_file_text(bytes(key), "PRIVATE"))
    public.write_text(key_file_text(bytes(key.verify_key), "PUBLIC"))
    click.echo(f"wrote {path}, to keep secret, and {public}, for each gateway's [updates] keys")


@click.command("sign")
@click.argument("bundle", required=False, type=FILE)
@click.option("--key", type=FILE, help="The private key.")
@click.option("--site", metavar="ID", help="The only site that may take it.")
@click.option("--meter", metavar="ID", help="The meter whose model it becomes.")
@click.option("-o", "--output", type=FILE, help="The signed update, for `feedercast push`.")
@click.option("--job", "jobs", multiple=True, type=_JOBS, help="What it is for.  [default: all that it can do]")
@click.option("--rollback", is_flag=True, help="In place of a bundle: order a return to the one before.")
@click.option(
    "--sequence",
    type=click.IntRange(1, MAX_SEQUENCE),
    metavar="N",
    help="Must exceed the meter's last.  [default: the time, in milliseconds]",
)
@click.option("--new-key", type=FILE, help="Only make a private key, and its .pub file beside it.")
def command(new_key: Path | None, **order: Any) -> None:
    """Sign BUNDLE, or a rollback, for one meter at one site, with an Ed25519 key."""
    if new_key:
        refuse_options(order, "does not go with --new-key: make the key first, and then sign")
        if order["bundle"]:
            raise click.UsageError("BUNDLE does not go with --new-key: make the key first, and then sign")
        _make_key(new_key)
    elif missing := [name for name in ("key", "site", "meter", "output") if order[name] is None]:
        raise click.UsageError(f"Missing option '--{missing[0]}'.")
    else:
        _sign(**order)


def _sign(
    bundle: Path | None, key: Path, output: Path, jobs: tuple[Job, ...], rollback: bool, sequence: int | None, **to: Any
) -> None:
    if rollback == bool(bundle) or (rollback and jobs):
        raise click.UsageError("give either BUNDLE, with any --job, or --rollback")
    if output.resolve() in {path.resolve() for path in (key, bundle) if path}:
        raise click.BadParameter("that file is an input: name the update apart, as t1.update", param_hint="--output")
    data, what = b"", dict[str, Any](action="rollback")
    if bundle:
        if bundle.stat().st_size > _MAX_BUNDLE_BYTES:
            raise BundleError(f"{bundle} is over the 32 MB that a gateway takes by MQTT: train a smaller model")
        data = bundle.read_bytes()
        parsed = parse_bundle(data, str(bundle))
        usual = ["peak"] if parsed.manifest.layout.kind == "peak" else ["next_hour", "day_ahead"]
        what = {"action": "install", "jobs": [*dict.fromkeys(jobs)] or usual, "checksum": parsed.checksum}
    try:
        header = UpdateHeader.model_validate({"sequence": sequence or time.time_ns() // 1_000_000, **to, **what})
    except ValidationError as error:
        fault = error.errors()[0]
        cause = fault["msg"].removeprefix("Value error, ")
        raise click.BadParameter(cause, param_hint=f"--{fault['loc'][0]}") from None
    output.write_bytes(sign_update(header, data, read_key(key, "PRIVATE")))
    click.echo(f"wrote {output}: {header.action} for {header.site}/{header.meter}, sequence {header.sequence}")
