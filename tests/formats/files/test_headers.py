"""Tables with no antenna, no header, two separators or several times."""

from datetime import timedelta

import pytest

from rackloc.locator.check.rejections import duplicates_warning
from rackloc.schemas.errors import InputError
from tests.formats.gateways import BOTH, DRILL, GATEWAY, ISO, SAW, SECONDS
from tests.formats.logs import EPC, HEADER, NOON, line, notes, read, reads_of, refusals, rows

ROWS = f"{ISO},{GATEWAY},d4:ab:00:00:00:11,-58,1,3,4\n{ISO},{GATEWAY},{SAW},-83,1,1,2\n"
POSITIONS = {"time": 1, "reader": 2, "tag": 3, "rssi": 4}


@pytest.mark.parametrize(
    "names", ["gateway,tag", "Gateway MAC,MAC", "receiver,Beacon ID", "device_id,mac_address", "scanner,device"]
)
def test_a_reader_with_no_antenna_column_has_one_antenna(names):
    decoded = read(f"time,{names},rssi,a,b,c\n{ROWS}")
    assert reads_of(decoded) == BOTH
    assert "each reader has one antenna" in notes(decoded)["columns"].text


def test_a_calibration_beside_the_rssi_is_no_antenna():
    assert reads_of(read(f"time,gateway,tag,rssi,rssi_at_1m,rssi_var,c\n{ROWS}")) == BOTH
    assert rows(read("time,tag,rssi,rssi_left\n1,a,-50,-60\n").observations, "rss_left") == [(-60,)]


def test_an_rfid_log_with_no_antenna_gets_a_warning():
    assert notes(read(f"time,epc,rssi,Kanal\n{ISO},{EPC},-50,2\n"))["doubtful_columns"].warning


def test_the_usual_names_leave_a_gateways_names_unused():
    decoded = read(f"time,gw_mac,mac,antenna,tag,rssi\n{ISO},{GATEWAY},{SAW},2,d4:ab:00:00:00:11,-50\n")
    assert reads_of(decoded) == [(NOON, "reader", "2", "d4:ab:00:00:00:11", -50)]
    assert "input.reader" in notes(decoded)["unnamed_reader"].text


@pytest.mark.parametrize(
    "above",
    ["", "# a walk\n", "Walk 7\n\n", "Zeit,Box,Ding,Pegel,x,y,z\n", "Walk\na,b,c,d,,,\n", "Walk,,,,,,\n,,,,,,\n"],
)
@pytest.mark.parametrize("delimiter", ",;\t ")
def test_columns_by_position(above, delimiter):
    decoded = read((above + ROWS).replace(",", delimiter), input={"columns": POSITIONS})
    assert (reads_of(decoded), refusals(decoded)) == (BOTH, [])
    assert decoded.reads["position"][0].as_py() == above.count("\n") + 1


def test_a_position_beside_names():
    assert reads_of(read(f"time,gateway,tag,Pegel,x,y,z\n{ROWS}", input={"columns": {"rssi": 4}})) == BOTH


def test_a_header_that_is_enough_overrides_positions():
    assert reads_of(read(HEADER + line(), input={"columns": POSITIONS})) == [(NOON, "dock", "1", "trolley-a", -50)]
    columns = {"time": 0, "reader": 1, "tag": 2, "rssi": 3}
    assert reads_of(read(f"0,1,2,3,4,5,6\n{ROWS}", input={"columns": columns})) == BOTH


def test_a_bad_first_row_is_no_header():
    decoded = read(f"{ISO},cut\n{ROWS}", input={"columns": POSITIONS})
    assert (reads_of(decoded), refusals(decoded)) == (BOTH, [("log.csv:1", "bad_row")])


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({}, "positions as in `time = 1`"),
        (POSITIONS | {"time": 0}, "the first column is 1"),
        ({"tag": 3, "rssi": 4}, "position of the time"),
        (POSITIONS | {"rssi": 12}, "no row has 12 columns"),
    ],
)
def test_wrong_positions_are_explained(columns, words):
    with pytest.raises(InputError, match=words):
        read(ROWS, input={"columns": columns})


