"""The layout of a gateway's reads, for input in which the usual names find none.

Gateways have no antenna, and use one word, such as `mac`, for the tag in one place and for themselves in another. So a
name is judged by what holds it, and by how near it is to the RSSI. In a path, `*` is an item of an array or a map.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from ...schemas.settings.input import InputSettings
from ...schemas.values.problem import Problem, quote
from .columns import ALIASES, MORE_TIMES, READ_FIELDS, Kind, Layout, column_key, find_layout, mapped_names, rssi_scale

_MORE_ALIASES = {
    "device": "deviceid device devicename",
    "address": "mac macaddress macaddr devicemac deviceaddress devicemacaddress address addr",
    "sent": "senton sentat gwts origin received receivedat",
    "time": " ".join((*MORE_TIMES, "tm")),
    "reader": "readermac gatewayname gatewayid gatewaymac gatewaymacaddress gatewayaddress gw gwname gwid gwmac gmac "
    "receiver receivername receiverid receivermac scanner scannername scannerid scannermac apname apmac",
    "antenna": "receiverantenna",
    "tag": "tagmac tagaddress beacon beaconid beaconmac beaconaddress transmitter transmitterid blemac bleaddress "
    "bleaddr btaddress btaddr bdaddr dmac",
    "rssi": "rssivalue signal signaldbm",
}
_MEANINGS: dict[str, tuple[str, int]] = {}
for _role in dict.fromkeys((*_MORE_ALIASES, *READ_FIELDS)):
    for _rank, _alias in enumerate((*ALIASES.get(_role, ()), *_MORE_ALIASES.get(_role, "").split())):
        _MEANINGS.setdefault(_alias, (_role, _rank))
_WRAPPERS = ("value", "microseconds")  # as in LLRP's `FirstSeenTimestampUTC.Microseconds`
_UPLINKS = ("wifi", "wlan", "network", "cellular")  # their RSSI is the gateway's own
_ABOUT_RSSI = re.compile(r"rssi(?:(?:at)?[01]m|value|ref|var|variance|std|filter(?:ed)?|smooth(?:ed)?|threshold)")
LONGEST_PATH = 2000  # characters; it bounds what the caches of names hold
_EPC_NAMES = ("epc", "idhex")


class Meaning(NamedTuple):
    """What a field's name suggests, before it is compared with the other names."""

    forms: tuple[str, ...]
    """The keys of the whole path, of its last two parts and of its last."""
    holder: tuple[str, ...]  # the path of the object that has the field
    role: str | None  # a field of a read, or `device`, `address` or `sent`, which may stand in for one
    rank: int  # among the names for that role; 0 is the best
    is_label: bool
    """A map's key or a bare `id`, which loses to a more specific name in the same object."""


@lru_cache(maxsize=1 << 14)
def meaning_of(path: str) -> Meaning:
    parts = path.split(".")
    *_, owner, leaf = ["", "", *(column_key(part) for part in parts if part != "*")]
    forms = (column_key(path), owner + leaf, leaf)
    if parts[-1] == "*":
        role = _MEANINGS.get(leaf.removesuffix("s"), ("", 0))[0]
        return Meaning(forms, tuple(parts), role if role in ("tag", "reader", "antenna") else "address", 0, True)
    is_wrapped = leaf in _WRAPPERS and len(parts) > 1 and parts[-2] != "*"
    tried = (forms[0], owner.removesuffix("s") + leaf, owner if is_wrapped else leaf)
    found, rank = next((_MEANINGS[key] for key in tried if key in _MEANINGS), (None, 0))
    if found == "rssi" and owner in _UPLINKS:
        found = None
    return Meaning(forms, tuple(parts[: -2 if is_wrapped else -1]), found, rank, leaf == "id")


def is_doubtful(layout: Layout, names: Sequence[str]) -> bool:
    """Whether an observation may rest on fields that are no antennas, such as a gateway's `rssi_at_1m`."""
    keys = [column_key(names[index]) for index in layout.antennas.values()]
    if not keys or not all(key.startswith("rssi") and not key[4:].isdigit() for key in keys):
        return False
    return not layout.fields.keys() & {"tag", "location", "truth"} or all(map(_ABOUT_RSSI.fullmatch, keys))


def any_layout(names: Sequence[str], settings: InputSettings) -> Layout:
    """For a table: by the usual names if they are enough, and otherwise inferred."""
    usual = find_layout(names, settings)
    if not usual.missing and not is_doubtful(usual, names):
        return usual
    inferred = Inference(names, settings).layout()
    return inferred if usual.kind.is_read or (not inferred.missing and "time" in inferred.fields) else usual


