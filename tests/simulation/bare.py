"""Stand-ins for decoding and for the model, which take most of a history's time and decide nothing about time."""

from collections import Counter
from types import SimpleNamespace

import numpy as np

from rackloc.locator.data.records import Records, logical_offset
from rackloc.locator.health.silence import Silence
from rackloc.locator.ingest.intake import Intake
from rackloc.locator.ordering.sequencer import Sequencer
from rackloc.locator.rack.locator import Locator
from rackloc.locator.rack.output import Output
from rackloc.pipelines.live.ledger import note_for
from rackloc.schemas.packing import pack, unpack
from rackloc.schemas.tables import REJECTED
from tests.simulation.plant import RACKS, SITE

_NOTHING = REJECTED.empty_table()


class BareLocator(Locator):
    """It orders records, passes over those that it has taken, and is saved. It only counts what is released."""

    model = SimpleNamespace(locations=["learned"])

    def __init__(self, rack, site):
        self.rack, self.sequencer, self.silence = rack, Sequencer(site), Silence.of(rack, site)
        self.counts, self.read_to, self.revision = Counter(), {}, 0

    def _process(self, releases, rejected, *_, **__):
        self.counts.update(used=sum(len(each.records) for each in releases), rejected=sum(map(len, rejected)))
        return [Output()]

    def to_bytes(self):
        order, buffers = self.sequencer.state()
        meta = {name: getattr(self, name) for name in ("rack", "counts", "read_to", "revision")}
        return pack("rack", 1, meta | {"order": order}, buffers)

    @classmethod
    def from_bytes(cls, data, *_):
        _, meta, arrays = unpack(data, "rack", 1)
        locator = cls(meta["rack"], SITE)
        locator.sequencer.restore(meta["order"], {name: array.tobytes() for name, array in arrays.items()})
        locator.counts, locator.read_to, locator.revision = Counter(meta["counts"]), meta["read_to"], meta["revision"]
        return locator


def records_of(reads, sources=()):
    words = sorted({"1", *RACKS, *RACKS.values(), *(read.tag for read in reads), *sources, "log"})
    code = {word: number for number, word in enumerate(words)}
    records = Records.empty(len(reads))
    records.words.extend(words)
    records.time[:], records.rssi[:] = [read.time for read in reads], [read.rssi for read in reads]
    records.source[:], records.antenna[:] = [code[each] for each in sources] or code["log"], code["1"]
    records.rack[:] = [code[RACKS[read.reader]] for read in reads]
    records.reader[:], records.tag[:] = [code[read.reader] for read in reads], [code[read.tag] for read in reads]
    return records


def intake_of(poll, read_of):
    """As the step `Decode`. `read_of` gives the read that a message's bytes were made from."""
    parts = poll.messages
    reads = [read_of[value] for part in parts for value in part.run.values]
    records = records_of(reads, [part.source for part in parts for _ in part.run.values])
    if parts:
        records.arrival[:] = np.concatenate([part.arrivals for part in parts])
        records.position[:] = np.concatenate([logical_offset(part.run.offsets, part.truncations) for part in parts])
    return Intake(records, _NOTHING, poll.ticket, note_for(poll.cursors, []))
