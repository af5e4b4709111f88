"""The circuit's equations, for a current that is constant over a step of any length."""

import math

from cellgauge.compiled import Record, inline
from cellgauge.models.tables import Circuit

SECONDS_PER_HOUR = 3600.0


@inline
def soc_spent(current_a: float, step_s: float, capacity_ah: float) -> float:
    """Return the fall in SOC."""
    return current_a * step_s / (SECONDS_PER_HOUR * capacity_ah)


@inline
def relax(value: float, target: float, step_s: float, tau_s: float) -> float:
    """Return a first-order lag's value after a step towards a constant target."""
    return target + (value - target) * math.exp(-step_s / tau_s)


@inline
def move_hysteresis(table: Record, hysteresis: float, spent: float) -> float:
    """Return h after the SOC has fallen by `spent`. It stays within [−1, 1]."""
    moved = spent / table.hysteresis_span
    return (hysteresis - moved) / (1.0 + abs(moved))


@inline
def terminal_voltage(circuit: Circuit, estimate: Record, current_a: float) -> float:
    """Return the voltage of a cell with the model's rest voltage and the estimate's polarisation."""
    rest_v = circuit.ocv_v + estimate.hysteresis * circuit.hysteresis_v
    return rest_v - estimate.r0_ohm * current_a - estimate.u1_v - estimate.u2_v
