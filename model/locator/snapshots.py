"""A folder of snapshots, one file for each rack."""

from collections.abc import Iterator
from pathlib import Path

from ...schemas.errors import SnapshotError
from ...schemas.layout import rack_filename
from ...schemas.site import Site
from .locator import Locator

SUFFIX = ".rackloc"


def snapshot_name(rack: str) -> str:
    return rack_filename(rack) + SUFFIX


def open_snapshot(data: bytes, path: str, site: Site | None = None) -> Locator:
    """As `Locator.from_bytes`, with errors that name the file."""
    try:
        locator = Locator.from_bytes(data, site)
    except SnapshotError as error:
        raise SnapshotError(f"cannot use the snapshot {path}: {error}") from error
    if Path(path).name != (name := snapshot_name(locator.rack)):
        raise SnapshotError(f"cannot use the snapshot {path}: it holds the rack {locator.rack!r}, so name it {name}")
    return locator


def load_locators(folder: str | Path) -> Iterator[Locator]:
    """Each rack of a local output folder, or of its `models` folder."""
    folder = Path(folder)
    folder = folder / "models" if (folder / "models").is_dir() else folder
    for path in sorted(folder.glob(f"*{SUFFIX}")):
        yield open_snapshot(path.read_bytes(), str(path))
