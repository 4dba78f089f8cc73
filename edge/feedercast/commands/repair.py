"""`feedercast repair`: checking the store, and mending it as the daemon does when it starts."""

from pathlib import Path

import click

from feedercast.commands.options import config_option
from feedercast.config import load_config
from feedercast.errors import StoreError
from feedercast.service import lock
from feedercast.store import Store, database
from feedercast.store.repair import repair


@click.command("repair")
@config_option
def command(config_path: Path) -> None:
    """Check every part of the store. If it is damaged, keep all that can be read, and take the rest from the backup."""
    config = load_config(config_path)
    site = config.site
    if not (database.path_of(site).exists() or database.backup_path_of(site).exists()):
        raise StoreError(f"{database.path_of(site)}: there is no store yet, so nothing needs repairing")
    if lock.is_held(site.state_dir):
        raise StoreError("the daemon is running: reload it, and it checks and repairs the store itself")
    lock.FolderLock().hold(site.state_dir)
    try:
        with Store.write(config) as store:
            database.verify(store.connection)
            database.check_rows(store.connection, "forecasts")
    except database.DamagedStoreError:
        click.echo(repair(config))
    else:
        click.echo("the store is sound")
