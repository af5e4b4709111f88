"""The energy that a cell will still deliver, if it is discharged as it lately has been.

The load is averaged over charge and not over time, so it stands through a rest or a recharge.
"""

from cellgauge.compiled import Record, inline
from cellgauge.health.present import Present
from cellgauge.models.circuit import SECONDS_PER_HOUR
from cellgauge.models.tables import circuit_at

_LOAD_MEMORY_SOC = 0.2
_PEAK_FADING = 0.5
_HALVINGS = 9
_POINTS = 12


@inline
def follow_load(state: Record, current_a: float, table: Record, step_s: float) -> None:
    """Keep the current at which the average coulomb left, which sets the losses, and the fading peak."""
    charge_as = current_a * step_s
    if charge_as > 0.0:
        total_as = state.load_as + charge_as
        weight = charge_as / total_as
        state.load_a += weight * (current_a - state.load_a)
        state.peak_a = max(current_a, state.peak_a + _PEAK_FADING * weight * (state.load_a - state.peak_a))
        state.load_as = min(total_as, _LOAD_MEMORY_SOC * SECONDS_PER_HOUR * table.capacity_ah)


@inline
def deliverable_ah(estimate: Record, finding: Record, now: Present, table: Record, options: Record) -> float:
    """Return the charge until `min_soc`, or until a peak of the load would meet the voltage limit."""
    low, high = max(options.min_soc, table.empty_soc), estimate.soc
    for _ in range(_HALVINGS):
        soc = 0.5 * (low + high)
        cut_off = _loaded_voltage(finding, now, table, soc, finding.peak_a) < table.voltage_min_v
        low, high = (soc, high) if cut_off else (low, soc)
    return max(estimate.soc - low, 0.0) * estimate.soc_span_ah


@inline
def energy_of(estimate: Record, finding: Record, now: Present, table: Record, charge_ah: float) -> float:
    """Return the watt-hours that come with the next ampere-hours."""
    stride, total_v = charge_ah / estimate.soc_span_ah / _POINTS, 0.0
    for point in range(_POINTS):
        total_v += _loaded_voltage(finding, now, table, estimate.soc - (point + 0.5) * stride, finding.load_a)
    return max(charge_ah * total_v / _POINTS, 0.0)


@inline
def _loaded_voltage(finding: Record, now: Present, table: Record, soc: float, current_a: float) -> float:
    """The slow branch sees the mean over time, which lies about as far below the load as the peak above."""
    circuit = circuit_at(table, soc, now.temperature)
    mean_a = finding.load_a * finding.load_a / finding.peak_a if finding.peak_a > 0.0 else 0.0
    drop_v = now.r0_scale * circuit.r0_ohm * current_a + now.r1_scale * circuit.r1_ohm * finding.load_a
    return circuit.ocv_v - circuit.hysteresis_v - drop_v - circuit.r2_ohm * mean_a
