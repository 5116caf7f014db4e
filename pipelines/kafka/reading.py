"""Reads messages a batch at a time, since kafka-python spends far longer on each one than rackloc does.

The client still does all that concerns a batch: checksums, compression and transactions. It has no public way to give
whole ones, which is a reason for the exact pin on it.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby
from types import SimpleNamespace
from typing import Any

import numpy as np
from kafka.consumer.fetcher import Fetcher
from kafka.errors import CorruptRecordError
from kafka.record.default_records import DefaultRecord, DefaultRecordBatch

from ...formats.messages.runs import Run

RUN = 64  # the most messages in one of the records that a consumer polls


def read_in_runs(consumer: Any) -> None:
    """From now on, the value of each record that it polls is a `Run` of several messages. `run_of` joins them."""
    consumer._fetcher.PartitionRecords = _PartitionRecords


def run_of(records: Sequence[Any]) -> Run:
    """The messages of polled records. The first may lie before the offset that the consumer was at."""
    runs = []
    for are_runs, group in groupby(records, lambda record: type(record.value) is Run):
        if are_runs:
            runs += [record.value for record in group]
        else:  # Kafka's older formats
            offsets, times, keys, values = zip(
                *((r.offset, r.timestamp or 0, r.key, r.value) for r in group), strict=True
            )
            runs.append(Run(np.array(offsets, np.int64), np.array(times, np.int64), list(keys), list(values)))
    return Run.joined(runs)


class _PartitionRecords(Fetcher.PartitionRecords):
    def _unpack_records(self, partition: Any, records: Any, *deserializers: Any) -> Any:
        def next_batch() -> Any:
            batch = records.next_batch()
            if type(batch) is DefaultRecordBatch and not batch.is_control_batch:
                batch.__class__ = _Batch
            return batch

        return super()._unpack_records(partition, SimpleNamespace(next_batch=next_batch), *deserializers)


class _Batch(DefaultRecordBatch):
    __slots__ = ()

    def __iter__(self) -> Iterator[Any]:
        self._maybe_uncompress()
        data, count = bytes(self._buffer[self._pos :]), self._num_records
        try:
            whole = Run.from_batch(data, count, self.base_offset, self.first_timestamp)
        except ValueError as error:
            raise CorruptRecordError(f"the batch at offset {self.base_offset} is damaged: {error}") from None
        if self.timestamp_type == self.LOG_APPEND_TIME:
            whole.timestamps[:] = self.max_timestamp
        for start in range(0, count, RUN):
            run = whole.rows(start, start + RUN) if count > RUN else whole
            yield DefaultRecord(0, run.offsets.item(-1), run.timestamps.item(-1), self.timestamp_type, None, run, [])
