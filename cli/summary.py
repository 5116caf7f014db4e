"""The few lines that end a replay, or the reading of a log."""

from collections import Counter
from typing import Any

import click

from ..locator.answers.results import Results
from ..locator.check.rejections import describe, duplicates_warning
from ..schemas.settings.site import Site
from ..schemas.wording import counted, printable, some

_SHOWN = 5  # kinds of rejection


def print_summary(summary: dict[str, Any], seconds: float) -> None:
    racks = summary["racks"]
    lines = [
        f"Replayed {counted(summary['records'], 'simulated record' if summary['simulated'] else 'record')} in "
        f"{seconds:.1f} s: {summary['used']:,} used, {counted(summary['duplicates'], 'duplicate')}, "
        f"{summary['rejected']:,} rejected.",
        f"{counted(summary['observations'], 'observation')} in {counted(len(racks), 'rack')}, "
        f"{counted(sum(rack['rules'] for rack in racks.values()), 'rule')}.",
    ]
    if summary["learned"]:
        lines.append(
            f"Reference accuracy {summary['reference_accuracy']:.3f} over {counted(summary['learned'], 'observation')}."
            " That is for tags that were learned, not for assets."
        )
    if summary["assets_scored"]:
        lines.append(f"Asset accuracy {summary['asset_accuracy']:.3f} over {summary['assets_scored']:,} with a truth.")
    elif summary["learned"]:
        lines.append(summary["check"]["estimate"])
    for line in lines + _notes(summary, warning=False):
        click.echo(printable(line))
    _warn(_warnings(summary))


def print_alerts(folder: Results, site: Site) -> None:
    """How often each alert was raised, and whether the homes and the alerts name locations that exist."""
    if site.alerts:
        raised = Counter(dict.fromkeys((alert.name for alert in site.alerts), 0))
        for table in folder.batches("alerts", ["time", "alert", "state"]):
            raised.update(row["alert"] for row in table.to_pylist() if row["state"] == "raised")
        each = some([f"{name} {count:,}" for name, count in raised.most_common()], 10)
        click.echo(printable(f"{counted(raised.total(), 'alert')} raised: {each}."))
    named = {entry.home for entry in site.assets if entry.home}.union(*(alert.only_in or () for alert in site.alerts))
    learned = (rack["locations"] for rack in (folder.summary or {})["racks"].values())
    if unknown := sorted(named.difference(*learned)):
        _warn([f"These homes or locations of alerts were never learned, so no asset is found there: {some(unknown)}."])


def print_rejections(rejections: list[dict[str, Any]]) -> None:
    _warn(list(map(describe, rejections)))


def _warn(warnings: list[str]) -> None:
    for warning in warnings:
        click.secho(printable(warning), fg="yellow", err=True)


def _warnings(summary: dict[str, Any]) -> list[str]:
    racks = summary["racks"]
    warnings = list(map(describe, summary["rejections"][:_SHOWN]))
    if text := duplicates_warning(summary["used"], summary["duplicates"]):
        warnings.append(text)
    warnings += _notes(summary, warning=True)
    if findings := summary["check"]["findings"]:
        warnings += [*(finding["text"] for finding in findings), "rackloc check says more about this installation."]
    locating = {name: rack for name, rack in racks.items() if rack["observations"] and not rack.get("may_be_quiet")}
    if untaught := [name for name, rack in locating.items() if not rack["learned"]]:
        warnings.append(
            f"No reference tag was heard in the rack {some(untaught)}, so nothing was learned there. "
            "Check --references. Each reader is a rack, unless the site file joins them or names an unnamed one."
        )
    if unlisted := summary["unlisted_references"]:
        warnings.append(
            f"These tags are not in the reference list, but were learned as references: {some(unlisted)}. "
            "A filled `location` column makes a row a reference; rename the column if it means something else."
        )
    if unheard := summary["unheard_references"]:
        warnings.append(f"These reference tags are listed but were not heard: {some(unheard)}.")
    if full := [name for name, rack in racks.items() if rack["untracked"]]:
        warnings.append(
            f"Some assets in {some(full)} were predicted but not tracked: raise limits.tags in the site file."
        )
    if alarmed := [name for name, rack in racks.items() if rack["health"]["alarms"]]:
        warnings.append(f"Health alarms are open in {some(alarmed)}: see the report.")
    return warnings


def _notes(summary: dict[str, Any], *, warning: bool) -> list[str]:
    """The first of each kind, since many files may give the same."""
    by_code: dict[str, list[str]] = {}
    for note in summary["notes"]:
        if note["warning"] == warning:
            by_code.setdefault(note["code"], []).append(note["text"])
    return [first + (f" ({len(rest):,} more in summary.json.)" if rest else "") for first, *rest in by_code.values()]
