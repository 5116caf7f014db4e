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
    """Simulate a site, replay it, call the roll, and report. Needs no Java and no network."""
    from ...formats.files.writing import write_log
    from ...formats.site.loading import load_site
    from ...model.simulator.drawing import write_list, write_site
    from ...model.simulator.hall import Hall
    from ...schemas.errors import InputError
    from ...web.report.page import write_report
    from ..folders import answers_in
    from . import missing
    from .replay import run_replay

    summary = Path(out, "summary.json")
    if summary.exists() and not _is_demo(summary):
        raise InputError(f"{out} holds a finished run that is not a demo. Choose another --out.")
    hall = Hall(seconds=600, assets=18, resting=9, one_reader=True, dwell=90, leaves_at=420)
    click.echo("Simulating ten minutes of a hall with 6 bays, 96 reference tags, a door and 18 tools.\n")
    with tempfile.TemporaryDirectory() as scratch:
        write_log(hall.tables(), log := str(Path(scratch, "simulated.parquet")))
        site = load_site(write_site(hall, Path(scratch)), assets=write_list(hall.register(), Path(scratch, "a.csv")))
        run_replay([log], out, site, overwrite=summary.exists(), simulated=True)
    click.secho("\nThe roll call of the simulated tools", bold=True)
    context.invoke(missing.command, folder=out)
    click.secho("\nOpen alerts", bold=True)
    for alert in answers_in(out, None).alerts():
        click.echo(f"{alert['alert']}: {alert['message']}")
    click.echo(f"\nOpen {write_report(out)} in a browser, or watch the assets move: rackloc serve {shlex.quote(out)}")


def _is_demo(summary: Path) -> bool:
    try:
        return json.loads(summary.read_bytes())["simulated"] is True
    except (ValueError, KeyError, TypeError):
        return False
