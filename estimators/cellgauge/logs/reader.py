"""Reading a log whole, or in chunks of bounded size."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Unpack, get_args

import numpy as np

from cellgauge.errors import CellgaugeError
from cellgauge.logs.clocks import Dates
from cellgauge.logs.header import has_header
from cellgauge.logs.layout import Layout, known_units
from cellgauge.logs.log import Log
from cellgauge.logs.options import BackwardsTime, CurrentSign, DateOrder, DecimalMark, LogOptions
from cellgauge.logs.ordering import TimeOrder
from cellgauge.logs.polarity import Polarity, to_discharge_positive
from cellgauge.logs.sources import Lines, is_workbook, text_lines
from cellgauge.logs.survey import Survey
from cellgauge.logs.table import Block, TableReader
from cellgauge.logs.vocabulary import QUANTITIES, find_unit
from cellgauge.logs.workbooks import workbook_lines

Progress = Callable[[float], None]
"""Told the share of the work that is done, from 0 to 1."""

_CHOICES = {
    "current_sign": CurrentSign,
    "backwards_time": BackwardsTime,
    "decimal": DecimalMark,
    "date_order": DateOrder,
}


def read_log(
    path: str | PathLike[str], *, progress: Progress | None = None, **options: Unpack[LogOptions]
) -> Log:
    """Read a cycler's export, or a table of time, current and voltage, in CSV, text, gzip or xlsx.

    The log's `notes` say what was concluded. Where the file is ambiguous, a `CellgaugeError` names
    the row and the flag that settles it; each flag is a keyword here, listed in `LogOptions`.
    """
    with _naming(path):
        scan = _Scan(Path(path), options)
        blocks = list(scan.blocks(progress))
        names = [name for name in blocks[0].values if name != "row"]
        # Joining a column at a time, and letting go of its parts, keeps one copy in memory.
        return scan.log(Block({name: np.concatenate([b.values.pop(name) for b in blocks]) for name in names}))


def read_chunks(
    path: str | PathLike[str], *, progress: Progress | None = None, **options: Unpack[LogOptions]
) -> Iterator[Log]:
    """Yield what `read_log` returns, in consecutive parts and in bounded memory.

    The file is read twice: the first part comes only when all of it has been checked.
    """
    report = progress or (lambda share: None)
    with _naming(path):
        checked = _Scan(Path(path), options)
        rows_left = sum(len(block) for block in checked.blocks(lambda share: report(share / 2)))
        for block in _Scan(Path(path), options).blocks(lambda share: report(0.5 + share / 2)):
            # A running test may have added rows since the check.
            yield checked.log(block.take(slice(rows_left)))
            rows_left -= len(block)
            if rows_left <= 0:
                return


class _Scan:
    """One pass over a file, and the conclusions at its end."""

    def __init__(self, path: Path, options: LogOptions) -> None:
        _check_options(options)
        columns = {quantity: str(choice) for quantity, choice in (options.get("columns") or {}).items()}
        self._path, self._options = path, options | LogOptions(columns=columns)
        self._polarity: Polarity = "discharge-positive"
        self._quantities: list[str] = []
        self._notes: list[str] = []

    def blocks(self, progress: Progress | None) -> Iterator[Block]:
        """Yield the file's rows, in order of time and in our units."""
        batches = self._batches(progress)
        first = next(batches, Lines([], 1, 1.0))
        layout = Layout(first.text, self._options)
        body = replace(first, text=first.text[layout.first_line :], first_row=layout.first_line + 1)
        table = TableReader(layout, self._options.get("skip_bad_rows", False))
        order, survey = TimeOrder(self._options.get("backwards_time")), Survey(layout)
        for block in order.apply(map(table.read, chain([body], batches))):
            survey.add(block)
            yield block
        row_notes = table.finish() + order.notes()
        self._quantities, value_notes = survey.conclude()
        maker = layout.header.maker
        self._polarity, sign_note = survey.response.conclude(maker, self._options.get("current_sign"))
        self._notes = [*self._describe(layout, first.sheet, survey.rows), sign_note, *row_notes, *value_notes]

    def log(self, block: Block) -> Log:
        """Return rows as a log, once `blocks` has run to its end."""
        values = {quantity: block.values[quantity] for quantity in self._quantities}
        return Log(
            values["time"],
            to_discharge_positive(block, self._polarity),
            values["voltage"],
            values.get("temperature"),
            values.get("soc"),
            name=self._path.name,
            notes=tuple(self._notes),
        )

    def _batches(self, progress: Progress | None) -> Iterator[Lines]:
        if self._path.exists() and not self._path.is_file():
            raise CellgaugeError("this is a folder or a pipe, not a file")
        if is_workbook(self._path):
            chosen = self._options.get("columns") or {}
            batches = workbook_lines(
                self._path, self._options.get("sheet"), lambda top: has_header(top, chosen)
            )
        else:
            batches = text_lines(self._path, self._options.get("encoding"))
        for lines in batches:
            yield lines
            if progress:
                progress(lines.share_read)

    def _describe(self, layout: Layout, sheet: str, rows: int) -> list[str]:
        details = [f"{rows:,} rows"]
        if sheet:
            details.append(f"from sheet {sheet!r}")
        if layout.decimal == "comma":
            details.append("decimal commas")
        if isinstance(clock := layout.columns["time"].reader, Dates) and len(clock.orders) == 1:
            details.append(f"dates {clock.orders[0]}")
        columns = [f"{quantity} is {layout.columns[quantity].describe()}" for quantity in self._quantities]
        return [
            f"Read as {layout.header.maker.name}: {', '.join(details)}.",
            f"Columns: {'; '.join(columns)}.",
        ]


@contextmanager
def _naming(path: str | PathLike[str]) -> Iterator[None]:
    try:
        yield
    except CellgaugeError as error:
        raise CellgaugeError(f"{path}: {error}") from error
    except OSError as error:
        raise CellgaugeError(f"cannot read {path}: {error.strerror or error}") from error


def _check_options(options: LogOptions) -> None:
    if unknown := options.keys() - LogOptions.__annotations__.keys():
        raise TypeError(
            f"unknown option {min(unknown)!r}: choose from {', '.join(LogOptions.__annotations__)}"
        )
    for name, choices in _CHOICES.items():
        if options.get(name) not in (None, *get_args(choices)):
            raise CellgaugeError(f"{name} must be one of {', '.join(get_args(choices))}")
    units = options.get("units") or {}
    for quantity in (*(options.get("columns") or {}), *units):
        if quantity not in QUANTITIES:
            raise CellgaugeError(f"{quantity!r} is not a quantity: choose from {', '.join(QUANTITIES)}")
    for quantity, text in units.items():
        if find_unit(quantity, text) is None:
            raise CellgaugeError(f"{text!r} is not a unit of {quantity}: choose from {known_units(quantity)}")
