"""`rackloc evaluate`."""

import json

import click

from ..options import list_options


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
@list_options
@click.option("--json", "as_json", is_flag=True, help="Print the results as JSON.")
def command(
    inputs: tuple[str, ...],
    protocol: str,
    train: int | None,
    folds: int | None,
    profile: str | None,
    site_file: str | None,
    references: str | None,
    assets: str | None,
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

    from ...formats.files.reading import read_path
    from ...formats.site.loading import load_site
    from ...locator.check.rejections import Rejections
    from ...locator.ingest.observer import observe_log
    from ...model.evaluation import Protocol, evaluate
    from ..summary import print_rejections

    site, rejections = load_site(site_file, references, profile, assets, whole=False), Rejections()
    chunks = (decoded for index, path in enumerate(inputs) for decoded in read_path(path, site, index))
    racks = observe_log(list(rejections.counting(chunks, inputs)), site)
    print_rejections(rejections.as_json())
    results = evaluate(racks, site, Protocol(protocol, train or Protocol.train, folds or Protocol.folds))
    results["rejected"] = rejections.counts.total()
    if as_json:
        click.echo(json.dumps(results, indent=2))
    else:
        from ..scorecard import print_scorecard

        print_scorecard(results)
