"""Keeps the number of racks within its limit."""

from collections.abc import Collection, Iterable
from itertools import islice

import numpy as np
import pyarrow as pa

from ...schemas.clock import microseconds
from ...schemas.errors import InputError
from ...schemas.settings.input import Limits
from ...schemas.wording import printable
from ..data.records import Records

_ADVICE = (
    "Each reader makes a rack, so another field has probably been taken for the reader: name the right one as `reader` "
    "under [input.columns] in the site file. If they are all real, raise limits.racks there."
)


def refuse_too_many(racks: Collection[str], limits: Limits) -> None:
    if len(racks) > limits.racks:
        some = ", ".join(repr(printable(rack[:40])) for rack in islice(sorted(racks), 3))
        raise InputError(f"the input names more than {limits.racks:,} racks, such as {some}. {_ADVICE}")


class RackLimit:
    """Counts the racks that one worker has seen. Live, a rack silent for `limits.idle_rack` no longer counts."""

    def __init__(self, limits: Limits, stored: Iterable[str] = ()) -> None:
        self.limits = limits
        self._heard: dict[str, int] = dict.fromkeys(stored, 0)  # each rack's last arrival; 0 if only stored
        self._started = 0

    def __len__(self) -> int:
        return len(self._heard)

    def count(self, records: Records) -> None:
        """Bounded input: fails the whole run if there are too many racks."""
        self._heard |= dict.fromkeys((records.words[code] for code in np.unique(records.rack).tolist()), 0)
        refuse_too_many(self._heard, self.limits)

    def admit(self, records: Records) -> tuple[Records, list[pa.Table]]:
        """A stream must go on, so this only rejects the records of new racks for which there is no room."""
        if not len(records):
            return records, []
        now, (codes, first) = int(records.arrival.max()), np.unique(records.rack, return_index=True)
        self._started, refused = self._started or now, []
        if len(self._heard) + len(codes) > self.limits.racks:
            since = now - microseconds(self.limits.idle_rack)
            self._heard = {rack: at for rack, at in self._heard.items() if (at or self._started) > since}
        for code in codes[np.argsort(first)].tolist():
            if (rack := records.words[code]) in self._heard or len(self._heard) < self.limits.racks:
                self._heard[rack] = now
            else:
                refused.append(code)
        if not refused:
            return records, []
        rows, reason = np.isin(records.rack, refused), f"the job already has {self.limits.racks:,} racks. {_ADVICE}"
        return records.take(~rows), [records.take(rows).rejected("limit", reason)]
