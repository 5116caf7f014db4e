"""Everything that is particular to one plant: racks, reference tags and settings."""

from .loading import load_site
from .site import ALWAYS, Site

__all__ = ["ALWAYS", "Site", "load_site"]
