"""Measures of an SOC estimate's error. Like SOC, they are fractions: multiply by 100 for points."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cellgauge.compiled import Floats
from cellgauge.errors import CellgaugeError

SETTLING_S = 300.0
"""The opening stretch in which an estimator may recover from a wrong start, unscored."""

CONVERGED_WITHIN = 0.02
CONVERGED_FOR_S = 300.0


@dataclass(frozen=True)
class Score:
    """One run's error. All but `converge_s` leave out the settling time."""

    rmse: float
    worst: float
    """The largest absolute error."""
    coverage: float
    """The share of errors within twice the reported standard deviation."""
    sigma: float
    """The RMS of the reported standard deviation."""
    converge_s: float
    """See `time_to_converge`."""


def rms(values: ArrayLike) -> float:
    """Return the root of the mean square."""
    return float(np.sqrt(np.mean(np.square(values))))


def score(
    time_s: Floats, soc: Floats, soc_std: Floats, soc_ref: Floats, settling_s: float = SETTLING_S
) -> Score:
    """Score an estimate against a reference. Samples whose reference is NaN are left out."""
    known = np.isfinite(soc_ref)
    settled = known & (time_s - time_s[0] >= settling_s)
    if not settled.any():
        raise CellgaugeError(f"no reference SOC is left to score against after the first {settling_s:g} s")
    error = soc - soc_ref
    return Score(
        rmse=rms(error[settled]),
        worst=float(np.abs(error[settled]).max()),
        coverage=float(np.mean(np.abs(error[settled]) <= 2 * soc_std[settled])),
        sigma=rms(soc_std[settled]),
        converge_s=time_to_converge(time_s[known], error[known]),
    )


def time_to_converge(time_s: Floats, error: Floats) -> float:
    """Return how long the error takes to come within 2 points and stay there for 300 s, or infinity.

    A run that is shorter than 600 s has to stay for half its length.
    """
    inside = np.r_[False, np.abs(error) <= CONVERGED_WITHIN, False]
    edges = np.flatnonzero(np.diff(inside))
    entered_s, left_s = time_s[edges[::2]], time_s[edges[1::2] - 1]
    lasting = left_s - entered_s >= min(CONVERGED_FOR_S, (time_s[-1] - time_s[0]) / 2)
    return float(entered_s[lasting][0] - time_s[0]) if lasting.any() else math.inf
