"""Signal strengths as text."""

import re

from .names import MISSING, plain_digits
from .problem import Problem, quote

_NUMBER = re.compile(r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?|[+-]?inf(?:inity)?)\s*(?:dbm?)?")
_SPELLINGS = str.maketrans({"\u2212": "-", "\u2013": "-", ",": "."})
_ACCOUNTING = re.compile(r"\(([0-9.]+)\)|([0-9.]+)-")
_NAN = re.compile(r"[+-]?nan(?:\(\w*\))?|-")


def parse_number(text: str) -> float | None:
    """None for an empty cell. A comma is a decimal mark, since no signal strength has thousands."""
    plain = plain_digits(text)
    if plain in MISSING:
        return None
    plain = plain.lower().translate(_SPELLINGS).removeprefix("'")
    if _NAN.fullmatch(plain):
        return None
    if negative := _ACCOUNTING.fullmatch(plain):
        plain = "-" + (negative[1] or negative[2])
    if len(plain) < 400 and (match := _NUMBER.fullmatch(plain)):
        return float(match[1])
    raise Problem("bad_rssi", f"{quote(text)} is not a number")
