"""Many simulated cells of one model, stepped together."""

import copy
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from cellgauge.compiled import Floats
from cellgauge.models.schema import CellModel
from cellgauge.simulation import physics

_RESISTANCE_SPREAD = 2.5
"""Resistance varies between cells this many times more than capacity does."""


@dataclass(frozen=True)
class Mismatch:
    """What a real cell does and its model leaves out."""

    slow_share: float = 0.0
    """The resistance of an extra branch with a time constant of 25 minutes, as a share of R0."""
    saturation_per_c: float = 0.0
    """k: at a C-rate c, the fast branch's resistance is asinh(k·c)/(k·c) times the model's."""
    heating_c: float = 0.0
    """The steady rise in temperature at 1C."""
    ocv_error: float = 0.0
    """The amplitude of a wave added to the OCV, as a share of the voltage limit."""


EXACT = Mismatch()
REALISTIC = Mismatch(slow_share=0.08, saturation_per_c=0.5, heating_c=4.0, ocv_error=0.0007)


class History(NamedTuple):
    """True values, with a row for each step and a column for each cell."""

    soc: Floats
    voltage_v: Floats
    temperature_c: Floats


class Plant:
    """The truth that an estimator is trying to find.

    Each array argument is one value for all cells, or one for each. `spread` is the relative standard
    deviation of capacity between cells. The fields of `cells` may be changed between steps, to age a
    cell or give it a fault. Nothing stops a cell at empty or full.
    """

    def __init__(
        self,
        model: CellModel,
        count: int = 1,
        *,
        soc: ArrayLike = 1.0,
        temperature_c: ArrayLike = 25.0,
        mismatch: Mismatch = EXACT,
        spread: float = 0.0,
        seed: int = 0,
        capacity_scale: ArrayLike = 1.0,
        r0_scale: ArrayLike = 1.0,
        rp_scale: ArrayLike = 1.0,
        cp_scale: ArrayLike = 1.0,
        self_discharge_a: ArrayLike = 0.0,
    ) -> None:
        self.model = model
        self.time_s = 0.0
        self._tables = physics.tabulate(model)
        self.cells = cells = np.zeros(count, physics.CELL)
        random = np.random.default_rng(seed)
        cells["soc"], cells["self_discharge_a"] = soc, self_discharge_a
        cells["temperature_c"] = cells["ambient_c"] = temperature_c
        cells["hysteresis_span"] = model.hysteresis_span
        cells["capacity_ah"] = model.capacity_ah * random.lognormal(0, spread, count)
        cells["capacity_ah"] *= np.asarray(capacity_scale)
        for name, scale in (("r0_scale", r0_scale), ("rp_scale", rp_scale), ("cp_scale", cp_scale)):
            cells[name] = random.lognormal(0, _RESISTANCE_SPREAD * spread, count) * np.asarray(scale)

        cells["slow_share"] = mismatch.slow_share
        cells["saturation_per_a"] = mismatch.saturation_per_c / model.capacity_ah
        cells["heating_c_per_w"] = mismatch.heating_c / _loss_at_1c_w(model)
        cells["ocv_error_v"] = mismatch.ocv_error * model.voltage_max_v
        cells["ocv_error_phase"] = random.uniform(0, 2 * np.pi) + random.normal(0, 10 * spread, count)
        self.step(0.0, 0.0)

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def soc(self) -> Floats:
        """Each cell's charge over its own capacity."""
        return self.cells["soc"].copy()

    @property
    def voltage_v(self) -> Floats:
        """Each cell's voltage at the end of the last step."""
        return self.cells["voltage_v"].copy()

    @property
    def temperature_c(self) -> Floats:
        """Each cell's temperature."""
        return self.cells["temperature_c"].copy()

    def copy(self) -> Self:
        """Return a plant in the same state, to try something on."""
        twin = copy.copy(self)
        twin.cells = self.cells.copy()
        return twin

    def step(self, current_a: ArrayLike, step_s: float = 1.0) -> Floats:
        """Hold one current, or one for each cell, for a step. Return the voltages at its end."""
        return self.run(np.reshape(current_a, (1, -1)), step_s).voltage_v[0]

    def run(self, current_a: ArrayLike, step_s: ArrayLike = 1.0) -> History:
        """Take a step for each current, which is common to the cells or a row with one for each."""
        given = np.asarray(current_a, float)
        currents, steps = np.empty((len(given), len(self))), np.empty(len(given))
        currents[:], steps[:] = given[:, None] if given.ndim == 1 else given, step_s
        history = np.empty((3, *currents.shape))
        physics.run(self.cells, *self._tables, currents, steps, history)
        self.time_s += float(steps.sum())
        return History(*history)

    def current_to_reach(self, voltage_v: float, near_a: ArrayLike, step_s: float = 1.0) -> Floats:
        """Return the current that would leave each cell at a voltage after one step.

        It is one Newton step from `near_a`, so pass the last current when holding a voltage.
        """
        near_a, nudge_a = np.asarray(near_a, float), 1e-3 * self.model.capacity_ah
        near_v = self.copy().step(near_a, step_s)
        resistance_ohm = (near_v - self.copy().step(near_a + nudge_a, step_s)) / nudge_a
        return near_a + (near_v - voltage_v) / resistance_ohm


def _loss_at_1c_w(model: CellModel) -> float:
    tables = [model.r0_ohm, *(branch.r_ohm for branch in model.branches)]
    room = np.argmin(np.abs(np.subtract(model.temperature_c, 25.0)))
    return model.capacity_ah**2 * sum(float(np.median(model.grid(table)[room])) for table in tables)
