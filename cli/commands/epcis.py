"""`rackloc epcis`."""

import sys
from zoneinfo import ZoneInfo

import click


@click.command("epcis")
@click.argument("folder", metavar="DIR")
@click.option("--site", metavar="FILE", help="The site file, for its time zone. A replay remembers its own.")
def command(folder: str, site: str | None) -> None:
    """Print a replay's places as a GS1 EPCIS 2.0 document.

    With - for DIR, convert a live job's places instead:

    rackloc tail places --bootstrap-servers HOST:PORT --json --no-follow | rackloc epcis -
    """
    from ...formats.epcis.document import json_events, write_document
    from ...formats.site.loading import load_site
    from ..folders import results_in

    results = None if folder == "-" else results_in(folder)
    events = results.events() if results else json_events(sys.stdin.buffer, "standard input")
    remembered = results.summary.get("time_zone") if results and results.summary else None
    zone = load_site(site, whole=False).local_zone if site else remembered or "UTC"
    write_document(events, sys.stdout.buffer, ZoneInfo(zone))
