"""A live job's folder: who owns it, its snapshots, and how far it has read."""

import json
import os
import secrets
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from ...locator.data.records import logical_offset
from ...locator.storage.layout import JOB, MODELS, OFFSETS
from ...schemas.errors import InputError, RacklocError
from ..kafka.cluster import Cluster
from ..kafka.topics import Topics

_FORMAT = 1
_ARRIVALS = "arrivals"  # the journal
_Stored = TypeVar("_Stored")


class Position(NamedTuple):
    offset: int  # of the next message
    arrival: int  # of the one before it, in microseconds
    cuts: int = 0  # the times that the partition had lost its tail before it

    @property
    def position(self) -> int:
        return logical_offset(self.offset, self.cuts)

    @property
    def stored(self) -> dict[str, int]:
        """Without `cuts` while there are none, as the first release wrote it."""
        return {name: value for name, value in self._asdict().items() if value or name != "cuts"}


@dataclass(frozen=True)
class Job:
    """One start of the live job. It holds no secret."""

    cluster: Cluster
    topics: Topics
    group: str
    topic_id: str = ""
    flink_master: str | None = None
    name: str = ""  # on Flink
    token: str = field(default_factory=lambda: secrets.token_hex(8))

    @property
    def on_flink(self) -> bool:
        return bool(self.name)


class JobFolder:
    def __init__(self, path: str) -> None:
        self.path = Path(path)
        self.models = self.path / MODELS
        self.arrivals = self.path / _ARRIVALS

    def job(self) -> Job | None:
        """The job that was last started here."""
        return _read(self.path / JOB, _job)

    def hand_to(self, job: Job) -> None:
        save({self.path / JOB: _document(asdict(job))})

    def owner(self) -> Job:
        """As `job`, for a worker, which must find one."""
        if (job := self.job()) is None:
            raise RacklocError(f"this worker cannot see the job's folder {self.path}. All workers must share it.")
        return job

    def check_owner(self, job: Job) -> None:
        """Stops a job that lives on unseen, on a cluster say, from writing over its successor's work."""
        if self.owner().token != job.token:
            raise RacklocError(f"another job has taken over {self.path}. Cancel this one.")

    def position(self, partition: int) -> Position | None:
        return _read(self._position_file(partition), Position)

    def save_positions(self, positions: Mapping[int, Position]) -> None:
        save({self._position_file(number): _document(at.stored) for number, at in positions.items()})

    def _position_file(self, partition: int) -> Path:
        return self.path / OFFSETS / f"{partition}.json"

    def remove_leftovers(self) -> None:
        """The temporary files of a job that was killed as it wrote."""
        for path in self.path.glob("*/.*.tmp"):
            path.unlink()


def save(files: Mapping[Path, bytes]) -> None:
    """Replace each file whole. When this returns, they all survive a power cut."""
    folders = {path.parent for path in files}
    for folder in folders:
        folder.mkdir(parents=True, exist_ok=True)
    with ThreadPoolExecutor(8) as pool:  # the disk can then serve many syncs at once
        list(pool.map(_replace, files, files.values()))
    for folder in folders:
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def _replace(path: Path, data: bytes) -> None:
    temporary = path.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with temporary.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError:
        temporary.unlink(missing_ok=True)
        raise


def _document(fields: dict[str, Any]) -> bytes:
    return json.dumps({"format": _FORMAT, **fields}, indent=2).encode()


def _job(cluster: dict[str, Any], topics: list[str], **others: Any) -> Job:
    return Job(Cluster(**cluster), Topics(*topics), **others)


def _read(path: Path, make: Callable[..., _Stored]) -> _Stored | None:
    try:
        fields = json.loads(path.read_bytes())
        if (version := fields.pop("format")) == _FORMAT:
            return make(**fields)
    except FileNotFoundError:
        return None
    except (ValueError, KeyError, AttributeError, TypeError) as error:
        raise InputError(f"{path} is damaged. Restore it, or start on a new --out with --models.") from error
    raise InputError(f"{path} comes from a newer rackloc (format {version}; this release reads {_FORMAT})")
