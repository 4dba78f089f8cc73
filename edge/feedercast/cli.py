"""The `feedercast` command. Each subcommand is imported only when it is called."""

import os
import sys
from importlib import import_module
from typing import Any, NamedTuple

import click

from feedercast import __version__
from feedercast.errors import FeedercastError


class _Entry(NamedTuple):
    module: str  # holds a click command named `command`
    summary: str
    extra: str = "train"  # what to install when one of its imports is missing


_GATEWAY, _WORKSTATION = "feedercast.commands.", "feedercast_exporter.commands."
COMMANDS = {
    "run": _Entry(_GATEWAY + "run", "Run the daemon."),
    "check": _Entry(_GATEWAY + "check", "Validate the configuration and its bundles."),
    "status": _Entry(_GATEWAY + "status", "Show the health of each meter."),
    "forecast": _Entry(_GATEWAY + "forecast", "Show the latest forecast, or forecast from a file."),
    "need": _Entry(_GATEWAY + "need", "List the windows to buy flexibility for."),
    "import": _Entry(_GATEWAY + "import_", "Load history into the store."),
    "dump": _Entry(_GATEWAY + "dump", "Write a meter's stored slots as CSV."),
    "record": _Entry(_GATEWAY + "record", "Record the site's messages, for replay."),
    "correct": _Entry(_GATEWAY + "correct", "Mend stored slots on purpose."),
    "rename": _Entry(_GATEWAY + "rename", "Move a meter's past to a new id."),
    "convert": _Entry(_GATEWAY + "convert", "Bring the store to a new step or time zone."),
    "repair": _Entry(_GATEWAY + "repair", "Check the store, and mend it if it is damaged."),
    "changes": _Entry(_GATEWAY + "changes", "List the changes to the site's past and settings."),
    "replay": _Entry(_GATEWAY + "replay", "Run a recording through the engine."),
    "events": _Entry(_GATEWAY + "events", "List the events that the site holds."),
    "settlements": _Entry(_GATEWAY + "settlements", "List the settled events, or write a statement."),
    "accept": _Entry(_GATEWAY + "accept", "Settle a held result as it stands."),
    "verify": _Entry(_GATEWAY + "verify", "Check a statement's figures, signature and readings."),
    "read": _Entry(_GATEWAY + "read", "Show how a history file is understood."),
    "inspect": _Entry(_GATEWAY + "inspect", "Show a bundle, and run its self-test."),
    "models": _Entry(_WORKSTATION + "models", "List the models that can be trained."),
    "train": _Entry(_WORKSTATION + "train", "Train a model and write a bundle."),
    "bundle": _Entry(_WORKSTATION + "bundle", "Wrap your own ONNX model as a bundle."),
    "pretrain": _Entry(_WORKSTATION + "pretrain", "Make the pretrained network again."),
    "tune": _Entry(_WORKSTATION + "tune", "Search for the settings that suit a history file."),
    "backtest": _Entry(_WORKSTATION + "backtest", "Score models on the end of a history file."),
    "baselines": _Entry(_WORKSTATION + "baselines", "Compare the baseline rules on a history file."),
    "fleet": _Entry(_WORKSTATION + "fleet", "Train and rank a table of substations.", "cluster"),
    "sign": _Entry(_WORKSTATION + "sign", "Sign a bundle or a configuration for its site."),
    "push": _Entry(_WORKSTATION + "push", "Send signed updates to their gateways."),
    "inventory": _Entry(_WORKSTATION + "inventory", "List what each site runs, and its drift."),
    "monitor": _Entry(_WORKSTATION + "monitor", "Serve a live page of the fleet, and metrics.", "centre"),
    "archive": _Entry(_WORKSTATION + "archive", "Keep what every site sends, as Parquet.", "centre"),
    "score": _Entry(_WORKSTATION + "score", "Score the forecasts in an archive.", "centre"),
    "weather": _Entry(_WORKSTATION + "weather", "Fetch weather forecasts for each site.", "centre"),
    "demo": _Entry(_WORKSTATION + "demo", "Watch the whole job run on this machine."),
}


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(COMMANDS[cmd_name].module).command if cmd_name in COMMANDS else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, entry.summary) for name, entry in COMMANDS.items()])

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        ctx.meta["command"] = args[0]
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except FeedercastError as error:
            raise click.ClickException(" ".join(str(error).splitlines())) from None
        except ModuleNotFoundError as error:
            name = ctx.meta["command"]
            raise click.ClickException(
                f"{name} needs {error.name}: install feedercast with its [{COMMANDS[name].extra}] extra"
            ) from None
        except BrokenPipeError:
            raise  # click ends quietly when a pager or `head` goes away
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            raise click.ClickException(f"{place}{error.strerror or error}: check the path and the disk") from None


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="feedercast")
def cli() -> None:
    """Load forecasts and demand-response baselines, made on the substation's own gateway."""


def main() -> None:
    """Run the command that the program's arguments name."""
    # Our matrices are small: more threads cost memory, and make sums depend on the number of cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    cli(sys.argv[1:], prog_name="feedercast")
