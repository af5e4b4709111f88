"""Run a plant through a current profile and keep what a logger would."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from cellgauge.logs.log import Log
from cellgauge.simulation.plant import Plant
from cellgauge.simulation.sensors import IDEAL_SENSOR, Sensor

_COLUMNS = ("time_s", "current_a", "voltage_v", "temperature_c", "soc_ref")


def record_cells(
    plant: Plant, current_a: ArrayLike, step_s: ArrayLike = 1.0, sensor: Sensor = IDEAL_SENSOR, seed: int = 0
) -> list[Log]:
    """Advance the plant's cells in series, and return a log of each with its true SOC as `soc_ref`.

    `step_s` is one length or one for each current. Time carries on from the plant's last step.
    """
    random = np.random.default_rng(seed)
    measured_a = sensor.current(current_a, random)
    time_s = plant.time_s + np.cumsum(np.broadcast_to(np.asarray(step_s, float), measured_a.shape))
    truth = plant.run(current_a, step_s)
    voltages = sensor.voltage(truth.voltage_v, random).T.copy()
    temperatures = sensor.temperature(truth.temperature_c, random).T.copy()
    return [
        Log(time_s, measured_a, voltage_v, temperature_c, soc, name="simulated")
        for voltage_v, temperature_c, soc in zip(voltages, temperatures, truth.soc.T.copy(), strict=True)
    ]


def record(
    plant: Plant, current_a: ArrayLike, step_s: ArrayLike = 1.0, sensor: Sensor = IDEAL_SENSOR, seed: int = 0
) -> Log:
    """Return `record_cells` for a plant of one cell."""
    (log,) = record_cells(plant, current_a, step_s, sensor, seed)
    return log


def join(logs: Sequence[Log]) -> Log:
    """Return successive recordings of one cell as one log."""
    columns = {name: np.concatenate([getattr(log, name) for log in logs]) for name in _COLUMNS}
    return Log(**columns, name=logs[0].name)  # type: ignore[arg-type]
