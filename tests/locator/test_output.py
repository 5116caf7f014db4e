import pyarrow as pa

from rackloc.locator.output import Output
from rackloc.locator.rack import Locator
from rackloc.schemas.settings.site import Site
from tests.locator.racks import records
from tests.support import read

ROWS = [
    read(second, reader=rack, tag=f"{rack}-{tag}", location=f"{rack} bay {tag}" if tag < count else None)
    for rack, count in (("dock", 2), ("gate", 0), ("yard", 3))
    for second in range(30)
    for tag in range(4)
]


def test_racks_that_share_a_table_keep_their_own_words():
    together, apart = Output(), []
    for rack, own in records(ROWS, Site()).by_rack():
        together.extend(Locator(rack, Site()).receive_untabled(own, 2**61))
        apart += Locator(rack, Site()).receive(own, 2**61).predictions
    (table,) = together.tabled().tabled().predictions
    assert table.equals(pa.concat_tables(apart))
    assert set(table["predicted"].to_pylist()) >= {None, "dock bay 0", "yard bay 0"}
