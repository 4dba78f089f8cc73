"""`feedercast fleet`"""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import click

from feedercast.commands import tell, text_table
from feedercast.errors import FeedercastError
from feedercast.forecast.bundles import sha256
from feedercast.history import printable
from feedercast.series import STEP_MINUTES, iso
from feedercast_exporter.commands.archived_history import archived_rows
from feedercast_exporter.commands.model_options import max_minutes_option
from feedercast_exporter.fleet import ranking
from feedercast_exporter.fleet.cores import on_cores
from feedercast_exporter.fleet.folder import Folder, Result, fingerprint
from feedercast_exporter.fleet.job import Job, Terms, apart
from feedercast_exporter.fleet.network import fleet_load, last_untested, train_fleet
from feedercast_exporter.fleet.table import Row, read_table
from feedercast_exporter.report.fleet import fleet_page
from feedercast_exporter.training.catalogue import LOAD_MODELS
from feedercast_exporter.training.start import Start
from feedercast_exporter.training.train import training_frame


@click.command("fleet")
@click.argument("table", type=click.Path(path_type=Path))
@click.option(
    "-o",
    "--output",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    help="The folder for bundles, scores and the report.",
)
@click.option("--scheduler", metavar="ADDRESS", help="A Dask cluster's.  [default: this machine, without Dask]")
@click.option("--workers", type=click.IntRange(1), metavar="N", help="Local jobs at once.  [default: one a core]")
@click.option("--model", type=click.Choice(LOAD_MODELS), help="For every row.  [default: its own, or default]")
@click.option("--step", type=click.Choice(STEP_MINUTES), help="For every row.  [default: its own, or 60]")
@click.option("--test-days", type=click.IntRange(1), metavar="N", help="For every row.  [default: its own, or 28]")
@max_minutes_option(help="For each training.")
@click.option("--no-retrain", is_flag=True, help="Keep the bundle that was scored, which has not seen the test days.")
def command(
    table: Path,
    output: Path,
    scheduler: str | None,
    workers: int | None,
    max_minutes: float | None,
    no_retrain: bool,
    **overrides: object,
) -> None:
    """Train and backtest each substation in TABLE, and rank them by skill and by overload risk.

    TABLE has the columns name, file, timezone and holidays, and may have limit_kw and any option of `train` that
    describes the site or the file. Or it is an archive's folder, for every meter in that. The network is first
    fine-tuned on all the substations, and each starts from that. A rerun skips what is done. Exits 1 if any failed.
    """
    if scheduler and workers:
        raise click.UsageError("--workers is for this machine: leave it out with --scheduler")
    read = archived_rows if table.is_dir() else read_table
    rows = read(table, {key: value for key, value in overrides.items() if value}, _tell)
    run = _Run(rows, Terms(max_minutes, not no_retrain), Folder(output))
    run.make_network()
    if scheduler:
        from feedercast_exporter.fleet.cluster import on_cluster  # it needs the [cluster] extra

        finished = on_cluster(run.jobs(), scheduler, _tell)
    else:
        finished = on_cores(run.jobs(), workers)
    for job, product in finished:
        name = job.substation.name
        if isinstance(product, str):
            run.fail(name, product)
        else:
            run.succeed(run.folder.keep(job.substation, product, *run.pending.pop(name)), "done")

    (output / "report.html").write_text(fleet_page(run.results, run.failures), "utf-8")
    (output / "ranking.csv").write_text(ranking.as_csv(run.results, run.failures), "utf-8", newline="")
    for text in filter(None, ranking.verdict(run.results, len(run.failures))):
        click.echo(click.wrap_text(printable(text), 100) + "\n")
    for each in ranking.tables(run.results):
        click.echo(f"{each.title}\n{text_table(each.header, each.rows)}\n")
    click.echo(f"wrote {output / 'report.html'}")
    if run.failures:
        raise FeedercastError(f"{len(run.failures)} of {len(rows)} substations failed: mend them, and run this again")


class _Run:
    def __init__(self, rows: list[Row], terms: Terms, folder: Folder) -> None:
        self._rows, self._terms, self.folder = rows, terms, folder
        self.pending: dict[str, tuple[str, list[str]]] = {}  # each job's fingerprint and warnings
        self.results: list[Result] = []
        self.failures: dict[str, str] = {}
        self._network: Start | None = None

    def make_network(self) -> None:
        """Fine-tune the fleet's network on this machine, unless the folder has it. If that fails, the jobs go on."""
        members = {}  # by fingerprint
        for row in self._rows:
            with suppress(Exception):  # the row's own job will say what is wrong with it
                if (substation := row.substation()).model == "default":
                    members[fingerprint(substation, self._terms)] = substation
        made_from, name = sha256(" ".join(sorted(members)).encode()), str(self.folder.network_path)
        try:
            if not (bundle := self.folder.network(made_from)):
                if not (load := fleet_load(sorted(members.values(), key=lambda each: each.name))):
                    return
                _tell(f"fine-tuning the fleet's network on {load.sites} substations, up to {iso(load.end)}")
                outcome = apart(partial(train_fleet, load, self._terms.max_minutes))
                if isinstance(outcome, str):
                    raise FeedercastError(outcome)
                self.folder.keep_network(bundle := outcome, made_from)
                _tell(f"wrote {name}")
            self._network = Start.of(bundle, name)
        except Exception as error:  # even a crash or a defect must cost no substation its model
            _tell(f"warning: the fleet's network failed, so each substation starts from the pretrained one: {error}")

    def jobs(self) -> Iterator[Job]:
        """Files are read one at a time, as the workers have room for them."""
        for row in self._rows:
            try:
                if job := self._job(row):
                    yield job
            except FeedercastError as error:
                self.fail(row.name, str(error))
            except OSError as error:
                self.fail(row.name, f"{error.filename}: {error.strerror}: check the column file")
            except Exception as error:  # even a defect must cost only the one substation
                self.fail(row.name, f"it could not be read ({error!r:.300}): please report this")

    def succeed(self, result: Result, how: str) -> None:
        self.results.append(result)
        self._count(result.name, how)

    def fail(self, name: str, why: str) -> None:
        self.failures[name] = why
        self._count(name, f"failed: {why}")

    def _job(self, row: Row) -> Job | None:
        substation, notes = row.substation(), list[str]()
        made_from = fingerprint(substation, self._terms)
        if result := self.folder.done(row.name, made_from):
            self.succeed(result, "skipped, as it is done")
            return None
        series = substation.read(notes.append)
        # A history that is too short is refused here, before a worker spends seconds on starting.
        training_frame(series, substation.calendar, until := last_untested(substation, series))
        network = self._network if substation.model == "default" else None
        if network and network.end > until:
            notes.append("warning: it is scored without the fleet's network, which knows its test days from others")
        if not substation.timezone:
            notes.append("warning: it has no timezone, so its model counts time in UTC, and misses the clock changes")
        warnings = [note.removeprefix("warning: ") for note in notes if note.startswith("warning: ")]
        for warning in warnings:
            _tell(f"warning: {row.name}: {warning}")
        self.pending[row.name] = made_from, warnings
        return Job(substation, series, self._terms, network)

    def _count(self, name: str, what: str) -> None:
        _tell(f"[{len(self.results) + len(self.failures)}/{len(self._rows)}] {name}: {what}")


def _tell(line: str) -> None:
    tell(printable(line))
