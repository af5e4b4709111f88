"""Logs of made-up cells whose truth is known exactly."""

import numpy as np
from scipy.signal import lfilter

from cellgauge import Log


def pulses(count, seed=0, peak_a=4.0):
    """Return a current that steps between random levels every 1 to 20 samples."""
    rng = np.random.default_rng(seed)
    levels = np.repeat(rng.uniform(-peak_a, peak_a, count), rng.integers(1, 21, count))
    return np.r_[0.0, 0.0, levels][:count]


def circuit_drop_v(current_a, r0_ohm, branches, period_s=1.0):
    """Return the exact drop of a circuit under a current that is held over the step before each sample."""
    drop_v = r0_ohm * current_a
    for r_ohm, tau_s in branches:
        decay = np.exp(-period_s / tau_s)
        drop_v = drop_v + lfilter([r_ohm * (1 - decay)], [1, -decay], current_a)
    return drop_v


def log_of(model, current_a, drop_v=None, period_s=1.0, initial_soc=0.6, name="made-up"):
    """Return the log of a cell with this model's OCV and, unless a drop is given, its circuit."""
    if drop_v is None:
        branches = [(branch.r_ohm, branch.tau_s) for branch in model.branches]
        drop_v = circuit_drop_v(current_a, model.r0_ohm, branches, period_s)
    soc = initial_soc - np.cumsum(current_a) * period_s / (3600 * model.capacity_ah)
    voltage_v = np.interp(soc, model.soc, model.ocv_v) - drop_v
    return Log(period_s * np.arange(len(soc)), current_a, voltage_v, None, soc, name)
