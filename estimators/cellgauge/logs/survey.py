"""Checks on a whole log, gathered block by block: do the values fit their units?"""

import numpy as np

from cellgauge.errors import CellgaugeError
from cellgauge.logs.layout import Layout
from cellgauge.logs.polarity import Response
from cellgauge.logs.table import Block
from cellgauge.logs.vocabulary import OWN, PLAIN

# Generous ranges in our units, and the unit that most often explains a column outside them.
_PLAUSIBLE = {
    "time": (-1e11, 1e11, "ms"),
    "current": (-1e4, 1e4, "mA"),
    "voltage": (-100.0, 100.0, "mV"),
    "temperature": (-100.0, 200.0, "K"),
    "soc": (-0.5, 1.5, "%"),
}
_UNLABELLED_STEP_S = (0.009, 400.0)
_DAY_S = 86400
_MIN_VOLTAGE_V = 0.02
_MIN_RESISTANCE_OHM = 1e-4
_MAX_UNLABELLED_CURRENT_A = 1000.0


class Survey:
    """What has been seen of one file so far."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.response = Response()
        self.rows = 0
        self._repeats = 0
        self._latest_s = np.nan
        self._usual_step_s: float | None = None
        self._longest_pause = (0.0, "")
        self._missing = dict.fromkeys(layout.columns, 0)
        self._largest = dict.fromkeys(layout.columns, 0.0)
        self._implausible: dict[str, tuple[int, str]] = {}

    def add(self, block: Block) -> None:
        """Take in the next rows."""
        self.rows += len(block)
        self._add_steps(block)
        for quantity in self._layout.columns:
            values = block.values[quantity]
            self._missing[quantity] += int(np.count_nonzero(np.isnan(values)))
            self._largest[quantity] = np.fmax.reduce(np.abs(values), initial=self._largest[quantity])
            low, high, _ = _PLAUSIBLE[quantity]
            if len(outside := np.flatnonzero((values < low) | (values > high))):
                first = f"{values[outside[0]]:.6g} at {block.place(outside[0])}"
                count, first = self._implausible.get(quantity, (0, first))
                self._implausible[quantity] = count + len(outside), first
        with np.errstate(over="ignore", invalid="ignore"):
            self.response.add(block)

    def _add_steps(self, block: Block) -> None:
        time_s = block.values["time"]
        with np.errstate(over="ignore"):
            steps_s = np.diff(time_s, prepend=self._latest_s)
        self._latest_s = time_s[-1]
        self._repeats += int(np.count_nonzero(steps_s == 0))
        rises_s = steps_s[steps_s > 0]
        if len(rises_s) and self._usual_step_s is None:
            self._usual_step_s = float(np.median(rises_s))
        if len(rises_s) and rises_s.max() > self._longest_pause[0]:
            self._longest_pause = rises_s.max(), block.place(int(np.nanargmax(steps_s)))

    def conclude(self) -> tuple[list[str], list[str]]:
        """Return the quantities that the log has, and notes. Refuse values that cannot be in their unit."""
        quantities, notes = [], []
        for quantity, column in self._layout.columns.items():
            if reason := self._reason_to_ignore(quantity):
                notes.append(f"{column.header!r} was ignored: {reason}.")
                continue
            quantities.append(quantity)
            if quantity in self._implausible:
                notes.append(self._judge_implausible(quantity))
            if self._missing[quantity]:
                notes.append(f"Rows with no {quantity}: {self._missing[quantity]}.")
        self._check_time()
        self._check_voltage()
        self._check_current()
        if self._repeats:
            notes.append(f"Rows with the same time as the row before: {self._repeats}.")
        if (pause_s := self._longest_pause[0]) > _DAY_S:
            notes.append(f"Time jumps by {pause_s / _DAY_S:.3g} days at {self._longest_pause[1]}.")
        return quantities, notes

    def _reason_to_ignore(self, quantity: str) -> str:
        if quantity not in ("temperature", "soc"):
            return ""
        if self._missing[quantity] == self.rows:
            return "it is empty"
        from_cycler = self._layout.header.maker not in (OWN, PLAIN)
        unplugged = self._largest[quantity] == 0 or self._implausible.get(quantity, (0,))[0] == self.rows
        if from_cycler and unplugged and self._layout.columns[quantity].unit_source != "flag":
            return f"it reads as if no sensor were connected (--unit {quantity}=UNIT keeps it)"
        return ""

    def _judge_implausible(self, quantity: str) -> str:
        column = self._layout.columns[quantity]
        count, first = self._implausible[quantity]
        is_common = count > 0.1 * (self.rows - self._missing[quantity])
        if is_common and column.unit_source != "flag":
            raise CellgaugeError(
                f"{column.describe()} gives a {quantity} of {first}, which is not plausible for a cell: "
                f"give its unit, as in --unit {quantity}={_PLAUSIBLE[quantity][2]}"
            )
        return f"Rows with an implausible {quantity}, kept as they are: {count}, first {first}."

    def _check_time(self) -> None:
        column, step_s = self._layout.columns["time"], self._usual_step_s
        if step_s is None and self.rows > 1:
            raise CellgaugeError(f"{column.header!r} never advances: name another with --column time=HEADER")
        is_doubtful = column.unit_source == "assumed" and self._layout.header.maker is PLAIN
        if is_doubtful and step_s and not _UNLABELLED_STEP_S[0] <= step_s <= _UNLABELLED_STEP_S[1]:
            raise CellgaugeError(
                f"{column.header!r} has no unit, and steps of {step_s:.3g} are unusual for seconds: "
                "settle it with --unit time=s, ms, min, h or d"
            )

    def _check_voltage(self) -> None:
        column = self._layout.columns["voltage"]
        if self._missing["voltage"] == self.rows:
            raise CellgaugeError(f"{column.header!r} is empty: name another with --column voltage=HEADER")
        if self._largest["voltage"] < _MIN_VOLTAGE_V and column.unit_source != "flag":
            raise CellgaugeError(
                f"{column.describe()} never exceeds {self._largest['voltage']:.3g} V: "
                "check it, and settle it with --unit voltage=UNIT or --decimal"
            )

    def _check_current(self) -> None:
        column = self._layout.columns["current"]
        resistance_ohm = self.response.resistance_ohm() or np.inf
        too_large = (
            resistance_ohm < _MIN_RESISTANCE_OHM or self._largest["current"] > _MAX_UNLABELLED_CURRENT_A
        )
        if column.unit_source == "assumed" and too_large:
            raise CellgaugeError(
                f"{column.header!r} has no unit, and {self._largest['current']:.6g} A is too much for the "
                "voltage's response: settle it with --unit current=mA or --unit current=A"
            )
