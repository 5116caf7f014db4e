"""Logs on disk: `read_log`, `read_path` and `write_log`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .reading import read_log, read_path
    from .writing import write_log

__all__ = ["read_log", "read_path", "write_log"]


def __getattr__(name: str) -> Any:
    # The site file's reader uses this package's text modules, and must not pay for Arrow.
    if name not in __all__:
        raise AttributeError(name)
    return getattr(import_module(".writing" if name == "write_log" else ".reading", __name__), name)
