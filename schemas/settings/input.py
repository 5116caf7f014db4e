"""The site file's `[input]` and `[limits]` sections."""

import json
from datetime import UTC
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from ..values.names import parse_name
from ..values.times import TimeRules
from .base import Section


def _number_as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _name(text: str) -> str:
    name = parse_name(text)
    if name is None:
        raise ValueError("a name cannot be empty")
    return name


def known_zone(zone: str) -> str:
    try:
        ZoneInfo(zone)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{zone!r} is not a time zone; use a name such as Europe/Berlin or UTC") from None
    return zone


Name = Annotated[str, BeforeValidator(_number_as_text), AfterValidator(_name)]


class Limits(Section):
    record_bytes: int = Field(1 << 20, ge=256, le=1 << 26)  # bytes in a line or a message; more is `too_large`
    json_depth: int = Field(16, ge=4, le=200)  # levels of nesting in a JSON record; more is `too_deep`
    antennas: int = Field(128, ge=1, le=4096)  # antennas in a rack; further ones are rejected as `limit`
    locations: int = Field(256, ge=1)  # locations in a rack; further ones are rejected as `limit`
    tags: int = Field(100_000, ge=1)  # assets that a rack tracks at once; further ones are only predicted
    buffered_records: int = Field(2_000_000, ge=1)  # records in a rack's open windows before they must close
    racks: int = Field(20_000, ge=1)  # racks in a run; past it a replay exits 2 and a live job rejects records
    idle_rack: float = Field(3600.0, ge=1, le=1e9)  # silent seconds until a live job drops an untrained rack


class Columns(Section):
    """The input's own name for each field. A nested JSON field is named by its path, as in `data.epc`.

    A number is a column's position, from 1, unless the header has a column of that name.
    """

    time: Name | None = None  # the time of the record
    reader: Name | None = None  # the reader's name
    antenna: Name | None = None  # the antenna's port or name
    tag: Name | None = None  # the tag's EPC, MAC address or name
    rssi: Name | None = None  # the signal strength of a read
    rack: Name | None = None  # the rack of an observation
    location: Name | None = None  # the known location, which makes the tag a reference
    truth: Name | None = None  # the real location of an asset, for scoring only
    rss: dict[Name, Name] = Field(default_factory=dict)  # for observations, the column of each antenna

    @property
    def numbers(self) -> list[int]:
        """The columns that are given by number."""
        names = [*(name for _, name in self if isinstance(name, str)), *self.rss.values()]
        return [int(name) for name in names if name.isascii() and name.isdigit()]


class InputSettings(Section):
    time_zone: str = "UTC"  # the zone of times that have none, such as "Europe/Berlin"
    day_first: bool | None = None  # whether 01/02/2026 is in February
    time_unit: Literal["auto", "s", "ms", "us", "ns", "excel"] = "auto"  # the unit of numeric times
    encoding: str | None = None  # the code page of text that is not Unicode, such as "cp1250"; also of the site file
    reader: Name | None = None  # the reader or rack of records that name none; it overrides the Kafka key
    reader_from: Literal["file", "folder"] | None = None  # name unnamed readers after their file or folder
    normalise_tags: bool = True  # whether EPCs become upper-case hex, and MAC addresses match in any spelling
    rssi_range: tuple[float, float] = (-150.0, 0.0)  # the possible signal strengths, in dBm
    rssi_scale: float = 1.0  # multiplies the column that `input.columns.rssi` names, to give dBm
    unheard: tuple[float, ...] = ()  # values that mean "not heard", such as [100]
    columns: Columns = Columns()
    schemas: dict[Annotated[int, Field(ge=0, lt=2**32)], str] = Field(default_factory=dict)
    """For each Confluent schema id: `read`, `observation`, or an Avro schema, as text or as an `.avsc` file."""

    _known_zone = field_validator("time_zone")(known_zone)

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        try:
            b"text".decode(encoding or "utf-8", "replace")
        except (LookupError, ValueError):
            raise ValueError(f"{encoding!r} is not an encoding; use a name such as cp1252 or shift_jis") from None
        return encoding

    @field_validator("rssi_range")
    @classmethod
    def _rising(cls, bounds: tuple[float, float]) -> tuple[float, float]:
        if not -1e6 <= bounds[0] < bounds[1] <= 1e6:
            raise ValueError("give the lowest value and then the highest, both within a million of zero")
        return bounds

    @field_validator("rssi_scale")
    @classmethod
    def _not_zero(cls, scale: float) -> float:
        if scale == 0:
            raise ValueError("it cannot be 0")
        return scale

    @field_validator("schemas")
    @classmethod
    def _avro_records(cls, schemas: dict[int, str]) -> dict[int, str]:
        for number, text in schemas.items():
            if text not in ("read", "observation"):
                import fastavro

                try:
                    fastavro.parse_schema(json.loads(text))
                except Exception as error:  # fastavro lets KeyError, TypeError and others through
                    raise ValueError(
                        f'id {number} must be "read", "observation", an .avsc file or an Avro schema ({error})'
                    ) from None
        return schemas

    @property
    def time_rules(self) -> TimeRules:
        return TimeRules(UTC if self.time_zone == "UTC" else ZoneInfo(self.time_zone), self.day_first, self.time_unit)
