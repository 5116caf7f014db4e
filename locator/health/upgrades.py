"""Opens the health monitors that earlier releases stored, which averaged each reference tag's signal in blocks."""

import numpy as np

from ...schemas.packing import Unpacked, converted, layout
from ...schemas.state_table import StateTable
from .baseline import LINK
from .state import ANTENNA, REFERENCE

_WATCHED = ("<i4 present quiet", "<i8 quiet_since heard listened last_reference windows", "<f8 span usual_gap")
ANTENNA_1 = layout(*_WATCHED, "<i8 references", "<f8 level share")
ANTENNA_2 = layout(*_WATCHED, "<i8 references", "<f8 level share", "<i8 crossed_since swapped swapped_since")
REFERENCE_2 = layout(
    *_WATCHED, "<i4 label listed raised in_block", "<i8 blocks raised_since shifted_since", "<f8 usual_change"
)
BLOCK_2 = layout("<f4 total count level share copies")


def upgraded(stored: Unpacked) -> dict[str, np.ndarray]:
    """Its arrays. A tag's past is its baseline, and the open block stands for its rule until it is next heard."""
    antennas = stored.arrays["antennas"].view(ANTENNA_1 if stored.version == 1 else ANTENNA_2)
    tags = StateTable("tags", REFERENCE_2, cells=BLOCK_2).restore(stored)
    blocks = tags.grids["cells"]
    links = converted(blocks, LINK, centre="level", hearing="share")
    np.divide(blocks["total"], blocks["count"], out=links["centre"], where=blocks["count"] > 0)
    links["usual"] = tags.rows["usual_change"][:, None]
    tags.rows, tags.grids = converted(tags.rows, REFERENCE), {"links": links}
    return {"antennas": converted(antennas, ANTENNA), "own": np.zeros(0, np.uint8), **tags.stored()[1]}
