"""The register of assets."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from pydantic import Field, field_validator

from .base import EntryError, Section
from .input import Name


class AssetEntry(Section):
    """One tag of an asset, as a row of `--assets` gives it. Tags that share a name are one asset."""

    tag: Name  # a name, or an EPC or MAC address in any spelling
    name: Name  # what people call the asset
    kind: Name | None = None  # its sort, by which alerts can choose it
    home: Name | None = None  # the location where it belongs
    details: dict[str, str] = Field(default_factory=dict)  # anything else, such as the register's further columns

    @field_validator("name", "kind")
    @classmethod
    def _plain_spaces(cls, text: str | None) -> str | None:
        """Nobody sees a doubled or a no-break space, or would type one to find the asset."""
        return text and " ".join(text.split())


class Asset(NamedTuple):
    """All the entries of one name."""

    name: str
    tags: tuple[str, ...]
    kind: str | None
    home: str | None
    details: Mapping[str, str]

    @property
    def tag(self) -> str:
        """The tag that was listed first. It stands for the asset in every output but `predictions`."""
        return self.tags[0]


class Register:
    """The assets, by name and by any of their tags."""

    def __init__(self, entries: Iterable[AssetEntry] = ()) -> None:
        self.by_name: dict[str, Asset] = {}
        names: dict[str, str] = {}
        for index, entry in enumerate(entries):
            if (other := names.setdefault(entry.tag, entry.name)) != entry.name:
                raise EntryError((index,), f"tag {entry.tag!r} is on both {other!r} and {entry.name!r}")
            known = self.by_name.get(entry.name) or Asset(entry.name, (), None, None, {})
            for field in ("kind", "home"):
                if (old := getattr(known, field)) and (new := getattr(entry, field)) and old != new:
                    reason = f"the {field} of {entry.name!r} is both {old!r} and {new!r}"
                    raise EntryError((index, field), f"{reason}; tags that share a name are one asset")
            tags = tuple(dict.fromkeys([*known.tags, entry.tag]))
            details = {**entry.details, **known.details}
            self.by_name[entry.name] = Asset(
                entry.name, tags, known.kind or entry.kind, known.home or entry.home, details
            )
        self.by_tag = {tag: self.by_name[name] for tag, name in names.items()}
        self.first_tags = {tag: asset.tag for tag, asset in self.by_tag.items() if tag != asset.tag}  # of the others

    def name_of(self, tag: str) -> str | None:
        return asset.name if (asset := self.by_tag.get(tag)) else None
