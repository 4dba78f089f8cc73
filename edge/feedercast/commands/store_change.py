"""What the commands that change a site's past have in common."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager

import click

from feedercast.config import Config
from feedercast.engine.payloads import encode
from feedercast.errors import StoreError
from feedercast.messages import Publication
from feedercast.response.settlement.site import SiteSettlements
from feedercast.service import lock
from feedercast.site.stored_series import StoredSeries
from feedercast.store import Store, database

_LONGEST_REASON = 200  # characters

dry_run_option = click.option("--dry-run", is_flag=True, help="Say what would be done, and change nothing.")


def one_line(_context: click.Context, _option: click.Parameter, reason: str) -> str:
    """Check a `--reason`, which goes into records and statements."""
    if not (reason.strip() and reason.isprintable() and len(reason) <= _LONGEST_REASON):
        raise click.BadParameter(f"give one line of up to {_LONGEST_REASON} characters")
    return reason


class Settling:
    """A site's settlements as of the daemon's last commit, for a command to change. Its messages wait in the outbox."""

    def __init__(self, config: Config, store: Store, now: float) -> None:
        self._config, self._store, self._now = config, store, now
        self.settlements = SiteSettlements.of(config, store, StoredSeries(config, store))
        saved = {meter: store.state(f"meter/{meter}") for meter in config.meters}
        self.closed_until: dict[str, int] = {meter: state["closed_until"] for meter, state in saved.items() if state}

    def advance(self, meters: Collection[str]) -> list[Publication]:
        """Settle and publish whatever is due on these meters. Returns the results that are new."""
        known = ((meter, until) for meter, until in self.closed_until.items() if meter in meters)
        due = (self.settlements.advance(meter, until, self._now) for meter, until in known)
        self.publish(publications := [each for of_meter in due for each in of_meter])
        return [each for each in publications if each.body]

    def publish(self, publications: list[Publication]) -> None:
        """Leave messages for the daemon to send."""
        self._store.outbox.add([encode(each, self._config, self._now) for each in publications], coalesce=False)


@contextmanager
def changing(config: Config, *, needs_daemon_stopped: bool) -> Iterator[Store]:
    """The store, in one transaction that the caller commits. A kill before that leaves it as it was."""
    if not (path := database.path_of(config.site)).exists():
        raise StoreError(f"{path}: there is no store yet: run the daemon or import some history first")
    if needs_daemon_stopped:
        if lock.is_held(config.site.state_dir):
            raise StoreError("the daemon is running: stop it, run this again, and then start it")
        lock.FolderLock().hold(config.site.state_dir)
    with Store.write(config) as store:
        store.connection.execute("BEGIN IMMEDIATE")
        database.verify(store.connection)  # a damaged row that is rewritten would get a good checksum
        yield store


def back_up(config: Config) -> None:
    """Bring the backup up to date. The change itself is safe by now, so a failure is only a warning."""
    try:
        database.back_up(config.site)
    except StoreError as error:
        click.echo(f"warning: the store could not be backed up: {error}", err=True)
