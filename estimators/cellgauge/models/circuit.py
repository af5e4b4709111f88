"""The circuit's equations, for a current that is constant over a step of any length."""

import math

from cellgauge.compiled import Record, inline
from cellgauge.models.tables import Circuit, clip

SECONDS_PER_HOUR = 3600.0


@inline
def soc_spent(current_a: float, step_s: float, capacity_ah: float) -> float:
    """Return the fall in SOC."""
    return current_a * step_s / (SECONDS_PER_HOUR * capacity_ah)


@inline
def decay(ratio: float) -> float:
    """Return exp(−ratio). For the usual short step a Padé form, good to 2e-8, is much quicker."""
    if ratio > 0.4:
        return math.exp(-ratio)
    square = ratio * ratio
    even, odd = 120.0 + 12.0 * square, ratio * (60.0 + square)
    return (even - odd) / (even + odd)


@inline
def relax(value: float, target: float, step_s: float, tau_s: float) -> float:
    """Return a first-order lag's value after a step towards a constant target."""
    return target + (value - target) * math.exp(-step_s / tau_s)


@inline
def move_hysteresis(table: Record, hysteresis: float, spent: float) -> float:
    """Return h after the SOC has fallen by `spent`.

    It follows net charge between stops at ±1, so a drive cycle's short charging pulses are undone
    by the discharge after them, as measured on LFP.
    """
    return clip(hysteresis - spent * table.hysteresis_per_soc, -1.0, 1.0)


@inline
def hysteresis_range(soc: float) -> tuple[float, float]:
    """Return the bounds of h for a cell whose past is unknown: charging fills it, discharging empties it."""
    return clip(20.0 * (soc - 0.9), -1.0, 1.0), clip(10.0 * (soc - 0.2), -1.0, 1.0)


@inline
def terminal_voltage(circuit: Circuit, estimate: Record, current_a: float) -> float:
    """Return the voltage of a cell with the model's rest voltage and the estimate's polarisation."""
    rest_v = circuit.ocv_v + estimate.hysteresis * circuit.hysteresis_v
    return rest_v - estimate.r0_ohm * current_a - estimate.u1_v - estimate.u2_v
