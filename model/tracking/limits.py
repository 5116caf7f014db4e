"""Settings in the form that a compiled kernel reads."""

from functools import lru_cache

import numpy as np

from ...schemas.settings.base import Section


@lru_cache(maxsize=32)
def as_record(settings: Section, **more: float) -> np.ndarray:
    """An array of one record, with a float field per setting."""
    values = settings.model_dump() | more
    return np.array([tuple(values.values())], [(name, "f8") for name in values])
