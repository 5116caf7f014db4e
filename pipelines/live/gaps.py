"""Finds what a partition no longer holds: a start that retention has removed, or a tail that the broker has lost."""

from collections.abc import Callable
from typing import NamedTuple

from ...locator.data.records import logical_offset
from .folder import JobFolder, Position
from .input_topic import End, InputTopic, Unreadable
from .journal import Cut, Journal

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
    def __init__(self, name: str, topic: InputTopic, journal: Journal, on_cut: Callable[[int], None]) -> None:
        self.name, self.topic, self.journal, self.on_cut = name, topic, journal, on_cut
        self._compared: dict[int, int] = {}  # by partition, the last leader epoch whose log was compared with ours

    def pass_over(self, positions: dict[int, Position], ends: dict[int, End], *, misplaced: bool) -> list[Gap]:
        """Moves `positions` over what the topic no longer holds. With `misplaced`, a fetch has just been refused."""
        gaps = []
        for number, at in positions.items():
            trail, source = self.journal.trails[number], source_of(self.name, number)
            furthest = max(trail.end, at.position) - logical_offset(0, len(trail.cuts))
            epoch = ends[number].epoch or 0
            has_new_leader = 0 <= trail.epoch < epoch and epoch != self._compared.get(number)
            if misplaced or has_new_leader or ends[number].written < furthest:
                self._cut(number, furthest, ends[number])
                self._compared[number] = epoch
            while at.offset >= self.intact_until(number, at):
                first, end = trail.cuts[at.cuts]
                gaps += [Gap("offsets_lost", source, first, end)] if first < end else []
                at = Position(first, at.arrival, at.cuts + 1)
            if misplaced and (oldest := self.topic.oldest(number)) > at.offset:
                gaps.append(Gap("offsets_removed", source, at.offset, oldest))
                at = at._replace(offset=oldest)
            positions[number] = at
        return gaps

    def intact_until(self, number: int, at: Position) -> int:
        """The offset at which the messages that follow a position were later replaced."""
        return min((cut.first for cut in self.journal.trails[number].cuts[at.cuts :]), default=NO_LIMIT)

    def find_cut(self, number: int, epoch: int, end: End) -> bool:
        """A message from a new leader may stand where another has been read before."""
        trail = self.journal.trails[number]
        return epoch > trail.epoch >= 0 and self._cut(number, trail.end_offset, end)

    def _cut(self, number: int, furthest: int, end: End) -> bool:
        """Notes where the partition now differs from what was read up to the offset `furthest`, if it does."""
        trail = self.journal.trails[number]
        intact = self.topic.end_of_epoch(number, trail.epoch) if trail.epoch >= 0 else None
        if intact is None and end.written < furthest:  # or its leader has only just come back
            raise Unreadable(replaced_topic(self.name, self.journal.folder))
        if intact is None or intact >= furthest:
            return False
        trail.cuts.append(Cut(intact, max(intact, trail.taken)))
        trail.taken = min(intact, trail.taken)
        self.on_cut(number)
        self.journal.record(0, {number: 0})
        return True


def source_of(topic: str, partition: int) -> str:
    return f"{topic}[{partition}]"


def replaced_topic(name: str, folder: JobFolder) -> str:
    return (
        f"the read positions in {folder.path} do not fit the topic {name}: it is another topic, was made anew, or lost "
        f"its newest messages. To keep the models, start on a new --out with --models {folder.path}"
    )
