"""`rackloc missing`."""

from collections import Counter
from typing import TYPE_CHECKING

import click

from ..options import at_option, output_options, register_option
from ..tables import print_columns, print_csv, print_json, remark

if TYPE_CHECKING:
    from ...locator.answers.places import Place
    from ...locator.answers.view import View


@click.command("missing")
@click.argument("folder", metavar="DIR")
@at_option
@register_option
@output_options
def command(folder: str, at: str | None, assets: str | None, as_json: bool, as_csv: bool) -> None:
    """Call the roll: list the assets that are away from home, departed, never seen or stale.

    DIR is the --out folder of a replay, or of a live job, which may be running.
    """
    from ...locator.answers import roll_call
    from ..folders import answers_in, time_in

    if as_json and as_csv:
        raise click.UsageError("give --json or --csv, not both")
    answers = answers_in(folder, assets)
    view, register, time = answers.view, answers.names.register.by_name, time_in(answers, "--at", at)
    missing = roll_call.roll_call(answers, time)
    if not register:
        remark("There is no register, so only departed and stale tags are listed. Give one with --assets.")
    rows = (roll_call.as_json(*each) for each in missing)
    if as_json:
        print_json(rows)
    elif as_csv:
        print_csv(roll_call.COLUMNS, rows)
    else:
        if missing:
            _print(missing, view)
        counts = Counter(status.replace("_", " ") for status, _ in missing)
        found = ", ".join(f"{count:,} {status}" for status, count in counts.items()) or "None missing"
        among = f" of {len(register):,} registered" if register else ""
        then = view.local(min(filter(None, (time, answers.latest)), default=None))
        click.echo(found + among + (f", at {then} {view.zone}." if then else "."))


def _print(missing: list[tuple[str, "Place"]], view: "View") -> None:
    places = [place for _, place in missing]
    print_columns(
        {
            "Name": [place.name for place in places],
            "Status": [status.replace("_", " ") for status, _ in missing],
            "Location": [place.location or ("unknown" if place.rack else None) for place in places],
            f"Last heard ({view.zone})": [view.local(place.last_heard) for place in places],
            "Door": [place.door for place in places],
            "Home": [place.asset.home if place.asset else None for place in places],
            "Tag": [place.tag for place in places],
        }
    )
