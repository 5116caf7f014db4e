"""`rackloc serve`."""

from typing import Any

import click

from ..options import PEM


@click.command("serve")
@click.argument("folder", metavar="DIR")
@click.option(
    "--host", default="127.0.0.1", show_default=True, metavar="HOST", help="Beyond loopback it needs a token."
)
@click.option(
    "--port", type=click.IntRange(0, 65535), default=8000, show_default=True, metavar="N", help="0 takes a free one."
)
@click.option("--site", metavar="FILE", help="A site file, whose plans and time zone replace those that DIR holds.")
@click.option("--references", metavar="CSV", help="Likewise, the reference tags to draw.")
@click.option("--assets", metavar="CSV", help="Likewise, the register of names, kinds and homes.")
@click.option(
    "--token-file",
    metavar="FILE",
    help="Holds the bearer token, which is also the password for browsers. Or set RACKLOC_SERVE_TOKEN.",
)
@click.option("--cert", **PEM, help="Use TLS, with this certificate.")
@click.option("--key", **PEM, help="Its key, if that is in a file of its own.")
def command(folder: str, site: str | None, references: str | None, assets: str | None, **listening: Any) -> None:
    """Show the floor on a live page, and answer over HTTP.

    DIR is the --out folder of a replay, or of a live job, which may be running. The server only reads it.
    """
    import asyncio

    from ...formats.site.loading import load_site
    from ...locator.answers.view import View
    from ...web.server.access import Access
    from ...web.server.app import serve
    from ...web.server.watch import Watch
    from ..folders import files_of

    def announce(address: str) -> None:
        click.echo(f"Serving {folder} at {address}")
        click.echo(f"The API is described at {address}api/openapi.json    Stop with Ctrl-C.")

    access = Access.given(**listening)
    view = View.of(load_site(site, references, assets=assets, whole=bool(assets)))
    asyncio.run(serve(Watch(folder, files_of(folder), view), access, announce))
