"""The `model` section: the settings of whichever profile it names."""

from typing import Annotated, Any

from pydantic import Discriminator, Tag, ValidationError

from ..errors import InputError
from .default import DefaultSettings
from .paper import PaperSettings

PROFILES: dict[str, type[DefaultSettings] | type[PaperSettings]] = {"default": DefaultSettings, "paper": PaperSettings}


def _profile_of(value: Any) -> str:
    return str(value.get("profile", "default") if isinstance(value, dict) else getattr(value, "profile", None))


ModelSettings = Annotated[
    Annotated[DefaultSettings, Tag("default")] | Annotated[PaperSettings, Tag("paper")],
    Discriminator(
        _profile_of,
        custom_error_type="unknown_profile",
        custom_error_message=f"must be a table whose profile is one of: {', '.join(PROFILES)}",
    ),
]


def model_settings(profile: str = "default", **overrides: Any) -> ModelSettings:
    """A profile's settings with some of them changed. Raises InputError, naming the setting at fault."""
    if profile not in PROFILES:
        raise InputError(f"there is no profile {profile!r}; choose one of: {', '.join(PROFILES)}")
    try:
        return PROFILES[profile](**overrides)
    except ValidationError as error:
        faults = [
            f"it has no setting {fault['loc'][0]!r}"
            if fault["type"] == "extra_forbidden"
            else ": ".join([*map(str, fault["loc"]), fault["msg"].removeprefix("Value error, ")])
            for fault in error.errors()
        ]
        raise InputError(f"profile {profile}: {'; '.join(faults)}") from None
