"""`rackloc compile`."""

import click


@click.command("compile")
def command() -> None:
    """Compile the numerical kernels now, so that no job has to at its start.

    Run it once after installing, on each worker or in an image. NUMBA_CACHE_DIR chooses where they are kept.
    """
    from ...locator.engine.kernels import PARTS, compile_parts
    from ...schemas.errors import RacklocError

    if failed := compile_parts(PARTS):
        raise RacklocError("; ".join(f"could not compile the {name} kernel: {why}" for name, why in failed.items()))
    click.echo("The kernels are compiled.")
