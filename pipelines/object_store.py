"""A store of files that has no folders, only names with slashes."""

import abc
from collections.abc import Mapping, Sequence

import pyarrow as pa

from ..locator.storage.files import Files


class ObjectStore(Files, abc.ABC):
    @abc.abstractmethod
    def starting(self, prefix: str) -> dict[str, int]:
        """The size of every file whose path starts so, in order of path."""

    @abc.abstractmethod
    def delete(self, paths: Sequence[str]) -> None: ...

    @abc.abstractmethod
    def rename(self, targets: Mapping[str, str]) -> None:
        """Move each file to its target."""

    def resolve(self, path: str) -> str:
        return path.rstrip("/")

    def at(self, path: str) -> list[str]:
        """The file of this name, and all those in the folder of this name."""
        return [file for file in self.starting(path) if file == path or file.startswith(f"{path}/")]

    def ending(self, folder: str, suffix: str) -> list[str]:
        names = (path.removeprefix(f"{folder}/") for path in self.starting(f"{folder}/"))
        return [f"{folder}/{name}" for name in names if name.endswith(suffix) and "/" not in name and name[0] != "."]

    def exists(self, path: str) -> bool:
        return bool(self.at(path))

    def is_folder(self, path: str) -> bool:
        return bool(self.starting(f"{path}/"))

    def open(self, path: str) -> pa.NativeFile:
        return pa.BufferReader(self.read(path))
