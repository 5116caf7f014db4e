import pickle
from dataclasses import replace

import pyarrow as pa

from rackloc.locator import localize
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


def outputs():
    return [Locator(rack, Site()).receive(own, 2**61) for rack, own in records(ROWS, Site()).by_rack()]


def test_racks_that_share_a_table_keep_their_own_words():
    together = Output()
    for output in outputs():
        together.extend(output)
    (table,) = together.predictions
    assert table.equals(pa.concat_tables(table for output in outputs() for table in output.predictions))
    assert set(table["predicted"].to_pylist()) >= {None, "dock bay 0", "yard bay 0"}


def test_rows_stay_in_order_whether_or_not_they_were_read_before():
    together, parts = Output(), outputs()
    assert parts[1].predictions
    for output in parts:
        together.extend(output)
    assert pa.concat_tables(together.predictions)["rack"].unique().to_pylist() == ["dock", "gate", "yard"]


def test_predictions_is_an_ordinary_field():
    tables = [localize(ROWS).predictions]
    assert (Output(tables).predictions is tables, Output().predictions, Output()) == (True, [], Output([]))
    for copied in (replace(outputs()[0]), pickle.loads(pickle.dumps(outputs()[0]))):
        assert copied.predictions == outputs()[0].predictions != []
