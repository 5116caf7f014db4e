"""The Avro schemas: the one definition of each record."""

import json
from functools import cache
from pathlib import Path
from typing import Any

INPUTS = ("read", "observation")
OUTPUTS = ("prediction", "event", "health", "rejected", "place", "track", "alert", "presence")


@cache
def avro_schema(name: str) -> dict[str, Any]:
    if name not in INPUTS + OUTPUTS:
        raise ValueError(f"there is no record called {name!r}; the records are {', '.join(INPUTS + OUTPUTS)}")
    return json.loads(Path(__file__).with_name(f"{name}.avsc").read_text(encoding="utf-8"))


@cache
def first_schema(name: str) -> dict[str, Any]:
    """An output as it was first released. Later fields are optional, and follow the `id`.

    A message that uses none of them is written in this schema, so its consumers need not know the later one.
    """
    fields = avro_schema(name)["fields"]
    return avro_schema(name) | {"fields": fields[: 1 + [field["name"] for field in fields].index("id")]}
