"""How voltage answers current: the resistance at each step, and whether the sign is right.

Both come from the raw readings, because a filter that is fed a reversed current cannot be trusted.
"""

from cellgauge.compiled import Record, inline
from cellgauge.health.alerts import Fault
from cellgauge.health.state import NEARLY_EMPTY_SOC, TESTED_V2, is_active, judge, volt_scale
from cellgauge.models.circuit import soc_spent
from cellgauge.models.tables import clip

_SMALLEST_STEP_V = 0.008
_STEP_NOISES = 3.0
_EXCITATION_MEMORY_V2 = 0.25
_HIGHEST_RATIO = 20.0
_HIGHEST_RATIO_NEAR_EMPTY = 2.0
_NEARLY_FULL_SOC = 0.95
_VOTE_WEIGHT = 1 / 7
_CALM = 0.02
_SHARP_STEP_S = 15.0
_REVERSED = -0.5
_LEG_SOC = 0.03
_LEG_STEADY = 0.1


@inline
def measure_step(
    state: Record, change_a: float, change_v: float, soc: float, table: Record, step_s: float
) -> None:
    """Learn from a step of current that is large enough to show in the voltage."""
    expected_v, scale = state.step_ohm * change_a, volt_scale(table)
    if abs(expected_v) <= _SMALLEST_STEP_V * scale + _STEP_NOISES * state.noise_v:
        return
    ratio = clip(-change_v / expected_v, -_HIGHEST_RATIO, _HIGHEST_RATIO)
    _vote(state, clip(2.0 * ratio, -1.0, 1.0), _step_weight(state, expected_v, step_s))

    if soc > _NEARLY_FULL_SOC and state.excitation_v2 > TESTED_V2:  # as steep as near empty, on LFP
        return
    weight = min((expected_v / scale) ** 2, 0.25 * _EXCITATION_MEMORY_V2)
    if soc < NEARLY_EMPTY_SOC:
        ratio = min(ratio, max(state.resistance_ratio, _HIGHEST_RATIO_NEAR_EMPTY))
    total = state.excitation_v2 + weight
    state.resistance_ratio += (ratio - state.resistance_ratio) * weight / total
    state.excitation_v2, state.steps = min(total, _EXCITATION_MEMORY_V2), state.steps + 1.0


@inline
def follow_leg(state: Record, current_a: float, charge_as: float, table: Record) -> None:
    """Under a steady current there are no steps, so vote on the way the voltage drifts."""
    state.leg_as += charge_as
    steady = abs(current_a - state.leg_current_a) < _LEG_STEADY * abs(current_a)
    if steady and state.voltage_v != 0.0 and state.leg_voltage_v != 0.0:
        drift_v = state.voltage_v - state.leg_voltage_v
        visible_v = 0.5 * _SMALLEST_STEP_V * volt_scale(table) + _STEP_NOISES * state.noise_v
        if abs(soc_spent(state.leg_as, 1.0, table.capacity_ah)) < _LEG_SOC or abs(drift_v) < visible_v:
            return
        _vote(state, 1.0 if drift_v * current_a < 0.0 else -1.0, _VOTE_WEIGHT)
    state.leg_voltage_v, state.leg_current_a, state.leg_as = state.voltage_v, current_a, 0.0


@inline
def check_polarity(state: Record, finding: Record, step_s: float) -> None:
    """Raise the fault when most recent votes say that voltage rises on discharge."""
    backwards = state.polarity < (0.0 if is_active(state, Fault.CURRENT_REVERSED) else _REVERSED)
    judge(state, finding, Fault.CURRENT_REVERSED, backwards, state.polarity, _REVERSED, step_s)


@inline
def _step_weight(state: Record, expected_v: float, step_s: float) -> float:
    """A lone step is the best witness. Over a long one, a restless load's mean is a poor one."""
    if step_s > _SHARP_STEP_S:
        return _VOTE_WEIGHT / 4
    return 2 * _VOTE_WEIGHT if abs(state.settling_v) < _CALM * abs(expected_v) else _VOTE_WEIGHT


@inline
def _vote(state: Record, vote: float, weight: float) -> None:
    state.polarity += weight * (vote - state.polarity)
