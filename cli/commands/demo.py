"""`rackloc demo`."""

import json
import shlex
import tempfile
from pathlib import Path

import click


@click.command("demo")
@click.option("--out", default="rackloc-demo", show_default=True, metavar="DIR", help="The folder for the results.")
@click.pass_context
def command(context: click.Context, out: str) -> None:
    """Simulate a site, replay it, and report. Needs no Java and no network."""
    from ...formats.files.writing import write_log
    from ...formats.site.loading import load_site
    from ...model.simulator.drawing import write_site
    from ...model.simulator.hall import Hall
    from ...schemas.errors import InputError
    from ...web.report.page import write_report
    from . import where
    from .replay import run_replay

    summary = Path(out, "summary.json")
    if summary.exists() and not _is_demo(summary):
        raise InputError(f"{out} holds a finished run that is not a demo. Choose another --out.")
    hall = Hall(seconds=600, assets=12, one_reader=True, dwell=90)
    click.echo("Simulating ten minutes of a hall with 6 bays, 96 reference tags and 12 moving assets.\n")
    with tempfile.TemporaryDirectory() as scratch:
        write_log(hall.tables(), log := str(Path(scratch, "simulated.parquet")))
        site = load_site(str(write_site(hall, Path(scratch))))
        run_replay([log], out, site, overwrite=summary.exists(), simulated=True)
    click.echo()
    context.invoke(where.command, folder=out)
    click.echo(f"\nOpen {write_report(out)} in a browser, or watch the assets move: rackloc serve {shlex.quote(out)}")


def _is_demo(summary: Path) -> bool:
    try:
        return json.loads(summary.read_bytes())["simulated"] is True
    except (ValueError, KeyError, TypeError):
        return False
