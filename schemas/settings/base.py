"""What every section of the site file has in common."""

import functools

from pydantic import BaseModel, ConfigDict


class EntryError(ValueError):
    """A fault in one entry of a section. `path` leads from the section to it."""

    def __init__(self, path: tuple[str | int, ...], reason: str) -> None:
        super().__init__(reason)
        self.path = path


class Section(BaseModel):
    """Immutable settings that refuse an unknown key."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @functools.lru_cache(maxsize=32)  # noqa: B019 (settings are few, and every snapshot holds some)
    def as_json(self) -> str:
        return self.model_dump_json()
