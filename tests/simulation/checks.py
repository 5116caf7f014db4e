"""What must hold at the end of every history. Each check names what it finds wrong."""

from collections import defaultdict

import orjson

from rackloc.formats.messages.encoding import encode_messages
from rackloc.locator.engine.in_process import localize
from rackloc.locator.ordering.sequencer import Sequencer
from rackloc.locator.rack.locator import Locator
from rackloc.locator.storage.layout import DATASETS, OF_TAGS, snapshot_name
from tests.simulation.bare import records_of
from tests.simulation.plant import RACKS, SITE, number_of

_WINDOW, _HOLD = 1_000_000, 3_000_000
_KEYS = {
    "predictions": ("rack", "time", "tag"),
    "places": ("time", "tag", "kind", "previous"),
    "alerts": ("time", "tag", "alert"),
}


class Verdict:
    def __init__(self, history):
        self.history, self.plant, self.reads = history, history.plant, history.plant.reads
        self.lost = history.topic.lost
        # What the broker loses before a snapshot holds it cannot be read again after a crash.
        self.excused = {self.rack_of(number) for number in self.lost & history.exposed}
        self.racks = sorted(set(RACKS.values()) - self.excused)
        damaged = self.plant.off_time | history.unmeasured | {self.rack_of(number) for number in self.lost}
        damaged |= self.plant.mixed & history.missed_start  # their arrivals are a guess, and no reader is steady yet
        self.on_time = [rack for rack in self.racks if rack not in damaged]
        self.fates = defaultdict(set)  # by read: its time, window and closing, or the reason that it was rejected
        for records in history.releases:
            for window in _windows(records):
                for number, time, _ in window:
                    self.fates[number].add((time, window))
        for number, reason in history.rejections:
            self.fates[number].add(reason)

    def rack_of(self, number):
        return RACKS[self.reads[number].reader]

    @property
    def is_in_step(self):
        """Whether all is on time, and no window closed too long after a later one to be fused before it."""
        if len(self.on_time) < 2:
            return False
        windows = {fate[1] for fates in self.fates.values() for fate in fates if isinstance(fate, tuple)}
        closings = {(time // _WINDOW, at) for window in windows for _, time, at in window}
        return not any(w <= later and at > other + _HOLD for w, at in closings for later, other in closings)

    def faults(self):
        checks = (self.two_answers, self.unaccounted, self.shifted, self.unlike_replay, self.saved_too_soon)
        return {check.__name__: found for check in checks if (found := next(check(), None))}

    def two_answers(self):
        for number, fates in self.fates.items():
            if len(fates) > 1 and self.rack_of(number) in self.racks:
                yield f"{self.reads[number]} had these fates: {fates}"
        steady = [rack for rack in self.racks if not self.plant.has_wrong_clock(rack)]
        answers = {}
        for number, fates in self.fates.items():
            for time, window in (fate for fate in fates if isinstance(fate, tuple) and self.rack_of(number) in steady):
                if answers.setdefault((self.rack_of(number), time // _WINDOW), window) != window:
                    yield f"the window of {self.reads[number]} closed twice"
        for name, key in _KEYS.items():
            for row in self.history.sent[name]:
                is_checked = row["rack"] in steady if name == "predictions" else len(steady) == 2
                if is_checked and answers.setdefault((name, *map(row.get, key)), row) != row:
                    yield f"{name} has {row} and {answers[name, *map(row.get, key)]}"
        last = {}
        for row in {row["id"]: row for row in self.history.sent["places"] if len(steady) == 2}.values():
            if row["kind"] == "moved" and row["previous"] != last.get(row["tag"]):
                yield f"places has {row}, which does not follow from the tag's row before"
            last[row["tag"]] = row["location"]
        for name, rows in self.history.sent.items() if not self.excused else ():
            stored = {row["id"] for row in self.history.stored[name]}
            yield from (f"{name} has {row}, which a crash took back" for row in rows if row["id"] not in stored)

    def unaccounted(self):
        history = self.history
        for read in self.reads:
            if read.number not in self.fates and read.number not in self.lost:
                yield f"{read} was neither used nor rejected"
        if self.lost & history.handed_on.keys() and not history.gaps:
            yield "the broker lost messages that had been read, and no gap was reported"
        if history.gaps and not self.lost:
            yield f"{history.gaps} were reported, and nothing was lost"
        for rack in self.racks:
            locator, count = history.snapshots[rack], sum(self.rack_of(number) == rack for number in self.fates)
            saved = sum(locator.counts[fate] for fate in ("used", "duplicates", "rejected"))
            if (saved, locator.waiting) != (count, 0):
                yield f"{rack} was given {count} reads; its snapshot has {saved}, and {locator.waiting} waiting"
            predictions = {row["id"] for row in history.stored["predictions"] if row["rack"] == rack}
            if history.whole and len(predictions) != locator.counts["observations"]:
                yield f"{rack} has {len(predictions)} predictions for {locator.counts['observations']} observations"
        rejected = " ".join(row["payload"] for row in history.stored["rejected"])
        for garbage in filter(None, (message.write.garbage for log in history.topic.logs for message in log)):
            if orjson.loads(garbage)["tag"] not in rejected:
                yield f"{garbage} is not among the rejected"
        if any(shard.deadline is not None for shard in history.shards.values()):
            yield "evidence still waits in a shard's snapshot"
        saved = [(history.folder.cursor(number) or [0])[0] for number in range(self.plant.partitions)]
        if saved != [len(log) for log in history.topic.logs]:
            yield f"the saved offsets stayed at {saved}"

    def shifted(self):
        for number, fates in self.fates.items():
            read = self.reads[number]
            if not read.error and any(isinstance(fate, tuple) and fate[0] != read.time for fate in fates):
                yield f"{read} was shifted"

    def unlike_replay(self):
        for rack in self.on_time:
            reads = [read for read in self.reads if RACKS[read.reader] == rack]
            (release,), _ = Sequencer(SITE).replay(records_of(reads), None)
            for window in _windows(release.records):
                for number, time, _ in window:
                    live = {fate if isinstance(fate, str) else _content(fate[1]) for fate in self.fates.get(number, ())}
                    if live != {_content(window)}:
                        yield f"{self.reads[number]} at {time} had the fate {live}"
        if self.history.whole and self.on_time:
            replayed = localize([read.row for read in self.reads], SITE)
            for rack in self.on_time:
                model = Locator.from_bytes(replayed.snapshots[snapshot_name(rack)]).model
                if model.to_bytes() != self.history.snapshots[rack].model.to_bytes():
                    yield f"the model of {rack} differs"
            for name in ("predictions", "events", *(OF_TAGS if self.is_in_step else ())):
                messages = map(orjson.loads, encode_messages(DATASETS[name], getattr(replayed, name), "json"))
                expected, live = (
                    {row["id"]: row for row in rows if name in OF_TAGS or row["rack"] in self.on_time}
                    for rows in (messages, self.history.stored[name])
                )
                yield from (f"{name} differ in {(live | expected)[id]}" for id in sorted(live.keys() ^ expected.keys()))

    def saved_too_soon(self):
        for rack, shard, released in self.history.saved_too_soon:
            if rack in self.racks:
                yield f"{rack} was saved before the shard {shard} had saved its evidence of {released}"


def _windows(records):
    """Each as a set of (read's number, time, the arrival at which it closed)."""
    windows = defaultdict(list)
    for rssi, time, arrival in zip(records.rssi.tolist(), records.time.tolist(), records.arrival.tolist(), strict=True):
        windows[time // _WINDOW].append((number_of(rssi), time, arrival))
    return map(frozenset, windows.values())


def _content(window):
    return frozenset((number, time) for number, time, _ in window)
