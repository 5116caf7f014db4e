"""Validates all input, whatever its format: raw columns in, validated rows and rejections out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...schemas.settings.site import Site
from ...schemas.tables import DECODED_OBSERVATIONS, DECODED_READS, RSS_PREFIX, TIME, Decoded, Note, with_notes
from ...schemas.values.names import parse_antenna, parse_label, parse_name
from ...schemas.values.problem import Problem
from ...schemas.values.tags import mac_digits, normalise_tag, parse_tag
from .arrays import NO_TIME, Parsed, Problems, name_column, number_column, text_array, time_column
from .columns import Kind, Layout
from .inference import explain_inferred
from .results import rejected
from .time_choice import finest_of_each, time_note

ONLY_ANTENNA = "1"
UNNAMED_READER = "reader"
_REMEMBERED_CHARACTERS = 128
_NO_SIGNAL = Problem("missing_field", "there is no rssi: readers send 0 when they have measured none")


def _remembering(rule: Callable[[str], str | None]) -> Callable[[str], str | None]:
    """The same few names come in every chunk. Long text is not kept, which bounds the memory."""
    cached = lru_cache(maxsize=1 << 16)(rule)
    return lambda text: cached(text) if len(text) <= _REMEMBERED_CHARACTERS else rule(text)


_name, _label, _antenna = map(_remembering, (parse_name, parse_label, parse_antenna))


@lru_cache(maxsize=8)
def _tag_rule(references: frozenset[str], normalise: bool, kind: Kind) -> Callable[[str], str | None]:
    """A MAC address takes the spelling that the site lists. Any other becomes hex only if the layout was inferred."""
    listed_macs = {digits: tag for tag in sorted(references) if (digits := mac_digits(tag))}

    def rule(text: str) -> str | None:
        tag = parse_tag(text, normalise, references, kind.is_base64)
        if tag and normalise and tag not in references and (digits := mac_digits(tag)):
            return listed_macs.get(digits, digits if kind.inferred else tag)
        return tag

    return _remembering(rule)


def inference_note(source: str, layout: Layout, names: Sequence[str]) -> Note:
    text, is_doubtful = explain_inferred(layout, names)
    return Note("doubtful_columns" if is_doubtful else "columns", f"{source}: {text}", is_doubtful)


def unnamed_note(source: str, *, warning: bool) -> Note:
    return Note(
        "unnamed_reader",
        f"{source}: reads name no reader, so all count as one, {UNNAMED_READER!r}. If there are several, have each "
        'send its name, key messages by reader, or set input.reader_from = "file". For one, set input.reader.',
        warning,
    )


@dataclass
class Batch:
    """Records of one kind, by field, as they came."""

    source: str
    offsets: np.ndarray
    payload: Callable[[int], str | bytes]
    """The original text of a row."""
    kind: Kind
    fields: dict[str, pa.Array] = field(default_factory=dict)
    """By field, and as `rss_<antenna>`."""
    default_times: np.ndarray | None = None
    """Used when there is no time field."""
    rssi_range: tuple[float, float] | None = None
    """Replaces the site's range."""
    is_filler: Callable[[int], bool] = lambda row: False
    """Whether a row that failed was no record at all, such as a blank line."""
    times: dict[str, pa.Array] = field(default_factory=dict)
    """If there are several: each by its name, the usual one first."""
    notes: list[Note] = field(default_factory=list)

    def take_columns(self, layout: Layout, names: Sequence[str], column: Callable[[int], pa.Array]) -> "Batch":
        self.fields = {name: column(index) for name, index in layout.fields.items()}
        self.fields |= {RSS_PREFIX + name: column(index) for name, index in layout.antennas.items()}
        if layout.date is not None and not pa.types.is_timestamp(self.fields["time"].type):
            self.fields["time"] = with_date(text_array(column(layout.date)), text_array(self.fields["time"]))
        if layout.other_times:
            self.times = {names[layout.fields["time"]]: self.fields["time"]}
            self.times |= {names[index]: column(index) for index in layout.other_times}
        if layout.kind.inferred:
            self.notes.append(inference_note(self.source, layout, names))
        return self


def with_date(dates: pa.Array, times: pa.Array) -> pa.Array:
    """Put the date before each cell that is only a time of day."""
    is_clock = pc.match_substring_regex(times, r"^\s*\d\d?:\d\d")
    return pc.if_else(is_clock, pc.binary_join_element_wise(dates, times, " "), times)


