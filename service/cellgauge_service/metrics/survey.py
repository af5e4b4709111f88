"""Which of a replica's cells are active, and which of those get series of their own.

A member is a lone cell or a whole pack. Members are listed whole, so no drill-down shows part of a pack.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from cellgauge.compiled import Floats
from cellgauge.health import Fault, HealthReport
from cellgauge_service.processing import Cells

ACTIVE_FOR_S = 900
"""Cells are remembered for months, but a vehicle that has left should leave the dashboard too."""

Places = NDArray[np.intp]
Mask = NDArray[np.bool_]

_CRITICAL = sum(1 << fault for fault in Fault if fault.severity == "critical")


class Survey:
    """One partition's cells at one scrape. A place is an index into the columns of `Cells`."""

    def __init__(self, cells: Cells, now_s: float) -> None:
        self._cells = cells
        self._lone = len(cells.cell_ids)
        self.horizons_s = cells.bank.options.limit_horizons_s
        is_active = cells.seen_ms >= 1000 * (now_s - ACTIVE_FOR_S)
        self.active = np.flatnonzero(is_active)
        self.faults = np.where(is_active, cells.bank.active_faults[cells.rows], 0)

        # These have an entry for each active member.
        firsts = np.concatenate([np.arange(self._lone), cells.pack_first])
        self.firsts = firsts[is_active[firsts]]
        self.is_pack = self.firsts >= self._lone
        self.sizes = np.maximum(cells.frame_cells[self.firsts], 1, dtype=np.intp)
        faults = np.bitwise_or.reduceat(self.faults, self.firsts)
        self.urgency = (faults != 0).astype(int) + (faults & _CRITICAL != 0)

    def places(self, members: Mask) -> Places:
        """Return the places of all the cells of these members."""
        return self.active[members.repeat(self.sizes)]

    def estimate(self, field: str, places: Places) -> Floats:
        """Return one field of the latest estimates, or NaN for a cell that has never had a voltage."""
        latest, rows = self._cells.bank.latest, self._cells.rows[places]
        return np.where(latest["capacity_ah"][rows] > 0, latest[field][rows], np.nan)

    def soh(self, places: Places, field: str = "capacity_ah") -> Floats:
        rated_ah = self._cells.bank.tables["capacity_ah"][self._cells.models[places]]
        return self.estimate(field, places) / rated_ah

    def review(self, places: Places) -> HealthReport:
        cells = self._cells
        return cells.bank.review(cells.rows[places], cells.models[places], cells.frame_cells[places])

    def ids(self, places: Places) -> list[tuple[str, str]]:
        """Return the cell id and the pack id at each place. A lone cell's pack id is empty."""
        cells = self._cells
        packs = np.searchsorted(cells.pack_first, places, side="right") - 1
        return [
            (cells.cell_ids[place], "")
            if pack < 0
            else (f"{cells.pack_ids[pack]}/{place - cells.pack_first[pack]}", cells.pack_ids[pack])
            for place, pack in zip(places.tolist(), packs.tolist(), strict=True)
        ]


def choose(surveys: Sequence[Survey], costs: Sequence[Places], budget: int) -> list[Mask]:
    """Pick members while their costs fit the budget: those with faults first, then the longest known.

    A member that costs nothing is not a candidate. The same fleet gives the same choice at every scrape.
    """
    if not surveys:
        return []
    cost = np.concatenate(costs)
    queue = np.argsort(-np.concatenate([survey.urgency for survey in surveys]), kind="stable")
    queue = queue[(cost[queue] > 0) & (cost[queue] <= budget)]
    chosen = np.zeros(len(cost), bool)
    chosen[queue[np.cumsum(cost[queue]) <= budget]] = True
    return np.split(chosen, np.cumsum([len(part) for part in costs])[:-1])
