"""`feedercast sign`: making keys and signed updates."""

import os
import time
from pathlib import Path
from typing import Any, get_args

import click
from nacl.signing import SigningKey
from pydantic import ValidationError

from feedercast.commands import FILE, refuse_options
from feedercast.config import key_file_text, read_key
from feedercast.errors import BundleError
from feedercast.forecast.bundles import parse_bundle
from feedercast.service.updates import MAX_SEQUENCE, MAX_UPDATE_BYTES, Job, UpdateHeader, sign_update
from feedercast_exporter.centre.rollout.site_files import read_site_files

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
@click.option(
    "--site-config",
    "site_configs",
    multiple=True,
    type=click.Path(path_type=Path),
    help="In place of a bundle: a configuration for the site that it names, or a folder of them. Repeat it for more.",
)
@click.option("--key", type=FILE, help="The private key.")
@click.option("--site", metavar="ID", help="The only site that may take it.")
@click.option("--meter", metavar="ID", help="The meter whose model it becomes.")
@click.option(
    "-o", "--output", type=click.Path(path_type=Path), help="The signed update, or a folder for several sites'."
)
@click.option("--job", "jobs", multiple=True, type=_JOBS, help="What it is for.  [default: all that it can do]")
@click.option("--rollback", is_flag=True, help="In place of a bundle: order a return to the one before.")
@click.option(
    "--sequence",
    type=click.IntRange(1, MAX_SEQUENCE),
    metavar="N",
    help="Must exceed the meter's last, or the last configuration's.  [default: the time, in milliseconds]",
)
@click.option("--new-key", type=FILE, help="Only make a private key, and its .pub file beside it.")
def command(new_key: Path | None, site_configs: tuple[Path, ...], **order: Any) -> None:
    """Sign BUNDLE or a rollback for one meter at one site, or each site's configuration, with an Ed25519 key."""
    if new_key:
        refuse_options({"site_configs", *order}, "does not go with --new-key: make the key first, and then sign")
        if order["bundle"]:
            raise click.UsageError("BUNDLE does not go with --new-key: make the key first, and then sign")
        _make_key(new_key)
        return
    needed = ("key", "output") if site_configs else ("key", "site", "meter", "output")
    if missing := [name for name in needed if order[name] is None]:
        raise click.UsageError(f"Missing option '--{missing[0]}'.")
    order["sequence"] = order["sequence"] or time.time_ns() // 1_000_000
    if site_configs:
        refuse_options({"meter", "jobs", "rollback"}, "is for a bundle, and does not go with --site-config")
        if order["bundle"]:
            raise click.UsageError("give --site-config before each file, or give it their folder; and no BUNDLE")
        _sign_configurations(site_configs, order["key"], order["output"], order["site"], order["sequence"])
    else:
        _sign_bundle(**order)


def _sign_configurations(paths: tuple[Path, ...], key: Path, output: Path, site: str | None, sequence: int) -> None:
    """Every file is checked before any update is written."""
    files, private_key = read_site_files(paths), read_key(key, "PRIVATE")
    for named, file in files.items():
        if site not in (None, named):
            raise click.BadParameter(f"{file.path} is for the site {named}, not {site}", param_hint="--site")
    _check_output(output, [key, *(file.path for file in files.values())])
    if is_folder := len(paths) > 1 or paths[0].is_dir() or output.is_dir():
        output.mkdir(exist_ok=True)
    for named, file in files.items():
        header = UpdateHeader(site=named, sequence=sequence, action="configure", checksum=file.digest)
        _write(output / f"{named}.update" if is_folder else output, header, file.raw, private_key)


def _sign_bundle(
    bundle: Path | None, key: Path, output: Path, jobs: tuple[Job, ...], rollback: bool, sequence: int, **to: Any
) -> None:
    if rollback == bool(bundle) or (rollback and jobs):
        raise click.UsageError("give either BUNDLE, with any --job, or --rollback")
    _check_output(output, [key, bundle] if bundle else [key])
    data, what = b"", dict[str, Any](action="rollback")
    if bundle:
        if bundle.stat().st_size > _MAX_BUNDLE_BYTES:
            raise BundleError(f"{bundle} is over the 32 MB that a gateway takes by MQTT: train a smaller model")
        data = bundle.read_bytes()
        parsed = parse_bundle(data, str(bundle))
        usual = ["peak"] if parsed.manifest.layout.kind == "peak" else ["next_hour", "day_ahead"]
        what = {"action": "install", "jobs": [*dict.fromkeys(jobs)] or usual, "checksum": parsed.checksum}
    try:
        header = UpdateHeader.model_validate({"sequence": sequence, **to, **what})
    except ValidationError as error:
        fault = error.errors()[0]
        cause = fault["msg"].removeprefix("Value error, ")
        raise click.BadParameter(cause, param_hint=f"--{fault['loc'][0]}") from None
    _write(output, header, data, read_key(key, "PRIVATE"))


def _check_output(output: Path, inputs: list[Path]) -> None:
    if output.resolve() in {path.resolve() for path in inputs}:
        raise click.BadParameter("that file is an input: name the update apart, as t1.update", param_hint="--output")


def _write(path: Path, header: UpdateHeader, contents: bytes, private_key: bytes) -> None:
    path.write_bytes(sign_update(header, contents, private_key))
    click.echo(f"wrote {path}: {header.action} for {header.address}, sequence {header.sequence}")
