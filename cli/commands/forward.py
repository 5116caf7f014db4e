"""`rackloc forward`."""

import contextlib
import time
from typing import TYPE_CHECKING

import click

from ...schemas.wording import counted
from ..options import database_option, site_option

if TYPE_CHECKING:
    from ...pipelines.forwarding.database import Database


@click.command("forward")
@click.argument("folder", metavar="DIR")
@site_option
@database_option
def command(folder: str, site: str | None, database: str | None) -> None:
    """Send a run's notices, and keep its rows in PostgreSQL.

    It follows a live job's folder as `stream` itself does, for a job that was started with --detach. A replay's folder
    is loaded into the database once, and sends no notices. Of --site it uses only `[notify]`.
    """
    from ...formats.site.loading import load_site
    from ...locator.answers.view import View
    from ...pipelines.forwarding.receivers import Receivers
    from ...pipelines.logs import silence_beam
    from ...pipelines.stopping import interruptible
    from ..folders import results_in

    silence_beam()
    results, settings = results_in(folder), load_site(site, whole=False)
    view = View.stored_in(results)
    kept = {"assets": tuple(view.assets), "time_zone": view.zone}  # as the run itself had them
    settings = settings.model_copy(update=kept)
    if not results.live:
        if not database:
            raise click.UsageError(f"{folder} is a replay's, and a replay sends no notices. Give --database.")
        from ...pipelines.forwarding.database import Database

        load(Database(database, settings.register), folder)
        return
    if not (receivers := Receivers(results.path, settings, database)).names:
        raise click.UsageError("Give --database, or a --site that has [notify], or both.")
    with contextlib.suppress(KeyboardInterrupt), interruptible(), receivers.following():
        click.echo(f"Sending to {receivers.names}. Stop with Ctrl-C.")
        while True:
            time.sleep(0.2)  # a signal that lands in another thread would not end an endless wait
    click.echo("\nStopped. The same command carries on from here.")


def load(database: "Database", folder: str) -> None:
    from ...locator.answers.stores import store_of
    from ..folders import results_in

    database.load(store_of(results_in(folder)))
    click.echo(f"Added {counted(database.added, 'row')} to {database.name}.")
