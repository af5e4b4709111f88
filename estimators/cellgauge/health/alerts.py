"""The faults that the monitor knows, and the events that raise and clear them."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Literal, NamedTuple

import numpy as np

Severity = Literal["warning", "critical"]


class Fault(IntEnum):
    """Names are published, in lower case, and values are stored in checkpoints: never reuse either."""

    OVER_VOLTAGE = 0
    UNDER_VOLTAGE = 1
    OVER_TEMPERATURE = 2
    UNDER_TEMPERATURE = 3
    VOLTAGE_MISSING = 4
    VOLTAGE_STUCK = 5
    CURRENT_STUCK = 6
    VOLTAGE_IMPLAUSIBLE = 7
    TEMPERATURE_IMPLAUSIBLE = 8
    CURRENT_REVERSED = 9
    MODEL_MISFIT = 10
    HIGH_RESISTANCE = 11
    SELF_DISCHARGE = 12

    @property
    def label(self) -> str:
        """The name in messages and metrics."""
        return self.name.lower()

    @property
    def severity(self) -> Severity:
        """`critical` if the cell may be in danger, `warning` if it or its numbers need a look."""
        return _MEANINGS[self].severity


class _Meaning(NamedTuple):
    severity: Severity
    unit: str
    message: str


_MEANINGS = {
    Fault.OVER_VOLTAGE: _Meaning("critical", "V", "voltage is {value:.3f} V, above {threshold:.3f} V"),
    Fault.UNDER_VOLTAGE: _Meaning("critical", "V", "voltage is {value:.3f} V, below {threshold:.3f} V"),
    Fault.OVER_TEMPERATURE: _Meaning(
        "critical", "°C", "temperature is {value:.1f} °C, above {threshold:.1f} °C"
    ),
    Fault.UNDER_TEMPERATURE: _Meaning(
        "warning", "°C", "temperature is {value:.1f} °C, below {threshold:.1f} °C"
    ),
    Fault.VOLTAGE_MISSING: _Meaning("warning", "s", "no voltage for {value:.0f} s: only charge is counted"),
    Fault.VOLTAGE_STUCK: _Meaning(
        "warning", "V", "the voltage reading has not changed, though it should have moved by {value:.3f} V"
    ),
    Fault.CURRENT_STUCK: _Meaning(
        "warning", "V", "the current reading has not changed, though voltage swung by {value:.3f} V"
    ),
    Fault.VOLTAGE_IMPLAUSIBLE: _Meaning(
        "warning", "V", "voltage jumps by {value:.3f} V more than the current explains: check the sense wires"
    ),
    Fault.TEMPERATURE_IMPLAUSIBLE: _Meaning(
        "warning", "°C", "temperature jumps by {value:.0f} °C between samples: check the sensor"
    ),
    Fault.CURRENT_REVERSED: _Meaning(
        "warning",
        "ratio",
        "voltage rises with discharge current, so the current's sign is probably reversed: "
        "it must be positive on discharge, or the current_sign setting must say otherwise",
    ),
    Fault.MODEL_MISFIT: _Meaning(
        "warning",
        "ratio",
        "voltage misses the model by {value:.1f} times its expected error: "
        "check that the model is this cell's, and the unit of the current",
    ),
    Fault.HIGH_RESISTANCE: _Meaning(
        "warning", "ratio", "resistance is {value:.2f} times that of the pack's other cells"
    ),
    Fault.SELF_DISCHARGE: _Meaning(
        "critical", "SOC", "the cell has lost {value:.1%} of its charge against the pack's other cells"
    ),
}

EVENT = np.dtype(
    [
        ("sample", "<i8"),  # index into the batch
        ("fault", "<i4"),
        ("raised", "?"),
        ("value", "<f8"),
        ("threshold", "<f8"),
    ],
    align=True,
)


@dataclass(frozen=True)
class Alert:
    """A fault was raised or cleared."""

    sample: int
    """Index of the sample at which it happened."""
    time_s: float
    fault: Fault
    raised: bool
    value: float
    """The evidence at that sample, in `unit`."""
    threshold: float
    """The value beyond which the fault is raised."""

    @property
    def unit(self) -> str:
        """The unit of `value` and `threshold`."""
        return _MEANINGS[self.fault].unit

    @property
    def message(self) -> str:
        """What happened, in plain words."""
        if not self.raised:
            return f"{self.fault.label} has cleared"
        return _MEANINGS[self.fault].message.format(value=self.value, threshold=self.threshold)
