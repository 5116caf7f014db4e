"""Records that come as objects (JSON, Avro, Python), gathered into columns.

Objects with the same keys share one look-up of their layout, and nothing else: a record's meaning never depends on
its neighbours.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ...schemas.settings.input import InputSettings
from ...schemas.settings.site import Site
from ...schemas.tables import RSS_PREFIX, Decoded, Note
from ...schemas.values.problem import Problem
from .arrays import as_text, text_array
from .columns import Kind, Layout
from .heartbeats import (
    HEARTBEAT,
    HEARTBEAT_RECORD,
    gateway_named_by,
    is_heartbeat,
    passed_over,
    says_it_is_no_read,
    type_fields,
)
from .inference import is_doubtful
from .items import Item, Objects
from .layouts import CHUNK_ANTENNAS, NOTHING_HEARD, Layouts
from .parsing import parse_json, parse_plain
from .results import Rejection, merge, rejected
from .unpacking import Unpacker
from .validation import ONLY_ANTENNA, Batch, inference_note, unnamed_note, validate, with_date

_OWN_NAMES = InputSettings()
_NOT_AN_OBJECT = Problem("bad_row", "the record is not an object with named fields")


class _BatchKey(NamedTuple):
    """What records must share to be validated together."""

    kind: Kind
    time: str | None  # None, `text`, or an epoch unit
    times: tuple[str, ...]  # the names of the times, if there are several


@dataclass
class _Column:
    """The values of one field or antenna, for the rows that have it."""

    rows: list[np.ndarray] = field(default_factory=list)
    values: list[Any] = field(default_factory=list)

    def to_array(self, rows: np.ndarray, numeric: bool) -> pa.Array:
        """A value or null for each of `rows`, which are sorted."""
        if len(self.rows) == 1 and len(self.values) == len(rows):
            return _to_array(self.values, numeric)
        slots = np.full(len(rows), len(self.values))
        slots[rows.searchsorted(np.concatenate(self.rows))] = np.arange(len(self.values))
        return _to_array([*self.values, None], numeric).take(slots)


def decode_json(texts: Objects, site: Site) -> Decoded:
    """`texts.records` holds JSON as bytes: each an object, or an array of them."""
    if (records := parse_plain(texts.records, site.limits)) is not None:
        return decode_objects(replace(texts, records=records, originals=texts.records), site)
    gateways = {}

    def items_of(row: int) -> list[Item]:
        value = parse_json(texts.records[row], site.limits)
        if value == [] and not texts.key(row):
            raise Problem("empty", "the array has no records")
        items = (value or [HEARTBEAT_RECORD]) if isinstance(value, list) else [value]
        if len(items) == 1:
            return [Item(items[0])]
        if gateway := gateway_named_by(items[0]):
            gateways[texts.offsets[row]] = gateway
        return [Item(item, item) for item in items]

    objects = texts.split(items_of)
    if gateways:
        objects.gateways = list(map(gateways.get, objects.offsets))
    return decode_objects(objects, site)


def decode_objects(objects: Objects, site: Site) -> Decoded:
    """By the usual names where they are enough. Other records are unpacked, and their layout is inferred."""
    gatherer = _Gatherer(objects, site)
    gatherer.gather(*gatherer.mappings(), nested=False)
    decoded = gatherer.validated()
    return merge([decoded, _decode_packed(objects, sorted(gatherer.left), site)]) if gatherer.left else decoded


def _decode_packed(objects: Objects, left: list[int], site: Site) -> Decoded:
    unpacker, packed = Unpacker(site.input, site.limits), objects.take(left)
    sources: list[Any] = []

    def items_of(row: int) -> list[Item]:
        items = unpacker.unpack(dict(packed.records[row]))
        sources.extend(item.source for item in items)
        return items if len(items) > 1 else [Item(items[0].record)]

    gatherer = _Gatherer(unpacked := packed.split(items_of), site)
    rows, records = gatherer.mappings()
    heartbeats, source_of = gatherer.gather_unpacked(rows, records), dict(zip(rows, sources, strict=True))
    passed, seen = [], {*np.delete(objects.offsets, left).tolist(), *np.delete(unpacked.offsets, heartbeats).tolist()}
    for row in heartbeats:  # one that is a whole message, from no known reader, is rejected as any other event is
        offset = int(unpacked.offsets[row])
        if offset in seen or unpacked.key(row) or gateway_named_by(source_of[row]):
            passed.append(offset)
        else:
            seen.add(offset)
            gatherer.refuse([row], HEARTBEAT)
    return merge([gatherer.validated()], [passed_over(objects.source, passed)] if passed else [])


def _flatten(record: dict[Any, Any], depth: int, prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if type(value) is dict and not value and key == "rss":
            flat[NOTHING_HEARD] = None
        elif type(value) is dict and depth:
            flat.update(_flatten(value, depth - 1, f"{prefix}{key}."))
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def _by_keys(rows: Sequence[int], records: Sequence[Any]) -> dict[tuple[Any, ...], tuple[list[int], list[Any]]]:
    groups: dict[tuple[Any, ...], tuple[list[int], list[Any]]] = defaultdict(lambda: ([], []))
    shapes = list(map(tuple, records))
    if shapes and shapes.count(shapes[0]) == len(shapes):
        return {shapes[0]: (list(rows), list(records))}
    for row, record, shape in zip(rows, records, shapes, strict=True):
        group = groups[shape]
        group[0].append(row)
        group[1].append(record)
    return groups


def _to_array(values: list[Any], numeric: bool = False) -> pa.Array:
    kinds = set(map(type, values)) - {type(None)}
    try:
        if kinds <= {str}:
            return pa.array(values, pa.string())
        if numeric and kinds <= {int, float}:
            return pa.array(values, pa.float64())
        if kinds == {int}:
            return pa.array(values, pa.int64())
    except (OverflowError, ValueError):
        pass
    return pa.array(list(map(as_text, values)), pa.string())


class _Gatherer:
    """Gathers records of any layouts into the columns of a few batches, since each validation has a fixed cost."""

    def __init__(self, objects: Objects, site: Site) -> None:
        self.objects = objects
        self.site = site
        self.batches: dict[_BatchKey, dict[str, _Column]] = defaultdict(lambda: defaultdict(_Column))
        """The columns of each batch, by field or as `rss_<antenna>`."""
        self.rejections: list[Rejection] = []
        self.antennas: set[str] = set()
        self.notes: dict[Note, None] = {}
        self.left: list[int] = []
        """The rows that the usual field names do not explain, which are left for unpacking."""
        self.settings = _OWN_NAMES if objects.own_names else site.input
        self.layouts = Layouts(self.settings)

    @cached_property
    def unpacker(self) -> Unpacker:
        return Unpacker(self.settings, self.site.limits)

    def mappings(self) -> tuple[Sequence[int], Sequence[Any]]:
        """The rows that have named fields, and their records. Rejects the others."""
        records = self.objects.records
        if set(map(type, records)) <= {dict}:
            return range(len(records)), records
        rows = []
        for row, record in enumerate(records):
            if isinstance(record, Mapping):
                rows.append(row)
            else:
                self.refuse([row], record if isinstance(record, Problem) else _NOT_AN_OBJECT)
        return rows, [dict(records[row]) for row in rows]

    def validated(self) -> Decoded:
        keys = sorted(self.batches, key=repr)  # so that the order of one message's reads does not depend on others
        parts = [validate(self.batch(key), self.site) for key in keys]
        return merge([*parts, rejected(self.objects.source, self.rejections)], self.notes)

    def refuse(self, rows: Sequence[int], problem: Problem) -> None:
        self.rejections += [(self.objects.offsets[row], problem, self.objects.payload(row), None) for row in rows]

    def gather(self, all_rows: Sequence[int], all_records: Sequence[Any], nested: bool) -> None:
        for keys, (rows, records) in _by_keys(all_rows, all_records).items():
            layout = self.layouts.of(keys, "nested" if nested else "flat")
            if isinstance(layout, Layout) and (nested or not self.layouts.maps_a_path()):
                if not layout.kind.is_read and is_doubtful(layout, list(map(str, keys))):
                    has_read = np.array(list(map(self.holds_a_read, rows)))
                    self.left += compress(rows, has_read)
                    rows, records = list(compress(rows, ~has_read)), list(compress(records, ~has_read))
                if rows:
                    self.add(layout, keys, rows, records)
            elif nested and isinstance(layout, Problem) and layout.code in ("bad_name", "bad_encoding"):
                self.refuse(rows, layout)
            elif nested:
                self.left += rows
            else:
                self.gather(rows, [_flatten(record, self.site.limits.json_depth) for record in records], nested=True)

    def holds_a_read(self, row: int) -> bool:
        try:
            items = self.unpacker.unpack(dict(self.objects.records[row]))
        except Problem:
            return False
        return any(isinstance(self.layouts.of(tuple(item.record), "unpacked"), Layout) for item in items)

    def gather_unpacked(self, all_rows: Sequence[int], all_records: Sequence[Any]) -> list[int]:
        """Gives the rows that are heartbeats."""
        heartbeats: list[int] = []
        for keys, (rows, records) in _by_keys(all_rows, all_records).items():
            layout = self.layouts.of(keys, "unpacked")
            if isinstance(layout, Problem):
                is_no_read = list(map(is_heartbeat, records))
            else:
                types = type_fields(keys)
                is_no_read = [says_it_is_no_read(record, types) for record in records]
            heartbeats += compress(rows, is_no_read)
            rows = [row for row, no_read in zip(rows, is_no_read, strict=True) if not no_read]
            if isinstance(layout, Problem):
                self.refuse(rows, layout)
            elif rows:
                self.notes[inference_note(self.objects.source, layout, keys)] = None
                self.add(layout, keys, rows, [self.objects.records[row] for row in rows])
        return sorted(heartbeats)

    def add(self, layout: Layout, keys: tuple[Any, ...], rows: list[int], records: list[Any]) -> None:
        columns = {name: list(map(itemgetter(keys[i]), records)) for name, i in layout.fields.items()}
        if "time" in columns and None in columns["time"]:  # a null time is no time
            fields = {name: index for name, index in layout.fields.items() if name != "time"}
            untimed = layout._replace(fields=fields, date=None, other_times=())
            for part, is_null in ((untimed, True), (layout, False)):
                if chosen := [i for i, time in enumerate(columns["time"]) if (time is None) == is_null]:
                    self.add(part, keys, [rows[i] for i in chosen], [records[i] for i in chosen])
            return
        if len(self.antennas | layout.antennas.keys()) > CHUNK_ANTENNAS:
            self.refuse(rows, Problem("limit", f"over {CHUNK_ANTENNAS} antenna names among neighbouring records"))
            return
        self.antennas.update(layout.antennas)
        time = self.objects.time_units.get(keys[layout.fields["time"]], "text") if "time" in columns else None
        if layout.date is not None and time == "text":
            dates = _to_array([record[keys[layout.date]] for record in records])
            columns["time"] = with_date(text_array(dates), text_array(_to_array(columns["time"]))).to_pylist()
        owner = "reader" if layout.kind.is_read else "rack"
        if owner not in columns or None in columns[owner] or "" in columns[owner]:
            given = columns.get(owner, [None] * len(rows))
            named = [self.owner(r, layout) if v in (None, "") else v for r, v in zip(rows, given, strict=True)]
            if layout.kind.is_read and None in named:
                self.notes[unnamed_note(self.objects.source, warning=True)] = None
            columns[owner] = [owner if name is None else name for name in named]
        if layout.kind.inferred:
            columns.setdefault("antenna", [ONLY_ANTENNA] * len(rows))
        times = (layout.fields["time"], *layout.other_times) if layout.other_times else ()
        columns |= {f"time {n}": list(map(itemgetter(keys[i]), records)) for n, i in enumerate(times) if n}
        names = tuple(str(keys[index]) for index in times)
        columns |= {RSS_PREFIX + name: list(map(itemgetter(keys[i]), records)) for name, i in layout.antennas.items()}
        batch, numbers = self.batches[_BatchKey(layout.kind, time, names)], np.fromiter(rows, np.int64, len(rows))
        for name, values in columns.items():
            batch[name].rows.append(numbers)
            batch[name].values += values

    def owner(self, row: int, layout: Layout) -> str | None:
        """The reader or rack of a record that names none."""
        gateway = self.objects.gateways[row] if layout.kind.inferred and self.objects.gateways else None
        return gateway or self.site.input.reader or self.objects.key(row) or None

    def batch(self, key: _BatchKey) -> Batch:
        objects, columns = self.objects, self.batches[key]
        owners = columns["reader" if key.kind.is_read else "rack"]  # `add` gives every row one
        rows = np.sort(np.concatenate(owners.rows), kind="stable")
        fields = {name: column.to_array(rows, numeric=name.startswith("rss")) for name, column in columns.items()}
        if key.time not in (None, "text") and pa.types.is_integer(fields["time"].type):
            fields["time"] = fields["time"].cast(pa.timestamp(key.time, "UTC"))
        return Batch(
            objects.source,
            objects.offsets[rows],
            lambda row: objects.payload(int(rows[row])),
            key.kind,
            fields,
            None if key.kind.is_read and objects.keys is None else objects.default_times[rows],
            times={name: fields.pop(f"time {n}") if n else fields["time"] for n, name in enumerate(key.times)},
        )
