"""Simulated logs of the made-up cell."""

import numpy as np

from cellgauge import estimate
from cellgauge.simulation import REALISTIC, TYPICAL_SENSOR, Plant, cc_cv_profile, drive_profile, join, record
from tests.support.cells import toy_model

MODEL = toy_model()


def drive(duration_s=3000, step_s=1.0, sensor=TYPICAL_SENSOR, **plant):
    plant = Plant(MODEL, **{"soc": 0.9, "mismatch": REALISTIC} | plant)
    return record(plant, drive_profile(duration_s, MODEL.capacity_ah, step_s=step_s), step_s, sensor)


def cycles(count=1, step_s=1.0, sensor=TYPICAL_SENSOR, rate_c=1.0, voltage_v=None, **plant):
    """A rest and a CC-CV charge from 20%, and after the first a discharge before each."""
    plant, pieces = Plant(MODEL, **{"soc": 0.2, "mismatch": REALISTIC} | plant), []
    for cycle in range(count):
        discharge_a = np.full(round(2400 / step_s) * (cycle > 0), MODEL.capacity_ah)
        pieces.append(record(plant, np.append(discharge_a, np.zeros(round(600 / step_s))), step_s, sensor))
        charge_a = cc_cv_profile(plant, rate_c=rate_c, end_c=0.03, voltage_v=voltage_v, step_s=step_s)
        pieces.append(record(plant, charge_a, step_s, sensor, seed=cycle))
    return join(pieces)


def run(log, model=MODEL, **arguments):
    return estimate(model, log.time_s, log.current_a, log.voltage_v, log.temperature_c, **arguments)


def raised(out):
    return [alert.fault for alert in out.alerts if alert.raised]
