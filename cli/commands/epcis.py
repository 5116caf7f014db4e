"""`rackloc epcis`."""

import sys

import click


@click.command("epcis")
@click.argument("folder", metavar="DIR")
def command(folder: str) -> None:
    """Print a replay's events as a GS1 EPCIS 2.0 document.

    With - for DIR, convert a live job's events instead:

    rackloc tail events --bootstrap-servers HOST:PORT --json --no-follow | rackloc epcis -
    """
    from ..answers.epcis import json_events, replay_events, write_document
    from ..answers.folder import Folder

    events = json_events(sys.stdin.buffer, "standard input") if folder == "-" else replay_events(Folder(folder))
    write_document(events, sys.stdout.buffer)
