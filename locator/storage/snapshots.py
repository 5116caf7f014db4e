"""A folder of snapshots, one file for each rack, and one for each shard of tags."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

from ...model.classifier import ET2QFNNClassifier
from ...model.learner import Learner
from ...schemas.errors import InputError, SnapshotError
from ...schemas.settings.site import Site
from ..fusion.reports import SHARDS
from ..fusion.selection import initial_reports
from ..fusion.shard import Shard
from ..rack.corrections import Renames
from ..rack.locator import Locator
from .files import LOCAL, Files
from .layout import MODELS, SHARD_SUFFIX, SNAPSHOT_SUFFIX, shard_name, snapshot_name


@dataclass(frozen=True)
class Models:
    """The snapshots that a run goes on from."""

    folder: str
    site: Site
    files: Files = LOCAL
    learner: type[Learner] = ET2QFNNClassifier
    renamed: Renames = field(default_factory=dict)  # what the site corrects in these racks

    @classmethod
    def find(
        cls, path: str | os.PathLike[str], site: Site, files: Files = LOCAL, learner: type[Learner] = ET2QFNNClassifier
    ) -> Self:
        """Takes a run's folder, or the `models` folder in it, and checks it."""
        resolved = files.resolve(os.fspath(path))
        for folder in (f"{resolved}/{MODELS}", resolved):
            if files.ending(folder, SNAPSHOT_SUFFIX):
                return cls(folder, site, files, learner).check()
        raise InputError(
            f"{path} holds no snapshots (*{SNAPSHOT_SUFFIX}). Give the --out folder of a finished replay or a live job."
        )

    def racks(self) -> Iterator[Locator]:
        for path in self.files.ending(self.folder, SNAPSHOT_SUFFIX):
            yield open_snapshot(self.files.read(path), path, self.site, self.learner)

    def check(self) -> Self:
        """Refuses a folder in which any snapshot cannot be continued, and finds the locations that were renamed."""
        renamed: Renames = {}
        for locator in self.racks():
            renamed |= locator.renamed
        open_shards(self.folder, self.site, self.files)
        return replace(self, renamed=renamed)

    def shards(self, names: Sequence[str] = SHARDS) -> dict[str, Shard]:
        """Where the folder has none, as in the first release, they begin from the racks' own answers."""
        if shards := open_shards(self.folder, self.site, self.files, names):
            for shard in shards.values():
                shard.rename(self.renamed)
            return shards
        shards = {name: Shard(self.site, name) for name in names}
        reports = initial_reports([locator.tracker for locator in self.racks()])
        parts = [part for report in reports for part in report.by_shard()]
        for name, shard in shards.items():
            shard.replay(report for key, report in parts if key == name)
        return shards

    def rack(self, name: str) -> Locator | None:
        path = f"{self.folder}/{snapshot_name(name)}"
        return open_snapshot(self.files.read(path), path, self.site) if self.files.exists(path) else None


def open_snapshot(
    data: bytes, path: str, site: Site | None = None, learner: type[Learner] = ET2QFNNClassifier
) -> Locator:
    """As `Locator.from_bytes`, with errors that name the file. A site that asks for another model is refused."""
    try:
        locator = Locator.from_bytes(data, site, learner)
    except SnapshotError as error:
        raise SnapshotError(f"cannot use the snapshot {path}: {error}") from error
    if Path(path).name != (name := snapshot_name(locator.rack)):
        raise SnapshotError(f"cannot use the snapshot {path}: it holds the rack {locator.rack!r}, so name it {name}")
    if site and isinstance(locator.model, ET2QFNNClassifier):
        theirs, ours = locator.model.settings.model_dump(), site.model.model_dump(exclude_unset=True)
        for name in sorted(ours, key=lambda name: name != "profile"):
            if theirs.get(name) != ours[name]:
                raise InputError(
                    f"{path} was learned with {name} = {theirs.get(name)!r}, and a model cannot change to "
                    f"{ours[name]!r}. Leave the setting out to continue this model, or start a new one."
                )
    return locator


def open_shards(
    folder: str, site: Site | None = None, files: Files = LOCAL, names: Sequence[str] = SHARDS
) -> dict[str, Shard]:
    """The named shards, or none if the folder has none at all."""
    stored = {Path(path).name: path for path in files.ending(folder, SHARD_SUFFIX)}
    shards = {}
    for name in names if stored else ():
        if (path := stored.get(shard_name(name))) is None:
            raise SnapshotError(
                f"{folder}/{shard_name(name)} is missing. Restore it, or delete all *{SHARD_SUFFIX} files there to "
                "go on from the racks' own answers."
            )
        try:
            shards[name] = Shard.from_bytes(files.read(path), site, name)
        except SnapshotError as error:
            raise SnapshotError(f"cannot use the snapshot {path}: {error}") from error
    return shards


def load_locators(folder: str | Path) -> Iterator[Locator]:
    """Each rack of a local run's folder, or of its `models` folder."""
    folder = Path(folder)
    for path in LOCAL.ending(str(folder / MODELS if (folder / MODELS).is_dir() else folder), SNAPSHOT_SUFFIX):
        yield open_snapshot(LOCAL.read(path), path)
