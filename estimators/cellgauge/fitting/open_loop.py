"""A finished model's voltage along a known SOC."""

from typing import NamedTuple

import numpy as np

from cellgauge.compiled import Floats
from cellgauge.fitting.response import hysteresis_along, run_branch
from cellgauge.fitting.surface import Surface
from cellgauge.models.schema import CellModel, Table


class OpenLoop(NamedTuple):
    voltage_v: Floats
    resistance_ohm: Floats
    """R0 and the branches together."""


def open_loop(
    model: CellModel, step_s: Floats, current_a: Floats, temperature_c: Floats, soc: Floats
) -> OpenLoop:
    """Run the model's circuit, from rest wherever the step is infinite."""
    basis = Surface(np.array(model.soc), np.array(model.temperature_c)).basis(soc, temperature_c)

    def along(table: Table) -> Floats:
        return basis.at(model.grid(table).ravel())

    resistance_ohm = along(model.r0_ohm)
    hysteresis = hysteresis_along(soc, step_s, model.hysteresis_span)
    voltage_v = along(model.ocv_v) + hysteresis * along(model.hysteresis_v) - resistance_ohm * current_a
    for branch in model.branches:
        r_ohm = along(branch.r_ohm)
        voltage_v -= run_branch(step_s, current_a, r_ohm, along(branch.tau_s)).voltage_v
        resistance_ohm = resistance_ohm + r_ohm
    return OpenLoop(voltage_v, resistance_ohm)
