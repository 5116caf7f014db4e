"""An alert or an alarm as a notice: its row, and what to tell a person."""

from typing import Any
from zoneinfo import ZoneInfo

from ...locator.history.store import Row
from ...schemas.settings.site import Site
from .rows import fields_of

_ALARMS = {  # what is the matter, and what to do
    "silent_rack": ("nothing at all {is} heard", "check the reader, its power and its link"),
    "silent_antenna": ("antenna {subject} {is} silent", "check its cable, and that its port is switched on"),
    "changed_antenna": (
        "antenna {subject} {is} hearing its reference tags differently",
        "check its power and its place, unless the change was meant",
    ),
    "swapped_antennas": ("a swap of the cables of antennas {subject} {is} suspected", "put them back in their ports"),
    "missing_reference": (
        "reference tag {subject} {is} missing",
        "uncover it, replace it or its battery, or take it off the list",
    ),
    "moved_reference": ("a move of reference tag {subject} {is} suspected", "put it back, or list its new location"),
    "cached_levels": (
        "reader {subject} {is} repeating the last level of tags that it no longer hears",
        "set it to report only what it has just heard",
    ),
    "duplicate_tag": ("tag {subject} {is} heard in two places at once", "find both tags, and give one a new id"),
}


def notice_of(dataset: str, row: Row, site: Site) -> dict[str, Any]:
    fields = fields_of(dataset, row)
    when = f"{fields['time'].astimezone(ZoneInfo(site.local_zone)):%H:%M %Z on %Y-%m-%d}"
    if dataset == "alerts":
        return {"type": "alert", "text": f'Alert "{row["alert"]}" {row["state"]} at {when}: {row["message"]}', **fields}
    return {"type": "alarm", "text": f"Alarm {row['state']} at {when}: {_alarm(row, site)}", **fields}


def _alarm(row: Row, site: Site) -> str:
    matter, advice = _ALARMS.get(row["kind"], ("{kind} {is} reported of {subject}", "see the page on health"))
    name = row["kind"] == "duplicate_tag" and site.register.name_of(row["subject"])
    words = {"subject": f"{row['subject']} ({name})" if name else row["subject"], "kind": row["kind"]}
    if row["state"] == "raised":
        return f"in rack {row['rack']}, {matter.format_map(words | {'is': 'is'})}; {advice}."
    return f"in rack {row['rack']}, {matter.format_map(words | {'is': 'was'})}; that is over."
