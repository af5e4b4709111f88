"""An SOC filter as it is usually written in Python: filterpy's UKF on SOC and one RC branch."""

import math
from collections.abc import Callable

import numpy as np
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

from cellgauge import CellModel
from cellgauge.compiled import Floats


def make_ukf(model: CellModel, soc: float) -> Callable[[float, float], float]:
    """Return a function that takes one second's current and voltage, and returns the SOC."""
    row = len(model.temperature_c) // 2
    knots, ocv_v = np.array(model.soc), model.grid(model.ocv_v)[row]
    tables = model.r0_ohm, model.branches[0].r_ohm, model.branches[0].tau_s
    r0_ohm, r1_ohm, tau_s = (float(np.median(model.grid(table)[row])) for table in tables)
    decay, capacity_as = math.exp(-1 / tau_s), 3600 * model.capacity_ah

    def move(x: Floats, step_s: float, current_a: float) -> Floats:
        return np.array(
            [x[0] - current_a * step_s / capacity_as, decay * x[1] + r1_ohm * (1 - decay) * current_a]
        )

    def voltage(x: Floats, current_a: float) -> Floats:
        return np.array([np.interp(x[0], knots, ocv_v) - x[1] - r0_ohm * current_a])

    points = MerweScaledSigmaPoints(2, alpha=0.1, beta=2.0, kappa=1.0)
    ukf = UnscentedKalmanFilter(dim_x=2, dim_z=1, dt=1.0, hx=voltage, fx=move, points=points)
    ukf.x, ukf.P = np.array([soc, 0.0]), np.diag([0.01, 1e-4])
    ukf.Q, ukf.R = np.diag([1e-9, 1e-7]), np.array([[1e-4]])

    def step(current_a: float, voltage_v: float) -> float:
        ukf.predict(current_a=current_a)
        ukf.update(voltage_v, current_a=current_a)
        return ukf.x[0]

    return step
