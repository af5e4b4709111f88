"""Estimate over one cell's log, with the kernels that the service runs."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cellgauge.bank import Bank
from cellgauge.compiled import Floats, Rows
from cellgauge.errors import CellgaugeError
from cellgauge.filters import DEFAULT_ESTIMATOR
from cellgauge.models.schema import CellModel
from cellgauge.records import SAMPLE


@dataclass(frozen=True)
class Estimates:
    """Arrays with one value a sample."""

    soc: Floats
    soc_std: Floats
    flags: NDArray[np.uint64]
    """Bits of `Quality`."""
    residual_v: Floats
    """Measured minus predicted voltage."""
    r0_ohm: Floats
    capacity_ah: Floats


def estimate(
    model: CellModel,
    time_s: ArrayLike,
    current_a: ArrayLike,
    voltage_v: ArrayLike,
    temperature_c: ArrayLike | None = None,
    estimator: str = DEFAULT_ESTIMATOR,
    initial_soc: float | None = None,
    capacity_ah: float | None = None,
) -> Estimates:
    """Estimate one cell's state at each sample.

    Current is positive on discharge and applies to the interval that ends at its sample. A voltage
    or temperature may be NaN. `initial_soc` and `capacity_ah` are guesses that may be wrong.
    """
    bank = Bank([model], estimator)
    row = int(bank.add()[0])
    bank.guess(row, initial_soc, capacity_ah)
    samples = _samples(row, time_s, current_a, voltage_v, temperature_c)
    out = bank.advance(samples)
    return Estimates(*(out[name] for name in Estimates.__dataclass_fields__))


def _samples(
    row: int, time_s: ArrayLike, current_a: ArrayLike, voltage_v: ArrayLike, temperature_c: ArrayLike | None
) -> Rows:
    samples = np.zeros(np.size(time_s), SAMPLE)
    samples["row"] = row
    columns = {"time_s": time_s, "current_a": current_a, "voltage_v": voltage_v}
    for name, values in (
        columns | {"temperature_c": np.nan if temperature_c is None else temperature_c}
    ).items():
        try:
            samples[name] = values
        except (TypeError, ValueError) as error:
            raise CellgaugeError(f"{name} must be {len(samples)} numbers, as time_s is") from error
    return samples
