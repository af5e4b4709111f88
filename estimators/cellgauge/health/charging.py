"""Time until a CC-CV charger that goes on at the present current is done."""

import math

from cellgauge.compiled import Record, inline
from cellgauge.health.present import Present
from cellgauge.models.circuit import SECONDS_PER_HOUR, move_hysteresis
from cellgauge.models.tables import circuit_at

_LEAST_C_RATE = 0.01
_STEADY = 0.15
_LONGEST_STRIDE = 0.04
_SHORTEST_STRIDE = 0.0002
_BIAS_SPAN = 0.05
_MOST_STEPS = 200


@inline
def time_to_full(estimate: Record, finding: Record, now: Present, table: Record, options: Record) -> float:
    """Return the seconds until the current tapers to the cut-off or SOC reaches `max_soc`; else NaN."""
    charge_a = -finding.mean_current_a + estimate.current_offset_a
    if abs(charge_a + now.current_a) > _STEADY * abs(charge_a):
        charge_a = -now.current_a
    if charge_a < min(_LEAST_C_RATE, 0.5 * options.taper_c_rate) * table.capacity_ah:
        return math.nan
    if finding.tapering and options.max_soc == 1.0:
        return max(finding.taper_left_s, 0.0)
    return _simulate(estimate, now, table, options, charge_a)


@inline
def _simulate(estimate: Record, now: Present, table: Record, options: Record, charge_a: float) -> float:
    """Charge the circuit in strides of SOC, each at the largest current that the charger would give."""
    coulombs = estimate.capacity_ah * SECONDS_PER_HOUR
    cut_off_a = min(options.taper_c_rate * table.capacity_ah, 0.9 * charge_a)
    last_soc = options.max_soc if options.max_soc < 1.0 else 1.05
    soc, hysteresis, u1_v, u2_v = estimate.soc, estimate.hysteresis, -estimate.u1_v, -estimate.u2_v
    current_a, total_s, stride = charge_a, 0.0, _LONGEST_STRIDE
    for _ in range(_MOST_STEPS):
        stride = min(stride, last_soc - soc)
        if stride <= 0.0:
            break
        circuit = circuit_at(table, soc + stride, now.temperature)
        step_s = stride * coulombs / current_a
        keep1, keep2 = math.exp(-step_s / circuit.tau1_s), math.exp(-step_s / circuit.tau2_s)
        ohm1, ohm2 = now.r1_scale * circuit.r1_ohm * (1.0 - keep1), circuit.r2_ohm * (1.0 - keep2)
        moved = move_hysteresis(table, hysteresis, -stride)
        bias_v = now.bias_v / (1.0 + (soc + stride - estimate.soc) / _BIAS_SPAN)
        room_v = table.voltage_max_v - circuit.ocv_v - moved * circuit.hysteresis_v - bias_v
        room_v -= u1_v * keep1 + u2_v * keep2
        next_a = min(charge_a, room_v / (now.r0_scale * circuit.r0_ohm + ohm1 + ohm2))
        if next_a < 0.8 * current_a and stride > _SHORTEST_STRIDE:
            stride *= 0.5
            continue
        if next_a <= cut_off_a:
            share = (current_a - cut_off_a) / (current_a - next_a)
            return total_s + share * stride * coulombs / (0.5 * (current_a + cut_off_a))
        total_s += stride * coulombs / (0.5 * (current_a + next_a))
        soc, hysteresis = soc + stride, moved
        u1_v, u2_v = u1_v * keep1 + ohm1 * next_a, u2_v * keep2 + ohm2 * next_a
        if next_a > 0.95 * current_a:
            stride = min(2.0 * stride, _LONGEST_STRIDE)
        current_a = next_a
    return total_s
