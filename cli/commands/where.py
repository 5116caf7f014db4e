"""`rackloc where`."""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from ..options import at_option, register_option
from ..tables import print_columns, print_table, remark

if TYPE_CHECKING:
    from ...locator.answers.places import Place
    from ...locator.answers.view import View

_STATUSES = {
    "present": "{}",
    "departed": "departed from {}",
    "never_seen": "never seen",
    "reference": "{} (reference tag)",
}
_NOTHING = {
    "never_seen": "no rack has located any of its tags.",
    "reference": "a reference tag's location is given, not worked out.",
    "departed": "no rack hears it any more.",
    "present": "the snapshots hold no recent reads of it. Those of the first release never do: replay the log again.",
}


@click.command("where")
@click.argument("folder", metavar="DIR")
@click.argument("tag", required=False)
@at_option
@register_option
@click.option("--json", "as_json", is_flag=True, help="Print JSON: an object for TAG, otherwise an array.")
@click.option("--why", is_flag=True, help="Explain the answer for TAG, antenna by antenna.")
def command(folder: str, tag: str | None, at: str | None, assets: str | None, as_json: bool, why: bool) -> None:
    """Say where each asset is, or just TAG.

    DIR is the --out folder of a replay, or of a live job, which may be running. TAG is an asset's name, or any of its
    tags in any of the forms that the input accepts.
    """
    from ...locator.answers.current import AssetIndex
    from ...locator.answers.reasons import reasons
    from ..folders import answers_in, time_in

    if why and tag is None:
        raise click.UsageError("--why explains one answer: give a TAG")
    if why and at is not None:
        raise click.UsageError("--why explains only the latest answer: leave out --at")
    answers = answers_in(folder, assets, positions=at is not None)
    time = time_in(answers, "--at", at)
    if tag is None:
        present = answers.now if time is None else AssetIndex(answers.everything(time, positions=True))
        places = [present.places[key] for key in present.order]
    else:
        places = [answers.find(tag, time)]
    rows = reasons(answers.folder, answers.leading_tag(places[0].tag)) if why else []
    if as_json:
        found = [place.as_json() | ({"why": rows} if why else {}) for place in places]
        click.echo(json.dumps(found if tag is None else found[0], indent=2))
    elif places:
        _print(places, answers.view)
        if why:
            _explain(places[0], rows)
    else:
        click.echo("No asset is present. Name one to see where it was last.")


def _print(places: Sequence["Place"], view: "View") -> None:
    print_columns(
        {
            "Tag": [place.tag for place in places],
            "Name": [place.name for place in places],
            "Location": [
                _STATUSES[one.status].format(one.location or "unknown") + " (stale)" * one.stale for one in places
            ],
            "Rack": [place.rack or "-" for place in places],
            f"Since ({view.zone})": [view.local(place.since) or "-" for place in places],
            "Confidence": ["-" if place.confidence is None else f"{place.confidence:.0%}" for place in places],
            f"Last heard ({view.zone})": [view.local(place.last_heard) or "-" for place in places],
            "Position": list(map(_position, places)),
            "Door": [place.door for place in places],
        }
    )
    if any(place.stale for place in places):
        remark("Stale: no working reader hears it or has missed it, so it may have moved or left since.")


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
    print_table(rows)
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


def _position(place: "Place") -> str | None:
    if place.x is None:
        return None
    return f"{place.x:.12g}, {place.y:.12g} within {place.radius:g}" + f" on floor {place.floor}" * bool(place.floor)
