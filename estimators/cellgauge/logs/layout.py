"""How a table's cells are written: units, decimal mark and kind of time, judged from its first rows."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from cellgauge.errors import CellgaugeError
from cellgauge.logs.clocks import Dates, Durations, is_date, is_duration
from cellgauge.logs.header import SPACES, find_header, split_line
from cellgauge.logs.numerals import Numerals, decimal_mark, is_number
from cellgauge.logs.options import DecimalMark, LogOptions
from cellgauge.logs.vocabulary import (
    MACCOR,
    NEWARE,
    QUANTITIES,
    REQUIRED,
    UNITS,
    Unit,
    find_unit,
    read_header,
    split_unit,
)

_SAMPLE_ROWS = 300
_FEW_DECIMAL_ROWS = 30
# Where a date column holds numbers: spreadsheet days from 1954 to 2119, or Unix time after 1973.
_SERIAL_DAYS = (2e4, 8e4)
_UNIX_TIME_FROM = {"ns": 1e17, "us": 1e14, "ms": 1e11}
_DATE_THEN_TIME = re.compile(r"(\d[-/.]\d{2,4}) +(?=\d{1,2}:\d\d)")


@dataclass(frozen=True)
class Column:
    """Where one quantity is, and how to read its cells."""

    index: int
    header: str
    reader: Numerals | Durations | Dates
    unit_source: str
    """`flag`, `header`, `values`, or `assumed` when nothing gave the unit."""
    date_index: int | None = None
    """The column with the date, when this one has only the time of day."""

    def cells(self, rows: list[list[str]]) -> list[str]:
        """Return this column of some rows."""
        if self.date_index is None:
            return [row[self.index] for row in rows]
        return [f"{_day(row[self.date_index])} {row[self.index].strip()}" for row in rows]

    def describe(self) -> str:
        """Say what the column was taken to hold."""
        if not isinstance(self.reader, Numerals):
            kind = "dates, counted from the first" if isinstance(self.reader, Dates) else "h:mm:ss"
            return f"{self.header!r} as {kind}"
        doubt = {"assumed": " (assumed)", "values": " (judged from the values)"}.get(self.unit_source, "")
        symbol = self.reader.unit.symbol
        return f"{self.header!r} {'as a' if symbol == 'fraction' else 'in'} {symbol}{doubt}"


class Layout:
    """All that is needed to turn a file's lines into numbers."""

    def __init__(self, lines: list[str], options: LogOptions) -> None:
        self.header = header = find_header(lines, options.get("columns") or {})
        self._options = options
        self.width = max(index for index, name in enumerate(header.names) if name) + 1
        self.width = max(self.width, max(header.columns.values()) + 1)
        # Neware nests records under steps under cycles, each level indented by one more cell.
        self.indent = next(i for i, name in enumerate(header.names) if name) if header.maker is NEWARE else 0
        self.first_line = header.line + 1
        self._unit_row = self._take_unit_row(lines)
        rows = [self.split(line) for line in lines[self.first_line : self.first_line + _SAMPLE_ROWS]]
        rows = [row for row in rows if any(row) and not any(row[: self.indent])]
        usual = Counter(map(len, rows)).most_common(1)[0][0] if rows else self.width
        self.min_cells = min(usual, self.width)
        """A row with fewer cells was cut short, or has lost one."""
        self._sample = [row + [""] * self.width for row in rows if len(row) >= self.min_cells]
        self.decimal = options.get("decimal") or self._find_decimal()
        self.columns = {"time": self._time_column()}
        for quantity in QUANTITIES[1:]:
            if quantity in header.columns:
                self.columns[quantity] = self._number_column(quantity)

    def split(self, line: str) -> list[str]:
        """Return the cells of one line."""
        cells = split_line(line, self.header.delimiter)
        if self.header.delimiter == SPACES and len(cells) > len(self.header.names):
            return _DATE_THEN_TIME.sub(r"\1T", line).split()
        return cells

    def _take_unit_row(self, lines: list[str]) -> dict[str, str]:
        for index in range(self.first_line, min(self.first_line + 3, len(lines))):
            cells = self.split(lines[index]) + [""] * self.width
            texts = {name: cells[column].strip() for name, column in self.header.columns.items()}
            required = "".join(texts[quantity] for quantity in REQUIRED)
            if re.search(r"\d", required):
                break
            if required:
                self.first_line = index + 1
                return texts
        return {}

    def _cells(self, kind: str) -> list[str]:
        index = self.header.columns.get(kind)
        return [] if index is None else [row[index] for row in self._sample if row[index].strip()]

    def _find_decimal(self) -> DecimalMark:
        for count in (_FEW_DECIMAL_ROWS, _SAMPLE_ROWS):
            cells = [cell for quantity in QUANTITIES for cell in self._cells(quantity)[:count]]
            if mark := decimal_mark(cells):
                return mark
        doubtful = next((cell for cell in cells if "," in cell and is_number(cell)), None)
        if doubtful is None:
            return "point"
        unit, _ = self._stated_unit("voltage")
        if unit == UNITS["voltage"]["v"] and any("," in cell for cell in self._cells("voltage")):
            return "comma"  # No cell has thousands of volts.
        raise CellgaugeError(
            f"in {doubtful!r}, below the headers in row {self.header.line + 1}, the comma may be a decimal "
            "mark or may group thousands: settle it with --decimal comma or --decimal point"
        )

    def _stated_unit(self, quantity: str) -> tuple[Unit | None, str]:
        if given := (self._options.get("units") or {}).get(quantity):
            return find_unit(quantity, given), "flag"
        name = self.header.names[self.header.columns[quantity]]
        texts = [split_unit(name, quantity)[1], self._unit_row.get(quantity, "").strip("[]()- ")]
        units = {find_unit(quantity, text) for text in texts if text}
        if None in units or len(units) > 1:
            raise CellgaugeError(
                f"the unit of {name!r} in row {self.header.line + 1} is given as "
                f"{' and '.join(repr(text) for text in texts if text)}: "
                f"settle it with --unit {quantity}=UNIT, from {known_units(quantity)}"
            )
        return (units.pop(), "header") if units else (None, "assumed")

    def _values(self, kind: str, reader: Numerals | Dates) -> list[float]:
        values = []
        for cell in self._cells(kind):
            with suppress(ValueError):
                values.append(reader.read(cell))
        return [value for value in values if np.isfinite(value)]

    def _number_column(self, quantity: str) -> Column:
        unit, source = self._stated_unit(quantity)
        own_unit = next(iter(UNITS[quantity].values()))
        # A spreadsheet may change the mark in some columns and leave the rest as text.
        own_mark = decimal_mark(self._cells(quantity)[:_FEW_DECIMAL_ROWS])
        decimal = self._options.get("decimal") or own_mark or self.decimal
        if source == "assumed" or (source == "header" and self.header.maker is MACCOR):
            values = self._values(quantity, Numerals(quantity, own_unit, decimal))
            if values and (judged := self._judge_unit(quantity, values, unit)):
                unit, source = judged, "values"
        index = self.header.columns[quantity]
        return Column(index, self.header.names[index], Numerals(quantity, unit or own_unit, decimal), source)

    def _judge_unit(self, quantity: str, values: list[float], stated: Unit | None) -> Unit | None:
        middle = float(np.median(values))
        if quantity == "voltage" and self.header.maker is MACCOR and middle > 100:
            return UNITS["voltage"]["mv"]  # Maccor keeps the header "Volts" when it exports millivolts.
        if stated:
            return None
        if quantity == "temperature" and 200 < middle < 400:
            return UNITS["temperature"]["k"]
        if quantity == "soc" and middle > 1.5:
            return UNITS["soc"]["%"]
        return self._judge_time_unit(values) if quantity == "time" else None

    def _judge_time_unit(self, values: list[float]) -> Unit | None:
        for spelling, smallest in _UNIX_TIME_FROM.items():
            if values[0] > smallest:
                return UNITS["time"][spelling]
        name = self.header.names[self.header.columns["time"]]
        if _SERIAL_DAYS[0] < values[0] < _SERIAL_DAYS[1] and len(values) > 1:
            step = float(np.median(np.diff(values)))
            if step < (1 if read_header(name, "date") else 9e-4):
                return UNITS["time"]["d"]._replace(symbol="spreadsheet days", zero=values[0])
        dates_s = self._values("date", Dates(self._options.get("date_order")))
        if len(dates_s) == len(values) and dates_s[-1] >= 5 and values[-1] > values[0]:
            seconds_each = dates_s[-1] / (values[-1] - values[0])
            units = UNITS["time"].values()
            return next((unit for unit in units if 0.5 < seconds_each * unit.per / unit.times < 2), None)
        return None

    def _time_column(self) -> Column:
        index = self.header.columns["time"]
        name, cells = self.header.names[index], self._cells("time")[:5]
        dates = Dates(self._options.get("date_order"))
        if any(map(is_date, cells)):
            return Column(index, name, dates, "values")
        if not any(":" in cell for cell in cells):
            return self._number_column("time")
        days = self._cells("date")[:5]
        is_elapsed = (reading := read_header(name, "time")) is not None and reading.rank == 0
        if days and not is_elapsed and all(is_date(day) and ":" not in _day(day) for day in days):
            return Column(index, name, dates, "values", self.header.columns["date"])
        if not any(map(is_duration, cells)):
            return Column(index, name, dates, "values")
        given = (self._options.get("units") or {}).get("time") or split_unit(name, "time")[1]
        return Column(index, name, Durations(find_unit("time", given)), "values")


def known_units(quantity: str) -> str:
    """List a quantity's units for a message."""
    return ", ".join(dict.fromkeys(unit.symbol for unit in UNITS[quantity].values()))


def _day(cell: str) -> str:
    """A workbook stores a bare date as its midnight."""
    return cell.strip().removesuffix("T00:00:00")
