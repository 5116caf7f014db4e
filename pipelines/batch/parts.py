"""Gathers many racks' results into few files."""

import hashlib
from collections.abc import Iterator
from typing import Any

import apache_beam as beam
import orjson
import pyarrow as pa
from apache_beam.transforms.window import GlobalWindows
from apache_beam.utils.windowed_value import WindowedValue

from ...formats.files.sealed import parquet_of
from ...locator.rack.output import Output
from ...locator.storage.layout import DATASETS, MODELS
from .. import stores
from ..elements import Result
from . import progress

TALLIES = "tallies"  # the folder for the counts from which the summary is made
_FULL = 16 << 20  # bytes in memory, at which a dataset's rows are written
# A small table takes far more memory than its rows, so tables are joined after so many results, or so many rows.
_LOOSE, _LOOSE_ROWS = 500, 20_000


class Parts:
    """Writes into the folder `staging`. Its files' names sort in the order of writing."""

    def __init__(self, staging: str, name: str = "") -> None:
        self.staging, self.name = staging, name
        self.written: list[str] = []
        self._joined: dict[str, list[pa.Table]] = {dataset: [] for dataset in DATASETS}
        self._loose, self._results = Output(), 0
        self._sizes = dict.fromkeys(DATASETS, 0)
        self._tallies: list[dict[str, Any]] = []

    def add(self, result: Result) -> None:
        self.name = self.name or _name_after(result)
        self._loose.extend(result.output)
        self._results += 1
        rows = self._loose.counts["observations"] + self._loose.counts["rejected"]
        if result.of_shard or self._results >= _LOOSE or rows >= _LOOSE_ROWS:
            self._join()
        if result.snapshot:
            stores.write(f"{self.staging}/{MODELS}/{result.snapshot_name}", result.snapshot)
        counts = result.output.counts
        if result.notice:
            notes = [note._asdict() for note in result.notice.notes]
            self._tallies.append({"records": result.notice.records, "rejected": counts["rejected"], "notes": notes})
        elif result.summary and result.silence:
            self._tallies.append({"rack": result.rack, "summary": result.summary, "silence": result.silence.state()})
        else:
            progress.report("located", counts["used"] + counts["duplicates"] + counts["rejected"])

    def finish(self) -> list[str]:
        """Returns the paths of all that it has written, but for the snapshots."""
        self._join()
        for dataset in DATASETS:
            self._write_rows(dataset)
        if self._tallies:
            self._write(TALLIES, "json", orjson.dumps(self._tallies))
        return self.written

    def _join(self) -> None:
        for dataset, joined in self._joined.items():
            if tables := getattr(self._loose, dataset):
                joined.append(pa.concat_tables(tables).combine_chunks())
                self._sizes[dataset] += joined[-1].get_total_buffer_size()
                if self._sizes[dataset] >= _FULL:
                    self._write_rows(dataset)
        self._loose, self._results = Output(), 0

    def _write_rows(self, dataset: str) -> None:
        if tables := self._joined[dataset]:
            self._write(dataset, "parquet", parquet_of(pa.concat_tables(tables)))
        self._joined[dataset], self._sizes[dataset] = [], 0

    def _write(self, folder: str, suffix: str, data: bytes) -> None:
        """The hash keeps a second try, which may have gathered other results, from writing over the first."""
        name = f"{self.name}.{len(self.written):05d}.{hashlib.blake2b(data, digest_size=4).hexdigest()}.{suffix}"
        stores.write(path := f"{self.staging}/{folder}/{name}", data)
        self.written.append(path)


class WriteParts(beam.DoFn):
    """Gives out the paths that a bundle wrote. Those of a bundle that failed never come out, and so are not kept."""

    def __init__(self, staging: str) -> None:
        self.staging = staging

    def start_bundle(self) -> None:
        self.parts = Parts(self.staging)

    def process(self, result: Result) -> None:
        self.parts.add(result)

    def finish_bundle(self) -> Iterator[WindowedValue]:
        return map(GlobalWindows.windowed_value, self.parts.finish())


def _name_after(first: Result) -> str:
    """A name that is unique to a bundle, since no other bundle that succeeds begins with the same result."""
    if first.notice:
        return f"input-{first.notice.ticket}"
    return "part-" + hashlib.blake2b(first.snapshot_name.encode(), digest_size=8).hexdigest()
