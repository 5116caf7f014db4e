"""Exported names: those that are imported on first use, and those that a release exported from another place."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "rackloc.cli.report": {"write_report": "rackloc.web.report.page"},
    "rackloc.model.locator": {
        "COUNTS": "rackloc.locator.rack.output",
        "Locator": "rackloc.locator.rack.locator",
        "Observations": "rackloc.model.observations",
        "Output": "rackloc.locator.rack.output",
        "Records": "rackloc.locator.data.records",
        "load_locators": "rackloc.locator.storage.snapshots",
        "observe_log": "rackloc.locator.ingest.observer",
        "open_snapshot": "rackloc.locator.storage.snapshots",
        "snapshot_name": "rackloc.locator.storage.layout",
    },
    "rackloc.model.tracking": {
        "Health": "rackloc.locator.health.monitor",
        "Step": "rackloc.locator.data.step",
        "Tracker": "rackloc.locator.tracking.tracker",
        "Whereabouts": "rackloc.locator.tracking.tracker",
    },
    "rackloc.schemas.files": {
        "read_log": "rackloc.formats.files.reading",
        "read_path": "rackloc.formats.files.reading",
        "write_log": "rackloc.formats.files.writing",
    },
    "rackloc.schemas.messages": {
        "decode_messages": "rackloc.formats.messages.decoding",
        "decode_output": "rackloc.formats.messages.decoding",
        "encode_messages": "rackloc.formats.messages.encoding",
    },
    "rackloc.schemas.site": {
        "ALWAYS": "rackloc.schemas.settings.site",
        "Site": "rackloc.schemas.settings.site",
        "load_site": "rackloc.formats.site.loading",
    },
}


def lazily(package: str, **homes: str) -> Callable[[str], Any]:
    """A `__getattr__` for a package, so that whoever needs only one of its modules does not pay for its exports."""

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(homes[name], package), name)

    return find


class _MovedModules:
    """Makes a module of `MOVED` when it is imported."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        homes = MOVED[module.__name__]
        vars(module).update(__all__=list(homes), __getattr__=lazily(module.__name__, **homes))


sys.meta_path.insert(0, _MovedModules())  # first, since an upgraded checkout may still have the old folders
