"""A live job's folder: who owns it, its snapshots, and how far it has read."""

import json
import secrets
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from ...locator.data.records import logical_offset
from ...locator.storage.durable import save
from ...locator.storage.layout import JOB, MODELS, OFFSETS
from ...schemas.errors import InputError, RacklocError
from ..kafka.cluster import Cluster
from ..kafka.topics import Topics

FORMAT = 1  # of the JSON documents in the folder
_ARRIVALS = "arrivals"  # the journal
_Stored = TypeVar("_Stored")


class Cursor(NamedTuple):
    """How far a partition has been read."""

    offset: int  # of the next message
    arrival: int  # of the one before it, in microseconds
    truncations: int = 0  # the times that the partition had lost its tail before it

    @property
    def logical_offset(self) -> int:
        """Unlike the offset, it never repeats after a truncation."""
        return logical_offset(self.offset, self.truncations)

    @property
    def stored(self) -> dict[str, int]:
        """Without the truncations while there are none, as the first release wrote it."""
        cuts = {"cuts": self.truncations} if self.truncations else {}
        return {"offset": self.offset, "arrival": self.arrival, **cuts}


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
        """Keeps an old job that still runs somewhere, as on a cluster, from writing over its successor's work."""
        if self.owner().token != job.token:
            raise RacklocError(f"another job has taken over {self.path}. Cancel this one.")

    def cursor(self, partition: int) -> Cursor | None:
        return _read(self._cursor_file(partition), lambda offset, arrival, cuts=0: Cursor(offset, arrival, cuts))

    def save_cursors(self, cursors: Mapping[int, Cursor]) -> None:
        save({self._cursor_file(number): _document(at.stored) for number, at in cursors.items()})

    def _cursor_file(self, partition: int) -> Path:
        return self.path / OFFSETS / f"{partition}.json"

    def remove_leftovers(self) -> None:
        """The temporary files of a job that was killed as it wrote."""
        for path in self.path.glob("*/.*.tmp"):
            path.unlink()


def _document(fields: dict[str, Any]) -> bytes:
    return json.dumps({"format": FORMAT, **fields}, indent=2).encode()


def _job(cluster: dict[str, Any], topics: list[str], **others: Any) -> Job:
    return Job(Cluster(**cluster), Topics(*topics), **others)


def _read(path: Path, make: Callable[..., _Stored]) -> _Stored | None:
    try:
        return parse(path.read_bytes(), str(path), make)
    except FileNotFoundError:
        return None


def parse(document: bytes, where: str, make: Callable[..., _Stored]) -> _Stored:
    """Calls `make` with the fields of one of the folder's JSON documents."""
    try:
        fields = json.loads(document)
        if (version := fields.pop("format")) == FORMAT:
            return make(**fields)
    except (ValueError, KeyError, AttributeError, TypeError) as error:
        raise InputError(f"{where} is damaged. Restore it, or start on a new --out with --models.") from error
    raise InputError(f"{where} comes from a newer rackloc (format {version}; this release reads {FORMAT})")
