"""JSON Lines, and JSON that is laid out over many lines."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np
import orjson

from ...schemas.settings.input import Limits
from ...schemas.tables import Decoded
from ...schemas.values.problem import Problem
from ..decoding.heartbeats import gateway_named_by
from ..decoding.items import Objects
from ..decoding.objects import decode_json
from ..decoding.parsing import parse_json
from .log import Log
from .text import Block

ARRAY_LINE_BYTES = 1 << 28  # for a whole log on one line
_CHUNK_RECORDS = 50_000
_CHUNK_BYTES = 16 << 20  # as well, since a record may hold many reads
_TOKEN = re.compile(rb'"(?:[^"\\\n]++|\\.)*+"|[{}\n]')
_GATEWAY = re.compile(rb':\s*"(?:[Gg]ateway|GATEWAY)"')
_BETWEEN_RECORDS = b"[], \t\n"


def is_long_array(head: bytes) -> bool:
    """A whole log as one array on one line, as `json.dump` writes it. Its items are the records, not the line."""
    return re.match(rb"(?:\xef\xbb\xbf)?\[ ?\{[^\n]{250}", head) is not None and b"\n" not in head.rstrip()


def read_json(first: Block, blocks: Iterator[Block], log: Log, long_array: bool) -> Iterator[Decoded]:
    split = _objects if long_array or _is_document(first.data) else _lines
    records = split(chain([first], blocks), log.site.limits.record_bytes)
    gateway = None
    for lines, texts in _chunks(records):
        offsets = np.array(lines)
        objects = Objects(log.name, texts, offsets, log.untimed(offsets))
        if split is _objects:  # the arrays have been taken apart already, so their gateways are found here
            objects.gateways = [gateway := _gateway_in(text, log.site.limits) or gateway for text in texts]
        yield decode_json(objects, log.site)


def _chunks(records: Iterator[tuple[int, bytes]]) -> Iterator[tuple[list[int], list[bytes]]]:
    lines: list[int] = []
    texts: list[bytes] = []
    size = 0
    while some := list(islice(records, 100)):
        numbers, more = zip(*some, strict=True)
        lines += numbers
        texts += more
        size += sum(map(len, more))
        if len(lines) >= _CHUNK_RECORDS or size >= _CHUNK_BYTES:
            yield lines, texts
            lines, texts, size = [], [], 0
    if lines:
        yield lines, texts


def _gateway_in(text: bytes, limits: Limits) -> str | None:
    try:
        return gateway_named_by(parse_json(text, limits)) if _GATEWAY.search(text) else None
    except Problem:
        return None


def _is_document(data: bytes) -> bool:
    """Whether the records are an indented object, or the items of an array that runs over lines."""
    lines = [line.strip() for line in data[: 1 << 16].lstrip().split(b"\n")[:-1][:20] if line.strip()]
    if not lines or _is_json(lines[0]):
        return False
    return lines[0] in (b"[", b"{") or sum(map(_is_json, lines[1:])) * 2 <= len(lines) - 1


def _is_json(line: bytes) -> bool:
    try:
        return isinstance(orjson.loads(line), dict | list)
    except orjson.JSONDecodeError:
        return False


def _lines(blocks: Iterable[Block], largest: int) -> Iterator[tuple[int, bytes]]:
    for block in blocks:
        for number, line in enumerate(block.data.split(b"\n"), block.first_line):
            if (text := line.strip(b" \t\x1e")) and not text.startswith((b"#", b"//")):
                yield number, line if len(line) > largest else text.removesuffix(b",")


def _objects(blocks: Iterable[Block], largest: int) -> Iterator[tuple[int, bytes]]:
    """Each outermost `{...}` with the line that it starts on, and any loose text between them."""
    depth, held, first_line = 0, b"", 0
    for block in blocks:
        data, line, start = block.data, block.first_line, 0
        for token in _TOKEN.finditer(data):
            mark = token[0]
            if depth == 0 and mark in (b"{", b"\n"):
                loose = data[start : token.start()].strip(_BETWEEN_RECORDS)
                if loose and not loose.startswith((b"#", b"//")):
                    yield line, loose
                start, first_line = token.start(), line
            if mark == b"\n":
                line += 1
            elif mark == b"{":
                depth += 1
            elif mark == b"}" and depth:
                depth -= 1
                if depth == 0:
                    yield first_line, held + data[start : token.end()]
                    held, start = b"", token.end()
        if depth and len(held) <= largest:
            held += data[start:]
    if depth:
        yield first_line, held
