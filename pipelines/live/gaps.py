"""Finds what a partition no longer holds: a start that retention has removed, or a tail that the broker has lost."""

from collections.abc import Callable
from typing import NamedTuple

from ...locator.data.records import logical_offset
from .folder import Cursor, JobFolder
from .input_topic import End, InputTopic, Unreadable
from .journal import Journal, Truncation

NO_LIMIT = logical_offset(0, 1)  # beyond every offset


class Gap(NamedTuple):
    """Offsets that retention removed before they were read, or that the broker lost afterwards."""

    code: str
    source: str
    first: int
    end: int

    @property
    def reason(self) -> str:
        offsets = f"offsets {self.first} to {self.end - 1}"
        if self.code == "offsets_removed":
            return f"{offsets} were removed from the topic before the job had read them"
        return f"the broker lost {offsets}, and any that followed them unread; the job reads on from {self.first}"


class Gaps:
    """`on_truncation` is called with the number of a partition whose tail is found to be lost."""

    def __init__(self, name: str, topic: InputTopic, journal: Journal, on_truncation: Callable[[int], None]) -> None:
        self.name, self.topic, self.journal, self.on_truncation = name, topic, journal, on_truncation
        self._compared: dict[int, int] = {}  # by partition, the last leader epoch whose log was compared with ours

    def skip_missing(self, cursors: dict[int, Cursor], ends: dict[int, End], *, misplaced: bool) -> list[Gap]:
        """Moves `cursors` over what the topic no longer holds. `misplaced`: the last fetch was out of range."""
        gaps = []
        for number, at in cursors.items():
            read, source = self.journal.partitions[number], source_of(self.name, number)
            furthest = max(read.end, at.logical_offset) - logical_offset(0, len(read.truncations))
            epoch = ends[number].epoch or 0
            has_new_leader = 0 <= read.epoch < epoch and epoch != self._compared.get(number)
            if misplaced or has_new_leader or ends[number].written < furthest:
                self._note_truncation(number, furthest, ends[number])
                self._compared[number] = epoch
            while at.offset >= self.intact_until(number, at):
                first, end = read.truncations[at.truncations]
                gaps += [Gap("offsets_lost", source, first, end)] if first < end else []
                at = Cursor(first, at.arrival, at.truncations + 1)
            if misplaced and (oldest := self.topic.oldest(number)) > at.offset:
                gaps.append(Gap("offsets_removed", source, at.offset, oldest))
                at = at._replace(offset=oldest)
            cursors[number] = at
        return gaps

    def intact_until(self, number: int, at: Cursor) -> int:
        """The offset at which the messages that follow a cursor were later replaced."""
        later = self.journal.partitions[number].truncations[at.truncations :]
        return min((truncation.first for truncation in later), default=NO_LIMIT)

    def find_truncation(self, number: int, epoch: int, end: End) -> bool:
        """Whether a fetch from this leader epoch shows that offsets which were read before now hold other messages."""
        read = self.journal.partitions[number]
        return epoch > read.epoch >= 0 and self._note_truncation(number, read.end_offset, end)

    def _note_truncation(self, number: int, furthest: int, end: End) -> bool:
        """Notes where the partition now differs from what was read up to the offset `furthest`, if it does."""
        read = self.journal.partitions[number]
        intact = self.topic.end_of_epoch(number, read.epoch) if read.epoch >= 0 else None
        if intact is None and end.written < furthest:  # retried, since a leader that has just come back looks the same
            raise Unreadable(replaced_topic(self.name, self.journal.folder))
        if intact is None or intact >= furthest:
            return False
        read.truncations.append(Truncation(intact, max(intact, read.taken)))
        read.taken = min(intact, read.taken)
        self.on_truncation(number)
        self.journal.record(0, {number: 0})
        return True


def source_of(topic: str, partition: int) -> str:
    return f"{topic}[{partition}]"


def replaced_topic(name: str, folder: JobFolder) -> str:
    return (
        f"the saved offsets in {folder.path} do not fit the topic {name}: it is another topic, was made anew, or lost "
        f"its newest messages. To keep the models, start on a new --out with --models {folder.path}"
    )
