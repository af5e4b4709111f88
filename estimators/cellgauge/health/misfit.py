"""A model that does not describe the cell."""

from cellgauge.compiled import Record, inline
from cellgauge.health.alerts import Fault
from cellgauge.health.state import SENSOR_FAULTS, is_active, judge, volt_scale
from cellgauge.models.tables import Circuit, clip

_ALLOWED_ERRORS = 4.0
_LEAST_ERROR_V = 0.005
_LARGEST_MISS = 3.0
_MEMORY_S = 600.0
_ALLOWED_RESISTANCE = 4.0
_LEAST_EXCITATION_V2 = 0.05**2
_RELEASE = 0.7


@inline
def check_fit(
    state: Record, finding: Record, estimate: Record, circuit: Circuit, table: Record, elapsed_s: float
) -> None:
    """Score the voltage's miss and the measured resistance, each over what a healthy cell may show."""
    if state.voltage_v == 0.0 or state.active & SENSOR_FAULTS:
        return
    drop_v = abs(estimate.r0_ohm * state.current_a) + abs(estimate.u1_v + estimate.u2_v)
    expected_v = circuit.rest_error_v + circuit.load_error * min(drop_v, 0.1 * table.voltage_max_v)
    expected_v += _LEAST_ERROR_V * volt_scale(table)
    miss = clip(estimate.residual_v / (_ALLOWED_ERRORS * expected_v), -_LARGEST_MISS, _LARGEST_MISS)
    weight_s = min(elapsed_s, 0.2 * _MEMORY_S)
    state.misfit += (miss - state.misfit) * weight_s / (weight_s + _MEMORY_S)

    score = abs(state.misfit)
    if state.excitation_v2 > _LEAST_EXCITATION_V2:
        score = max(score, state.resistance_ratio / _ALLOWED_RESISTANCE)
    misfit = score > (_RELEASE if is_active(state, Fault.MODEL_MISFIT) else 1.0)
    judge(state, finding, Fault.MODEL_MISFIT, misfit, score, 1.0, elapsed_s)
