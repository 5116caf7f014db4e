"""Names of readers, racks, antennas and locations."""

import re
import unicodedata

from .problem import NOT_TEXT, Problem, quote

NAME_CHARACTERS = 256
MISSING = frozenset({"", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "None", "\\N"})
"""How R, pandas, databases and spreadsheets write an empty cell."""
FORMULA_STARTS = ("=", "+", "-", "@")
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_WHOLE_FLOAT = re.compile(r"[0-9]+[.,]0+")


def trim(text: str) -> str:
    return text.strip().strip("\ufeff\u200b").strip()


def parse_name(text: str) -> str | None:
    """None for an empty cell."""
    if text.startswith(NOT_TEXT):
        raise Problem("bad_name", f"{quote(text)} is not a name")
    name = trim(text)
    if len(name) > NAME_CHARACTERS + len('=""'):
        raise _too_long(name)
    if name.startswith('="') and name.endswith('"'):  # how exports stop a spreadsheet from dropping zeros
        name = name[2:-1].strip()
    elif name.startswith("'") and name[1:].startswith(FORMULA_STARTS):
        name = name[1:]
    if len(name) > NAME_CHARACTERS:
        raise _too_long(name)
    if "\ufffd" in name:
        raise Problem(
            "bad_encoding",
            f"{quote(name)} has bytes that are not UTF-8: save the file as UTF-8, or name its code page "
            'in the site file, as in input.encoding = "cp1250"',
        )
    if _UNPRINTABLE.search(name):
        raise Problem("bad_name", f"{quote(name)} has a control character")
    return unicodedata.normalize("NFC", name) or None


def _too_long(name: str) -> Problem:
    return Problem("bad_name", f"{quote(name)} is longer than {NAME_CHARACTERS} characters")


def parse_label(text: str) -> str | None:
    """A location. `NULL` and its kin are empty, or every asset in such a file would be learned as a reference."""
    name = parse_name(text)
    return None if name in MISSING else name


def parse_antenna(text: str) -> str | None:
    """Port `1.0` is port `1`: pandas writes a column of integers that way once it has a gap."""
    name = parse_label(text)
    return name.rstrip("0")[:-1] if name and _WHOLE_FLOAT.fullmatch(name) else name
