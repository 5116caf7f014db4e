"""Where stored files are kept."""

import glob
import os
from pathlib import Path

import pyarrow as pa


def is_local(path: str) -> bool:
    return "://" not in path


class Files:
    """The local file system. The pipelines extend it to object stores."""

    def resolve(self, path: str) -> str:
        """A path that means the same on every worker."""
        return os.path.abspath(os.path.expanduser(path))

    def ending(self, folder: str, suffix: str) -> list[str]:
        """The paths of a folder's files of one kind, sorted."""
        return sorted(glob.glob(f"{glob.escape(folder)}/*{suffix}"))

    def exists(self, path: str) -> bool:
        """Whether it is a file or a folder."""
        return os.path.exists(path)

    def is_folder(self, path: str) -> bool:
        return os.path.isdir(path)

    def read(self, path: str) -> bytes:
        return Path(path).read_bytes()

    def open(self, path: str) -> pa.NativeFile:
        """To read, in any order."""
        return pa.OSFile(path)

    def write(self, path: str, data: bytes) -> None:
        """A reader sees the old file or the new one, never a part."""
        draft = Path(path).with_name(f".{Path(path).name}.{os.getpid()}")
        try:
            draft.write_bytes(data)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


LOCAL = Files()
