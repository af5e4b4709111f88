"""A finished model's voltage along a known SOC."""

from typing import NamedTuple

import numpy as np

from cellgauge.compiled import Floats
from cellgauge.fitting.evidence import gather
from cellgauge.fitting.reference import counted_from
from cellgauge.fitting.response import hysteresis_along, run_branch
from cellgauge.fitting.surface import Surface
from cellgauge.logs import Log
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


def place(model: CellModel, log: Log) -> Log:
    """Return the log with a `soc_ref` counted from the SOC at which the model explains it best."""
    evidence = gather([counted_from(log, 1.0, model.capacity_ah)], model.capacity_ah)

    def misfit(highest_soc: float) -> float:
        soc = evidence.soc + highest_soc - 1
        run = open_loop(model, evidence.step_s, evidence.current_a, evidence.temperature_c, soc)
        # Light loads say most about SOC, since the model may not know this temperature's resistance.
        doubt_v = np.hypot(0.01, 0.3 * run.resistance_ohm * evidence.current_a)
        return float(np.nansum(evidence.weight * np.abs(evidence.voltage_v - run.voltage_v) / doubt_v))

    lowest = min(1 - evidence.soc.min(), 1.0)
    best = min(np.linspace(lowest, 1, 26), key=misfit)
    best = min(np.clip(best + np.linspace(-0.04, 0.04, 41), lowest, 1), key=misfit)
    return counted_from(log, float(best), model.capacity_ah)
