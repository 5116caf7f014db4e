"""The container for all stored state: versioned, checksummed, and never pickled.

Layout, little-endian: the magic, the header's length (4 bytes), a JSON header, each array's bytes in the header's
order, and a CRC-32 of everything before it.
"""

import math
import struct
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import orjson

from .errors import SnapshotError

MAGIC = b"RACKLOC\x00"
_U32 = struct.Struct("<I")


class Unpacked(NamedTuple):
    version: int
    meta: dict[str, Any]
    arrays: dict[str, np.ndarray]


def pack(kind: str, version: int, meta: Mapping[str, Any], arrays: Mapping[str, np.ndarray | bytes]) -> bytes:
    """Equal content gives equal bytes. A `bytes` value comes back from `unpack` as a uint8 array."""
    layout, blocks = [], []
    for name, value in arrays.items():
        array = np.frombuffer(value, np.uint8) if isinstance(value, bytes) else value
        if array.dtype.kind not in "biuf":
            raise TypeError(f"{name} must be an array of numbers, not of {array.dtype}")
        layout.append((name, array.dtype.str, array.shape))
        blocks.append(value if isinstance(value, bytes) else array.tobytes())
    header = orjson.dumps(
        {"kind": kind, "version": version, "meta": meta, "arrays": layout},
        option=orjson.OPT_SORT_KEYS | orjson.OPT_SERIALIZE_NUMPY,
    )
    body = b"".join([MAGIC, _U32.pack(len(header)), header, *blocks])
    return body + _U32.pack(zlib.crc32(body))


def unpack(data: bytes, kind: str, newest: int) -> Unpacked:
    """Open what `pack` wrote, up to version `newest`. The arrays are writable copies."""
    start = len(MAGIC) + _U32.size
    if not data.startswith(MAGIC) or len(data) < start + _U32.size:
        raise SnapshotError("it is not a rackloc snapshot, or its start is damaged")
    if _U32.unpack(data[-_U32.size :])[0] != zlib.crc32(memoryview(data)[: -_U32.size]):
        raise SnapshotError("it is damaged: the checksum does not match")
    offset = start + _U32.unpack_from(data, len(MAGIC))[0]
    header = orjson.loads(data[start:offset])
    if header["kind"] != kind:
        raise SnapshotError(f"it holds {header['kind']} state, not {kind} state")
    if header["version"] > newest:
        raise SnapshotError(
            f"it comes from a newer rackloc ({kind} format {header['version']}; this release reads up to {newest})"
        )
    arrays = {}
    for name, dtype, shape in header["arrays"]:
        array = np.frombuffer(data, dtype, math.prod(shape), offset)
        arrays[name] = array.reshape(shape).copy()
        offset += array.nbytes
    return Unpacked(header["version"], header["meta"], arrays)


def layout(*runs: str) -> np.dtype:
    """The records of an earlier format. Each run is a type, and then the names of the fields that have it."""
    return np.dtype([(name, run.split()[0]) for run in runs for name in run.split()[1:]])


def converted(old: np.ndarray, dtype: np.dtype, **renamed: str) -> np.ndarray:
    """Records of another type. Each field comes from the one that `renamed` gives or that has its name, or is 0."""
    new = np.zeros(old.shape, dtype)
    for name in dtype.names or ():
        if (source := renamed.get(name, name)) in (old.dtype.names or ()):
            new[name] = old[source]
    return new
