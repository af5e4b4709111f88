"""A cell as it stands at one sample: the starting point of every forecast."""

from typing import NamedTuple

from cellgauge.compiled import Record, inline
from cellgauge.models.circuit import terminal_voltage
from cellgauge.models.tables import Circuit, Place, circuit_at, clip, place_temperature

_SCALES = (0.2, 20.0)


class Present(NamedTuple):
    """What a forecast needs beside the estimate."""

    temperature: Place
    circuit: Circuit
    current_a: float
    voltage_v: float
    """Measured, or the circuit's if there was no reading."""
    bias_v: float
    """That voltage minus the circuit's."""
    r0_scale: float
    """The live resistance over the model's, which is taken to hold at other SOCs too."""
    r1_scale: float


@inline
def has_started(estimate: Record) -> bool:
    """Tell whether the cell has ever had a voltage. Until then nothing is known of it."""
    return estimate.soc_span_ah > 0.0


@inline
def take_present(estimate: Record, finding: Record, table: Record) -> Present:
    """Put the estimate and the last readings together."""
    temperature = place_temperature(table, estimate.temperature_c)
    circuit = circuit_at(table, estimate.soc, temperature)
    current_a = finding.current_a - estimate.current_offset_a
    circuit_v = terminal_voltage(circuit, estimate, current_a)
    voltage_v = finding.voltage_v if finding.voltage_v != 0.0 else circuit_v
    r0_scale = clip(estimate.r0_ohm / circuit.r0_ohm, *_SCALES)
    r1_scale = clip(estimate.r1_ohm / circuit.r1_ohm, *_SCALES)
    return Present(temperature, circuit, current_a, voltage_v, voltage_v - circuit_v, r0_scale, r1_scale)
