"""Any text file, gzipped or not and in any encoding, as blocks of whole UTF-8 lines."""

import codecs
import gzip
import zlib
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import BinaryIO, NamedTuple, TypeVar

from ...schemas.errors import InputError
from ..decoding.encodings import Repair, detect_encoding

BLOCK_BYTES = 6 << 20
_GZIP_MAGIC = b"\x1f\x8b"
_PIECE_BYTES = 1 << 18
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or an Excel workbook: unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook: save the sheet as CSV",
    b"\x28\xb5\x2f\xfd": "compressed with zstd: unpack it, or use gzip",
    b"\xfd7zXZ": "compressed with xz: unpack it, or use gzip",
    b"BZh9": "compressed with bzip2: unpack it, or use gzip",
    b"%PDF-": "a PDF, not a table",
    b"SQLite format": "an SQLite database: export the table as CSV",
}

T = TypeVar("T")


def in_chunks(parts: Iterable[T], enough: float, size: Callable[[T], float]) -> Iterator[list[T]]:
    """Consecutive parts, gathered until their sizes add up to `enough`. The last chunk may be smaller."""
    chunk: list[T] = []
    total = 0.0
    for part in parts:
        chunk.append(part)
        total += size(part)
        if total >= enough:
            yield chunk
            chunk, total = [], 0.0
    if chunk:
        yield chunk


def refuse_other_formats(head: bytes, name: str) -> None:
    for magic, what in _OTHER_FORMATS.items():
        if head.startswith(magic):
            raise InputError(f"{name}: it is {what}")
    if head[257:262] == b"ustar":
        raise InputError(f"{name}: it is a tar archive: unpack it")


class Block(NamedTuple):
    first_line: int
    data: bytes
    """Valid UTF-8. Every line ends in a line feed, and there are no carriage returns."""


class TextFile:
    """Read once. If the gzip data breaks off, `damage` says why and `remainder` is the unfinished line."""

    def __init__(self, stream: BinaryIO, name: str, legacy_encoding: str | None, line_bytes: int) -> None:
        self.name = name
        self.damage: str | None = None
        self.remainder = b""
        self.next_line = 1
        self._legacy_encoding = legacy_encoding
        self.line_bytes = line_bytes
        self._repair = Repair(name, legacy_encoding)
        stream.seek(0)
        self.is_zipped = stream.read(2) == _GZIP_MAGIC
        stream.seek(0)
        pieces = self._gunzipped(stream) if self.is_zipped else iter(lambda: stream.read(_PIECE_BYTES), b"")
        self._pieces = map(b"".join, in_chunks(pieces, _PIECE_BYTES, len))
        self.head = next(self._pieces, b"")

    def raw(self) -> Iterator[bytes]:
        """The bytes, gunzipped but not decoded."""
        return chain([self.head], self._pieces)

    def blocks(self) -> Iterator[Block]:
        return (self._block(b"".join(chunk)) for chunk in in_chunks(self._whole_lines(), BLOCK_BYTES, len))

    def _whole_lines(self) -> Iterator[bytes]:
        """A line over `line_bytes` is cut short to bound the memory, but stays long enough to be rejected."""
        rest = bytearray()
        for piece in self._utf8():
            if end := piece.rfind(b"\n") + 1:
                yield b"".join([rest, memoryview(piece)[:end]])
                rest.clear()
            if len(rest) <= self.line_bytes + 1:
                rest += piece[end:]
        if self.damage:
            self.remainder = bytes(rest)
        elif rest := rest.rstrip(b"\x1a"):  # DOS's end-of-file mark
            yield bytes(rest) + b"\n"

    def _gunzipped(self, stream: BinaryIO) -> Iterator[bytes]:
        try:
            with gzip.GzipFile(fileobj=stream, mode="rb") as file:
                yield from iter(lambda: file.read1(_PIECE_BYTES), b"")  # `read` drops what it has if it meets damage
        except EOFError:
            self.damage = "the gzip file is cut short here, and the rest is lost"
        except (gzip.BadGzipFile, zlib.error) as error:
            self.damage = f"the gzip file is damaged at or before this line ({error})"

    def _utf8(self) -> Iterator[bytes]:
        encoding = detect_encoding(self.head, self._legacy_encoding)
        pieces = self.raw()
        if encoding not in ("utf-8", "utf-8-sig"):
            pieces = self._transcode(pieces, encoding)
        first = next(pieces, b"")
        while first.startswith(codecs.BOM_UTF8):
            first = first.removeprefix(codecs.BOM_UTF8)
        only_returns = first.count(b"\r") > 2 * first.count(b"\n")  # the line ending of old Macs
        for piece in chain([first], pieces):
            yield piece.replace(b"\r", b"\n") if only_returns else piece

    def _transcode(self, pieces: Iterator[bytes], encoding: str) -> Iterator[bytes]:
        try:
            for text in codecs.iterdecode(pieces, encoding, "replace"):
                yield text.encode("utf-8", "replace")
        except UnicodeError as error:
            raise InputError(f"{self.name}: it is not {encoding} text ({error})") from None

    def _block(self, data: bytes) -> Block:
        if b"\r" in data:
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b" ")
        if not data.isascii():
            try:
                data.decode()
            except UnicodeDecodeError:
                data = "\n".join(map(self._repair, data.split(b"\n"))).encode("utf-8", "replace")
            data = data.replace(b"\n" + codecs.BOM_UTF8, b"\n")  # where files were joined
        block = Block(self.next_line, data)
        self.next_line += data.count(b"\n")
        return block
