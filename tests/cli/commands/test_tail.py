import pytest

from rackloc.cli.commands.tail import _in_words

PLACE = {"time": "T", "rack": "hall", "tag": "30AB", "location": None, "previous": "crib", "name": None, "door": None}
LINES = {
    "T  hall  30AB  departed from crib": PLACE | {"kind": "departed"},
    "T  hall  Saw 2 (30AB)  departed from crib by the door north": PLACE
    | {"kind": "departed", "name": "Saw 2", "door": "north"},
    "T  hall  30AB  arrived at dock by the door west": PLACE | {"kind": "arrived", "location": "dock", "door": "west"},
    "T  30AB  stale, last heard at S": {"time": "T", "tag": "30AB", "state": "stale", "last_heard": "S"},
}


@pytest.mark.parametrize("line", LINES)
def test_a_message_in_words(line):
    assert _in_words(LINES[line]) == line
