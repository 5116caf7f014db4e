"""The roll call: the assets that are not known to be at home."""

from ...schemas.wording import natural
from ..history.store import Row
from .current import Answers
from .places import Place

STATUSES = ("departed", "never_seen", "stale", "away")  # in the order of the list
COLUMNS = ("name", "status", "location", "last_heard", "since", "door", "home", "kind", "tag")


def roll_call(answers: Answers, time: int | None = None) -> list[tuple[str, Place]]:
    """Each with its status. With a register only its assets are called, and with none every tag that was seen."""
    keys = [asset.tag for asset in answers.names.register.by_name.values()]
    missing = [
        (status, place) for place in answers.everything(time, keys or None).values() if (status := _status(place))
    ]
    return sorted(missing, key=lambda each: (STATUSES.index(each[0]), natural(each[1].name or each[1].tag)))


def _status(place: Place) -> str | None:
    if place.status in STATUSES:
        return place.status
    if place.stale:
        return "stale"
    return "away" if place.asset and place.asset.home and place.asset.home != place.location else None


def as_json(status: str, place: Place) -> Row:
    answer = place.as_json() | {"status": status}
    return {name: answer[name] for name in (*COLUMNS, "tags", "details")}
