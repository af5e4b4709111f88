"""A cell that departs from the others in its series string.

They share a current and much the same temperature, so the model's errors are common to them all
and cancel in the comparison with their median.
"""

import math

from cellgauge.compiled import Floats, Record, Rows, inline
from cellgauge.health.alerts import Fault
from cellgauge.health.state import (
    NEARLY_EMPTY_SOC,
    SENSOR_FAULTS,
    SOC_BANDS,
    TESTED_V2,
    is_active,
    judge,
    volt_scale,
)
from cellgauge.models.tables import clip
from cellgauge.records import NO_VOLTAGE

_HIGH_RESISTANCE = 1.4
_NORMAL_RESISTANCE = 1.25
_LEAST_RATIO = 0.2
_LOST_SOC = 0.03
_LOST_SOC_A_BAND = 0.025
_DRIFT_PER_S = 0.003 / 86400
_HALVINGS = 14
_LEAST_STD = 1e-4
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
    pack_soc = _pack_soc(watches, samples, estimates, work)
    pack_ratio = _pack_ratio(watches, samples, estimates, work)
    for k in range(len(samples)):
        state, estimate, finding = watches[samples[k].row], estimates[k], findings[k]
        forgive_depth(state, elapsed_s)
        if pack_ratio > _LEAST_RATIO and _shows_resistance(state, estimate):
            _check_resistance(state, finding, pack_ratio, table, elapsed_s)
        if pack_soc > 0.0 and _is_readable(state, estimate) and estimate.soc_std < _LARGEST_STD:
            _check_charge(state, finding, estimate, pack_soc, elapsed_s)


@inline
def _pack_soc(watches: Rows, samples: Rows, estimates: Rows, work: Floats) -> float:
    """Return the upper median, so that of two cells the lower is the one that departs; 0 without two."""
    count = 0
    for k in range(len(samples)):
        if _is_readable(watches[samples[k].row], estimates[k]):
            work[count] = -estimates[k].soc
            count += 1
    return -_lower_median(work[:count]) if count > 1 else 0.0


@inline
def _pack_ratio(watches: Rows, samples: Rows, estimates: Rows, work: Floats) -> float:
    count = 0
    for k in range(len(samples)):
        state = watches[samples[k].row]
        if _shows_resistance(state, estimates[k]):
            work[count] = state.resistance_ratio
            count += 1
    return _lower_median(work[:count]) if count > 1 else 0.0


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
    """Measure how much deeper the cell lies below its pack than it has before.

    A small cell also sinks as the pack empties, so each band of the pack's SOC has its own record, and
    a distant band proves less. Being drawn down to the pack from above is what a balancer does.
    """
    depth, here = max(pack_soc - estimate.soc, 0.0), int(clip(pack_soc * SOC_BANDS, 0.0, SOC_BANDS - 1.0))
    if state.depth[here] == 0.0 or depth + estimate.soc_std < state.depth[here]:
        state.depth[here] = depth + max(estimate.soc_std, _LEAST_STD)
    lost, limit = 0.0, math.inf
    for band in range(SOC_BANDS):
        allowed = _LOST_SOC + estimate.soc_std + _LOST_SOC_A_BAND * abs(band - here)
        if state.depth[band] > 0.0 and depth - state.depth[band] - allowed > lost - limit:
            lost, limit = depth - state.depth[band], allowed
    sinking = lost > (0.5 * limit if is_active(state, Fault.SELF_DISCHARGE) else limit)
    judge(state, finding, Fault.SELF_DISCHARGE, sinking, lost, limit, elapsed_s)


@inline
def forgive_depth(state: Record, elapsed_s: float) -> None:
    """Let a cell drift from its pack as slowly as healthy ones do."""
    for band in range(SOC_BANDS):
        if state.depth[band] > 0.0:
            state.depth[band] = min(state.depth[band] + _DRIFT_PER_S * elapsed_s, 1.0)


@inline
def _lower_median(values: Floats) -> float:
    """Return the median by bisection, which needs no memory."""
    low, high = math.inf, -math.inf
    for value in values:
        low, high = min(low, value), max(high, value)
    for _ in range(_HALVINGS):
        middle, below = 0.5 * (low + high), 0
        for k in range(len(values)):
            below += values[k] <= middle
        low, high = (low, middle) if 2 * below >= len(values) else (middle, high)
    return high
