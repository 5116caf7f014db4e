"""Detects that a run's files come from several readers, when no file names its reader."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from itertools import combinations, pairwise
from typing import Any, BinaryIO, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from ...schemas.errors import InputError
from ...schemas.settings.site import Site
from ..decoding.validation import UNNAMED_READER
from .log import Log, reader_of_path
from .reading import read_any_format
from .text import TextFile

_R700 = re.compile(rb'"tagInventoryEvent"', re.IGNORECASE)
_END_READS = 100  # at each end of a file
_COPY_SHARE = 0.25  # two files that share more of those reads are copies of one stream
_MOST_COMPARED = 200  # files


class _Stream(NamedTuple):
    first: int
    last: int
    ends: frozenset[tuple[Any, ...]]
    """Its first and last reads, by which a copy is known."""


def with_readers_from_files(site: Site, files: Mapping[str, Callable[[], BinaryIO]]) -> Site:
    """The site, with `input.reader_from` set if the files can only be the streams of several Impinj R700s.

    An R700 names itself only if asked to, and writes one stream. So files that follow each other may be one reader's,
    but different files of the same minutes cannot be. `files` has a way to open each by its name.
    """
    listed = {name for rack in site.racks.values() for name in (*rack.readers, *rack.antennas)}
    is_relied_on = UNNAMED_READER in listed or any(entry.rack == UNNAMED_READER for entry in site.references)
    if len(files) < 2 or site.input.reader or site.input.reader_from or is_relied_on:
        return site
    streams = {}
    for name, open_file in files.items():
        if (stream := _unnamed_stream(name, open_file, site)) is None:
            return site
        streams[name] = stream
    pairs = combinations(list(streams.values())[:_MOST_COMPARED], 2)
    if any(len(one.ends & other.ends) > _COPY_SHARE * len(one.ends) for one, other in pairs):
        return site
    for source in ("file", "folder"):
        readers = defaultdict(list)
        for name, stream in streams.items():
            readers[reader_of_path(name, source)].append(stream[:2])
        if len(readers) > 1 and _run_side_by_side([sorted(spans) for spans in readers.values()]):
            return site.model_copy(update={"input": site.input.model_copy(update={"reader_from": source})})
    return site


def _run_side_by_side(readers: list[list[tuple[int, int]]]) -> bool:
    """Whether each reader's files follow each other, and all readers share most of the shortest one's time."""
    if any(later[0] < earlier[1] for spans in readers for earlier, later in pairwise(spans)):
        return False
    starts, ends = [spans[0][0] for spans in readers], [spans[-1][1] for spans in readers]
    return 2 * (min(ends) - max(starts)) > min(end - start for start, end in zip(starts, ends, strict=True))


def _unnamed_stream(name: str, open_file: Callable[[], BinaryIO], site: Site) -> _Stream | None:
    """None for any other file. Only a likely one is read to its end."""
    bounds: list[int] = []
    ends: list[pa.Table] = []
    try:
        with open_file() as file:
            head = TextFile(file, name, site.input.encoding, site.limits.record_bytes).head
            if not _R700.search(head) or b'"hostname"' in head:
                return None
            for decoded in read_any_format(file, Log(name, site, 0)):
                if len(reads := decoded.reads.select(["time", "reader", "antenna", "tag", "rssi"])):
                    if pc.unique(reads["reader"]).to_pylist() != [UNNAMED_READER]:
                        return None
                    bounds += [bound.as_py() for bound in pc.min_max(reads["time"].cast(pa.int64())).values()]
                    ends = [ends[0] if ends else reads[:_END_READS], reads[-_END_READS:]]
    except (InputError, OSError):  # the run itself will say so
        return None
    known = frozenset(tuple(read.values()) for part in ends for read in part.to_pylist())
    return _Stream(min(bounds), max(bounds), known) if bounds else None
