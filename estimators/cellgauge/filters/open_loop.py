"""Steps for estimators that have no circuit of their own, or that start simply."""

from cellgauge.compiled import Record, inline
from cellgauge.models.circuit import move_hysteresis, relax, soc_spent, terminal_voltage
from cellgauge.models.tables import Circuit, circuit_at, place_temperature, soc_at
from cellgauge.records import GAP, NO_VOLTAGE, START, UNKNOWN_SOC_STD


@inline
def has_guess(estimate: Record) -> bool:
    """Tell, in `start`, whether the estimate holds an SOC that applies to this moment."""
    return estimate.soc_std < UNKNOWN_SOC_STD and not estimate.flags & GAP


@inline
def soc_from_voltage(estimate: Record, sample: Record, table: Record) -> float:
    """Return the SOC that explains the voltage, allowing for R0 alone."""
    temperature = place_temperature(table, estimate.temperature_c)
    soc = 0.5
    for _ in range(3):  # R0 depends on the answer
        drop_v = circuit_at(table, soc, temperature).r0_ohm * sample.current_a
        soc = soc_at(table, sample.voltage_v + drop_v, temperature)
    return soc


@inline
def report_circuit(estimate: Record, circuit: Circuit) -> None:
    """Report the model's own resistances and time constants."""
    estimate.r0_ohm = circuit.r0_ohm
    estimate.r1_ohm, estimate.tau1_s = circuit.r1_ohm, circuit.tau1_s
    estimate.r2_ohm, estimate.tau2_s = circuit.r2_ohm, circuit.tau2_s


@inline
def follow_circuit(estimate: Record, sample: Record, table: Record) -> None:
    """Run the model's circuit at `estimate.soc`, to fill in parameters, polarisation and residual."""
    circuit = circuit_at(table, estimate.soc, place_temperature(table, estimate.temperature_c))
    current_a, step_s = sample.current_a, sample.step_s
    report_circuit(estimate, circuit)
    if estimate.flags & (START | GAP):
        estimate.u1_v = estimate.u2_v = 0.0
    estimate.u1_v = relax(estimate.u1_v, circuit.r1_ohm * current_a, step_s, circuit.tau1_s)
    estimate.u2_v = relax(estimate.u2_v, circuit.r2_ohm * current_a, step_s, circuit.tau2_s)
    spent = soc_spent(current_a, step_s, estimate.capacity_ah)
    estimate.hysteresis = move_hysteresis(table, estimate.hysteresis, spent)
    if not estimate.flags & NO_VOLTAGE:
        estimate.residual_v = sample.voltage_v - terminal_voltage(circuit, estimate, current_a)
