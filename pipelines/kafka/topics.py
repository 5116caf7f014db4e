"""The names of a job's topics."""

import re
from typing import NamedTuple, Self

from ...schemas.errors import InputError

# Compaction keeps each tag's last place for ever. The lag leaves consumers a week in which to see every change.
PLACES_CONFIG = {"cleanup.policy": "compact", "min.compaction.lag.ms": str(7 * 86_400_000)}


class Topics(NamedTuple):
    input: str
    predictions: str
    events: str
    health: str
    rejected: str
    places: str = ""  # a job of the first release had none
    tracks: str = ""
    alerts: str = ""  # nor one of the second any of these
    presence: str = ""

    @classmethod
    def named(cls, prefix: str = "rackloc", **names: str | None) -> Self:
        topics = cls(*(valid_name(names.get(role) or f"{prefix}.{role}") for role in cls._fields))
        if topics.input in topics[1:]:
            raise InputError(f"{topics.input} cannot be both the input and an output")
        return topics


def valid_name(topic: str) -> str:
    if not re.fullmatch(r"[a-zA-Z0-9._-]{1,249}", topic):
        raise InputError(f"{topic!r} cannot be a topic's name, which has only letters, digits, '.', '_' and '-'")
    return topic
