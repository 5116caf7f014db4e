"""What all compiled kernels share: their cache, and the form in which they read settings."""

import sys
import zlib
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numba import njit
from numba.extending import is_jitted

from .settings.base import Section

# For kernels that allocate nothing, and so can run without reference counts on their arrays.
LEAN = {"error_model": "numpy", "_nrt": False}
lean = njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **LEAN)  # for a part of one, called from compiled code only


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Compile an entry point, and cache it until any file in its folder changes.

    Numba itself notices changes to the entry point's own file alone. It names its cache after the function, so a
    checksum of the folder goes into that name.
    """

    def compile_and_cache(function: Callable[..., Any]) -> Any:
        folder = Path(str(sys.modules[function.__module__].__file__)).parent
        checksum = zlib.crc32(b"".join(path.read_bytes() for path in sorted(folder.glob("*.py"))))
        function.__qualname__ += f"_{checksum:08x}"
        return njit(cache=True, **options)(function)

    return compile_and_cache


def is_cached(module: ModuleType) -> bool:
    """Whether the module's kernels have been compiled before, though perhaps for another processor."""
    kernels = [each for each in vars(module).values() if is_jitted(each) and each.stats.cache_path]
    return all(any(Path(each.stats.cache_path).glob(f"*.{each.py_func.__qualname__}-*.nbi")) for each in kernels)


@lru_cache(maxsize=32)
def as_record(settings: Section, **more: float) -> np.ndarray:
    """An array of one record, with a float field per setting."""
    values = settings.model_dump() | more
    return np.array([tuple(values.values())], [(name, "f8") for name in values])
