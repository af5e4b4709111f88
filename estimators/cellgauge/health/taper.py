"""Time left in a constant-voltage phase, from the decay of the current itself.

A cell's current does not fall as one exponential: its time constant τ grows steadily, by a share b
of the time that passes. From a current I to the cut-off Ic then takes τ/b · ((I/Ic)^b − 1).
"""

import math

from cellgauge.compiled import Record, inline
from cellgauge.health.state import volt_scale

_GROWTH = 0.2
_NEAR_LIMIT_V = 0.16
_STEADY_V = 0.005
_FALL = 0.85
_NO_FALL = 0.98
_RISE = 1.15
_NEW_WEIGHT = 0.7


@inline
def follow_taper(state: Record, current_a: float, table: Record, options: Record, elapsed_s: float) -> None:
    """Measure τ each time that the charging current falls by 15% at a steady, high voltage."""
    charge_a, scale = -current_a, volt_scale(table)
    high = state.voltage_v > table.voltage_max_v - _NEAR_LIMIT_V * scale
    steady = abs(state.voltage_v - state.taper_voltage_v) < _STEADY_V * scale + 4.0 * state.noise_v
    held = high and steady and 0.0 < charge_a < _RISE * state.taper_current_a
    if not held or (state.tau_s == 0.0 and charge_a > _NO_FALL * state.taper_current_a):
        state.tau_s = state.taper_left_s = 0.0
        _mark(state, charge_a, elapsed_s)
        return

    # A window's mean current belongs to its middle, and so do the age and τ.
    age_s = state.taper_age_s + 0.5 * elapsed_s
    state.taper_age_s += elapsed_s
    if state.tau_s > 0.0:
        state.tau_s += _GROWTH * elapsed_s
    if charge_a < _FALL * state.taper_current_a:
        tau_s = age_s / math.log(state.taper_current_a / charge_a) + 0.5 * _GROWTH * age_s
        state.tau_s += (tau_s - state.tau_s) * (_NEW_WEIGHT if state.tau_s > 0.0 else 1.0)
        _mark(state, charge_a, elapsed_s)
    to_go = charge_a / (options.taper_c_rate * table.capacity_ah)
    state.taper_left_s = state.tau_s / _GROWTH * (to_go**_GROWTH - 1.0) - 0.5 * elapsed_s


@inline
def _mark(state: Record, charge_a: float, elapsed_s: float) -> None:
    state.taper_current_a, state.taper_voltage_v, state.taper_age_s = (
        charge_a,
        state.voltage_v,
        0.5 * elapsed_s,
    )
