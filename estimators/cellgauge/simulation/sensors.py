"""What the measuring electronics add to the truth."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from cellgauge.compiled import Floats
from cellgauge.models.schema import CellModel


@dataclass(frozen=True)
class Sensor:
    """Gaussian noise, offset, gain error and the converter's step. Zero switches each off."""

    noise_v: float = 0.0
    offset_v: float = 0.0
    resolution_v: float = 0.0
    noise_a: float = 0.0
    offset_a: float = 0.0
    gain_error: float = 0.0
    """Of the current: 0.01 reads 1% high."""
    resolution_a: float = 0.0
    noise_c: float = 0.0
    resolution_c: float = 0.0

    def voltage(self, true_v: ArrayLike, random: np.random.Generator) -> Floats:
        """Return readings of these voltages."""
        return _read(np.add(true_v, self.offset_v), self.noise_v, self.resolution_v, random)

    def current(self, true_a: ArrayLike, random: np.random.Generator) -> Floats:
        """Return readings of these currents."""
        biased_a = np.multiply(true_a, 1 + self.gain_error) + self.offset_a
        return _read(biased_a, self.noise_a, self.resolution_a, random)

    def temperature(self, true_c: ArrayLike, random: np.random.Generator) -> Floats:
        """Return readings of these temperatures."""
        return _read(np.asarray(true_c, float), self.noise_c, self.resolution_c, random)


IDEAL_SENSOR = Sensor()
TYPICAL_SENSOR = Sensor(
    noise_v=0.001, resolution_v=0.0001, noise_a=0.005, resolution_a=0.001, noise_c=0.1, resolution_c=0.1
)
"""A BMS front end on a cell of a few ampere-hours."""


def typical_sensor(model: CellModel) -> Sensor:
    """Return `TYPICAL_SENSOR` with its noise scaled to a cell's voltage and capacity."""
    noise_v = TYPICAL_SENSOR.noise_v * model.voltage_max_v / 4.2
    return replace(TYPICAL_SENSOR, noise_v=noise_v, noise_a=TYPICAL_SENSOR.noise_a * model.capacity_ah / 2.5)


def _read(values: Floats, noise: float, resolution: float, random: np.random.Generator) -> Floats:
    values = values + random.normal(0, noise, np.shape(values))
    return np.round(values / resolution) / (1 / resolution) if resolution else values
