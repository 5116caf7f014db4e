"""The layout of a run's folder. Whatever writes or reads one takes its names from here."""

import hashlib
import re

DATASETS = {  # each with the name of its Avro record
    "predictions": "prediction",
    "events": "event",
    "health": "health",
    "rejected": "rejected",
    "places": "place",
    "tracks": "track",
    "alerts": "alert",
    "presence": "presence",
}
OF_TAGS = ("places", "tracks", "alerts", "presence")  # the datasets that only shards give, and that are keyed by tag
MODELS, SNAPSHOT_SUFFIX = "models", ".rackloc"
SHARD_SUFFIX = ".tags"  # beside the racks' snapshots are those of the shards of tags
SUMMARY, REPORT = "summary.json", "report.html"  # the summary marks a finished replay
STAGING = ".unfinished"  # where a replay gathers its files
JOB, OFFSETS, HISTORY = "job.json", "positions", "history"  # in a live job's folder
STORE = "history.sqlite"  # earlier releases had the folder HISTORY instead
NOTICES = "notices"  # how far each receiver of a live job's notices has been told
VIEW = "view.json"  # what answers and pages need of the site file

_PLAIN = re.compile(r"[a-z0-9][a-z0-9_-]{0,63}")
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|com\d|lpt\d")


def rack_filename(rack: str) -> str:
    """A safe name with no suffix, of at most 65 characters, that no other rack has even where case is ignored."""
    if _PLAIN.fullmatch(rack) and not _WINDOWS_DEVICE.fullmatch(rack):
        return rack
    readable = re.sub(r"[^a-z0-9]+", "-", rack.lower()).strip("-")[:40] or "rack"
    digest = hashlib.blake2b(rack.encode("utf-8", "surrogatepass"), digest_size=12).hexdigest()
    return f"{readable}+{digest}"  # no plain name has a plus, so the two kinds cannot collide


def snapshot_name(rack: str) -> str:
    return rack_filename(rack) + SNAPSHOT_SUFFIX


def shard_name(shard: str) -> str:
    return shard + SHARD_SUFFIX
