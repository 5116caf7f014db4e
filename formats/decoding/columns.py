"""Which column holds which field."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ...schemas.settings.input import InputSettings
from ...schemas.values.names import parse_name, trim
from ...schemas.values.problem import Problem, quote

# Best first. Case, spaces, punctuation and a unit in brackets do not count.
_ALIASES = {
    "time": "time timestamp datetime eventtime readtime timeutc timestamputc utctime ts timems timestampms timeus "
    "timestampus timens timestampns epoch unixtime firstseentimestamputc firstseentimestamp firstseentime firstseen "
    "lastseentimestamputc lastseentimestamp lastseentime lastseen seenat date",
    "reader": "reader readername readerid hostname readerhostname host readerip deviceid device gateway rack",
    "antenna": "antenna antennaport antennaid antennaportnumber antennanumber antennano antennaname ant antid port",
    "tag": "tag epchex epc idhex tagepc epc96 epcid epccode tagid",
    "rssi": "rssi peakrssi rssidbm peakrssidbm peakrssicdbm rssicdbm rss rssdbm signalstrength",
    "rack": "rack rackid rackname reader",
    "location": "location",
    "truth": "truth",
}
ALIASES = {field: tuple(names.split()) for field, names in _ALIASES.items()}
MORE_TIMES = ("firstseenutc", "lastseenutc", "lastreadon", "readtimestamp", "readertimestamp", "readertime", "readat")
"""Further names for the time of a read, tried only if none of the usual ones is there."""
READ_FIELDS = ("time", "reader", "antenna", "tag", "rssi", "location", "truth")
OBSERVATION_FIELDS = ("time", "rack", "tag", "location", "truth")
_UNIT = re.compile(r"\s*(?:\([^()]{0,20}\)|\[[^\[\]]{0,20}\])$")
_ANTENNA_COLUMN = re.compile(r"(rssi?[_ .-])(.+)", re.IGNORECASE | re.DOTALL)
_NOT_ANTENNAS = frozenset({"dbm", "cdbm", "min", "max", "avg", "mean", "raw"})  # as in `rssi_max`
_LONGEST_NAME = 300  # characters of a column's name that are compared
_TIMES = frozenset({*ALIASES["time"], *MORE_TIMES} - {"date"})
_MOST_TIMES = 4  # further time columns that are compared with the usual one


def column_key(name: str) -> str:
    name = _UNIT.sub("", trim(name[:_LONGEST_NAME]))
    return "".join(filter(str.isalnum, name.casefold()))


class Kind(NamedTuple):
    """How the values of some records are to be read, wherever their columns are."""

    is_read: bool
    rssi_scale: float = 1.0
    is_base64: bool = False  # whether tags are written in base64
    inferred: bool = False  # the usual names were not enough; such reads may lack an antenna, and MACs become hex


class Layout(NamedTuple):
    """Columns are given by their index in the header."""

    kind: Kind
    fields: dict[str, int]
    antennas: dict[str, int]
    date: int | None = None
    """A date column to put before the time."""
    other_times: tuple[int, ...] = ()
    """Columns that may tell a read's time more finely."""

    @property
    def missing(self) -> list[str]:
        needed = ("tag", "rssi") if self.kind.inferred and "rssi" in self.fields else ("antenna", "tag", "rssi")
        return [field for field in needed if field not in self.fields] if self.kind.is_read else []

    @property
    def missing_in_table(self) -> list[str]:
        """A read in a table also needs a time, which a message may take from Kafka."""
        return (["time"] if self.kind.is_read and "time" not in self.fields else []) + self.missing

    @property
    def used(self) -> list[int]:
        dates = [] if self.date is None else [self.date]
        return sorted({*self.fields.values(), *self.antennas.values(), *dates, *self.other_times})


