"""File names inside an output folder."""

import hashlib
import re

_PLAIN = re.compile(r"[a-z0-9][a-z0-9_-]{0,63}")
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|com\d|lpt\d")


def rack_filename(rack: str) -> str:
    """A safe name with no suffix, of at most 65 characters, that no other rack has even where case is ignored."""
    if _PLAIN.fullmatch(rack) and not _WINDOWS_DEVICE.fullmatch(rack):
        return rack
    readable = re.sub(r"[^a-z0-9]+", "-", rack.lower()).strip("-")[:40] or "rack"
    digest = hashlib.blake2b(rack.encode("utf-8", "surrogatepass"), digest_size=12).hexdigest()
    return f"{readable}+{digest}"  # no plain name has a plus
