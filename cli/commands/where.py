"""`rackloc where`."""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from ...locator.answers.places import Place

_NOTHING = {
    "reference": "a reference tag's location is given, not worked out.",
    "departed": "no rack hears it any more.",
    "present": "the snapshots hold no recent reads of it. Those of the first release never do: replay the log again.",
}


@click.command("where")
@click.argument("folder", metavar="DIR")
@click.argument("tag", required=False)
@click.option("--json", "as_json", is_flag=True, help="Print JSON: an object for TAG, otherwise an array.")
@click.option("--why", is_flag=True, help="Explain the answer for TAG, antenna by antenna.")
def command(folder: str, tag: str | None, as_json: bool, why: bool) -> None:
    """Say where each asset is, or just TAG.

    DIR is the --out folder of a replay, or of a live job, which may be running. TAG can be written in any of the forms
    that the input accepts.
    """
    from ...locator.answers.places import find, gather
    from ...locator.answers.reasons import reasons
    from ..folders import results_in

    if why and tag is None:
        raise click.UsageError("--why explains one answer: give a TAG")
    results = results_in(folder)
    places = list(gather(results).present().values()) if tag is None else [find(results, tag)]
    if as_json:
        answers = [place.as_json() | ({"why": reasons(results, place.tag)} if why else {}) for place in places]
        click.echo(json.dumps(answers if tag is None else answers[0], indent=2))
    elif places:
        _print(places)
        if why:
            _explain(places[0], reasons(results, places[0].tag))
    else:
        click.echo("No asset is present." + ("" if results.live else " Name a tag to see where it was last."))


def _print(places: Sequence["Place"]) -> None:
    """One whole line for each tag, whatever the terminal's width, so that EPCs can be copied and searched for."""
    from ...schemas.clock import to_the_second
    from ...schemas.wording import printable

    notes = {"present": "{}", "departed": "departed from {}", "reference": "{} (reference tag)"}
    rows: list[tuple[str, ...]] = [("Tag", "Location", "Rack", "Since (UTC)", "Confidence", "Last heard (UTC)")]
    rows += [
        (
            printable(place.tag),
            notes[place.status].format(printable(place.location or "unknown")) + " (stale)" * place.stale,
            printable(place.rack),
            "-" if place.since is None else to_the_second(place.since),
            "-" if place.confidence is None else f"{place.confidence:.0%}",
            "-" if place.last_heard is None else to_the_second(place.last_heard),
        )
        for place in places
    ]
    if any(place.x is not None for place in places):
        rows = [(*row, cell) for row, cell in zip(rows, ["Position", *map(_position, places)], strict=True)]
    _print_table(rows)
    if any(place.stale for place in places):
        click.secho("Stale: its rack has gone silent, so the tag may have moved or left since.", fg="yellow", err=True)


def _explain(place: "Place", reasons: Sequence[dict[str, Any]]) -> None:
    from ...locator.answers.reasons import SLIGHT
    from ...schemas.wording import printable

    if not reasons:
        click.echo(f"\nThere is nothing to explain: {_NOTHING[place.status]}")
        return
    rivals = [side for side in ("winner", "runner_up") if reasons[0][side]]
    names = [printable(reasons[0][side]["location"]) for side in rivals]
    rows = [("Rack", "Antenna", "Heard", *(f"{name} expects" for name in names), "Speaks for")]
    for row in reasons:
        heard = ("nothing" if row["heard"] is None else f"{row['heard']:.0f} dBm") + " (now silent)" * row["silent"]
        side = names[row["evidence"] < 0] if abs(row["evidence"]) >= SLIGHT else "neither"
        expected = (_expectation(row[rival]) for rival in rivals)
        rows.append((printable(row["rack"]), printable(row["antenna"]), heard, *expected, side))
    click.echo()
    _print_table(rows)
    if place.location is None:
        click.echo(f"The signal is unlike every learned location. {names[0]} is the nearest.")
    if deciding := next((row for row in reasons if row["decided"]), None):
        antenna = printable(f"Antenna {deciding['antenna']} of {deciding['rack']}")
        click.echo(f"{antenna} does most to decide for {names[0]} over {names[1]}.")
    if sum(row["evidence"] for row in reasons) <= -SLIGHT:
        click.echo(f"Together these averages suit {names[1]} better, as they may just before or after a move.")
    if gain := reasons[0]["gain"]:
        way = "louder" if gain > 0 else "quieter"
        click.echo(f"This tag seems {abs(gain)} dB {way} than the reference tags. What is expected allows for that.")


def _expectation(rule: dict[str, Any]) -> str:
    if rule["dbm"] is None:
        return "nothing"
    return f"{rule['dbm']:.0f} dBm ({rule['low']:.0f} to {rule['high']:.0f}), {rule['heard_share']:.0%} of the time"


def _print_table(rows: Sequence[Sequence[str]]) -> None:
    from rich.cells import cell_len

    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    for number, row in enumerate(rows):
        cells = (cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True))
        click.secho("  ".join(cells).rstrip(), bold=not number)


def _position(place: "Place") -> str:
    from ...schemas.wording import printable

    if place.x is None:
        return "-"
    return f"{place.x:.12g}, {place.y:.12g} within {place.radius:g}" + printable(f" on floor {place.floor}") * bool(
        place.floor
    )