def find_layout(names: Sequence[str], settings: InputSettings, nested: bool = False) -> Layout:
    """With `nested`, names are JSON paths, and their last part is tried if no whole path fits."""
    keys = [column_key(name) for name in names]
    leaves = [("" if name.startswith("rss.") else column_key(name.rpartition(".")[2])) for name in names if nested]

    def find(candidates: Sequence[str]) -> int | None:
        for among in (keys, leaves):
            for candidate in candidates:
                if candidate in among:
                    if among.count(candidate) > 1:
                        raise Problem("bad_row", f"two fields are named {quote(candidate)}")
                    return among.index(candidate)
        return None

    mapped = {
        field: index
        for field in ALIASES
        if (name := getattr(settings.columns, field)) and (index := find([column_key(name)])) is not None
    }

    def locate(wanted: Sequence[str]) -> dict[str, int]:
        taken = {keys[index] for field, index in mapped.items() if field in wanted}
        found = {
            field: mapped[field] if field in mapped else find([a for a in ALIASES[field] if a not in taken])
            for field in wanted
        }
        fields = {field: index for field, index in found.items() if index is not None}
        for label in {"location", "truth"} & fields.keys() - mapped.keys() if nested and "tag" in fields else ():
            if not names[fields["tag"]].startswith(names[fields[label]].rpartition(".")[0]):
                del fields[label]  # `reader.location` is not where the tag is
        return fields

    fields = locate(READ_FIELDS)
    antennas = {} if {"antenna", "rssi"} <= fields.keys() else _antennas(names, keys, settings)
    if "antenna" in fields and not settings.columns.rss and all(keys[i].startswith("rssi") for i in antennas.values()):
        if len(antennas) == 1:  # beside an antenna column, `rssi_value` is a read's strength
            (fields["rssi"],) = antennas.values()
        antennas = {}
    if antennas:
        fields = locate(OBSERVATION_FIELDS)
    elif "time" not in fields and (time := find(MORE_TIMES)) is not None:
        fields["time"] = time
    date = find(["date"]) if "time" in fields and keys[fields["time"]] != "date" else None
    if antennas:
        return Layout(Kind(is_read=False), fields, antennas, date=date)
    scale = rssi_scale(names[fields["rssi"]], settings, "rssi" in mapped) if "rssi" in fields else 1.0
    is_base64 = "tag" in fields and keys[fields["tag"]] == "taginventoryeventepc"
    times = [i for i, key in enumerate(leaves or keys) if key in _TIMES and i not in fields.values()]
    others = () if "time" in mapped or "time" not in fields else tuple(times[:_MOST_TIMES])
    return Layout(Kind(True, scale, is_base64), fields, {}, date, others)


def mapped_names(settings: InputSettings) -> dict[str, str]:
    """The site's own names for the fields of a read."""
    return {field: name for field in READ_FIELDS if (name := getattr(settings.columns, field))}


def rssi_scale(name: str, settings: InputSettings, is_mapped: bool, usual: float = 1.0) -> float:
    if is_mapped and settings.rssi_scale != 1:
        return settings.rssi_scale
    return 0.01 if "cdbm" in name.lower() else usual


def _antennas(names: Sequence[str], keys: list[str], settings: InputSettings) -> dict[str, int]:
    mapped = {keys.index(key): a for a, name in settings.columns.rss.items() if (key := column_key(name)) in keys}
    antennas: dict[str, int] = {}
    for index, name in enumerate(names):
        if (antenna := mapped.get(index) or _antenna_of(name)) and antennas.setdefault(antenna, index) != index:
            raise Problem("bad_row", f"two fields are for antenna {quote(antenna)}")
    return antennas


def _antenna_of(name: str) -> str | None:
    match = _ANTENNA_COLUMN.fullmatch(trim(name))
    if match is None:
        return None
    if match[1] in ("rss_", "rss."):  # our own spelling, in which any name is an antenna's
        return parse_name(match[2])
    if column_key(match[2]) in _NOT_ANTENNAS:
        return None
    antenna = re.sub(r" ?[(\[]dbm[)\]]$", "", match[2], flags=re.IGNORECASE)
    if antenna.startswith("(") and match[1].endswith(" "):  # a unit, as in `RSSI (raw)`
        return None
    return parse_name(antenna if match[1].islower() else antenna.lower())


def is_plain_antenna(name: str) -> bool:
    """Whether the key of an `rss` map names its antenna just as it stands."""
    try:
        return _antenna_of(f"rss.{name}") == name
    except Problem:
        return False


def explain_missing(missing: Sequence[str], names: Sequence[str], what: str = "column") -> str:
    shown = ", ".join(quote(name, 30) for name in names[:12]) + (", ..." if len(names) > 12 else "")
    return (
        f"there is no {' or '.join(missing)} {what} among {shown or 'none'}. A tag is located from the time "
        f"and RSSI of each read, or from rss_<antenna> {what}s. If they have other names, map them under "
        "[input.columns] in the site file"
    )
