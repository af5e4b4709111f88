"""The equations of a simulated cell.

They share no code with the estimators, so that a mistake in one shows against the other.
"""

import math

import numpy as np

from cellgauge.compiled import Floats, Record, Rows, inline, kernel
from cellgauge.models.schema import CellModel

CELL = np.dtype(
    [
        # What changes as the cell is used
        ("soc", "f8"),
        ("voltage_v", "f8"),
        ("temperature_c", "f8"),
        ("u1_v", "f8"),
        ("u2_v", "f8"),
        ("slow_v", "f8"),
        ("hysteresis", "f8"),
        # What sets it apart from its model
        ("capacity_ah", "f8"),
        ("r0_scale", "f8"),
        ("rp_scale", "f8"),
        ("cp_scale", "f8"),
        ("self_discharge_a", "f8"),
        ("ambient_c", "f8"),
        ("hysteresis_span", "f8"),
        ("slow_share", "f8"),
        ("saturation_per_a", "f8"),
        ("heating_c_per_w", "f8"),
        ("ocv_error_v", "f8"),
        ("ocv_error_phase", "f8"),
    ]
)

_OCV, _HYSTERESIS, _R0, _R1, _TAU1, _R2, _TAU2 = range(7)
_SLOW_TAU_S = 1500.0
_THERMAL_TAU_S = 600.0
_OCV_ERROR_WAVES = 1.5


def tabulate(model: CellModel) -> tuple[Floats, Floats, Floats]:
    """Return the SOC knots, the temperature knots, and the values by quantity, temperature and SOC."""
    fast, slow = model.branches[0], model.branches[-1]
    slow_ohm = slow.r_ohm if len(model.branches) == 2 else 0.0
    tables = (model.ocv_v, model.hysteresis_v, model.r0_ohm, fast.r_ohm, fast.tau_s, slow_ohm, slow.tau_s)
    values = np.array([model.grid(table) for table in tables])
    return np.array(model.soc, float), np.array(model.temperature_c, float), values


@inline
def _locate(knots: Floats, value: float) -> tuple[int, int, float]:
    """Return the two knots nearest to a value, and its share of the way from one to the other."""
    low, high = 0, len(knots) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if knots[middle] <= value else (low, middle)
    return low, high, (value - knots[low]) / (knots[high] - knots[low]) if high > low else 0.0


@inline
def _look_up(
    values: Floats, quantity: int, soc: tuple[int, int, float], temperature: tuple[int, int, float]
) -> float:
    """Interpolate a table. Beyond its ends the OCV carries on over SOC, and all else holds."""
    low, high, share = soc
    cold, warm, warmth = temperature
    share = share if quantity == _OCV else min(max(share, 0.0), 1.0)
    warmth = min(max(warmth, 0.0), 1.0)
    when_cold = (1 - share) * values[quantity, cold, low] + share * values[quantity, cold, high]
    when_warm = (1 - share) * values[quantity, warm, low] + share * values[quantity, warm, high]
    return (1 - warmth) * when_cold + warmth * when_warm


@inline
def _settle(value: float, target: float, time_constants: float) -> float:
    return value - (target - value) * math.expm1(-time_constants)


@inline
def _step(
    cell: Record, socs: Floats, temperatures: Floats, values: Floats, current_a: float, step_s: float
) -> None:
    spent = (current_a + cell.self_discharge_a) * step_s / (3600 * cell.capacity_ah)
    cell.soc -= spent
    cell.hysteresis = min(max(cell.hysteresis - 2 * spent / cell.hysteresis_span, -1.0), 1.0)

    at = _locate(socs, cell.soc), _locate(temperatures, cell.temperature_c)
    r0_ohm = cell.r0_scale * _look_up(values, _R0, *at)
    scaled_s = step_s / (cell.rp_scale * cell.cp_scale)
    # Charge transfer follows Butler-Volmer: its voltage grows less than in proportion to the current.
    saturation = cell.saturation_per_a
    transfer_a = math.asinh(saturation * current_a) / saturation if saturation > 0 else current_a
    u1_v = cell.rp_scale * _look_up(values, _R1, *at) * transfer_a
    u2_v = cell.rp_scale * _look_up(values, _R2, *at) * current_a
    cell.u1_v = _settle(cell.u1_v, u1_v, scaled_s / _look_up(values, _TAU1, *at))
    cell.u2_v = _settle(cell.u2_v, u2_v, scaled_s / _look_up(values, _TAU2, *at))
    cell.slow_v = _settle(cell.slow_v, cell.slow_share * r0_ohm * current_a, step_s / _SLOW_TAU_S)

    drop_v = r0_ohm * current_a + cell.u1_v + cell.u2_v + cell.slow_v
    error_v = cell.ocv_error_v * math.sin(2 * math.pi * _OCV_ERROR_WAVES * cell.soc + cell.ocv_error_phase)
    rest_v = _look_up(values, _OCV, *at) + cell.hysteresis * _look_up(values, _HYSTERESIS, *at)
    cell.voltage_v = rest_v + error_v - drop_v

    steady_c = cell.ambient_c + cell.heating_c_per_w * max(drop_v * current_a, 0.0)
    cell.temperature_c = _settle(cell.temperature_c, steady_c, step_s / _THERMAL_TAU_S)


@kernel
def run(
    cells: Rows,
    socs: Floats,
    temperatures: Floats,
    values: Floats,
    current_a: Floats,
    step_s: Floats,
    history: Floats,
) -> None:
    """Apply `current_a[step, cell]`, and write SOC, voltage and temperature to `history[:, step, cell]`."""
    for step in range(len(step_s)):
        for index in range(len(cells)):
            cell = cells[index]
            _step(cell, socs, temperatures, values, current_a[step, index], step_s[step])
            history[0, step, index] = cell.soc
            history[1, step, index] = cell.voltage_v
            history[2, step, index] = cell.temperature_c
