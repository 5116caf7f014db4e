import pyarrow as pa

from rackloc.locator.rack.locator import Locator
from rackloc.locator.rack.output import Output
from rackloc.schemas.settings.site import Site
from tests.locator.racks import records
from tests.support import read

ROWS = [
    read(second, reader=rack, tag=f"{rack}-{tag}", location=f"{rack} bay {tag}" if tag < count else None)
    for rack, count in (("dock", 2), ("gate", 0), ("yard", 3))
    for second in range(30)
    for tag in range(4)
]


def test_racks_that_share_an_output_keep_their_own_words():
    together = Output()
    for rack, own in records(ROWS, Site()).by_rack():
        together.extend(Locator(rack, Site()).receive(own, 2**61))
    table = pa.concat_tables(together.predictions)
    assert all(row["tag"].startswith(row["rack"]) for row in table.to_pylist())
    assert all((row["predicted"] is None) == (row["confidence"] is None) for row in table.to_pylist())
    assert set(table["predicted"].to_pylist()) >= {None, "dock bay 0", "yard bay 0"}
