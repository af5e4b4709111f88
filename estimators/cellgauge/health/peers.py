"""A cell that departs from the others in its series string.

They share a current and much the same temperature, so the model's errors are common to them all
and cancel in the comparison with their median.
"""

import math

from cellgauge.compiled import Floats, Record, Rows, inline
from cellgauge.health.alerts import Fault
from cellgauge.health.state import NEARLY_EMPTY_SOC, SENSOR_FAULTS, TESTED_V2, is_active, judge, volt_scale
from cellgauge.records import NO_VOLTAGE

_HIGH_RESISTANCE = 1.4
_NORMAL_RESISTANCE = 1.25
_LOST_SOC = 0.02
_CAPACITY_ALLOWANCE = 0.3
_MARK_LIFE_S = 7 * 86400.0
_LARGEST_STD = 0.05


@inline
def compare_cells(
    watches: Rows,
    table: Record,
    samples: Rows,
    estimates: Rows,
    findings: Rows,
    work: Floats,
    elapsed_s: float,
) -> None:
    """Judge the resistance and the self-discharge of each cell of one frame."""
    count = 0
    for k in range(len(samples)):
        if _is_readable(watches[samples[k].row], estimates[k]):
            work[count] = estimates[k].soc
            count += 1
    if count < 2:
        return
    pack_soc = -_lower_median(work[:count], -1.0)
    count = 0
    for k in range(len(samples)):
        state = watches[samples[k].row]
        if _shows_resistance(state, estimates[k]):
            work[count] = state.resistance_ratio
            count += 1
    pack_ratio = _lower_median(work[:count], 1.0) if count > 1 else 0.0

    for k in range(len(samples)):
        state, estimate, finding = watches[samples[k].row], estimates[k], findings[k]
        state.mark_age_s += elapsed_s
        if pack_ratio > 0.2 and _shows_resistance(state, estimate):
            _check_resistance(state, finding, pack_ratio, table, elapsed_s)
        if _is_readable(state, estimate) and estimate.soc_std < _LARGEST_STD:
            _check_charge(state, finding, estimate, pack_soc, elapsed_s)


@inline
def _is_readable(state: Record, estimate: Record) -> bool:
    return not (state.active | state.pending) & SENSOR_FAULTS and not estimate.flags & NO_VOLTAGE


@inline
def _shows_resistance(state: Record, estimate: Record) -> bool:
    excited = state.excitation_v2 > TESTED_V2
    return excited and estimate.soc > NEARLY_EMPTY_SOC and _is_readable(state, estimate)


@inline
def _check_resistance(
    state: Record, finding: Record, pack_ratio: float, table: Record, elapsed_s: float
) -> None:
    ratio = state.resistance_ratio / pack_ratio
    doubt = 4.0 * state.noise_v / (volt_scale(table) * math.sqrt(state.excitation_v2) * pack_ratio)
    limit = _NORMAL_RESISTANCE if is_active(state, Fault.HIGH_RESISTANCE) else _HIGH_RESISTANCE + doubt
    judge(state, finding, Fault.HIGH_RESISTANCE, ratio > limit, ratio, limit, elapsed_s)


@inline
def _check_charge(
    state: Record, finding: Record, estimate: Record, pack_soc: float, elapsed_s: float
) -> None:
    """Measure how far the cell has sunk below its pack since its mark.

    A small cell also sinks, but only as far as the pack's SOC has moved, which is allowed for. Being
    drawn down to the pack from above is what a balancer does, and does not count.
    """
    offset, active = estimate.soc - pack_soc, is_active(state, Fault.SELF_DISCHARGE)
    lost = min(state.mark_offset, 0.0) - offset
    limit = (
        _LOST_SOC + estimate.soc_std + state.mark_std + _CAPACITY_ALLOWANCE * abs(pack_soc - state.mark_soc)
    )
    sinking = state.mark_std > 0.0 and lost > (_LOST_SOC if active else limit)
    judge(state, finding, Fault.SELF_DISCHARGE, sinking, lost, limit, elapsed_s)
    surer = estimate.soc_std < 0.5 * state.mark_std and not (sinking or active)
    if state.mark_std == 0.0 or surer or (state.mark_age_s > _MARK_LIFE_S and not sinking):
        state.mark_offset, state.mark_soc = offset, pack_soc
        state.mark_std, state.mark_age_s = max(estimate.soc_std, 1e-4), 0.0


@inline
def _lower_median(values: Floats, sign: float) -> float:
    """Return the median of `sign * values` by bisection, which needs no memory."""
    low, high = math.inf, -math.inf
    for value in values:
        low, high = min(low, sign * value), max(high, sign * value)
    for _ in range(14):
        middle, below = 0.5 * (low + high), 0
        for k in range(len(values)):
            below += sign * values[k] <= middle
        low, high = (low, middle) if 2 * below >= len(values) else (middle, high)
    return high
