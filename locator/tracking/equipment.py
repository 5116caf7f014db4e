"""What the site file says of one rack's antennas."""

from typing import NamedTuple

from ...schemas.settings.site import Site

NO_SITE = Site()


class Equipment(NamedTuple):
    """An antenna is named `reader/antenna`, or by itself if the rack is named after its reader."""

    rack: str = ""
    site: Site = NO_SITE

    @property
    def readers(self) -> list[str]:
        rack = self.site.racks.get(self.rack)
        return [*rack.readers, *rack.antennas] if rack else [self.rack]

    @property
    def is_door(self) -> bool:
        """Whether all its readers are doors' as a whole."""
        return all(self.site.door_of(reader, "") for reader in self.readers)

    def reader_of(self, antenna: str) -> str:
        return max((name for name in self.readers if antenna.startswith(f"{name}/")), key=len, default=self.rack)

    def door_of(self, antenna: str) -> str | None:
        if not self.site.doors:
            return None
        reader = self.reader_of(antenna)
        return self.site.door_of(reader, antenna if reader == self.rack else antenna.removeprefix(f"{reader}/"))

    def may_be_quiet(self, antenna: str) -> bool:
        """Whether its silence is no fault: it watches a door, or its reader is retired."""
        return bool(self.door_of(antenna) or (self.site.retired and self.reader_of(antenna) in self.site.retired))


def retired_racks(site: Site) -> set[str]:
    """Those that have no reader but retired ones."""
    retired = set(site.retired)
    listed = {name for name, rack in site.racks.items() if retired.issuperset([*rack.readers, *rack.antennas])}
    return listed | (retired - site.racks.keys()) if retired else set()
