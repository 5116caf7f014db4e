"""Files and folders on any of Beam's file systems."""

import glob
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from apache_beam.io.filesystem import CompressionTypes
from apache_beam.io.filesystems import FileSystems

from ..model.locator import Locator, open_snapshot
from ..model.locator.snapshots import SUFFIX
from ..schemas.errors import InputError
from ..schemas.site import Site


def is_local(path: str) -> bool:
    return FileSystems.get_scheme(path) is None


def resolve(path: str) -> str:
    """A path that means the same on every worker."""
    if is_local(path):
        return os.path.abspath(os.path.expanduser(path))
    try:
        FileSystems.get_filesystem(path)
    except ValueError as error:
        hint = "Beam needs an extra for it, such as apache-beam[gcp], [aws], [azure] or [hadoop]"
        raise InputError(f"{path}: no file system is installed for this scheme. {hint}.") from error
    return path.rstrip("/")


def is_within(path: str, places: Iterable[str]) -> bool:
    return any(path == place or path.startswith(place + "/") for place in places)


def files_under(folder: str) -> dict[str, int]:
    """The size of every file at any depth, by path."""
    if is_local(folder):
        return {str(path): path.stat().st_size for path in sorted(Path(folder).rglob("*")) if path.is_file()}
    return matching(folder + "/**")


def matching(pattern: str) -> dict[str, int]:
    if is_local(pattern):
        return {path: os.path.getsize(path) for path in sorted(glob.glob(pattern, recursive=True))}
    return dict(sorted((file.path, file.size_in_bytes) for file in FileSystems.match([pattern])[0].metadata_list))


def read(path: str) -> bytes:
    with FileSystems.open(path, compression_type=CompressionTypes.UNCOMPRESSED) as file:
        return file.read()


def write(path: str, data: bytes) -> None:
    with FileSystems.create(path, compression_type=CompressionTypes.UNCOMPRESSED) as file:
        file.write(data)


def models_folder(path: str) -> str:
    """`--models` takes an output folder, or the `models` folder in it."""
    for folder in (FileSystems.join(resolve(path), "models"), resolve(path)):
        if _snapshots(folder):
            return folder
    raise InputError(
        f"{path} holds no snapshots (*{SUFFIX}). Give the --out folder of a finished replay or a live job."
    )


def checked_snapshots(folder: str, site: Site) -> Iterator[Locator]:
    """Every snapshot in a folder. One that cannot be continued is refused."""
    for path in _snapshots(folder):
        locator = open_snapshot(read(path), path, site)
        theirs, ours = locator.model.settings.model_dump(), site.model.model_dump(exclude_unset=True)
        for name in sorted(ours, key=lambda name: name != "profile"):
            if theirs.get(name) != ours[name]:
                raise InputError(
                    f"{path} was learned with {name} = {theirs.get(name)!r}, and a model cannot change to "
                    f"{ours[name]!r}. Leave the setting out to continue this model, or start a new one."
                )
        yield locator


def _snapshots(folder: str) -> list[str]:
    return list(matching(FileSystems.join(glob.escape(folder) if is_local(folder) else folder, f"*{SUFFIX}")))
