"""Opens the map that earlier releases stored, which learned each spot's signal at each antenna by itself."""

import numpy as np

from ...model.field.traces import power_excess
from ...model.network.default.anchors import HEARING_MEMORY, MEMORY
from ...model.rule_base import RuleBase
from ...schemas.packing import Unpacked, layout
from ...schemas.state_table import StateTable
from .plan import Plan

_LINK = layout("<i8 hearings time ordinal", "<f4 level variance")


def anchor_spots(stored: Unpacked, rack: str, plan: Plan, rules: RuleBase) -> None:
    """What was learned at each spot becomes the rule of the reference tag that stands there."""
    spots, model = StateTable("spots", np.dtype([("present", "<i4")]), links=_LINK).restore(stored), rules.classifier
    learned = {plan.spots.get(name): links for name, links in zip(spots.names, spots.grids["links"], strict=True)}
    for name, (spot, location) in plan.anchors(rack).items():
        if spot in learned and location in model.locations:
            slot, now = rules.anchors.slots([name], [0])[0], rules.network.state.site.totals["references"][0]
            rules.anchors.rows[slot] = 1, model.locations.index(location), now
            for antenna, old in zip(stored.meta["antennas"], learned[spot], strict=True):
                if antenna in model.antennas and old["hearings"]:
                    link = rules.anchors.grid("links", len(model.antennas))[slot, model.antennas.index(antenna)]
                    link["centre"] = old["level"] - power_excess(old["variance"])
                    link["variance"], link["hearing"] = old["variance"], 1
                    link["reads"], link["rows"] = min(old["hearings"], MEMORY), HEARING_MEMORY
