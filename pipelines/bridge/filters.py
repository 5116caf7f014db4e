"""MQTT topic filters, in which `{reader}` stands for the level that names the reader."""

import re

from paho.mqtt.client import topic_matches_sub

from ...schemas.errors import InputError

READER = "{reader}"
_SHARED = re.compile(r"^\$share/[^/+#]+/")  # says how the broker deals messages out, and is no part of their topics


class Filter:
    def __init__(self, text: str) -> None:
        levels = _SHARED.sub("", text).split("/")
        if fault := _fault(levels):
            raise InputError(f"--mqtt-topic {text!r}: {fault}")
        self.text = text
        self.subscription = text.replace(READER, "+")
        self.names_reader = READER in levels
        self._levels = levels

    def key(self, topic: str) -> str | None:
        """The reader's level, or else the whole topic, so that two topics never merge. None if it does not match."""
        if not topic_matches_sub(_SHARED.sub("", self.subscription), topic):
            return None
        return (self.names_reader and topic.split("/")[self._levels.index(READER)]) or topic


def _fault(levels: list[str]) -> str | None:
    if levels == [""]:
        return "the filter is empty"
    if levels.count(READER) > 1:
        return f"{READER} can stand only once"
    if "#" in levels[:-1]:
        return "# can stand only at the end"
    if any(re.search(r"[+#{}]", level) for level in levels if level not in (READER, "+", "#")):
        return f"each of {READER}, + and # must be a whole level, as in gateways/{READER}/#"
    return None
