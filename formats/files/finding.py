"""Finds the logs that the user named, and reads each. The pipelines extend `Logs` to object stores."""

import glob
import os
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple

import pyarrow as pa

from ...schemas.errors import InputError
from ...schemas.settings.site import Site
from ...schemas.tables import REJECTED, Decoded
from ..decoding.results import NOTHING
from .reading import read_log
from .several import with_readers_from_files


class Found(NamedTuple):
    path: str
    name: str  # as the user would write it
    size: int
    named: bool  # by itself, and not through a folder or a pattern


def is_local(path: str) -> bool:
    return "://" not in path


class Logs:
    def resolve(self, path: str) -> str:
        return os.path.abspath(os.path.expanduser(path))

    def matching(self, pattern: str) -> dict[str, int]:
        """The size of each file or folder, by path."""
        return {path: os.path.getsize(path) for path in sorted(glob.glob(pattern, recursive=True))}

    def files_under(self, folder: str) -> dict[str, int]:
        return {str(path): path.stat().st_size for path in sorted(Path(folder).rglob("*")) if path.is_file()}

    def open(self, path: str) -> BinaryIO:
        return open(path, "rb")

    def find(self, inputs: Sequence[str], ignored: Collection[str] = ()) -> list[Found]:
        """Files, folders and patterns, each file once and in order of path. Searches pass over hidden files."""
        logs: dict[str, Found] = {}
        passed_over = tuple(f"{self.resolve(path)}/" for path in ignored)
        for given in inputs:
            path = self.resolve(given)
            found = {path: os.path.getsize(path)} if os.path.exists(path) else self.matching(path)
            if path in found and not os.path.isdir(path):
                if is_local(path) and not os.path.isfile(path):
                    raise InputError(f"{given} is not a regular file. Save the log to a file first.")
                logs[path] = Found(path, given, found[path], named=True)
                continue
            files = {
                file: size
                for entry in found or [path]
                for file, size in self._visible_files(entry, found.get(entry)).items()
                if not f"{file}/".startswith(passed_over)
            }
            if not files:
                raise InputError(f"{given}: {'it holds no files' if found else 'no such file or folder'}")
            for file, size in files.items():
                name = os.path.relpath(file) if is_local(file) and not os.path.isabs(given) else file
                logs.setdefault(file, Found(file, name, size, named=False))
        return [logs[path] for path in sorted(logs)]

    def _visible_files(self, path: str, size: int | None) -> dict[str, int]:
        if size is not None and not os.path.isdir(path):
            return {path: size}
        files = self.files_under(path).items()
        return {file: size for file, size in files if not any(f"/{mark}" in file[len(path) :] for mark in "._")}

    def with_readers(self, site: Site, logs: Sequence[Found]) -> Site:
        """The site, set to name readers after their files if these logs need that."""
        return with_readers_from_files(site, {log.name: partial(self.open, log.path) for log in logs})

    def read_all(self, logs: Sequence[Found], site: Site) -> Iterator[Decoded]:
        site = self.with_readers(site, logs)
        return (decoded for index, log in enumerate(logs) for decoded in self.read(log, index, site))

    def read(
        self, log: Found, index: int, site: Site, advance: Callable[[int], None] = lambda size: None
    ) -> Iterator[Decoded]:
        """A file that was only found in a search, and is no log, is rejected as one record. A named one is an error.

        `advance` is told of the bytes as they are read.
        """
        done = 0
        try:
            with self.open(log.path) as stream:
                for decoded in read_log(stream, log.name, site, index):
                    offset = stream.tell()
                    advance(offset - done)
                    done = offset
                    yield decoded
        except (InputError, OSError) as error:
            reason = f"{log.name}: {error.strerror or error}" if isinstance(error, OSError) else str(error)
            if log.named:
                raise InputError(reason) from error
            row = {"origin": log.name, "reason": reason.removeprefix(f"{log.name}: "), "payload": ""}
            yield NOTHING._replace(rejected=pa.Table.from_pylist([row | {"code": "unusable_file"}], REJECTED))
        advance(log.size - done)
