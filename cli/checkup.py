"""A check's results, in words."""

import math
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..schemas.wording import counted, natural, printable
from .scorecard import MOST_LOCATIONS, figures_table

_VERDICTS = {
    "good": ("This installation should work well.", "green"),
    "fair": ("This installation should work, but expect mistakes between neighbouring locations.", "yellow"),
    "needs_changes": ("This installation needs changes before it can be relied on.", "red"),
    "unknown": ("No fault was found, but this log cannot show how well the installation will work.", "yellow"),
}


def print_checkup(results: dict[str, Any]) -> None:
    console = Console(highlight=False, markup=False, emoji=False)

    def say(text: str, style: str = "") -> None:
        console.print(printable(text), style=style, soft_wrap=True)

    verdict, colour = _VERDICTS[results["verdict"]]
    say(verdict, f"bold {colour}")
    say(results["estimate"])
    for title, serious in (("Put right", True), ("Worth a look", False)):
        by_code: dict[str, list[str]] = {}
        for finding in results["findings"]:
            if finding["serious"] == serious:
                by_code.setdefault(finding["code"], []).append(finding["text"])
        if by_code:
            console.print(f"\n{title}", style="bold")
        for texts in by_code.values():
            for text in texts[:3] + ([f"{len(texts) - 3:,} more of that kind are in --json."] if texts[3:] else []):
                say(f"- {text}")
    if results["locations"]:
        console.print(_locations(results))
    else:
        console.print()
    for line in _basis(results):
        say(line, "dim")


def _locations(results: dict[str, Any]) -> Table:
    def worst_first(row: dict[str, Any]) -> tuple[float, list[str]]:
        return math.inf if row["accuracy"] is None else row["accuracy"], natural(row["location"])

    several = len(results["areas"]) > 1
    table = figures_table(["Location", *["Rack"] * several], ["Tags", "Observations", "Expect"])
    table.add_column("Most mistaken for", overflow="fold")
    for row in sorted(results["locations"], key=worst_first)[:MOST_LOCATIONS]:
        first, *others = results["areas"][row["area"]]["racks"]
        rival, share = next(iter(row["mistaken_for"].items()), ("", 0))
        table.add_row(
            Text(printable(row["location"])),
            *[Text(printable(first) + (f" +{len(others)}" if others else ""))] * several,
            f"{row['reference_tags']:,}",
            f"{row['observations']:,}",
            "unknown" if row["accuracy"] is None else f"{row['accuracy']:.2f}",
            Text(f"{printable(rival)} ({share:.0%})" if share >= 0.01 else "-"),
        )
    return table


def _basis(results: dict[str, Any]) -> list[str]:
    """What the results rest on."""
    areas, lines = results["areas"], list(results["notes"][:3])
    if len(results["locations"]) > MOST_LOCATIONS:
        lines.append(f"These are the worst {MOST_LOCATIONS} of {len(results['locations']):,}; --json has them all.")
    sampled = ", and judged each reference tag by its earliest" if results["sampled"] else ""
    lines.append(f"Read {counted(results['records'], 'record')}{sampled}.")
    if joined := sum(len(area["racks"]) for area in areas if len(area["racks"]) > 1):
        lines.append(f"{joined:,} racks share reference tags, and were judged together with those they share with.")
    if results["expected_accuracy"] is not None:
        lines.append(
            f"An observation here is up to {max(area['round'] for area in areas):g} s of one tag's reads. Settled "
            "places add up many, and tend to do better. Assets on metal, or with another make of tag, may do worse."
        )
    return lines
