"""`rackloc simulate`."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    import pyarrow as pa

_FILE = click.Path(dir_okay=False, path_type=Path)


def _time(_context: click.Context, _option: click.Parameter, text: str) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        raise click.BadParameter(f"{text!r} is not an ISO 8601 time, such as 2025-01-06T06:00:00Z") from None


@click.command("simulate", context_settings={"show_default": True})
@click.option("--out", required=True, type=_FILE, help="The log: .csv, .csv.gz, .jsonl, .parquet, .avro or .mat.")
@click.option("--observations", default=283_100, metavar="N", help="In all, over every rack and tag.")
@click.option("--racks", default=1, metavar="N", help="Each has its own reader, tags and surroundings.")
@click.option("--locations", default=4, metavar="N", help="For each rack, each with a reference tag. Up to 30.")
@click.option("--antennas", default=3, metavar="N", help="For each rack.")
@click.option("--assets", default=0, metavar="N", help="For each rack. They stay, move, leave and come back.")
@click.option("--dwell", default=180.0, metavar="SECONDS", help="An asset's mean stay.")
@click.option("--reads", is_flag=True, help="Write the raw reads behind the observations.")
@click.option("--references", type=_FILE, help="Also write the reference tags to this CSV file.")
@click.option("--register", type=_FILE, help="Also write the assets' names, kinds and homes, for --assets, to this.")
@click.option("--start", default="2025-01-06T06:00:00Z", metavar="TIME", callback=_time, help="UTC if it has no zone.")
@click.option("--step-at", type=float, metavar="SECONDS", help="Change antenna 1 for good, this long after the start.")
@click.option("--step-db", default=-8.0, metavar="DB", help="The size of that change.")
@click.option("--seed", default=0, metavar="N", help="The same options and seed give the same log.")
@click.option("--overwrite", is_flag=True, help="Replace files that exist.")
def command(out: Path, references: Path | None, register: Path | None, overwrite: bool, **fields: Any) -> None:
    """Write a simulated log. By default it has the shape of the paper's."""
    paths = [path for path in (out, references, register) if path]
    for path in paths:
        if path.exists() and not overwrite:
            raise click.UsageError(f"{path} exists; add --overwrite to replace it")
    if len({path.resolve() for path in paths}) < len(paths):
        raise click.UsageError("--out, --references and --register must be different files")
    if register and not fields["assets"]:
        raise click.UsageError("--register needs assets to list; add --assets N")

    from ...formats.files.writing import write_log
    from ...model.simulator import Simulation
    from ...model.simulator.drawing import write_list
    from ...schemas.wording import counted

    simulation = Simulation(**fields)
    sizes: list[int] = []
    write_log(_measured(simulation.tables(), sizes), out)
    click.echo(
        f"Wrote {counted(sum(sizes), 'simulated read' if simulation.reads else 'simulated observation')} to {out}"
    )
    if references:
        rows = [{"tag": tag, "location": location} for tag, location in simulation.references().items()]
        write_list(rows, references)
        click.echo(f"Wrote {counted(len(rows), 'reference tag')} to {references}")
    if register:
        write_list(rows := simulation.register(), register)
        click.echo(f"Wrote {counted(len(rows), 'asset')} to {register}")


def _measured(tables: Iterable["pa.Table"], sizes: list[int]) -> Iterator["pa.Table"]:
    for table in tables:
        sizes.append(len(table))
        yield table
