"""`rackloc evaluate`."""

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from ...schemas.settings.site import Site
    from ...schemas.tables import Decoded


@click.command("evaluate")
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@click.option(
    "--protocol",
    type=click.Choice(["prequential", "holdout", "cv"]),
    default="prequential",
    show_default=True,
    help="Test then train on each observation; train on the start and test on the rest; or cross-validate.",
)
@click.option(
    "--train",
    type=click.IntRange(1),
    metavar="N",
    help="For holdout: the reference observations to learn in each rack.  [default: 50000]",
)
@click.option("--folds", type=click.IntRange(2, 1000), metavar="K", help="For cv: the number of folds.  [default: 10]")
@click.option("--profile", metavar="NAME", help="The model: default or paper. Overrides the site file.")
@click.option("--site", "site_file", metavar="FILE", help="The site file (TOML).")
@click.option("--references", metavar="CSV", help="A list of reference tags: tag,location.")
@click.option("--json", "as_json", is_flag=True, help="Print the results as JSON.")
def command(
    inputs: tuple[str, ...],
    protocol: str,
    train: int | None,
    folds: int | None,
    profile: str | None,
    site_file: str | None,
    references: str | None,
    as_json: bool,
) -> None:
    """Measure accuracy on a log, beside simple baselines.

    Each INPUT is a local file of reads or observations, and together they are one log. Assets are scored where the
    log has a truth column. Each observation is judged alone, with no smoothing over time.
    """
    if train is not None and protocol != "holdout":
        raise click.UsageError("--train goes with --protocol holdout")
    if folds is not None and protocol != "cv":
        raise click.UsageError("--folds goes with --protocol cv")

    from ...formats.site.loading import load_site
    from ...locator.ingest.observer import observe_log
    from ...model.evaluation import Protocol, evaluate

    site = load_site(site_file, references, profile)
    rejected: list[int] = []
    racks = observe_log(_read(inputs, site, rejected), site)
    results = evaluate(racks, site, Protocol(protocol, train or Protocol.train, folds or Protocol.folds))
    results["rejected"] = sum(rejected)
    if as_json:
        click.echo(json.dumps(results, indent=2))
    else:
        from ..scorecard import print_scorecard

        print_scorecard(results)


def _read(inputs: tuple[str, ...], site: "Site", rejected: list[int]) -> Iterator["Decoded"]:
    """The files' records. Bad ones are counted in `rejected`, and the first of them is explained."""
    from ...formats.files.reading import read_path
    from ...schemas.errors import InputError
    from ...schemas.wording import counted, printable

    usable, first_fault = 0, ""
    for index, path in enumerate(inputs):
        for decoded in read_path(path, site, index):
            usable += len(decoded.reads) + len(decoded.observations)
            rejected.append(len(decoded.rejected))
            if rejected[-1] and not first_fault:
                first_fault = printable("{origin}: {reason}".format(**decoded.rejected.slice(0, 1).to_pylist()[0]))
            yield decoded
    if not usable:
        raise InputError(f"the input has no usable record{first_fault and '. The first fault: '}{first_fault}")
    if first_fault:
        click.echo(f"Left out {counted(sum(rejected), 'bad record')}. The first: {first_fault}", err=True)
