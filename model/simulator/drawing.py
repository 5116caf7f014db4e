"""The simulated hall as a user would bring it: a site file, a register, and a picture of its floor."""

import csv
import json
from pathlib import Path

from .hall import Hall

_PIXELS, _MARGIN = 32, 1.0  # to a metre; and the metres around the walls
_ALERTS = """
[[alerts]]
name = "Carried out"
through = ["south"]

[[alerts]]
name = "Gauge not returned"
kind = "gauge"
longest_stay = 120
"""


def write_site(hall: Hall, folder: Path) -> Path:
    """Returns the site file, which lists the reference tags. A hall with a door has alerts, which need the register."""
    (folder / "hall.svg").write_text(_picture(hall), encoding="utf-8")
    references, origin = hall.references(), [_MARGIN * _PIXELS] * 2
    plan = {"picture": "hall.svg", "scale": 1 / _PIXELS, "origin": origin}
    plans = [plan | {"floor": floor} if floor else plan for floor in dict.fromkeys(r.get("floor") for r in references)]
    lines = [
        line
        for section, entries in (("plan", plans), ("references", references))
        for entry in entries
        for line in (f"[[{section}]]", *(f"{key} = {json.dumps(value)}" for key, value in entry.items()), "")
    ]
    if hall.leaves_at is not None:
        lines += ["[doors.south]", 'antennas = { hall = "door" }' if hall.one_reader else 'readers = "door"', _ALERTS]
    (path := folder / "site.toml").write_text("\n".join(lines), encoding="utf-8")
    return path


def write_list(rows: list[dict[str, str]], path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([rows[0].keys(), *(row.values() for row in rows)])
    return path


def _picture(hall: Hall) -> str:
    """In metres. What stands in the bays is only drawn: the simulated radio and the assets ignore it."""
    width, depth = hall.size
    outer = width + 2 * _MARGIN, depth + 2 * _MARGIN
    shapes = [_box(0, 0, width, depth, "#fff", "#3d4b5a", 0.25)]
    for number, (left, top, right, bottom) in enumerate(dict.fromkeys(hall.bays().values())):
        shapes.append(_box(left + 0.7, top + 0.7, right - left - 1.4, bottom - top - 1.4, "none", "#e3c25b", 0.07))
        shapes += [_box(left + x, top + y, w, h, "#eef1f4", "#b4bec9", 0.05) for x, y, w, h in _FITTINGS[number % 4]]
        shapes += [_box(x - 0.25, y - 0.25, 0.5, 0.5, "#3d4b5a") for x in (left, right) for y in (top, bottom)]
        if bottom == depth:
            shapes.append(_box((left + right) / 2 - 2, depth - 0.15, 4, 0.3, "#fff", "#8794a1", 0.05))  # a door
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{outer[0] * _PIXELS:g}" height="{outer[1] * _PIXELS:g}" '
        f'viewBox="{-_MARGIN:g} {-_MARGIN:g} {outer[0]:g} {outer[1]:g}">{"".join(shapes)}</svg>'
    )


_FITTINGS = (  # shelving, machines, benches and pallets: x, y, width and depth within a bay
    [(2 + 2 * slot, 2.4 + 3 * row, 2, 1.1) for row in range(3) for slot in range(4)],
    [(x + dx, y + dy, w, h) for x in (2, 7) for y in (2.2, 7.4) for dx, dy, w, h in ((0, 0, 3, 2), (0.3, 2, 1, 0.5))],
    [(2 + 3.3 * bench, 2.5 + 3.8 * row, 1.4, 3.2) for bench in range(3) for row in range(2)],
    [(2 + 1.7 * slot, y, 1.2, 1) for slot in range(5) for y in (2, 3.4, 7.6, 9)],
)


def _box(x: float, y: float, width: float, depth: float, fill: str, line: str = "none", weight: float = 0) -> str:
    place = f'x="{x:g}" y="{y:g}" width="{width:g}" height="{depth:g}"'
    return f'<rect {place} fill="{fill}" stroke="{line}" stroke-width="{weight:g}"/>'
