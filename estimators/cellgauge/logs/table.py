"""Turning batches of lines into columns of numbers in our units."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cellgauge.compiled import Floats
from cellgauge.errors import CellgaugeError
from cellgauge.logs.header import SPACES
from cellgauge.logs.layout import Column, Layout
from cellgauge.logs.numerals import Numerals
from cellgauge.logs.sources import Lines, place
from cellgauge.logs.vocabulary import read_direction

_SUMMARY = re.compile(r"(grand )?totals?|sum|average|mean", re.IGNORECASE)
_MAX_LINES_IN_A_CELL = 20


@dataclass(frozen=True)
class Block:
    """Consecutive measurements, with the file's own sign of current."""

    values: dict[str, Floats]
    """By quantity, with `row` for each one's row number and perhaps `direction` from the step labels."""
    sheet: str = ""

    def __len__(self) -> int:
        return len(self.values["row"])

    def take(self, which: slice | NDArray[Any]) -> Self:
        """Return some of the rows."""
        return type(self)({name: column[which] for name, column in self.values.items()}, self.sheet)

    def after(self, earlier: Self | None) -> Self:
        """Return these rows with some earlier ones in front."""
        if earlier is None:
            return self
        values = {name: np.concatenate([earlier.values[name], own]) for name, own in self.values.items()}
        return type(self)(values, self.sheet)

    def place(self, index: int) -> str:
        """Name one of the rows for a message."""
        return place(int(self.values["row"][index]), self.sheet)


