"""Readings that are out of limits, missing, stuck or implausible."""

import math

from cellgauge.compiled import Record, inline
from cellgauge.health.alerts import Fault
from cellgauge.health.state import is_active, judge, volt_scale
from cellgauge.models.circuit import SECONDS_PER_HOUR, soc_spent
from cellgauge.models.tables import clip, ocv_at, place_temperature

FIRST_NOISE_V = 0.005

_RELEASE_V = 0.01
_RELEASE_C = 2.0
_POSSIBLE_C = (-70.0, 200.0)
_TEMPERATURE_STEP_C = 10.0
_TEMPERATURE_RATE_C_PER_S = 0.2
_STUCK_V = 0.03
_STUCK_SOC = 0.03
_MISSES = 3.0
_TAPERED = 0.95
_JUMP_V = 0.02
_JUMP_NOISES = 8.0
_JUMP_LEEWAY = 1.5
_UNSEEN_PER_S = 0.2  # how far a changing load may stray from its mean over a step, as a share of it
_SETTLING_KEPT = 0.8
_TINY_V = 1e-5  # keeps fading values from zero, near which arithmetic is slow
_WILD_JUMP_V = 1.0
_NOISE_RATE = 1 / 64
_REVERSALS = 3.5
_FADING = 0.06


@inline
def check_voltage_limits(
    state: Record, finding: Record, voltage_v: float, table: Record, options: Record, step_s: float
) -> None:
    """Compare a measured voltage with the model's limits."""
    high_v = table.voltage_max_v + options.voltage_tolerance_v
    low_v = table.voltage_min_v - options.voltage_tolerance_v
    release_v = min(_RELEASE_V, 0.5 * options.voltage_tolerance_v)
    over = voltage_v > high_v - release_v * is_active(state, Fault.OVER_VOLTAGE)
    under = voltage_v < low_v + release_v * is_active(state, Fault.UNDER_VOLTAGE)
    judge(state, finding, Fault.OVER_VOLTAGE, over, voltage_v, high_v, step_s)
    judge(state, finding, Fault.UNDER_VOLTAGE, under, voltage_v, low_v, step_s)


@inline
def check_temperature(
    state: Record, finding: Record, temperature_c: float, options: Record, step_s: float
) -> None:
    """Compare a measured temperature with its limits and with the last plausible one.

    An implausible heat still counts as heat, since thermal runaway looks the same.
    """
    change_c = abs(temperature_c - state.temperature_c) if state.has_temperature else 0.0
    allowed_c = _TEMPERATURE_STEP_C + _TEMPERATURE_RATE_C_PER_S * state.temperature_age_s
    plausible = change_c <= allowed_c and _POSSIBLE_C[0] < temperature_c < _POSSIBLE_C[1]
    step_s = state.temperature_age_s if plausible else step_s  # it may be read less often than voltage
    high_c, low_c = options.max_temperature_c, options.min_temperature_c
    hot = temperature_c > high_c - _RELEASE_C * is_active(state, Fault.OVER_TEMPERATURE)
    judge(state, finding, Fault.OVER_TEMPERATURE, hot, temperature_c, high_c, step_s)
    odd = Fault.TEMPERATURE_IMPLAUSIBLE
    judge(state, finding, odd, not plausible, temperature_c, state.temperature_c, step_s)
    if plausible:
        state.temperature_c, state.temperature_age_s, state.has_temperature = temperature_c, 0.0, True
        cold = temperature_c < low_c + _RELEASE_C * is_active(state, Fault.UNDER_TEMPERATURE)
        judge(state, finding, Fault.UNDER_TEMPERATURE, cold, temperature_c, low_c, step_s)


@inline
def check_stuck_voltage(
    state: Record,
    finding: Record,
    current_a: float,
    change_v: float,
    estimate: Record,
    table: Record,
    step_s: float,
) -> None:
    """Find a reading that stays exactly the same while current or charge should have moved it.

    One glitch of the current makes two steps, so it takes three.
    """
    limit_v = _STUCK_V * volt_scale(table)
    state.still_as += current_a * step_s
    if change_v != 0.0:
        state.misses = state.missed_v = 0.0
    # While the current tapers, a charger may be holding the voltage.
    if change_v != 0.0 or 0.0 < current_a / state.still_current_a < _TAPERED:
        state.still_current_a, state.still_as = current_a, 0.0
    else:
        stepped_v = abs(current_a - state.still_current_a) * state.step_ohm
        drifted_v = _drift_since(state.still_as, estimate, table)
        if max(stepped_v, drifted_v) > limit_v:
            state.misses = min(state.misses + (_MISSES if drifted_v > limit_v else 1.0), _MISSES)
            state.missed_v = max(state.missed_v, stepped_v, drifted_v)
            state.still_current_a, state.still_as = current_a, 0.0
    stuck = state.misses > _MISSES - 1.0
    judge(state, finding, Fault.VOLTAGE_STUCK, stuck, state.missed_v, limit_v, step_s)


