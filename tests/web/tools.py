"""A simulated hall whose tools have awkward names, replayed for real."""

import pyarrow as pa

from rackloc.model.simulator.drawing import write_list, write_site
from rackloc.model.simulator.hall import Hall
from tests.locator.answers.plant import rackloc
from tests.support import saved

HALL = Hall(seconds=200, assets=4, columns=2, rows=1, resting=4, one_reader=True, leaves_at=60)
GONE, AWAY, HOME, UNSEEN = '<script>alert("x")</script>', "=1+1", "מפתח 3/8 'a'", "../a/b?c#d"
NOTE = "<img src=x onerror=alert(1)>"


def replayed_tools(tmp_path_factory):
    """Shared by all tests, so not to be changed. `asset-4` is not in the register."""
    folder = tmp_path_factory.getbasetemp() / "replayed-tools"
    if not folder.exists():
        folder.mkdir()
        bays = [row["home"] for row in HALL.register()]
        rows = [
            ("asset-1", GONE, "wrench", bays[0], NOTE),
            ("spare", GONE, "", "", ""),
            ("asset-2", AWAY, "gauge", min(HALL.bays().keys() - {bays[1]}), ""),
            ("asset-3", HOME, "wrench", bays[2], ""),
            ("asset-9", UNSEEN, "gauge", bays[0], ""),
        ]
        register = [dict(zip(("tag", "name", "kind", "home", "<b>Note"), row, strict=True)) for row in rows]
        site = write_site(HALL, folder)
        site.write_text(f'time_zone = "Asia/Tokyo"\n{site.read_text()}')
        log, assets = saved(pa.concat_tables(HALL.tables()), folder / "log.parquet"), folder / "tools.csv"
        said = rackloc("replay", log, "--site", site, "--assets", write_list(register, assets), "--out", folder / "out")
        (folder / "said.txt").write_text(said)
    return folder / "out"
