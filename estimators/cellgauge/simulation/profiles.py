"""Currents to apply to a plant: one value a step, positive on discharge."""

import numpy as np

from cellgauge.compiled import Floats
from cellgauge.simulation.plant import Plant

_LONGEST_CHARGE_S = 48 * 3600.0


def drive_profile(
    duration_s: float, capacity_ah: float, *, mean_c: float = 0.5, step_s: float = 1.0, seed: int = 0
) -> Floats:
    """Return random town driving: accelerate, cruise, brake with regeneration, stand, and again.

    Over a long drive the mean C-rate is `mean_c`. Peaks are about four times that.
    """
    random = np.random.default_rng(seed)
    steps = round(duration_s / step_s)
    trips, seconds = [np.zeros(1)], 0
    while seconds <= steps * step_s:
        trips.append(_trip(random))
        seconds += len(trips[-1])
    # Each step gets the mean over its interval, so the charge is the same at any step length.
    charge = np.cumsum(np.concatenate(trips))
    at_steps = np.interp(np.arange(steps + 1) * step_s, np.arange(len(charge)), charge)
    return mean_c * capacity_ah * np.diff(at_steps) / step_s


def _trip(random: np.random.Generator) -> Floats:
    """Return the load each second from one stop to the next. Its expected mean is 1."""
    accelerate = np.linspace(0.4, 1, random.integers(6, 17)) * random.uniform(2.5, 4.7)
    changes = random.integers(3, 12)
    cruise = np.repeat(random.uniform(0.8, 1.8) + random.normal(0, 0.4, changes), 6)
    brake = np.linspace(-1, -0.3, random.integers(5, 12)) * random.uniform(0.6, 1.8)
    return np.concatenate([accelerate, cruise, brake, np.zeros(random.integers(4, 28))])


def pulse_profile(current_a: float, on_s: float, off_s: float, count: int, *, step_s: float = 1.0) -> Floats:
    """Return `count` pulses, each followed by a rest."""
    return np.tile(np.repeat([current_a, 0.0], [round(on_s / step_s), round(off_s / step_s)]), count)


def cc_cv_profile(
    plant: Plant,
    *,
    rate_c: float = 0.5,
    end_c: float = 0.02,
    voltage_v: float | None = None,
    step_s: float = 1.0,
) -> Floats:
    """Return the currents of a CC-CV charge from the plant's state, which is left as it was.

    The cells are in series, and the highest is held at `voltage_v`, by default the model's limit.
    """
    plant, capacity_ah = plant.copy(), plant.model.capacity_ah
    limit_v = plant.model.voltage_max_v if voltage_v is None else voltage_v
    currents: list[float] = []
    current_a = -rate_c * capacity_ah
    while len(currents) * step_s < _LONGEST_CHARGE_S:
        current_a = max(-rate_c * capacity_ah, plant.current_to_reach(limit_v, current_a, step_s).max())
        if current_a > -end_c * capacity_ah:
            break
        plant.step(current_a, step_s)
        currents.append(current_a)
    return np.array(currents)
