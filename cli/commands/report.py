"""`rackloc report`."""

import click


@click.command("report")
@click.argument("folder", metavar="DIR")
@click.option("--out", type=click.Path(dir_okay=False), help="The page.  [default: DIR/report.html]")
@click.option("--rack", "racks", multiple=True, metavar="NAME", help="Show this rack in detail. Can be repeated.")
def command(folder: str, out: str | None, racks: tuple[str, ...]) -> None:
    """Write one HTML page about a replay or a live job. It works offline."""
    from ...locator.storage.layout import REPORT
    from ...web.report.page import write_page
    from ..folders import files_of, results_in

    results = results_in(folder)
    path = out or f"{results.path}/{REPORT}"
    write_page(results, path, files_of(path), racks)
    click.echo(path)