@inline
def _drift_since(charge_as: float, estimate: Record, table: Record) -> float:
    """Return how far the OCV has moved with this charge, or 0 if it is too little to tell."""
    if abs(charge_as) < _STUCK_SOC * SECONDS_PER_HOUR * table.capacity_ah:
        return 0.0
    temperature = place_temperature(table, estimate.temperature_c)
    before = clip(estimate.soc + soc_spent(charge_as, 1.0, table.capacity_ah), 0.0, 1.0)
    return abs(ocv_at(table, before, temperature) - ocv_at(table, estimate.soc, temperature))


@inline
def check_jumps(
    state: Record,
    finding: Record,
    current_a: float,
    change_a: float,
    change_v: float,
    table: Record,
    step_s: float,
) -> None:
    """Find a voltage that jumps back and forth with no change of current to explain it.

    If the current reading stood exactly still meanwhile, that sensor is blamed. A run of changes in
    one direction is left alone: cells do that when nearly empty, and when they recover.
    """
    ohmic_v, scale = state.step_ohm * change_a, volt_scale(table)
    surprise_v, leeway = change_v + ohmic_v, _JUMP_LEEWAY * max(1.0, state.resistance_ratio)
    # The two sensors may be read at different moments, so a step of current excuses the sample before it.
    if change_a != 0.0:
        state.still_reversals = 0.0
    if abs(state.excess_v) > leeway * abs(ohmic_v):
        _count_jump(state, change_a == 0.0 and abs(state.excess_v) < _WILD_JUMP_V * scale)

    settling_v = abs(state.settling_v) if surprise_v * state.settling_v < 0.0 else 0.0
    unseen_v = state.step_ohm * abs(current_a) * min(step_s * _UNSEEN_PER_S, 2.0) if change_a != 0.0 else 0.0
    excused_v = leeway * (abs(ohmic_v) + settling_v) + unseen_v
    limit_v = _JUMP_V * scale + _JUMP_NOISES * state.noise_v
    state.excess_v = math.copysign(max(abs(surprise_v) - limit_v - excused_v, 0.0), surprise_v)
    state.settling_v = ohmic_v + _SETTLING_KEPT * state.settling_v + _TINY_V
    if excused_v - unseen_v < _JUMP_V * scale:
        state.noise_v += _NOISE_RATE * (min(abs(surprise_v), 2.0 * state.noise_v) + _TINY_V - state.noise_v)

    stuck = state.still_reversals > _REVERSALS
    judge(state, finding, Fault.CURRENT_STUCK, stuck, abs(state.jump_v) + limit_v, limit_v, step_s)
    wild = state.reversals > (1.0 if is_active(state, Fault.VOLTAGE_IMPLAUSIBLE) else _REVERSALS)
    judge(state, finding, Fault.VOLTAGE_IMPLAUSIBLE, wild, abs(state.jump_v) + limit_v, limit_v, step_s)


@inline
def _count_jump(state: Record, current_still: bool) -> None:
    if state.excess_v * state.jump_v < 0.0:
        if current_still:
            state.still_reversals = min(state.still_reversals + 1.0, 2.0 * _REVERSALS)
        else:
            state.reversals = min(state.reversals + 1.0, 2.0 * _REVERSALS)
    state.jump_v = state.excess_v


@inline
def fade_suspicion(state: Record) -> None:
    """Let old evidence fade, at each review. A stuck reading stays suspect until it changes."""
    state.reversals = max(state.reversals - _FADING, 0.0)
    if state.still_reversals <= _REVERSALS:
        state.still_reversals = max(state.still_reversals - _FADING, 0.0)
    if state.misses <= _MISSES - 1.0:
        state.misses = max(state.misses - _FADING, 0.0)
