"""Names and kinds for simulated assets."""

from collections.abc import Iterable

_MODELS = (
    ("Torque wrench", "wrench"),
    ("Drill", "power tool"),
    ("Caliper", "gauge"),
    ("Trolley", "trolley"),
    ("Grinder", "power tool"),
    ("Micrometer", "gauge"),
)


def register(tags: Iterable[str], homes: Iterable[str]) -> list[dict[str, str]]:
    rows = []
    for index, (tag, home) in enumerate(zip(tags, homes, strict=False)):
        number, model = divmod(index, len(_MODELS))
        name, kind = _MODELS[model]
        rows.append({"tag": tag, "name": f"{name} {number + 1}", "kind": kind, "home": home})
    return rows
