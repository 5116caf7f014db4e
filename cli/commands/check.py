"""`rackloc check`."""

import json

import click

from ..options import list_options, site_option


@click.command("check")
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@list_options
@site_option
@click.option("--json", "as_json", is_flag=True, help="Print the results as JSON.")
def command(
    inputs: tuple[str, ...], references: str | None, assets: str | None, site: str | None, as_json: bool
) -> None:
    """Tell from a sample log whether the installation will work, and what to change.

    Each INPUT is a file, a folder or a quoted pattern, as for replay. Ten minutes of ordinary work is a good sample.
    Nothing is written, and the exit code is 0 whatever is found.
    """
    from ...formats.site.loading import load_site
    from ...locator.check.logs import check_logs
    from ..folders import logs_of

    ignored = [path for path in (site, references, assets) if path]
    results = check_logs(logs_of(inputs), inputs, load_site(site, references, assets=assets), ignored)
    if as_json:
        click.echo(json.dumps(results, indent=2))
    else:
        from ..checkup import print_checkup

        print_checkup(results)
