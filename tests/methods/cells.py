"""The simulated logs that these tests share."""

from dataclasses import replace

import numpy as np

import cellgauge
from cellgauge import Log
from cellgauge.filters import ESTIMATOR_NAMES, find_estimator
from cellgauge.simulation import Plant, Sensor, chen_rincon_mora, drive_profile, record
from tests.support.cells import toy_model

TRAINED = [name for name in ESTIMATOR_NAMES if find_estimator(name).train]
CIRCUIT_FILTERS = ["sr-ahckf-paper", "ekf", "ukf", "ckf"]
LAG_FILTERS = ["fuzzy-dual-hinf", "fuzzy-hinf", "adaptive-hinf", "rbf-aekf", "rbf-srukf"]
LEARNERS = ["neural", "anfis"]

CHEN = chen_rincon_mora()
_SENSOR = Sensor(noise_v=1e-3)


def training_log(step_s=1.0, model=None, temperature_c=25.0, **scales):
    """A drive from full to nearly empty, and the same backwards."""
    current_a = drive_profile(7000, 2.0, step_s=step_s)
    current_a = current_a[np.cumsum(current_a) * step_s / 7200 < 0.9]
    plant = Plant(model or toy_model(), soc=0.99, temperature_c=temperature_c, **scales)
    return record(plant, np.r_[current_a, -current_a], step_s, _SENSOR)


def drive(duration_s=1500, step_s=1.0, model=None, temperature_c=25.0, **scales):
    """Another drive, from 70%."""
    plant = Plant(model or toy_model(), soc=0.7, temperature_c=temperature_c, **scales)
    current_a = np.r_[0.0, drive_profile(duration_s, 2.0, mean_c=0.4, step_s=step_s, seed=5)]
    return record(plant, current_a, step_s, _SENSOR, seed=1)


def discharge(current_a):
    """The Chen cell with its branches settled, from full to 10%."""
    soc = np.linspace(1, 0.1, 200)
    total_ohm = sum(np.array(table) for table in (CHEN.r0_ohm, *(b.r_ohm for b in CHEN.branches)))
    voltage_v = np.interp(soc, CHEN.soc, CHEN.ocv_v - total_ohm * current_a)
    time_s = (1 - soc) * CHEN.capacity_ah * 3600 / current_a
    return Log(time_s, np.full(len(soc), current_a), voltage_v, soc_ref=soc)


STEADY_LOGS = [discharge(current_a) for current_a in (0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 0.8, 0.9)]


def rows(log, keep):
    columns = ("time_s", "current_a", "voltage_v", "temperature_c", "soc_ref")
    return replace(log, **{name: getattr(log, name)[keep] for name in columns})


def run(model, log, estimator, initial_soc=0.5):
    columns = (log.time_s, log.current_a, log.voltage_v, log.temperature_c)
    return cellgauge.estimate(model, *columns, estimator=estimator, initial_soc=initial_soc)


def rmse(out, log, settling_s=300):
    settled = log.time_s - log.time_s[0] >= settling_s
    return np.sqrt(np.mean((out.soc - log.soc_ref)[settled] ** 2))


def flagged(out, flag):
    return (out.flags & np.uint64(flag)) != 0
