"""The monitor's findings over one batch, and the forecasts that can be asked of it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cellgauge.compiled import Floats, Rows
from cellgauge.health.alerts import EVENT, Alert, Fault
from cellgauge.health.monitor import TREND, watch
from cellgauge.health.options import HealthOptions, pack_options
from cellgauge.health.outlook import look_ahead


@dataclass(frozen=True)
class Outlook:
    """What a cell can do next: a row a sample and, for limits, a column a horizon. None is negative."""

    charge_limit_a: Floats
    discharge_limit_a: Floats
    charge_limit_w: Floats
    discharge_limit_w: Floats
    energy_wh: Floats
    time_to_full_s: Floats
    """NaN unless the cell is being charged."""


@dataclass(frozen=True)
class PackState(Outlook):
    """The same for a whole series string, a row a frame."""

    usable_soc: Floats
    usable_capacity_ah: Floats
    soc_spread: Floats
    weakest_cell: NDArray[np.int64]


class HealthReport:
    def __init__(
        self, watches: Rows, tables: Rows, options: HealthOptions, samples: Rows, estimates: Rows
    ) -> None:
        self._tables, self._options, self._samples, self._estimates = tables, options, samples, estimates
        self.alerts: list[Alert] = []
        trends, events, done = np.empty(len(samples), TREND), np.empty(256, EVENT), 0
        while True:
            done, count = watch(
                watches, tables, pack_options(options), samples, estimates, trends, events, done
            )
            for k, fault, *rest in events[:count].tolist():
                self.alerts.append(Alert(k, float(samples["time_s"][k]), Fault(fault), *rest))
            if done == len(samples):
                break

    def outlook(self, chosen: ArrayLike) -> Outlook:
        chosen = np.asarray(chosen, np.int64)
        horizons = np.array(self._options.limit_horizons_s)
        limits, totals = np.empty((4, len(chosen), len(horizons))), np.empty((2, len(chosen)))
        look_ahead(
            self._tables,
            pack_options(self._options),
            horizons,
            self._samples[chosen],
            self._estimates[chosen],
            limits,
            totals,
        )
        return Outlook(*limits, *totals)

    def packs(self, firsts: ArrayLike) -> PackState:
        firsts = np.asarray(firsts, np.int64)
        limits, totals = (
            np.empty((4, len(firsts), len(self._options.limit_horizons_s))),
            np.empty((5, len(firsts))),
        )
        weakest = np.empty(len(firsts), np.int64)
        for n, first in enumerate(firsts):
            cells = first + np.arange(self._samples["frame_cells"][first])
            out, soc, capacity = (
                self.outlook(cells),
                self._estimates["soc"][cells],
                self._estimates["capacity_ah"][cells],
            )
            limits[:2, n] = out.charge_limit_a.min(0), out.discharge_limit_a.min(0)
            limits[2:, n] = out.charge_limit_w.min(0) * len(cells), out.discharge_limit_w.min(0) * len(cells)
            held, room = (soc * capacity).min(), ((1 - soc) * capacity).min()
            totals[:, n] = (
                out.energy_wh.min() * len(cells),
                out.time_to_full_s.min(),
                held / (held + room + 1e-12),
                held + room,
                np.ptp(soc),
            )
            weakest[n] = (soc * capacity).argmin()
        return PackState(*limits, *totals, weakest)
