"""The requests that the source makes of Kafka, apart from its logic, so that a simulated topic can stand in."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from kafka import TopicPartition
from kafka.errors import KafkaError, LogTruncationError, OffsetOutOfRangeError, UnsupportedVersionError, for_code
from kafka.protocol.consumer import OffsetForLeaderEpochRequest, OffsetSpec

from ...formats.messages.runs import Run
from ...schemas.errors import RacklocError
from ..kafka.cluster import Cluster, Topic, describe
from ..kafka.reading import RUN, read_in_runs, run_of

_TIMEOUT_MS = 5000


class End(NamedTuple):
    """A partition's end offsets. They differ while a transaction is open."""

    readable: int
    written: int
    epoch: int | None = None  # of its leader, if the broker says


class Fetched(NamedTuple):
    messages: Run
    next_offset: int  # past any transaction markers and compacted offsets
    epoch: int  # the leader epoch at the offset before that, or -1


class Unreadable(KafkaError):
    """A fault that is worth retrying."""


class Misplaced(KafkaError):
    """A fetch asked for an offset that is out of range, or that a truncation has removed."""


class InputTopic:
    """Any method may raise a `KafkaError`."""

    def __init__(self, cluster: Cluster, name: str) -> None:
        self.cluster, self.name = cluster, name
        self._admin: Any = None
        self._consumer: Any = None
        self._consumer_at: dict[int, int] = {}

    def describe(self) -> Topic:
        """Connects if need be, so it is called first."""
        try:
            self._admin = self._admin or self.cluster.admin()
            if self._consumer is None:
                self._consumer = self.cluster.consumer(fetch_max_wait_ms=20, max_partition_fetch_bytes=4 << 20)
                read_in_runs(self._consumer)
        except RacklocError as error:
            raise Unreadable(str(error)) from None
        if (topic := describe(self._admin, self.name)) is None:
            raise Unreadable("the topic does not exist")
        return topic

    def ends(self, offsets: Mapping[int, int]) -> dict[int, End]:
        """Of the partitions that have been read up to these offsets."""
        latest = dict.fromkeys(map(self._partition, offsets), OffsetSpec.LATEST)
        found = self._admin.list_partition_offsets(latest, timeout_ms=_TIMEOUT_MS) if latest else {}
        moved = [partition for partition, end in found.items() if end.offset != offsets[partition.partition]]
        readable = self._consumer.end_offsets(moved, _TIMEOUT_MS) if moved else {}
        return {
            partition.partition: End(min(readable.get(partition, end.offset), end.offset), end.offset, end.leader_epoch)
            for partition, end in found.items()
        }

    def oldest(self, number: int) -> int:
        partition = self._partition(number)
        return self._consumer.beginning_offsets([partition], _TIMEOUT_MS)[partition]

    def fetch(self, offsets: Mapping[int, int], wanted: Collection[int], most: int) -> dict[int, Fetched]:
        """Some committed messages of the `wanted` partitions, from their `offsets` on. It waits a moment at most."""
        consumer, known = self._consumer, self._consumer_at
        self._consumer_at = {}  # if this call fails, the next must seek
        if known.keys() != offsets.keys():
            consumer.assign([self._partition(number) for number in offsets])
        for number, offset in offsets.items():
            if known.get(number) != offset:
                consumer.seek(self._partition(number), offset)
            (consumer.resume if number in wanted else consumer.pause)(self._partition(number))
        try:
            polled, fetched = consumer.poll(100, max(most // RUN, 1)), {}
            for number in wanted:
                at = consumer._subscription.assignment[self._partition(number)].position  # the public call has no epoch
                messages = run_of(polled.get(self._partition(number), [])).between(offsets[number], at.offset)
                fetched[number] = Fetched(messages, at.offset, at.leader_epoch)
        except (OffsetOutOfRangeError, LogTruncationError) as error:
            raise Misplaced(str(error)) from None
        self._consumer_at = {**offsets, **{number: part.next_offset for number, part in fetched.items()}}
        return fetched

    def end_of_epoch(self, number: int, epoch: int) -> int | None:
        """Where the messages written under this leader epoch end now, if the broker knows.

        The client asks this only about the offset that it is at, and has no public way to ask about another.
        """
        (topic,) = self._admin.describe_topics([self.name])
        (leader,) = (each["leader_id"] for each in topic["partitions"] if each["partition_index"] == number)
        if leader < 0:
            raise Unreadable(f"its partition {number} has no leader")
        asked = OffsetForLeaderEpochRequest.OffsetForLeaderTopic
        partition = asked.OffsetForLeaderPartition(partition=number, current_leader_epoch=-1, leader_epoch=epoch)
        request = OffsetForLeaderEpochRequest(replica_id=-1, topics=[asked(topic=self.name, partitions=[partition])])
        manager = self._admin._manager

        async def ask() -> Any:
            return await manager.send(request, node_id=leader)

        try:
            answer = manager.run(ask).topics[0].partitions[0]
        except UnsupportedVersionError:
            return None
        if answer.error_code:
            raise for_code(answer.error_code)(f"its partition {number}")
        return answer.end_offset if answer.end_offset >= 0 else None

    def close(self) -> None:
        for client in filter(None, (self._admin, self._consumer)):
            client.close()

    def _partition(self, number: int) -> TopicPartition:
        return TopicPartition(self.name, number)
