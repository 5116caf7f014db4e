"""Times as text, to microseconds since 1970 in UTC. Finer digits are cut off."""

import re
from datetime import UTC, datetime, timedelta, tzinfo
from decimal import Decimal
from typing import NamedTuple

from .names import MISSING, plain_digits
from .problem import Problem, quote

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MICROSECOND = timedelta(microseconds=1)
END_OF_TIME = (datetime(2200, 1, 1, tzinfo=UTC) - EPOCH) // MICROSECOND
NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_SPREADSHEET_DAYS_AT_EPOCH = 25569

_NUMBER = re.compile(r"[0-9]{1,20}(?:\.[0-9]{0,20})?(?P<exponent>[eE]\+?[0-9]{1,2})?")
_GROUPED = re.compile(r"[0-9]{1,3}([,.'\s])[0-9]{3}(?:\1[0-9]{3}){2,}(?:(?!\1)[.,][0-9]+)?")  # 1,741,964,966.5
_COMPACT = re.compile(r"(20[0-9]{6})([0-9]{6}(?:\.[0-9]+)?)")
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    spelling: number for number, name in enumerate(_MONTHS.split(), 1) for spelling in (name, name[:3], name[:4])
}
_WRITTEN = re.compile(
    r"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\ )?
    (?P<a>\d{1,4}|[a-z]{3,9})(?P<mark>[-/.\ ])\ ?(?P<b>\d{1,2}|[a-z]{3,9})(?:[-/.]|,?\ )\ ?(?P<c>\d{1,4})
    (?:(?:t|_|,?\ )(?P<hour>\d{1,2})[:.](?P<minute>\d\d|(?<=:)\d(?=:))
       (?:[:.](?P<second>\d\d|(?<=:)\d(?=:))(?:[.,](?P<fraction>\d+)|:(?P<milliseconds>\d{1,3}|\d{6}))?)?
       \ ?(?P<half>[ap]\.?m\.?)?
       \ ?(?P<zone>z|utc|gmt)?(?P<offset>[+-]\d\d?(?::?\d\d)?)?(?:\ utc)?)?""",
    re.VERBOSE | re.ASCII,
)
_SHORT_MILLISECONDS = re.compile(r":\d\d:\d\d:\d\d?(?!\d)")  # which `fromisoformat` may take for a fraction
_DAY_AND_MONTH = re.compile(r"\s*\d\d?[-/]\d\d?[-/]\d{2,4}(?!\d)")


class TimeRules(NamedTuple):
    zone: tzinfo = UTC
    day_first: bool | None = None
    unit: str = "auto"


def since_epoch(moment: datetime, zone: tzinfo = UTC) -> int:
    """In microseconds. `zone` applies if the time has none. An hour that happens twice is taken as its first pass."""
    return ((moment if moment.tzinfo else moment.replace(tzinfo=zone)) - EPOCH) // MICROSECOND


def epoch_unit(count: int | Decimal) -> str:
    """The unit of an epoch number, by its size."""
    return "s" if count < 10**11 else "ms" if count < 10**14 else "us" if count < 10**17 else "ns"


def has_day_and_month_in_either_order(text: str) -> bool:
    return _DAY_AND_MONTH.match(text) is not None


def refuse_spreadsheet_days(text: str, rules: TimeRules) -> None:
    """A spreadsheet's day numbers for the years 2009 to 2036 would pass for seconds on the first day of 1970."""
    if rules.unit == "auto" and re.fullmatch(r"\s*4[0-9]{4}(?:[.,][0-9]+)?\s*", text):
        raise Problem(
            "ambiguous_date",
            f"the time {quote(text)} could be a spreadsheet's day number or seconds: "
            'set input.time_unit to "excel" or "s" in the site file',
        )


def parse_time(text: str, rules: TimeRules) -> int | None:
    """None for an empty cell."""
    plain = plain_digits(text)
    if plain in MISSING:
        return None
    try:
        time = _parse(plain, rules) if len(plain) <= 64 else None
    except Problem:
        raise
    except (ValueError, OverflowError):
        time = None
    if time is None:
        raise Problem("bad_time", f"{quote(text)} is not a time: use ISO 8601 or an epoch number")
    if not 0 <= time < END_OF_TIME:
        raise Problem("bad_time", f"{quote(text)} is outside the years 1970 to 2199")
    return time


def _parse(text: str, rules: TimeRules) -> int | None:
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    if number := _NUMBER.fullmatch(text.replace(",", ".")):
        return _from_number(number, rules)
    if (text[4:5] == "-" or text[8:9] == "T") and not _SHORT_MILLISECONDS.search(text):
        try:
            return since_epoch(datetime.fromisoformat(text), rules.zone)
        except ValueError:
            pass
    written = _WRITTEN.fullmatch(" ".join(text.lower().split()))
    return _from_written(written, text, rules) if written else None


def _from_number(number: re.Match[str], rules: TimeRules) -> int:
    value = Decimal(number[0])
    if rules.unit == "excel":
        milliseconds = round((value - _SPREADSHEET_DAYS_AT_EPOCH) * 86_400_000)
        return since_epoch(datetime(1970, 1, 1) + timedelta(milliseconds=milliseconds), rules.zone)
    if rules.unit == "auto" and (compact := _COMPACT.fullmatch(number[0])):
        return since_epoch(datetime.fromisoformat(f"{compact[1]}T{compact[2]}"), rules.zone)
    unit = rules.unit if rules.unit != "auto" else epoch_unit(value)
    if number["exponent"] and len(value.as_tuple().digits) < 10:
        raise Problem("bad_time", f"{quote(number[0])} has lost its last digits: save the time as text or in full")
    numerator, denominator = value.as_integer_ratio()
    return numerator * NANOSECONDS[unit] // (denominator * 1000)


def _from_written(parts: re.Match[str], text: str, rules: TimeRules) -> int:
    hour = int(parts["hour"] or 0)
    if parts["half"]:
        if hour > 12:
            raise ValueError(text)
        hour = hour % 12 + (12 if parts["half"].startswith("p") else 0)
    zone = UTC if parts["zone"] else rules.zone
    if offset := parts["offset"]:
        digits = offset[1:].replace(":", "")
        digits = digits.zfill(2 if len(digits) <= 2 else 4)
        zone = datetime.fromisoformat(f"2000-01-01T00:00{offset[0]}{digits}").tzinfo or UTC
    digits = parts["fraction"] or (parts["milliseconds"] or "").zfill(3)  # after a colon they are a count: 7 is 007
    fraction = int(digits[:6].ljust(6, "0"))
    year, month, day = _date(parts, text, rules.day_first)
    return since_epoch(
        datetime(year, month, day, hour, int(parts["minute"] or 0), int(parts["second"] or 0), fraction), zone
    )


def _date(parts: re.Match[str], text: str, day_first: bool | None) -> tuple[int, int, int]:
    a, b, c = parts["a"], parts["b"], parts["c"]
    first, second = int(_MONTH_NUMBERS.get(a, a)), int(_MONTH_NUMBERS.get(b, b))
    if len(a) == 4 and a.isdigit():
        return first, second, int(c)
    if len(c) not in (2, 4):
        raise ValueError(text)
    year = int(c) if len(c) == 4 else 2000 + int(c)
    if a.isalpha() or b.isalpha():
        day_first = b.isalpha()
    elif day_first is None:
        if parts["mark"] != "." and first != second and min(first, second) > 0 and max(first, second) <= 12:
            raise Problem(
                "ambiguous_date",
                f"{quote(text)} could have its day or its month first: "
                "set input.day_first to true or false in the site file",
            )
        day_first = parts["mark"] == "." or first > 12
    return (year, second, first) if day_first else (year, first, second)
