"""`rackloc stays`."""

from datetime import timedelta
from typing import TYPE_CHECKING, Any

import click

from ..options import output_options, register_option
from ..tables import print_columns, print_csv, print_json, remark

if TYPE_CHECKING:
    from ...locator.answers.view import View

_TITLES = {"seconds": "Time", "seconds_away": "Away"}


@click.command("stays")
@click.argument("folder", metavar="DIR")
@click.argument("asset", required=False)
@click.option("--since", metavar="TIME", help="Where the span begins. By default, where the history does.")
@click.option("--until", metavar="TIME", help="Where it ends. By default, at the latest record.")
@click.option(
    "--summary",
    type=click.Choice(["locations", "use"]),
    help="Add them up: each asset's time in each location, or how much of the time it was away from home.",
)
@register_option
@output_options
def command(
    folder: str,
    asset: str | None,
    since: str | None,
    until: str | None,
    summary: str | None,
    assets: str | None,
    as_json: bool,
    as_csv: bool,
) -> None:
    """List where each asset stayed and for how long, or just ASSET, a name or a tag.

    DIR is the --out folder of a replay, or of a live job, which may be running. Stays are cut to the span. A TIME with
    no zone is the site's.
    """
    from ...locator.answers.stays import COLUMNS, Stays
    from ..folders import answers_in, time_in

    if as_json and as_csv:
        raise click.UsageError("give --json or --csv, not both")
    answers = answers_in(folder, assets)
    view, start = answers.view, time_in(answers, "--since", since)
    stays = Stays(answers, start, time_in(answers, "--until", until), asset)
    if start is not None and start < stays.start:
        remark(f"--since is before the history, which begins with the first record, at {view.local(stays.start)}.")
    if summary == "use" and not answers.names.register.by_name:
        remark("There is no register, so no asset has a home to be away from. Give one with --assets.")
    if as_json:
        print_json(stays.rows(summary))
    elif as_csv:
        print_csv(COLUMNS[summary], stays.rows(summary))
    elif rows := list(stays.rows(summary)):
        titles = _TITLES | {name: f"{name.title()} ({view.zone})" for name in ("start", "end")}
        print_columns(
            {
                titles.get(name, name.title()): [_cell(name, row[name], view) for row in rows]
                for name in COLUMNS[summary]
            }
        )
    else:
        click.echo("There is no stay in that span.")


def _cell(column: str, value: Any, view: "View") -> str | None:
    if value is None:
        return "unknown" if column == "location" else None
    if column in ("start", "end"):
        return view.local(view.time_of(value))
    if column in _TITLES:
        return str(timedelta(seconds=round(value)))
    return f"{value:.1%}" if column == "share" else str(value)
