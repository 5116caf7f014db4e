"""Settings of the default profile."""

from typing import Literal

from pydantic import Field

from .base import Section


class DefaultSettings(Section):
    """One setting for all sites."""

    profile: Literal["default"] = "default"
    max_rules: int = Field(512, ge=1, le=65_536)
