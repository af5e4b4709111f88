"""Square-root cubature H∞ filtering with one measurement. Nothing here knows of batteries.

`factor` is a lower-triangular S with P = S·Sᵀ, and P is never formed. Every step works in place.

The H∞ filter is that of Chandra, Gu and Postlethwaite, "A cubature H∞ filter and its square-root
version" (2014), with the bound placed on the error of the first state alone.
"""

import math

from cellgauge.compiled import Floats, inline

MAX_INFLATION = 2.0
"""The most by which one H∞ step multiplies a variance. γ is raised for a step that would do more."""


@inline
def triangularise(wide: Floats, factor: Floats) -> None:
    """Set `factor` to the triangular factor of wide·wideᵀ by modified Gram-Schmidt, destroying `wide`."""
    size, columns = wide.shape
    for j in range(size):
        square = 0.0
        for k in range(columns):
            square += wide[j, k] * wide[j, k]
        length = math.sqrt(square)
        per_square = 1.0 / square if square > 0.0 else 0.0
        factor[j, j] = length
        for i in range(j + 1, size):
            overlap = 0.0
            for k in range(columns):
                overlap += wide[i, k] * wide[j, k]
            share = overlap * per_square
            for k in range(columns):
                wide[i, k] -= share * wide[j, k]
            factor[i, j] = share * length
            factor[j, i] = 0.0


@inline
def cubature(centre: float, ahead: float, behind: float, size: int) -> tuple[float, float, float]:
    """Apply the cubature rule to a function that is curved in the first state and linear in the rest.

    Of the 2n points x ± √n·(columns of S), only the two along the first column move the first state.
    Given the function at the mean and at those two, return its mean over all 2n points, its slope
    along that column, and the variance that no straight line explains.
    """
    bend = 0.5 * (ahead + behind) - centre
    slope = (ahead - behind) * (0.5 / math.sqrt(size))
    return centre + bend * (1.0 / size), slope, bend * bend * ((size - 1.0) / (size * size))


@inline
def correct(
    mean: Floats, factor: Floats, slopes: Floats, noise_variance: float, innovation: float, gain: Floats
) -> None:
    """Take in one measurement by Carlson's triangular update, and write the Kalman gain to `gain`.

    `slopes[j]` is the measurement's change along column j of the factor: Sᵀ·h for a linear one.
    """
    size = len(mean)
    variance = noise_variance
    root = math.sqrt(variance)
    for i in range(size):
        gain[i] = 0.0
    for j in range(size - 1, -1, -1):
        before, root_before = variance, root
        variance += slopes[j] * slopes[j]
        root = math.sqrt(variance)
        scale = 1.0 / (root * root_before)
        keep, take = before * scale, slopes[j] * scale
        for i in range(j, size):
            entry = factor[i, j]
            factor[i, j] = keep * entry - take * gain[i]
            gain[i] += entry * slopes[j]
    per_variance = 1.0 / variance
    for i in range(size):
        gain[i] *= per_variance
        mean[i] += gain[i] * innovation


@inline
def bound_first_state(factor: Floats, per_gamma: float) -> None:
    """Apply the H∞ bound P⁻¹ ← P⁻¹ − e₁·e₁ᵀ/γ, which scales only the factor's first column."""
    margin = max(1.0 - factor[0, 0] * factor[0, 0] * per_gamma, 1.0 / MAX_INFLATION)
    scale = 1.0 / math.sqrt(margin)
    for i in range(len(factor)):
        factor[i, 0] *= scale