class TableReader:
    """Reads the batches of one file in order. An unreadable row is an error, unless it is the last."""

    def __init__(self, layout: Layout, skip_bad_rows: bool) -> None:
        self._layout = layout
        self._skip_bad_rows = skip_bad_rows
        self._bad_rows = 0
        self._first_problem = ""
        self._any_good_row = False

    def read(self, lines: Lines) -> Block:
        """Return the measurements in these lines."""
        values = self._read_plain_numbers(lines)
        problems: dict[int, str] = {}
        if values is None:
            values = self._read_cells(lines, problems)
        block = self._without_bad_rows(Block(values, lines.sheet), problems)
        for quantity, column in self._layout.columns.items():
            if isinstance(column.reader, Numerals):
                block.values[quantity] = column.reader.in_our_unit(block.values[quantity])
        return block

    def finish(self) -> list[str]:
        """Return notes on the rows that were left out."""
        if not self._any_good_row:
            raise CellgaugeError(self._first_problem or "there are no measurements below the headers")
        if not self._bad_rows:
            return []
        if self._skip_bad_rows:
            return [f"Unreadable rows left out: {self._bad_rows}. The first: {self._first_problem}."]
        return [f"The last row was left out as a footer, or as cut short: {self._first_problem}."]

    def _read_plain_numbers(self, lines: Lines) -> dict[str, Floats] | None:
        """Read a batch in which every cell is a plain number, at NumPy's speed."""
        layout, columns = self._layout, self._layout.columns
        readers = [column.reader for column in columns.values()]
        is_plain = all(isinstance(reader, Numerals) and reader.decimal == "point" for reader in readers)
        if not is_plain or not any(map(str.strip, lines.text)):
            return None
        delimiter = None if layout.header.delimiter == SPACES else layout.header.delimiter
        with suppress(ValueError):
            table = np.loadtxt(lines.text, delimiter=delimiter, comments=None, ndmin=2)
            if table.shape == (len(lines.text), layout.width):
                values = {quantity: table[:, column.index].copy() for quantity, column in columns.items()}
                if "direction" in layout.header.columns:
                    values["direction"] = np.zeros(len(table))
                return values | {"row": lines.first_row + np.arange(len(table), dtype=float)}
        return None

    def _read_cells(self, lines: Lines, problems: dict[int, str]) -> dict[str, Floats]:
        layout = self._layout
        numbers, rows = [], []
        for number, cells in self._split(lines):
            if self._is_filler(cells):
                continue
            if problem := self._misfit(cells, in_workbook=bool(lines.sheet)):
                problems[number] = problem
            else:
                numbers.append(number)
                rows.append(cells if len(cells) >= layout.width else cells + [""] * layout.width)
        values = {"row": np.array(numbers, float)}
        for quantity, column in layout.columns.items():
            values[quantity] = _read_column(column, column.cells(rows), numbers, lines.sheet, problems)
        if (index := layout.header.columns.get("direction")) is not None:
            values["direction"] = np.array([read_direction(row[index]) for row in rows], float)
        return values

    def _split(self, lines: Lines) -> Iterator[tuple[int, list[str]]]:
        delimiter, text = self._layout.header.delimiter, lines.text
        if delimiter != SPACES:
            with suppress(csv.Error):
                rows = list(csv.reader(text, delimiter=delimiter, skipinitialspace=True))
                if len(rows) == len(text):
                    yield from enumerate(rows, lines.first_row)
                    return
        start = 0
        while start < len(text):
            end = self._end_of_row(text, start)
            yield lines.first_row + start, self._layout.split(" ".join(text[start:end]))
            start = end

    def _end_of_row(self, text: list[str], start: int) -> int:
        """A quoted cell may span lines, but a stray quote must not swallow the rows after it."""
        if text[start].count('"') % 2:
            for end in range(start + 1, min(start + _MAX_LINES_IN_A_CELL, len(text))):
                if text[end].count('"') % 2:
                    delimiters = "".join(text[start : end + 1]).count(self._layout.header.delimiter)
                    return end + 1 if delimiters < 2 * (self._layout.width - 1) else start + 1
        return start + 1

    def _is_filler(self, cells: list[str]) -> bool:
        """Blank rows, comments, repeated headers and Neware's step summaries hold no measurement."""
        layout = self._layout
        first = cells[0].strip() if cells else ""
        if first[:1].isdigit():
            return layout.indent > 0
        names = [cell.strip() for cell in cells]
        is_comment = first.startswith("#") and len(cells) < layout.min_cells
        is_header = names[: layout.width] == layout.header.names[: layout.width]
        return is_comment or is_header or not any(names) or any(names[: layout.indent])

    def _misfit(self, cells: list[str], in_workbook: bool) -> str:
        layout = self._layout
        if _SUMMARY.fullmatch(cells[0].strip()):
            return f"it is a summary ({cells[0]!r}), not a measurement"
        too_many = len(cells) > len(layout.header.names) and any(map(str.strip, cells[layout.width :]))
        if not in_workbook and (too_many or len(cells) < layout.min_cells):
            return f"it has {len(cells)} cells under {layout.width} headers"
        return ""

    def _without_bad_rows(self, block: Block, problems: dict[int, str]) -> Block:
        rows = block.values["row"]
        for quantity, column in self._layout.columns.items():
            values = block.values[quantity]
            unusable = ~np.isfinite(values) if quantity in ("time", "current") else np.isinf(values)
            for row in rows[unusable]:
                problems.setdefault(int(row), f"{column.header!r} is empty or not finite")
        if problems:
            block = block.take(~np.isin(rows, list(problems)))
        # One bad row is held against the file only when another row follows it.
        first_bad_row = 0 if self._bad_rows else min(problems, default=np.inf)
        is_followed = bool(np.any(block.values["row"] > first_bad_row))
        if problems and not self._bad_rows:
            self._first_problem = f"{place(min(problems), block.sheet)}: {problems[min(problems)]}"
        self._bad_rows += len(problems)
        self._any_good_row |= len(block) > 0
        if not self._skip_bad_rows and (is_followed or self._bad_rows > 1):
            raise CellgaugeError(
                f"{self._first_problem}. Mend it, or leave such rows out with --skip-bad-rows"
            )
        return block


def _read_column(
    column: Column, cells: list[str], rows: list[int], sheet: str, problems: dict[int, str]
) -> Floats:
    if isinstance(column.reader, Numerals) and (values := column.reader.read_all(cells)) is not None:
        return values
    values = np.full(len(cells), np.nan)
    for index, cell in enumerate(cells):
        try:
            values[index] = column.reader.read(cell)
        except ValueError as error:
            problem = f"{cell[:40]!r} under {column.header!r} {error}"
            if isinstance(error, CellgaugeError):  # An ambiguity, which skipping rows would not settle.
                raise CellgaugeError(f"{place(rows[index], sheet)}: {problem}") from None
            problems.setdefault(rows[index], problem)
    return values
