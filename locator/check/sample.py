"""A bounded part of a log, enough to judge its installation by."""

import zlib
from typing import Self

import numpy as np

from ...schemas.packing import pack, unpack
from ...schemas.settings.site import Site
from ...schemas.tables import UNTIMED
from ..data.columns import starts_of_runs
from ..data.records import NONE, Records

_ASSETS, _ASSET_RECORDS = 1_000, 16  # assets, and records of each: only to see whether they go on answering
_OPEN = np.iinfo(np.int64).max  # later than any time

Span = tuple[int, int]


class Sample:
    """The earliest records of every reference tag, `size` in all, and a few of some assets.

    So each tag has an unbroken stretch from all the readers that hear it, however the log is sorted or split.
    """

    def __init__(self, site: Site, size: int) -> None:
        self.site, self.size = site, size
        self.spans: dict[str, dict[str, Span]] = {}  # by rack and reader: the first and last time in the whole log
        self._parts: list[Records] = []
        self._fresh = 0  # records taken since the last trim
        # The time after which a tag has used up its share of the sample: for assets, and for reference tags.
        self._ends: tuple[dict[str, int], dict[str, int]] = ({}, {})
        self._last_asset = 2**32  # the assets with the lowest checksums are kept, and this is the highest of them

    def add(self, records: Records) -> None:
        """A door is not there to locate, so its reads are left out, unless they are of reference tags."""
        if self.site.doors and records.is_read.any():
            words, size = records.words, len(records.words)
            pairs, which = np.unique(records.reader.astype(np.int64) * size + records.antenna, return_inverse=True)
            at_door = np.array([bool(self.site.door_of(words[at // size], words[at % size])) for at in pairs.tolist()])
            is_listed = np.array([word in self.site.reference_tags for word in words])
            records = records.take(~(records.is_read & at_door[which]) | is_listed[records.tag])
        if not len(records):
            return
        pairs, which = np.unique(records.rack.astype(np.int64) << 32 | records.reader + 1, return_inverse=True)
        first, last = np.full(len(pairs), _OPEN), np.zeros(len(pairs), np.int64)
        np.minimum.at(first, which, records.time)
        np.maximum.at(last, which, records.time * (records.time < UNTIMED))
        for pair, *span in zip(pairs.tolist(), first.tolist(), last.tolist(), strict=True):
            rack, reader = records.words[pair >> 32], (pair & 0xFFFFFFFF) - 1
            if span[0] < UNTIMED:
                self._extend_span(rack, rack if reader == NONE else records.words[reader], *span)
        self._take(records)

    def merge(self, other: Self) -> None:
        for rack, readers in other.spans.items():
            for reader, span in readers.items():
                self._extend_span(rack, reader, *span)
        self._take(other.records())

    def records(self) -> Records:
        if self._fresh:
            self._trim()
        return Records.concat(self._parts)

    def cut_short(self, *, references: bool) -> set[str]:
        """The tags that may have more records than `records` gave."""
        return set(self._ends[references])

    def to_bytes(self) -> bytes:
        return pack("sample", 1, {"size": self.size, "spans": self.spans}, {"records": self.records().to_bytes()})

    @classmethod
    def from_bytes(cls, data: bytes, site: Site) -> Self:
        _, meta, arrays = unpack(data, "sample", 1)
        sample = cls(site, meta["size"])
        sample.spans, sample._parts = meta["spans"], [Records.from_bytes(arrays["records"].tobytes())]
        return sample

    def _extend_span(self, rack: str, reader: str, first: int, last: int) -> None:
        known = self.spans.setdefault(rack, {}).get(reader, (first, last))
        self.spans[rack][reader] = min(first, known[0]), max(last, known[1])

    def _is_reference(self, records: Records) -> np.ndarray:
        listed = np.array([word in self.site.reference_tags for word in records.words], bool)
        return listed[records.tag] | (records.location != NONE)

    def _take(self, records: Records) -> None:
        """Keep the records that the last trim has not already ruled out."""
        assets, references = self._ends
        ends = [
            (assets.get(word, _OPEN) if _checksum(word) <= self._last_asset else 0, references.get(word, _OPEN))
            for word in records.words
        ]
        if len(records):
            wanted = records.time < np.array(ends)[records.tag, self._is_reference(records).view(np.uint8)]
            if count := np.count_nonzero(wanted):
                self._parts.append(records.take(wanted))
                self._fresh += int(count)
        if self._fresh > self.size:
            self._trim()

    def _trim(self) -> None:
        """Cut each tag down to its quota of earliest records."""
        records = Records.concat(self._parts)
        is_reference = self._is_reference(records)
        order = np.lexsort((records.time, records.tag, is_reference))
        starts = np.flatnonzero(starts_of_runs(is_reference[order], records.tag[order]))
        counts, of_reference = np.diff(np.r_[starts, len(order)]), is_reference[order[starts]]
        tags = [records.words[code] for code in records.tag[order[starts]].tolist()]
        checksums = np.array(list(map(_checksum, tags)))
        if np.count_nonzero(~of_reference) >= _ASSETS:
            self._last_asset = int(np.sort(checksums[~of_reference])[_ASSETS - 1])
        share = max(self.size // max(int(np.count_nonzero(of_reference)), 1), 1)
        quotas = np.where(of_reference, share, _ASSET_RECORDS * (checksums <= self._last_asset))
        self._ends = ({}, {})
        for at in np.flatnonzero((counts >= quotas) & (quotas > 0)).tolist():
            self._ends[int(of_reference[at])][tags[at]] = int(records.time[order[starts[at] + quotas[at] - 1]])
        kept = np.arange(len(order)) < np.repeat(starts + quotas, counts)
        self._parts = [Records.from_bytes(records.take(order[kept]).to_bytes())]  # which drops the unused words
        self._fresh = 0


def _checksum(tag: str) -> int:
    return zlib.crc32(tag.encode())
