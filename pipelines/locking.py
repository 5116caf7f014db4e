"""Keeps two jobs out of one folder."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager

from ..schemas.errors import InputError


@contextmanager
def owning(folder: str) -> Iterator[None]:
    """Makes the folder and locks it. The system drops the lock when the process ends, however it ends."""
    if "://" in folder:  # an object store has no locks
        yield
        return
    try:
        os.makedirs(folder, exist_ok=True)
        handle = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise InputError(f"cannot use {folder} as the output folder: {error.strerror}") from error
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            raise InputError(
                f"another rackloc job is running on {folder}. Stop it, or choose another --out."
            ) from error
        yield
    finally:
        os.close(handle)
