"""One spelling for each EPC, and the spellings of a MAC address."""

import base64
import re
from collections.abc import Callable, Container, Sequence
from functools import lru_cache
from string import hexdigits

from .names import parse_label
from .problem import Problem, quote

_BYTES_LITERAL = re.compile(r"""b['"\u2018\u2019]([0-9A-Za-z+/=_-]+)['"\u2019]""")
_HEX = re.compile(r"(?:0[xX])?((?:[0-9a-fA-F]{2}){4,})")
_GROUPED_HEX = re.compile(r"([0-9a-fA-F]{2}|[0-9a-fA-F]{4}|[0-9a-fA-F]{8})([ :-])[0-9a-fA-F :-]+")
_MAC = re.compile(
    r"(?:XX){6}|(?:XX){8}|XX([:. -])XX(?:\1XX){4}(?:(?:\1XX){2})?|XXXX([:. -])XXXX\2XXXX".replace("X", "[0-9a-fA-F]")
)
_MAC_MARKS = ":-. "
_BASE64 = re.compile(r"(?:[\w+/-]{4})*(?:[\w+/-]{2}==|[\w+/-]{3}=)?", re.ASCII)
_ROUNDED = re.compile(r"[0-9](?:[.,][0-9]+)?[eE]\+[0-9]+")
_LOWER_RUNS = re.compile(r"[A-Z]?[a-z]+")
_WORD = re.compile(r"(?=.*[aeiouy])(?!.*[^aeiouy]{5}).{2,}", re.IGNORECASE)
_EPC_96_DIGITS = 24
_EPC_HEADERS = frozenset({0x00, 0xE2, *range(0x2C, 0x42)})  # blank, a chip maker's default, and GS1's schemes


def base64_to_hex(text: str) -> str | None:
    """None unless the text is base64, of either alphabet, for a whole number of 16-bit words."""
    if not _BASE64.fullmatch(text):
        return None
    data = base64.b64decode(text, altchars=b"-_") if "-" in text or "_" in text else base64.b64decode(text)
    return data.hex().upper() if data and len(data) % 2 == 0 else None


def _reads_as_words(text: str, header: int) -> bool:
    """Tell a name of 16 characters from a 96-bit EPC in base64, which has no padding to give it away."""
    if "AAAA" in text:  # a run of zero bytes
        return False
    runs = _LOWER_RUNS.findall(text)
    if not runs or text == text.lower():
        return True
    words = [run for run in runs if _WORD.fullmatch(run)]
    longest = max(map(len, words), default=0)
    separators = text.count("-") + text.count("_")
    if separators >= 2 or (separators and longest >= 4):
        return True
    if header in _EPC_HEADERS:
        return len(words) == len(runs) and longest >= 4
    return longest >= 4 or len(words) == len(runs)


def _hex(text: str) -> str | None:
    if grouped := _GROUPED_HEX.fullmatch(text):
        groups = text.split(grouped[2])
        if {len(group) for group in groups} == {len(grouped[1])} and len("".join(groups)) >= _EPC_96_DIGITS:
            text = "".join(groups)
    match = _HEX.fullmatch(text)
    return match[1].upper() if match else None


def normalise_tag(text: str) -> str:
    """An EPC in hex, base64 or `b'...'` becomes upper-case hex. Any other name stays as it is.

    >>> [normalise_tag(tag) for tag in ("b'3034f8b2'", "MDT4sg==", "00000343", "trolley-a")]
    ['3034F8B2', '3034F8B2', '00000343', 'trolley-a']
    """
    text = text.strip()
    if literal := _BYTES_LITERAL.fullmatch(text):
        text = literal[1]
    elif text.startswith("'") and _HEX.fullmatch(text[1:]):  # a spreadsheet's mark for text
        text = text[1:]
    if epc := _hex(text):
        return epc
    if text.endswith("=") and len(text) >= 8:
        return base64_to_hex(text) or text
    if len(text) == 16 and (epc := base64_to_hex(text)) and not _reads_as_words(text, int(epc[:2], 16)):
        return epc
    return text


def mac_digits(text: str) -> str | None:
    """The upper-case hex of a 48-bit or 64-bit address. None for any other text."""
    return "".join(filter(str.isalnum, text)).upper() if _MAC.fullmatch(text) else None


def spellings(text: str) -> list[str]:
    """The text as it stands, and then every form under which input may have stored that tag."""
    tag = normalise_tag(text)
    forms = [text, tag]
    if digits := mac_digits(tag):
        pairs, fours = (re.findall("." * size, digits) for size in (2, 4))
        written = [digits, *(mark.join(groups) for groups in (pairs, fours) for mark in _MAC_MARKS)]
        forms += [form for upper in written for form in (upper, upper.lower())]
    return [form for form in dict.fromkeys([*forms, base64_to_hex(text)]) if form]


@lru_cache(maxsize=8)
def following(entries: Sequence[str] | None) -> Callable[[str], bool]:
    """The test that a list of tags and prefixes stands for. Input stores an EPC in upper case, however it was written.

    >>> [following(("drill", "30ab*"))(tag) for tag in ("drill", "drill-2", "30AB0001")]
    [True, False, True]
    """
    if entries is None:
        return lambda tag: True
    tags = {form for entry in entries for form in spellings(entry)}
    written = [entry[:-1] for entry in entries if entry.endswith("*")]
    prefixes = (*written, *(prefix.upper() for prefix in written if set(prefix) <= set(hexdigits)))
    return lambda tag: tag in tags or tag.startswith(prefixes)


def parse_tag(text: str, normalise: bool = True, known: Container[str] = (), is_base64: bool = False) -> str | None:
    """`known` holds the site's tags. Text that may be a name or base64 is read so as to match one of them."""
    name = parse_label(text)
    if name is None or not normalise:
        return name
    if _ROUNDED.fullmatch(name):
        raise Problem("bad_name", f"{quote(name)} is an EPC that was rounded as a number: save or send the EPC as text")
    tag = normalise_tag(name)
    if tag in known:
        return tag
    epc = base64_to_hex(name)
    if epc and (epc in known or (is_base64 and not (len(name) >= _EPC_96_DIGITS and _HEX.fullmatch(name)))):
        return epc
    return tag
