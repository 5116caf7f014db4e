"""Files and folders: local ones, those on S3, and those on any other of Beam's file systems."""

import fcntl
import os
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa
from apache_beam.io.filesystem import CompressionTypes, FileSystem
from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import PipelineOptions, S3Options

from ..formats.files.finding import Logs
from ..locator.storage.files import LOCAL, Files, is_local
from ..schemas.errors import InputError
from . import s3
from .object_store import ObjectStore


class _BeamStore(ObjectStore):
    def starting(self, prefix: str) -> dict[str, int]:
        return dict(
            sorted((file.path, file.size_in_bytes) for file in FileSystems.match([f"{prefix}**"])[0].metadata_list)
        )

    def read(self, path: str) -> bytes:
        with open_stream(path) as file:
            return file.read()

    def write(self, path: str, data: bytes) -> None:
        with FileSystems.create(path, compression_type=CompressionTypes.UNCOMPRESSED) as file:
            file.write(data)

    def delete(self, paths: Sequence[str]) -> None:
        FileSystems.delete(paths)

    def rename(self, targets: Mapping[str, str]) -> None:
        FileSystems.rename(list(targets), list(targets.values()))


def remote(path: str) -> ObjectStore:
    """The store of a path that is not local."""
    try:
        system = FileSystems.get_filesystem(path)
    except ValueError as error:
        hint = "Beam needs an extra for it, such as apache-beam[gcp], [azure] or [hadoop]"
        raise InputError(f"{path}: no file system is installed for this scheme. {hint}.") from error
    if not path.startswith(s3.SCHEME):
        return _BeamStore()
    options = system._options  # the job's, here and on its workers
    if isinstance(options, PipelineOptions):
        options = options.view_as(S3Options).get_all_options(current_only=True)
    return s3.S3(options)


def _files(path: str) -> Files:
    return LOCAL if is_local(path) else remote(path)


def resolve(path: str) -> str:
    """A path that means the same on every worker."""
    return _files(path).resolve(path)


def is_within(path: str, places: Iterable[str]) -> bool:
    return any(path == place or path.startswith(place + "/") for place in places)


def exists(path: str) -> bool:
    return _files(path).exists(path)


def files_under(folder: str) -> dict[str, int]:
    """The size of every file at any depth, by path."""
    return Logs().files_under(folder) if is_local(folder) else remote(folder).starting(f"{folder}/")


def matching(pattern: str) -> dict[str, int]:
    if is_local(pattern):
        return Logs().matching(pattern)
    found = remote(pattern).starting(re.split(r"[*?[]", pattern)[0])
    if pattern in found:
        return {pattern: found[pattern]}
    fits = re.compile(FileSystem.translate_pattern(pattern)).match
    return {path: size for path, size in found.items() if fits(path)}


def open_stream(path: str) -> BinaryIO:
    """To read a file that may not fit in memory."""
    return FileSystems.open(path, compression_type=CompressionTypes.UNCOMPRESSED)


def read(path: str) -> bytes:
    return _files(path).read(path)


def write(path: str, data: bytes) -> None:
    """Makes the folders on the way."""
    if is_local(path):
        os.makedirs(os.path.dirname(path), exist_ok=True)
        Path(path).write_bytes(data)
    else:
        remote(path).write(path, data)


def put(file: Path, target: str) -> None:
    """Move a local file to any store."""
    if is_local(target):
        shutil.move(file, target)
    else:
        write(target, file.read_bytes())


def move(source: str, target: str) -> None:
    """A file or a folder. On an object store, a folder moves file by file."""
    if is_local(source):
        os.rename(source, target)
    else:
        store = remote(source)
        store.rename({file: target + file.removeprefix(source) for file in store.at(source)})


def remove(path: str) -> None:
    """A file or a folder, if it is there."""
    if not is_local(path):
        store = remote(path)
        store.delete(store.at(path))
    elif os.path.isdir(path) and not os.path.islink(path):
        shutil.rmtree(path)
    else:
        with suppress(FileNotFoundError):
            os.remove(path)


@contextmanager
def owning(folder: str) -> Iterator[None]:
    """Makes the folder and keeps other jobs out. The system drops the lock when the process ends, however it ends."""
    if not is_local(folder):  # an object store has no locks
        yield
        return
    try:
        os.makedirs(folder, exist_ok=True)
        handle = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise InputError(f"cannot use {folder} as the output folder: {error.strerror}") from error
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            raise InputError(
                f"another rackloc job is running on {folder}. Stop it, or choose another --out."
            ) from error
        yield
    finally:
        os.close(handle)


class BeamFiles(Files):
    """Chooses the store at each call, so that it can travel with a job and hold no secret."""

    resolve, read, exists = staticmethod(resolve), staticmethod(read), staticmethod(exists)

    def ending(self, folder: str, suffix: str) -> list[str]:
        return _files(folder).ending(folder, suffix)

    def is_folder(self, path: str) -> bool:
        return _files(path).is_folder(path)

    def open(self, path: str) -> pa.NativeFile:
        return _files(path).open(path)


FILES = BeamFiles()
