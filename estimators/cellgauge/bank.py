"""The state of many cells in flat arrays, a row a cell, advanced by one compiled call."""

import mmap
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cellgauge.compiled import Rows
from cellgauge.filters import DEFAULT_ESTIMATOR, find_estimator
from cellgauge.filters.base import BLANK_ROW, CAPACITY_STD, CLOCK, TRIAL_ROW
from cellgauge.health import HealthOptions, HealthReport
from cellgauge.health.monitor import recall, watch
from cellgauge.health.options import pack_options
from cellgauge.health.state import FINDING, WATCH
from cellgauge.models.schema import CellModel
from cellgauge.models.tables import pack_tables
from cellgauge.records import ESTIMATE, SAMPLE, UNKNOWN_SOC_STD

Indices: TypeAlias = NDArray[np.int32]

_GUESS_SOC_STD = 0.25
_ROOM_TEMPERATURE_C = 25.0


class Bank:
    """Cells that share an estimator. A cell's state depends on its own samples and nothing else."""

    def __init__(
        self,
        models: Sequence[CellModel],
        estimator: str = DEFAULT_ESTIMATOR,
        options: HealthOptions | None = None,
    ) -> None:
        self.models = tuple(models)
        self.estimator = estimator
        self.options = options or HealthOptions()
        self.tables = pack_tables(models)
        self._bounds, self._horizons_s = pack_options(self.options), np.array(self.options.limit_horizons_s)
        self._method = find_estimator(estimator)
        self._constants = np.concatenate([self._method.constants(model) for model in models])
        self._used = TRIAL_ROW + 1
        self._free: list[int] = []
        layouts = {"clock": CLOCK, "latest": ESTIMATE, "filter": self._method.state, "watch": WATCH}
        self._parts = {name: np.zeros(self._used, layout) for name, layout in layouts.items()}
        blank = self.latest[BLANK_ROW]
        blank["soc"], blank["soc_std"], blank["temperature_c"] = 0.5, UNKNOWN_SOC_STD, _ROOM_TEMPERATURE_C

    def __len__(self) -> int:
        return self._used - len(self._free) - (TRIAL_ROW + 1)

    @property
    def latest(self) -> Rows:
        """Each row's last estimate. The array is replaced when the bank grows."""
        return self._parts["latest"]

    @property
    def clocks(self) -> Rows:
        """Each row's `CLOCK`. The array is replaced when the bank grows."""
        return self._parts["clock"]

    @property
    def active_faults(self) -> NDArray[np.uint16]:
        """For each row, the bit `1 << fault` of every `Fault` that stands raised."""
        return self._parts["watch"]["active"]

    def add(self, count: int = 1) -> Indices:
        """Return the rows of `count` new cells."""
        reused = [self._free.pop() for _ in range(min(count, len(self._free)))]
        first, self._used = self._used, self._used + count - len(reused)
        if self._used > len(self.latest):
            self._grow(self._used + self._used // 4)
        rows = np.array([*reused, *range(first, self._used)], np.int32)
        for part in self._parts.values():
            part[rows] = part[BLANK_ROW]
        return rows

    def remove(self, rows: Indices) -> None:
        """Forget these cells, and let later ones reuse their rows."""
        self.active_faults[rows] = 0
        self._free += rows.tolist()

    def guess(self, row: int, soc: float | None = None, capacity_ah: float | None = None) -> None:
        """Give a new cell starting values, which may be wrong."""
        latest = self.latest[row]
        if soc is not None:
            latest["soc"], latest["soc_std"] = soc, _GUESS_SOC_STD
        if capacity_ah is not None:
            latest["capacity_ah"], latest["capacity_std_ah"] = capacity_ah, CAPACITY_STD * capacity_ah

    def advance(self, samples: Rows) -> Rows:
        """Return an `ESTIMATE` for each `SAMPLE`. Rows and model indices are trusted, not checked."""
        estimates = np.empty(len(samples), ESTIMATE)
        states = self._parts["filter"]
        self._method.advance(
            self.clocks, self.latest, states, self.tables, self._constants, samples, estimates
        )
        return estimates

    def monitor(self, samples: Rows, estimates: Rows) -> HealthReport:
        """Look for faults in the batch that was just advanced, and flag a reversed current in `estimates`."""
        findings, work = np.empty(len(samples), FINDING), np.empty(len(samples))
        watch(self._parts["watch"], self.tables, self._bounds, samples, estimates, findings, work)
        return HealthReport(self.tables, self._bounds, self._horizons_s, samples, estimates, findings)

    def review(self, rows: Indices, models: ArrayLike, frame_cells: ArrayLike = 0) -> HealthReport:
        """Return a report on these cells as they stand, with a sample a row and no alerts."""
        samples, findings = np.zeros(len(rows), SAMPLE), np.zeros(len(rows), FINDING)
        samples["row"], samples["model"], samples["frame_cells"] = rows, models, frame_cells
        recall(self._parts["watch"], samples, findings)
        return HealthReport(self.tables, self._bounds, self._horizons_s, samples, self.latest[rows], findings)

    def compile(self) -> None:
        """Compile the kernels, or load them from the cache, now and not at the first sample."""
        samples = np.zeros(0, SAMPLE)
        self.monitor(samples, self.advance(samples))
        self.review(samples["row"], 0).outlook([])

    def export(self, rows: Indices) -> dict[str, Rows]:
        """Return a copy of all that is known of these cells, as named structured arrays."""
        return {name: part[rows] for name, part in self._parts.items()}

    def load(self, rows: Indices, saved: Mapping[str, Rows], estimator: str) -> bool:
        """Fill new rows from an `export`, perhaps of another release, matching fields by name.

        Return whether the estimator carries on. If it is another one, or its state has other fields,
        each cell starts again at its next sample from its saved SOC and capacity.
        """
        carries_on = estimator == self.estimator and "filter" in saved
        carries_on = carries_on and _fields(saved["filter"]) == _fields(self._parts["filter"])
        for name, part in self._parts.items():
            if name in saved and (carries_on or name != "filter"):
                for field, _ in _fields(part) & _fields(saved[name]):
                    part[field][rows] = saved[name][field]
        if not carries_on:
            self.clocks["model"][rows] = 0
        return carries_on

    def _grow(self, size: int) -> None:
        for name, part in self._parts.items():
            self._parts[name] = _mapped_zeros(size, part.dtype)
            self._parts[name][: len(part)] = part


def _mapped_zeros(size: int, layout: np.dtype) -> Rows:
    """Take memory straight from the system, which gets it back when the bank outgrows it."""
    return np.frombuffer(mmap.mmap(-1, size * layout.itemsize, access=mmap.ACCESS_COPY), layout)


def _fields(rows: Rows) -> set[tuple[str, tuple[int, ...]]]:
    return {(name, rows.dtype[name].shape) for name in rows.dtype.names or ()}