class _Check:
    """Parses a batch's fields, and keeps the first problem of each row."""

    def __init__(self, batch: Batch, site: Site) -> None:
        self.batch = batch
        self.site = site
        self.size = len(batch.offsets)
        self.problems: Problems = {}
        self.tag = _tag_rule(site.listed_tags, site.input.normalise_tags, batch.kind)

    def keep_problems(self, name: str, parsed: Parsed) -> None:
        for row, problem in parsed.problems.items():
            if row not in self.problems:
                self.problems[row] = Problem(problem.code, f"{name}: {problem}")

    def refuse(self, rows: np.ndarray, problem: Problem) -> None:
        for row in np.flatnonzero(rows).tolist():
            self.problems.setdefault(row, problem)

    def times(self) -> np.ndarray:
        batch, rules = self.batch, self.site.input.time_rules
        if batch.times:
            parsed, taken = finest_of_each(batch.times, rules)
            batch.notes.append(time_note(batch.source, taken, list(batch.times)))
        elif "time" in batch.fields:
            parsed = time_column(batch.fields["time"], rules)
        else:
            parsed = Parsed(np.full(self.size, NO_TIME) if batch.default_times is None else batch.default_times, {})
        self.keep_problems("time", parsed)
        self.refuse(parsed.values < 0, Problem("missing_field", "there is no time"))
        return parsed.values

    def names(self, name: str, rule: Callable[[str], str | None], required: bool = False) -> pa.Array:
        parsed = name_column(self.batch.fields.get(name, pa.nulls(self.size)), rule)
        self.keep_problems(name, parsed)
        if required and parsed.values.null_count:
            self.refuse(_is_null(parsed.values), Problem("missing_field", f"there is no {name}"))
        return parsed.values

    def strengths(self, name: str) -> np.ndarray:
        """float32 dBm, NaN where unheard or wrong."""
        parsed = number_column(self.batch.fields[name])
        self.keep_problems(name, parsed)
        values, scale = parsed.values, self.batch.kind.rssi_scale
        low, high = self.batch.rssi_range or self.site.input.rssi_range
        with np.errstate(over="ignore", invalid="ignore"):
            if self.site.input.unheard:
                values = np.where(np.isin(values, self.site.input.unheard), np.nan, values)
            values = values if scale == 1 else values * scale
            rounded = values.astype(np.float32)
        impossible = (rounded < low) | (rounded > high)
        for row in np.flatnonzero(impossible).tolist():
            reason = f"{name}: {values[row]:g} is outside {low:g} to {high:g} dBm (input.rssi_range)"
            if self.batch.kind.is_read and values[row] < low <= values[row] / 100:  # it fits as hundredths of a dBm
                reason += "; for another unit, set input.columns.rssi and input.rssi_scale"
            self.problems.setdefault(row, Problem("impossible_rssi", reason))
        return rounded

    def origin(self) -> list[pa.Array]:
        return [pa.repeat(self.batch.source, self.size), pa.array(self.batch.offsets, pa.int64())]


def validate(batch: Batch, site: Site) -> Decoded:
    check = _Check(batch, site)
    table = _reads(check) if batch.kind.is_read else _observations(check)
    rows = [row for row in sorted(check.problems) if not batch.is_filler(row)]
    racks = table["rack"].take(rows).to_pylist() if rows else []
    result = rejected(
        batch.source,
        [(batch.offsets[r], check.problems[r], batch.payload(r), rack) for r, rack in zip(rows, racks, strict=True)],
    )
    if check.problems:
        keep = np.ones(check.size, bool)
        keep[list(check.problems)] = False
        table = table.filter(keep)
    result = result._replace(reads=table) if batch.kind.is_read else result._replace(observations=table)
    return with_notes(result, *batch.notes)


def _is_null(array: pa.Array) -> np.ndarray:
    return array.is_null().to_numpy(zero_copy_only=False)


def _reads(check: _Check) -> pa.Table:
    site = check.site
    times = check.times()
    default = site.input.reader or (None if "reader" in check.batch.fields else UNNAMED_READER)
    if not site.input.reader and "reader" not in check.batch.fields:
        check.batch.notes.append(unnamed_note(check.batch.source, warning=False))
    readers = check.names("reader", _name, required=default is None)
    if default and readers.null_count:
        readers = readers.fill_null(default)
    if "antenna" in check.batch.fields:
        antennas = check.names("antenna", _antenna, required=True)
    else:
        antennas = pa.repeat(ONLY_ANTENNA, check.size)
    tags = check.names("tag", check.tag, required=True)
    rssi = check.strengths("rssi")
    check.refuse(np.isnan(rssi), Problem("missing_field", "there is no rssi"))
    if site.input.rssi_range[0] < 0:  # on a scale that starts at 0, it is the faintest signal
        check.refuse(rssi == 0, _NO_SIGNAL)
    labels = [check.names("location", _label), check.names("truth", _label)]
    columns = [pa.array(times, TIME), readers, antennas, tags, pa.array(rssi), *labels]
    return pa.Table.from_arrays([*columns, _racks(readers, antennas, site), *check.origin()], schema=DECODED_READS)


def _racks(readers: pa.Array, antennas: pa.Array, site: Site) -> pa.Array:
    if not site.racks:
        return readers
    pairs = pc.binary_join_element_wise(readers, antennas, "\n").dictionary_encode()
    racks = [site.rack_of(*pair.split("\n")) for pair in pairs.dictionary.to_pylist()]
    return pa.array(racks, pa.string()).take(pairs.indices)


def _observations(check: _Check) -> pa.Table:
    batch, site = check.batch, check.site
    times = check.times()
    racks, tags = check.names("rack", _name), check.names("tag", check.tag)
    locations, truths = check.names("location", _label), check.names("truth", _label)
    rss = {name: check.strengths(name) for name in sorted(batch.fields) if name.startswith(RSS_PREFIX)}
    if racks.null_count:
        racks = racks.fill_null(site.input.reader or "rack")
    if tags.null_count:
        rule = normalise_tag if site.input.normalise_tags else str
        tags = pc.coalesce(tags, name_column(locations, rule).values, "")
    unheard = {name: np.isnan(values) for name, values in rss.items()}
    if "time" not in batch.fields:
        empty = np.logical_and.reduce([pc.equal(tags, "").to_numpy(zero_copy_only=False), *unheard.values()])
        check.refuse(empty, Problem("empty", "the record has no time, tag or signal strength"))
    if len(rss) > site.limits.antennas:
        crowded = len(rss) - np.sum(list(unheard.values()), axis=0) > site.limits.antennas
        check.refuse(crowded, Problem("limit", f"over {site.limits.antennas} antennas (limits.antennas)"))
    columns = [pa.array(times, TIME), racks, tags, locations, truths, *check.origin()]
    columns += [pa.array(values, mask=unheard[name]) for name, values in rss.items()]
    return pa.Table.from_arrays(columns, names=[*DECODED_OBSERVATIONS.names, *rss])
