"""Tables for the terminal and for spreadsheets."""

import csv
import math
from collections.abc import Iterable, Sequence
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table

from cellgauge.text import replacing
from cellgauge_service.cli.console import printable

_FORMULA_STARTS = ("=", "+", "-", "@")


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print rows that have a name and then figures."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column(headings[0], no_wrap=True)
    for heading in headings[1:]:
        table.add_column(heading, justify="right", overflow="fold")
    for row in rows:
        table.add_row(*row)
    Console(markup=False, highlight=False).print(table)


def write_csv(path: Path, rows: Iterable[Iterable[object]]) -> None:
    """Write rows. None and NaN become empty cells, and no text becomes a spreadsheet's formula."""
    with replacing(path) as file:
        csv.writer(file, lineterminator="\n").writerows(map(_cell, row) for row in rows)


def _cell(value: object) -> object:
    if isinstance(value, str):
        return "'" * value.lstrip().startswith(_FORMULA_STARTS) + printable(value)
    return None if isinstance(value, float) and math.isnan(value) else value
