"""The monitor's findings over one batch, and the forecasts that can be asked of them."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cellgauge.compiled import Floats, Rows
from cellgauge.health.alerts import Alert, Fault
from cellgauge.health.outlook import STRING, look_ahead, predict_voltages


@dataclass(frozen=True, eq=False)
class Outlook:
    """What a cell can do next: a row a sample and, for limits, a column a horizon. None is negative."""

    charge_limit_a: Floats
    discharge_limit_a: Floats
    charge_limit_w: Floats
    discharge_limit_w: Floats
    energy_wh: Floats
    """What it would still deliver above `min_soc`, at the load of its recent discharge."""
    time_to_full_s: Floats
    """NaN unless the cell is being charged."""


@dataclass(frozen=True, eq=False)
class PackState(Outlook):
    """The same for a whole series string, a row a frame."""

    usable_soc: Floats
    """0 when its first cell is at `min_soc`, 1 when its first is at `max_soc`."""
    usable_capacity_ah: Floats
    """The charge between those two."""
    soc_spread: Floats
    """Highest minus lowest cell."""
    weakest_cell: NDArray[np.int64]
    """Index in the frame of the cell that would be empty first."""


@dataclass(frozen=True, eq=False)
class HealthReport:
    """A batch that the monitor has seen. Forecasts are made only for the samples that are asked about."""

    tables: Rows
    options: Rows
    horizons_s: Floats
    samples: Rows
    estimates: Rows
    findings: Rows

    @cached_property
    def alerts(self) -> list[Alert]:
        """The faults that were raised or cleared, in the order of the samples."""
        chosen = np.flatnonzero(self.findings["event"])
        events = self.findings[chosen][["event", "value", "threshold"]].tolist()
        times = self.samples["time_s"][chosen].tolist()
        return [
            Alert(index, time_s, Fault(abs(event) - 1), event > 0, _tidy(value), _tidy(threshold))
            for index, time_s, (event, value, threshold) in zip(chosen.tolist(), times, events, strict=True)
        ]

    def outlook(self, chosen: ArrayLike) -> Outlook:
        """Return the outlook at the samples with these indices."""
        return Outlook(*self._look_ahead(self._indices(chosen), 1, Outlook))

    def packs(self, firsts: ArrayLike) -> PackState:
        """Return the state of the frames that begin at these indices."""
        indices = self._indices(firsts)
        cells = np.clip(self.samples["frame_cells"][indices], 1, len(self.samples) - indices)
        return PackState(*self._look_ahead(indices, cells, PackState))

    def voltage_after(self, chosen: ArrayLike, current_a: ArrayLike, length_s: float) -> Floats:
        """Return the forecast behind the limits, without its margins: the voltage after holding a current."""
        indices = self._indices(chosen)
        currents_a, voltages_v = np.full(len(indices), current_a, float), np.empty(len(indices))
        batch = self.samples[indices], self.estimates[indices], self.findings[indices]
        predict_voltages(self.tables, *batch, currents_a, float(length_s), voltages_v)
        return voltages_v

    def _indices(self, chosen: ArrayLike) -> NDArray[np.int64]:
        indices = np.asarray(chosen, np.int64)
        if len(indices) and not 0 <= indices.min() <= indices.max() < len(self.samples):
            raise IndexError(f"the batch has samples 0 to {len(self.samples) - 1}")
        return indices

    def _look_ahead(self, firsts: NDArray[np.int64], cells: ArrayLike, kind: type[Outlook]) -> list[Rows]:
        strings = np.zeros(len(firsts), STRING)
        strings["first"], strings["cells"], strings["model"] = firsts, cells, self.samples["model"][firsts]
        limits = np.zeros((2, 2, len(firsts), len(self.horizons_s)))
        limits[0] = np.inf
        look_ahead(self.tables, self.options, self.horizons_s, self.estimates, self.findings, strings, limits)
        return [*limits[0], *limits[1], *(strings[field.name] for field in fields(kind)[4:])]


def _tidy(value: float) -> float:
    """Drop the digits that a 32-bit float does not have, so that 4.3 is published as 4.3."""
    return float(f"{value:.6g}")
