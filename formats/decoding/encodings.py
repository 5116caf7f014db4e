"""Finds a file's text encoding, and repairs lines that are not UTF-8."""

import codecs
import logging
import re

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
_ACCENTED = "àáâãäåæçèéêëíîïñóôõöøùúûüßœÀÁÂÄÅÆÇÈÉÊÍÑÓÖØÚÜ"
_SIGNS = "°µ€£§²³\xa0\xd7\u2013\u2014\u2018\u2019\u201c\u201d\u2026"
_WESTERN = re.compile(  # accented letters inside a word, or a lone sign: what Western European text looks like
    rf"(?<=[A-Za-z])[{_ACCENTED}]{{1,2}}(?![^\0-\x7f])|(?<![^\0-\x7f])[{_ACCENTED}]{{1,2}}(?=[A-Za-z])"
    rf"|(?<= )à(?= )|(?<![^\0-\x7f])[{_SIGNS}](?![^\0-\x7f])"
)


def detect_encoding(head: bytes, legacy: str | None) -> str:
    """What the start of a file shows. `legacy` is the setting, which never overrides a byte-order mark or UTF-8."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # UTF-16 with no mark: in mostly ASCII text, every other byte is zero.
    start = head[:400]
    pairs, even, odd = len(start) // 2, start[::2].count(0), start[1::2].count(0)
    if pairs >= 2 and max(even, odd) > pairs * 0.6 and min(even, odd) < pairs * 0.1:
        return "utf-16-le" if odd > even else "utf-16-be"
    if legacy:
        try:
            codecs.getincrementaldecoder("utf-8")().decode(head)
        except UnicodeDecodeError:
            return legacy
    return "utf-8"


class Repair:
    """Decodes the lines of one file that are not UTF-8. Bytes that make no sense become U+FFFD."""

    def __init__(self, name: str, legacy: str | None) -> None:
        self.name = name
        self.legacy = legacy
        self._warned = False

    def __call__(self, line: bytes) -> str:
        try:
            return line.decode()
        except UnicodeDecodeError:
            if self.legacy:
                return line.decode(self.legacy, "replace")
        text = line.decode("cp1252", "replace")
        if not _WESTERN.sub("", text).isascii():
            return line.decode("utf-8", "replace")
        if not self._warned:
            self._warned = True
            logging.getLogger("rackloc").warning(
                "%s is not UTF-8 and was read as Windows-1252. If its names look wrong, set input.encoding.", self.name
            )
        return text
