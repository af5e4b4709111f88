"""Running the default estimator over a simulated log."""

import numpy as np

import cellgauge
from cellgauge.simulation import Sensor, cc_cv_profile, drive_profile, join, record

NMC, NCA, LFP = "samsung-inr18650-20r", "panasonic-18650pf", "a123-26650"
MILLIVOLT = Sensor(noise_v=1e-3)


def run(model, log, **guesses):
    return cellgauge.estimate(model, log.time_s, log.current_a, log.voltage_v, log.temperature_c, **guesses)


def rmse(out, log, after_s=300.0):
    return np.sqrt(np.mean((out.soc - log.soc_ref)[log.time_s >= log.time_s[0] + after_s] ** 2))


def coverage(out, log):
    return np.mean(np.abs(out.soc - log.soc_ref) <= 2 * out.soc_std)


def cycles(plant, count, sensor=MILLIVOLT, step_s=10.0, depth=0.7):
    """Record drives from full, each followed by a rest, a CC-CV charge and another rest."""
    plant.cells["hysteresis"] = 1.0  # as a charge leaves it
    logs, rest = [], np.zeros(round(1800 / step_s))
    for seed in range(count):
        drive = drive_profile(7200 * depth, plant.cells["capacity_ah"][0], step_s=step_s, seed=seed)
        logs.append(record(plant, np.r_[drive, rest], step_s, sensor, 2 * seed))
        logs.append(
            record(plant, np.r_[cc_cv_profile(plant, step_s=step_s), rest], step_s, sensor, 2 * seed + 1)
        )
    return join(logs)