class Inference:
    """Gives each field the best name that is still free, starting from the RSSI."""

    def __init__(self, names: Sequence[str], settings: InputSettings) -> None:
        self.names, self.settings = names, settings
        self.meanings = [meaning_of(name[:LONGEST_PATH]) for name in names]
        self.fields: dict[str, int] = {}
        self.by_role: dict[str | None, list[int]] = defaultdict(list)
        for index, meaning in enumerate(self.meanings):
            self.by_role[meaning.role].append(index)

    def layout(self) -> Layout:
        mapped = mapped_names(self.settings)
        for field in sorted(mapped, key=lambda field: ("." not in mapped[field], field != "rssi")):
            self.take_mapped(field, column_key(mapped[field]))
        chosen = set(self.fields)
        for role in ("rssi", "antenna"):
            self.take(role, self.free(role))
        self.take_tag()
        self.take_reader()
        times = self.free("time")
        self.take("time", times or self.free("sent"))
        beside = [i for i in self.free("time") if "time" not in chosen and self.are_together(i, self.fields["time"])]
        dates = [i for i in self.free("time") if self.meanings[i].forms[-1] == "date"]
        for label in ("location", "truth") if "tag" in self.fields else ():
            self.take(label, [i for i in self.free(label) if self.are_together(i, self.fields["tag"])])
        kind = Kind(True, self.scale("rssi" in chosen), self.is_base64(), inferred=True)
        return Layout(kind, self.fields, {}, dates[0] if dates else None, tuple(i for i in beside if i not in dates))

    def free(self, *roles: str) -> list[int]:
        return [index for role in roles for index in self.by_role[role] if index not in self.fields.values()]

    def nearness(self, index: int) -> int:
        """How much of its path a field shares with the RSSI. Until that is found, how many collections it is in."""
        holder = self.meanings[index].holder
        if "rssi" not in self.fields:
            return holder.count("*")
        other = self.meanings[self.fields["rssi"]].holder
        pairs = list(zip(holder, other, strict=False))
        return next((n for n, (ours, theirs) in enumerate(pairs) if ours != theirs), len(pairs))

    def are_together(self, first: int, second: int) -> bool:
        return self.meanings[first].holder == self.meanings[second].holder

    def take(self, field: str, candidates: list[int]) -> None:
        if field in self.fields or not candidates:
            return
        ranked = sorted(
            ((-self.nearness(i), len(m.holder), m.is_label, m.rank, m.role or ""), i)
            for i, m in ((i, self.meanings[i]) for i in candidates)
        )
        if len(ranked) > 1 and ranked[0][0] == ranked[1][0]:
            first, second = (quote(self.names[index]) for _, index in ranked[:2])
            raise Problem("bad_row", f"both {first} and {second} could be the {field}: set input.columns.{field}")
        self.fields[field] = ranked[0][1]

    def take_mapped(self, field: str, key: str) -> None:
        matches = [i for i, m in enumerate(self.meanings) if key in m.forms and i not in self.fields.values()]
        whole = [i for i in matches if self.meanings[i].forms[0] == key]
        self.take(field, matches if field in ("tag", "rssi") else whole or matches)

    def take_tag(self) -> None:
        """An address outside the read is the gateway's and not the tag's, unless the read names its own receiver."""
        self.take("tag", [i for i in self.free("tag") if not self.meanings[i].is_label])
        rssi_holder = self.meanings[self.fields["rssi"]].holder if "rssi" in self.fields else ()
        innermost = rssi_holder.count("*")
        receivers = self.free("reader") + [i for field, i in self.fields.items() if field in ("reader", "antenna")]

        def may_be_tag(index: int) -> bool:
            holder = self.meanings[index].holder
            is_key_of_array = self.names[index].endswith("*") and rssi_holder == (*holder, "*")
            is_in_read = holder.count("*") >= innermost or is_key_of_array
            return is_in_read or any(self.nearness(receiver) > self.nearness(index) for receiver in receivers)

        self.take("tag", self.free("tag") + list(filter(may_be_tag, self.free("address"))))
        if self.free("reader") or "reader" in self.fields or innermost:
            self.take("tag", list(filter(may_be_tag, self.free("device"))))

    def take_reader(self) -> None:
        """An address or a device is taken for the reader only if it is not beside the tag, whose own it may be."""
        self.take("reader", self.free("reader"))
        if (tag := self.fields.get("tag")) is None:
            return
        for role in ("device", "address"):
            self.take("reader", [i for i in self.free(role) if self.nearness(i) != self.nearness(tag)])
        if self.meanings[tag].role == "tag" or "*" not in self.meanings[tag].holder:
            self.take("reader", [i for i in self.free("device") if self.meanings[i].forms[-1] != "devicename"])

    def has(self, *leaves: str) -> bool:
        return any(meaning.forms[-1] in leaves for meaning in self.meanings)

    def scale(self, is_mapped: bool) -> float:
        if "rssi" not in self.fields:
            return 1.0
        name = self.names[self.fields["rssi"]]
        is_intel_rsp = name.endswith("data.*.rssi") and self.has("lastreadon")  # in tenths of a dBm
        return rssi_scale(name, self.settings, is_mapped, 0.1 if is_intel_rsp else 1.0)

    def is_base64(self) -> bool:
        """The R700 and EdgeX write EPCs in base64. EdgeX is told from other LLRP libraries by its names for times."""
        ending = self.meanings[self.fields["tag"]].forms[1] if "tag" in self.fields else ""
        is_edgex = ending in ("epc96epc", "epcdataepc") and self.has("firstseenutc", "lastseenutc")
        return is_edgex or ending == "taginventoryeventepc"


def explain_inferred(layout: Layout, names: Sequence[str]) -> tuple[str, bool]:
    """What was inferred, and whether it looks wrong: an RFID reader has antennas, and its tags are not addresses."""
    fields = layout.fields
    scales = {"rssi": "" if layout.kind.rssi_scale == 1 else f" times {layout.kind.rssi_scale:g}"}
    text = "".join(
        f"the {field} is {quote(names[fields[field]])}{scales.get(field, '')}, "
        for field in READ_FIELDS
        if field in fields and (names[fields[field]] != field or scales.get(field))
    )
    tag = meaning_of(names[fields["tag"]][:LONGEST_PATH])
    if "antenna" in fields:
        text += "unless [input.columns] in the site file says otherwise."
        return text, tag.role == "address" and not tag.is_label
    text += f"{text and 'and '}each reader has one antenna. If it has more, send the port or set input.columns.antenna."
    return text, any(name in tag.forms[-1] for name in _EPC_NAMES)
