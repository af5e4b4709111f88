"""The measurements in an xlsx workbook, as tab-separated lines."""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from cellgauge.errors import CellgaugeError, import_lab
from cellgauge.logs.sources import Lines

_BATCH_ROWS = 10_000
_TITLE_ROWS = 200
_SUMMARY_SHEET = re.compile(r"statistic.*|cycle|step", re.IGNORECASE)
# Arbin and Neware carry a long test on into further sheets: Channel_1-008, Channel_1-008_1, ...
_CONTINUED_SHEET = re.compile(r"(channel.+|detail.*|record.*)_\d+", re.IGNORECASE)
_NOT_IN_A_CELL = str.maketrans('\t\r\n"', "    ")


def workbook_lines(path: Path, sheet: str | None, has_header: Callable[[list[str]], bool]) -> Iterator[Lines]:
    """Yield the rows of the named sheet, or else of the one that holds the measurements."""
    openpyxl = import_lab("openpyxl")
    with path.open("rb") as file:
        with _reading():
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        with closing(book):
            sizes = {page.title: page.max_row or 0 for page in book.worksheets}
            names = [_named_sheet(list(sizes), sheet)] if sheet else _data_sheets(book, has_header)
            done, total = 0, sum(sizes[name] for name in names)
            for name in names:
                rows, first_row = _rows(book[name]), 1
                while lines := _take(rows, _BATCH_ROWS):
                    done += len(lines)
                    yield Lines(lines, first_row, done / max(total, done), name)
                    first_row += len(lines)


@contextmanager
def _reading() -> Iterator[None]:
    """openpyxl warns of styles that do not matter here, and lets any error of a damaged file through."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:
        raise CellgaugeError(
            f"this is a zip archive but not a sound xlsx workbook ({error}): unpack it, or export it again"
        ) from error


def _named_sheet(names: list[str], wanted: str) -> str:
    for name in names:
        if name.strip().casefold() == wanted.strip().casefold():
            return name
    raise CellgaugeError(f"--sheet {wanted!r} is not among the sheets, which are {names}")


def _data_sheets(book: Any, has_header: Callable[[list[str]], bool]) -> list[str]:
    tops = {page.title: _take(_rows(page), _TITLE_ROWS) for page in book.worksheets}
    names = [name for name, lines in tops.items() if has_header(lines)]
    names = [name for name in names if not _SUMMARY_SHEET.fullmatch(name)] or names
    if not names:
        # The longest sheet gives the most useful message about missing columns.
        return sorted(tops, key=lambda name: -len(tops[name]))[:1]
    if not all(_continues(names[0], name) for name in names[1:]):
        raise CellgaugeError(f"the sheets {names} all hold measurements: choose one with --sheet")
    return names


def _continues(first: str, name: str) -> bool:
    match = _CONTINUED_SHEET.fullmatch(name)
    return match is not None and first in (match[1], f"{match[1]}_1")


def _rows(page: Any) -> Iterator[str]:
    page.reset_dimensions()  # Some cyclers declare a size that is too small.
    for row in page.iter_rows(values_only=True):
        yield "\t".join(_cell_text(value, page.parent.epoch) for value in row)


def _take(rows: Iterator[str], count: int) -> list[str]:
    with _reading():
        return list(islice(rows, count))


def _cell_text(value: object, epoch: datetime) -> str:
    if isinstance(value, datetime) and value.year < epoch.year + 2:
        # A duration of a day or more, in a cell with the format of a clock.
        value = timedelta(days=import_lab("openpyxl.utils.datetime").to_excel(value, epoch))
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, datetime | time):
        return value.isoformat()
    return "" if value is None else str(value).translate(_NOT_IN_A_CELL)
