"""Names of readers, racks, antennas and locations."""

import re
import unicodedata

from .problem import NOT_TEXT, Problem, quote

NAME_CHARACTERS = 256
MISSING = frozenset({"", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "None", "\\N"})
"""How R, pandas, databases and spreadsheets write an empty cell."""
FORMULA_STARTS = ("=", "+", "-", "@")
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_KEPT_AS_TEXT = re.compile(r'="(\w[^"]*(?<! ))"')  # how exports stop a spreadsheet from dropping zeros
_BREAKS = re.compile(r"[\t\r\n]+")  # in a wrapped cell
_WHOLE_FLOAT = re.compile(r"[0-9]+[.,]0+")


def trim(text: str) -> str:
    """Fixed-width exports pad with NUL, and text copied from a page brings zero-width marks."""
    return text.strip().rstrip("\0").strip("\ufeff\u200b").strip()


def plain_digits(text: str) -> str:
    """Trimmed, and with full-width digits and signs as ASCII."""
    return trim(text if text.isascii() or len(text) > 100 else text.translate(_FULL_WIDTH))


def cell_text(text: str) -> str:
    """On one line, and without the marks that keep a cell as text in a spreadsheet."""
    text = trim(text)
    if text.startswith("'") and text[1:].startswith(FORMULA_STARTS):
        text = text[1:]
    if kept := _KEPT_AS_TEXT.fullmatch(text):
        text = kept[1]
    return _BREAKS.sub(" ", text)


def parse_name(text: str) -> str | None:
    """None for an empty cell."""
    if text.lstrip(" ").startswith(NOT_TEXT):
        raise Problem("bad_name", f"{quote(text)} is not a name")
    name = trim(text)
    if len(name) > NAME_CHARACTERS + len('=""'):
        raise _too_long(name)
    name = cell_text(name)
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
    """A location. `NULL` and the like count as empty, or every asset in such a file would become a reference."""
    name = parse_name(text)
    return None if name in MISSING else name


def parse_antenna(text: str) -> str | None:
    """Port `1.0` is port `1`: pandas writes a column of integers that way once it has a gap."""
    name = parse_label(text)
    if name and name.isdigit():
        return plain_digits(name)
    return name.rstrip("0")[:-1] if name and _WHOLE_FLOAT.fullmatch(name) else name
