"""`rackloc replay`."""

import contextlib
import shlex
import time
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import click

from ...schemas.errors import RacklocError
from ..options import BEAM_HELP, PASS_TO_BEAM, database_option, locating_options, own_flags, split_beam_args
from .forward import load

if TYPE_CHECKING:
    from ...schemas.settings.site import Site


@click.command("replay", context_settings=PASS_TO_BEAM, epilog=BEAM_HELP)
@click.argument("arguments", metavar="INPUT...", nargs=-1, required=True, type=click.UNPROCESSED)
@click.option("--out", required=True, metavar="DIR", help="The folder for the results.")
@locating_options
@database_option
@click.option("--overwrite", is_flag=True, help="Replace a finished run in DIR.")
def command(
    arguments: tuple[str, ...],
    out: str,
    site: str | None,
    references: str | None,
    assets: str | None,
    models: str | None,
    profile: str | None,
    database: str | None,
    overwrite: bool,
) -> None:
    """Locate the tags in archived logs.

    Each INPUT is a file, a folder or a quoted pattern: reads or observations as CSV, JSON Lines, Parquet or Avro, a
    reader's export, or the paper's matrix.
    """
    from ...formats.site.loading import load_site

    inputs, beam_args = split_beam_args(arguments)
    if not inputs:
        raise click.UsageError("Missing argument 'INPUT...'. Put it before Beam's options.")
    ignored = [path for path in (site, references, assets, models) if path]
    settings = load_site(site, references, profile, assets)
    with _loading(database, out, settings) if database else contextlib.nullcontext():
        run_replay(inputs, out, settings, beam_args, models=models, overwrite=overwrite, ignored=ignored)
    first = "missing" if settings.assets or settings.alerts else "where"
    others = "where, serve and report" if first == "missing" else "serve and report"
    click.echo(f"Next: rackloc {first} {shlex.quote(out)}. The commands {others} take the same folder.")


@contextlib.contextmanager
def _loading(url: str, out: str, site: "Site") -> Iterator[None]:
    """Checks the database before the replay, and loads it afterwards."""
    from ...pipelines.forwarding.database import Database

    (database := Database(url, site.register)).check()
    yield
    try:
        load(database, out)
    except RacklocError as error:
        later = f"rackloc forward {shlex.quote(out)} --database URL"
        raise RacklocError(f"{error}\nThe replay is finished, and its folder is kept. Load it with: {later}") from None


def run_replay(inputs: Sequence[str], out: str, site: "Site", beam_args: Sequence[str] = (), **options: Any) -> None:
    """With progress bars, and a summary at the end."""
    from ...pipelines.runners import Runner

    started = time.monotonic()
    runner = Runner.from_args(beam_args, streaming=False, folder=out, also_suggest=own_flags())
    from ...locator.answers.results import Results
    from ...pipelines.batch.replay import replay  # only now, since the runner silences Beam's import
    from ...pipelines.stores import FILES  # which follow Beam's options for S3
    from ..progress import replay_progress
    from ..summary import print_alerts, print_summary

    with replay_progress(on_flink=runner.is_flink):
        summary = replay(inputs, out, site, runner, **options)
    print_summary(summary, time.monotonic() - started)
    print_alerts(Results(out, FILES), site)
