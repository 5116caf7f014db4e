"""Printing answers: as a table, as JSON or as CSV."""

import json
import sys
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import click


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """One whole line for each row, whatever the terminal's width, so that EPCs can be copied and searched for."""
    from rich.cells import cell_len

    from ..schemas.wording import printable

    rows = [list(map(printable, row)) for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    for number, row in enumerate(rows):
        cells = (cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True))
        click.secho("  ".join(cells).rstrip(), bold=not number)


def print_columns(columns: Mapping[str, Sequence[str | None]]) -> None:
    """A table without the columns that are empty."""
    filled = [[title, *(cell or "-" for cell in cells)] for title, cells in columns.items() if any(cells)]
    print_table(list(zip(*filled, strict=True)))


def print_json(rows: Iterable[Mapping[str, Any]]) -> None:
    """An array, as its rows come."""
    opening = "["
    for row in rows:
        sys.stdout.write(f"{opening}\n{textwrap.indent(json.dumps(row, indent=2), '  ')}")
        opening = ","
    click.echo("[]" if opening == "[" else "\n]")


def print_csv(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    from ..formats.files.spreadsheet import csv_pieces

    for piece in csv_pieces(columns, rows):
        click.echo(piece, nl=False)


def remark(text: str) -> None:
    """Beside the answer, so that JSON and CSV stay whole."""
    from ..schemas.wording import printable

    click.secho(printable(text), fg="yellow", err=True)
