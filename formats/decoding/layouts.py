"""Finds which key of a record holds which field, and caches that for other records with the same keys."""

from typing import Any, Literal

from ...schemas.settings.input import InputSettings
from ...schemas.values.problem import Problem
from .arrays import as_text
from .columns import Layout, explain_missing, find_layout
from .heartbeats import other_event
from .inference import LONGEST_PATH, Inference

CHUNK_ANTENNAS = 4096
"""Distinct antenna names in one chunk. Each becomes a column, so there has to be a bound."""
NOTHING_HEARD = "rss{}"  # the key that a flattened record has for an empty `rss` map
_Form = Literal["flat", "nested", "unpacked"]  # keys as sent, as dotted paths, or as `Unpacker` gives them
_NOT_USUAL = Problem("missing_field", "the usual names are not enough")
_REMEMBERED_LAYOUTS = 20_000
_layouts: dict[tuple[Any, ...], Layout | Problem] = {}


class Layouts:
    def __init__(self, settings: InputSettings) -> None:
        self.settings = settings
        self.settings_key = (settings.columns.model_dump_json(), settings.rssi_scale)

    def maps_a_path(self) -> bool:
        return "." in self.settings_key[0]

    def of(self, keys: tuple[Any, ...], form: _Form) -> Layout | Problem:
        memo = (keys, form, self.settings_key)
        if (known := _layouts.get(memo)) is not None:
            return known
        names = [as_text(key) or "" for key in keys]
        layout = _layout_or_problem(names, self.settings, form)
        if sum(map(len, names)) < LONGEST_PATH:
            if len(_layouts) >= _REMEMBERED_LAYOUTS:
                _layouts.clear()
            _layouts[memo] = layout
        return layout


def _layout_or_problem(names: list[str], settings: InputSettings, form: _Form) -> Layout | Problem:
    nested = form == "nested"
    if len(names) > 2 * CHUNK_ANTENNAS:
        return Problem("limit", f"the record has over {2 * CHUNK_ANTENNAS} fields")
    try:
        if form == "unpacked":
            layout = Inference(names, settings).layout()
        elif NOTHING_HEARD in names:  # an observation with an empty map: a dummy antenna lets the rest be found
            names = ["rss_none" if name == NOTHING_HEARD else name for name in names]
            layout = find_layout(names, settings, nested)
            layout.antennas.pop("none", None)
        else:
            layout = find_layout(names, settings, nested)
    except Problem as problem:
        return problem.with_traceback(None)
    if not layout.missing:
        return layout
    if form != "unpacked":
        return _NOT_USUAL
    is_packed = any("*" in name for name in names)
    if {"tag", "rssi"} <= {*layout.missing} and not is_packed and (event := other_event(names)):
        return event
    return Problem("missing_field", explain_missing(layout.missing, names, "field"))
