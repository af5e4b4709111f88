"""Pieces of the live tables."""

import io
import sys
from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from cellgauge_service.cli.console import printable

_LOW_SOC = 0.2


def new_console() -> Console:
    """Return standard output, with no markup and no failure on a character that it cannot encode."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    return Console(markup=False, emoji=False, highlight=False)


def new_table(*headings: str) -> Table:
    """Return a table whose cells never wrap. A heading that starts with `>` is a column of numbers."""
    table = Table(
        box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True, highlight=False
    )
    for heading in headings:
        numbers = heading.startswith(">")
        table.add_column(heading.removeprefix(">"), justify="right" if numbers else "left", no_wrap=True)
    return table


def soc_bar(soc: float) -> ProgressBar:
    colour = "green" if soc > _LOW_SOC else "yellow"
    return ProgressBar(total=1.0, completed=soc, width=8, complete_style=colour, finished_style=colour)


def words(items: Iterable[str], style: str = "") -> Text:
    """Return text from a message or a user as it is, with no markup and no control characters."""
    return Text(printable(", ".join(items)), style)


def span(seconds: float) -> str:
    """Return a length of time in words."""
    minutes, rest_s = divmod(round(seconds), 60)
    if minutes < 60:
        return f"{minutes} min {rest_s:02} s" if minutes else f"{rest_s} s"
    return f"{minutes // 60} h {minutes % 60:02} min"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
