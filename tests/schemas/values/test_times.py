from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from rackloc.schemas.values.problem import Problem
from rackloc.schemas.values.times import TimeRules, parse_time, since_epoch

BERLIN = TimeRules(ZoneInfo("Europe/Berlin"))


def utc(*parts):
    return since_epoch(datetime(*parts, tzinfo=UTC))


@pytest.mark.parametrize(
    "text",
    [
        "2025-03-14T15:09:26.5Z",
        "2025-03-14t15:09:26.5z",
        " 2025-03-14 15:09:26,500 ",
        "2025-03-14T10:09:26.5000009-05:00",
        "2025-03-14T17:09:26.500+0200",
        "2025-03-14 16:09:26.5 +01",
        "2025-03-14 15:09:26.500 UTC",
        "20250314T150926.5",
        "20250314150926.5",
        "2025/3/14 15:09:26.5",
        "14/03/2025 15:09:26.5",
        "3/14/25 3:09:26.5 PM",
        "3/14/2025, 3:09:26.5\u202fPM",
        "14.03.2025 15:09:26,5",
        "14-Mar-2025 15:09:26.5",
        "Friday, March 14, 2025 15:09:26.5 GMT",
        "1741964966.5",
        "1741964966,5",
        "1,741,964,966.5",
        "1.741.964.966,5",
        "1.741.964.966.500",
        "1.7419649665e9",
        "1741964966500",
        "1741964966500000",
        "1741964966500000999",
    ],
)
def test_spellings_of_one_moment(text):
    assert parse_time(text, TimeRules()) == utc(2025, 3, 14, 15, 9, 26, 500_000)


@pytest.mark.parametrize(
    ("text", "rules", "expected"),
    [
        pytest.param("2000-01-01T00:00:00Z", TimeRules(), utc(2000, 1, 1), id="a reset clock"),
        pytest.param("2099-07-01 02:00", BERLIN, utc(2099, 7, 1), id="summer time in 2099"),
        pytest.param("2025-01-01 01:00", BERLIN, utc(2025, 1, 1), id="winter time"),
        pytest.param("2025-01-01T01:00Z", BERLIN, utc(2025, 1, 1, 1), id="its own zone wins"),
        pytest.param("2025-10-26 02:30", BERLIN, utc(2025, 10, 26, 0, 30), id="the repeated hour"),
        pytest.param("2025-03-30 02:30", BERLIN, utc(2025, 3, 30, 1, 30), id="the skipped hour"),
        pytest.param("01/02/2025 12:00 AM", TimeRules(day_first=True), utc(2025, 2, 1), id="day first"),
        pytest.param("01/02/2025 12:00 PM", TimeRules(day_first=False), utc(2025, 1, 2, 12), id="month first"),
        pytest.param("02/02/2025", TimeRules(), utc(2025, 2, 2), id="either order gives the same"),
        pytest.param("01.02.2025", TimeRules(), utc(2025, 2, 1), id="dots put the day first"),
        pytest.param("1500", TimeRules(unit="ms"), 1_500_000, id="a stated unit"),
        pytest.param("45730.5", BERLIN._replace(unit="excel"), utc(2025, 3, 14, 11), id="spreadsheet days"),
        pytest.param("NULL", TimeRules(), None, id="empty"),
    ],
)
def test_rules(text, rules, expected):
    assert parse_time(text, rules) == expected


@pytest.mark.parametrize(
    ("text", "rules", "code", "words"),
    [
        ("01/02/2025 10:00", TimeRules(), "ambiguous_date", "input.day_first"),
        ("13/02/2025 10:00", TimeRules(day_first=False), "bad_time", "not a time"),
        ("2025-02-30T00:00:00Z", TimeRules(), "bad_time", "not a time"),
        ("2025-03-14 10:00:00 CST", TimeRules(), "bad_time", "not a time"),
        ("09:26.5", TimeRules(), "bad_time", "not a time"),
        ("1.74196E+12", TimeRules(), "bad_time", "lost its last digits"),
        ("1969-12-31T23:59:59Z", TimeRules(), "bad_time", "1970 to 2199"),
        ("9999-12-31T23:59:59Z", TimeRules(), "bad_time", "1970 to 2199"),
    ],
)
def test_refusals(text, rules, code, words):
    with pytest.raises(Problem, match=words) as caught:
        parse_time(text, rules)
    assert caught.value.code == code


@pytest.mark.parametrize("date", ["14/3/2025", "2025-03-14"])
@pytest.mark.parametrize(("clock", "milliseconds"), [("12:00:03:943", 3943), ("12:0:3:43", 3043), ("12:00:03:7", 3007)])
def test_milliseconds_after_a_colon_are_a_count(date, clock, milliseconds):
    assert parse_time(f"{date} {clock}", TimeRules()) == 1_741_953_600_000_000 + milliseconds * 1000
