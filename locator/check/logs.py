"""The check of whole logs, in this process."""

from collections.abc import Collection, Sequence
from typing import Any

from ...formats.files.finding import Logs
from ...schemas.settings.site import Site
from ...schemas.tables import Note
from ..ingest.intake import Intake
from .examination import THOROUGH, examine
from .findings import Finding
from .rejections import Rejections, describe
from .sample import Sample

_SERIOUS_NOTES = {"clock_reset", "clock_jump", "clocks_disagree"}
_MANY_REJECTED = 0.1  # the share of records, rejected for one cause, that is serious
_GOOD = 0.8  # the expected accuracy from which the verdict is good


def check_logs(logs: Logs, inputs: Sequence[str], site: Site, ignored: Collection[str] = ()) -> dict[str, Any]:
    """Ready for JSON."""
    found = logs.find(inputs, ignored)
    names, sample, rejections = [log.name for log in found], Sample(site, THOROUGH.records), Rejections()
    notes: dict[str, Note] = {}
    for intake in map(Intake.of, rejections.counting(logs.read_all(found, site), names)):
        sample.add(intake.records)
        notes |= {note.text: note for note in intake.notes}
    records = rejections.usable + rejections.counts.total()

    results = examine(sample, THOROUGH, {note.code for note in notes.values()})
    of_input = [Finding(code, code in _SERIOUS_NOTES, [], text) for code, text, warning in notes.values() if warning]
    of_input += [
        Finding("rejected", each["count"] >= _MANY_REJECTED * records, [], describe(each))
        for each in rejections.as_json()
    ]
    findings = [*results["findings"], *(finding._asdict() for finding in of_input)]
    findings.sort(key=lambda finding: not finding["serious"])
    return {
        "inputs": names,
        "records": records,
        "rejected": rejections.counts.total(),
        "verdict": _verdict(results, findings),
        **results,
        "findings": findings,
        "notes": [note.text for note in notes.values() if not note.warning],
    }


def _verdict(results: dict[str, Any], findings: list[dict[str, Any]]) -> str:
    if any(finding["serious"] for finding in findings):
        return "needs_changes"
    if results["locations_estimated"] < len(results["locations"]) / 2 or results["expected_accuracy"] is None:
        return "unknown"
    return "good" if results["expected_accuracy"] >= _GOOD else "fair"