@pytest.mark.parametrize(("head", "body"), [(", ", ";"), (";", "\t"), ("\t", "|"), (" ", ";"), (",", " ")])
@pytest.mark.parametrize("mark", ["", "// "])
def test_rows_with_another_separator_than_their_header(head, body, mark):
    text = mark + HEADER.replace(",", head) + line(rssi=-50.5).replace(",", body).replace(".5", ",5")
    decoded = read(text * 2)
    assert (reads_of(decoded), refusals(decoded)) == ([(NOON, "dock", "1", "trolley-a", -50.5)] * 2, [])


def timed(names, times, **settings):
    log = f"{names},antenna,tag,rssi\n" + "".join(f"{times(n)},1,a,-50\n" for n in range(4))
    decoded = read(log, **settings)
    return [(time - NOON) / timedelta(milliseconds=1) for time in decoded.reads["time"].to_pylist()], notes(decoded)


@pytest.mark.parametrize(
    ("names", "times", "taken"),
    [
        ("timestamp,first_seen", lambda n: f"2025-03-14 05:00:01,{SECONDS}{n}00000", "first_seen"),
        ("time,timestamp_ms", lambda n: f"2025-03-14 12:00:00.000,{SECONDS}{n}00", "timestamp_ms"),
        ("time,last_seen", lambda n: f"{SECONDS}.987,{SECONDS}.{n}", "last_seen"),
        ("time,first_seen", lambda n: f"{SECONDS}.{n},{SECONDS - 5}123456", "time"),
        ("time,ts", lambda n: f"{SECONDS}.{n},{SECONDS}.{n}12345", "time"),
    ],
)
def test_the_readers_finest_time_is_taken_and_named(names, times, taken):
    milliseconds, said = timed(names, times)
    assert milliseconds == [0, 100, 200, 300]
    assert f"taken from '{taken}', not" in said["time_column"].text


def test_a_coarse_time_stands_if_it_is_mapped_or_the_finer_is_of_another_day():
    mapped = {"columns": {"time": "time"}}
    assert timed("time,first_seen", lambda n: f"{ISO},{SECONDS}.{n}", input=mapped)[0] == [0] * 4
    assert timed("time,first_seen", lambda n: f"{ISO},946684800.{n}")[0] == [0] * 4


def test_one_bad_cell_does_not_change_the_choice_of_time():
    assert timed("time,first_seen", lambda n: f"{ISO},{SECONDS}.{n}" if n else f"{ISO},NA")[0] == [100, 200, 300]


def test_many_duplicates_get_a_warning_and_a_few_do_not():
    assert "2 records of 3 (67%)" in duplicates_warning(1, 2)
    assert [duplicates_warning(*counts) for counts in ((0, 0), (1, 1), (950, 50))] == [None] * 3


def test_an_rssi_of_0_is_no_signal_in_a_read():
    log = HEADER + line(rssi=0) + line(rssi="-0.0")
    assert rows(read(log).rejected, "code") == [("missing_field",)] * 2
    assert len(read(log, input={"rssi_range": [0, 255]}).reads) == 2
    assert rows(read("tag,rss_1\na,0\n").observations, "rss_1") == [(0,)]


MACS = [DRILL, DRILL.lower(), "D4:AB:00:00:00:11", "d4-ab-00-00-00-11", "d4ab.0000.0011", "D4:ab:00:00:00:11"]


@pytest.mark.parametrize("listed", MACS)
def test_a_mac_in_any_spelling_takes_the_reference_lists(listed):
    stored = DRILL if listed == DRILL.lower() else listed
    for header in (HEADER, HEADER.replace("antenna", "channel")):
        decoded = read(header + "".join(line(tag=tag) for tag in MACS), references={listed: "bench"})
        assert decoded.reads["tag"].to_pylist() == [stored] * len(MACS)


def test_spellings_that_are_listed_apart_stay_apart():
    log = HEADER + "".join(line(tag=tag) for tag in MACS[2:4])
    assert read(log, references={MACS[2]: "a", MACS[3]: "b"}).reads["tag"].to_pylist() == MACS[2:4]
    assert read(log, references={DRILL: "a"}, input={"normalise_tags": False}).reads["tag"].to_pylist() == MACS[2:4]
