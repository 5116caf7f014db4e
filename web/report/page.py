"""Chooses what the report shows, and writes it."""

import base64
import hashlib
import heapq
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import jinja2

from ...locator.answers.agreement import doubts
from ...locator.answers.current import Answers
from ...locator.answers.results import Results
from ...locator.answers.roll_call import roll_call
from ...locator.answers.stores import store_of
from ...locator.rack.locator import Locator
from ...locator.storage.files import LOCAL, Files, is_local
from ...locator.storage.layout import REPORT
from ...schemas import wording
from ...schemas.clock import to_the_second
from ...schemas.errors import InputError
from . import charts
from .history import History, histories
from .timelines import timeline_chart

DETAILED_RACKS = 6
MOST_ROWS = 2_000  # of assets, and of racks
MOST_ALARMS = 50
MOST_TIMELINES = 600
MOST_STAYS = 8_000
COLOURS = 12  # classes in the style sheet
_RAISED = "SELECT alert, count(*) FROM alerts WHERE state = 'raised' GROUP BY alert ORDER BY alert"

Summary = Mapping[str, Any]


def write_report(folder: str | Path, out: str | Path | None = None, racks: Collection[str] = ()) -> Path:
    """Write the page, by default as `report.html` in the folder. Without `racks`, the least healthy get the detail."""
    path = Path(folder, REPORT) if out is None else Path(out)
    write_page(Results(folder), str(path), LOCAL, racks)
    return path


def write_page(results: Results, path: str, files: Files, racks: Collection[str] = ()) -> None:
    """As `write_report`, from any store to any other."""
    if is_local(path) and not Path(path).parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {Path(path).parent} does not exist")
    if files.is_folder(path) or (files.exists(path) and not path.lower().endswith((".html", ".htm"))):
        raise InputError(f"{path} exists and is not a web page, so it is left alone")
    files.write(path, _render(_content(results, racks)).encode(errors="replace"))


def _content(folder: Results, chosen: Collection[str]) -> dict[str, Any]:
    answers, summaries = Answers(folder, None, store_of(folder, positions=folder.live)), dict[str, Summary]()
    of_run = folder.summary["racks"] if folder.summary else {}

    def surveyed() -> Iterator[Locator]:
        for locator in folder.locators():
            summaries[locator.rack] = of_run.get(locator.rack) or locator.summary()
            yield locator

    def urgency(rack: str) -> tuple[int, float, list[str]]:
        health = summaries[rack]["health"]
        return -len(health["alarms"]), health["accuracy"] or 0.0, wording.natural(rack)

    detailed = heapq.nsmallest(DETAILED_RACKS, surveyed(), key=lambda locator: urgency(locator.rack))
    detailed = list(folder.locators(chosen)) if chosen else detailed
    past = histories(folder, [locator.rack for locator in detailed])
    present = sorted(answers.now.places.values(), key=lambda place: wording.natural(place.name or place.tag))
    racks = {rack: summaries[rack] for rack in sorted(summaries, key=urgency)}
    locations = sorted({name for summary in racks.values() for name in summary["locations"]}, key=wording.natural)
    return {
        "name": Path(folder.path).resolve().name,
        "run": folder.summary,
        "totals": Counter({name: sum(rack[name] for rack in racks.values()) for name in _TOTALS}),
        "latest": answers.latest,
        "doubts": doubts(answers),
        "places": present,
        "registered": len(answers.names.register.by_name),
        "name_of": answers.names.name,
        "missing": roll_call(answers),
        "alerts": answers.alerts(),
        "alert_counts": answers.store.ask(_RAISED),
        "timelines": timeline_chart(folder, answers.names, present, list(past.values()), MOST_TIMELINES, MOST_STAYS),
        "occupancy": Counter(place.location for place in present).most_common(),
        "assets_in": Counter(place.rack for place in present),
        "racks": racks,
        "alarms": answers.alarms(),
        "details": [_detail(one, summaries[one.rack], past.get(one.rack)) for one in detailed],
        "colours": {name: f"c{number % COLOURS}" for number, name in enumerate(locations)},
    }


_TOTALS = ("used", "duplicates", "rejected", "late", "learned", "right", "assets_scored", "assets_right", "untracked")


def _detail(locator: Locator, summary: Summary, history: History | None) -> dict[str, Any]:
    model = locator.classifier
    detail = {
        "rack": locator.rack,
        "summary": summary,
        "history": history,
        "memberships": charts.memberships(model.rules(), model.antennas, model.locations),
    }
    if history is None:
        return detail
    return detail | {
        "ticks": charts.time_ticks(history.start, history.end, 5),
        "accuracy": charts.accuracy_chart(history),
        "rules": charts.rules_chart(history),
        "reference_confusion": charts.confusion(history.references.pairs),
        "asset_confusion": charts.confusion(history.assets.pairs),
    }


def _render(content: Mapping[str, Any]) -> str:
    here = Path(__file__).parent
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(here),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {
        "clock": to_the_second,
        "duration": wording.duration,
        "counted": wording.counted,
        "natural": lambda names: sorted(names, key=wording.natural),
        "number": lambda value: f"{value:,.0f}",
        "percent": lambda share, decimals=0: "n/a" if share is None else f"{share:.{decimals}%}",
        "from_iso": lambda text: text[:19].replace("T", " "),
    }
    script, style = ((here / name).read_text(encoding="utf-8") for name in ("report.js", "report.css"))
    templates.globals |= {
        **content,
        "most_rows": MOST_ROWS,
        "most_alarms": MOST_ALARMS,
        "style": style,
        "script": script,
        "script_hash": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    }
    return templates.get_template("page.html").render()
