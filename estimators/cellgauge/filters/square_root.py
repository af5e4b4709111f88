"""Square-root cubature H∞ filtering with one measurement. Nothing here knows of batteries.

`factor` is a lower-triangular S with P = S·Sᵀ, and P is never formed. Every step works in place.

The H∞ filter is that of Chandra, Gu and Postlethwaite, "A cubature H∞ filter and its square-root
version" (2014), with the bound placed on the error of the first state alone.
"""

import math

from cellgauge.compiled import Floats, inline, scratch

MAX_SIZE = 8
MAX_INFLATION = 2.0
"""The most by which one H∞ step multiplies a variance. γ is raised for a step that would do more."""


@inline
def predict_factor(moved: Floats, noise_variances: Floats, factor: Floats) -> None:
    """Set `factor` to tria([moved, √Q]) for a diagonal Q, by modified Gram-Schmidt. `moved` is spent."""
    size = len(noise_variances)
    # Row i of the noise block stays zero beyond column i, and its columns are kept unscaled.
    mix = scratch((MAX_SIZE, MAX_SIZE))
    for i in range(size):
        for k in range(size):
            mix[i, k] = 1.0 if i == k else 0.0
    for j in range(size):
        square = _overlap(moved, mix, noise_variances, j, j)
        per_square = 1.0 / square if square > 0.0 else 0.0
        factor[j, j] = length = math.sqrt(square)
        for i in range(j + 1, size):
            share = _overlap(moved, mix, noise_variances, i, j) * per_square
            for k in range(size):
                moved[i, k] -= share * moved[j, k]
            for k in range(j + 1):
                mix[i, k] -= share * mix[j, k]
            factor[i, j] = share * length


@inline
def _overlap(moved: Floats, mix: Floats, noise_variances: Floats, i: int, j: int) -> float:
    signal = noise = 0.0
    for k in range(len(noise_variances)):
        signal += moved[i, k] * moved[j, k]
    for k in range(j + 1):
        noise += mix[i, k] * (mix[j, k] * noise_variances[k])
    return signal + noise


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
def correct(mean: Floats, factor: Floats, slopes: Floats, noise_variance: float, innovation: float) -> None:
    """Take in one measurement by Carlson's triangular update.

    `slopes[j]` is the measurement's change along column j of the factor: Sᵀ·h for a linear one.
    """
    size = len(mean)
    cross = scratch((MAX_SIZE,))  # Pxy, built up a column at a time
    for i in range(size):
        cross[i] = 0.0
    variance, root = noise_variance, math.sqrt(noise_variance)
    for j in range(size - 1, -1, -1):
        before, root_before = variance, root
        variance += slopes[j] * slopes[j]
        root = math.sqrt(variance)
        scale = 1.0 / (root * root_before)
        keep, take = before * scale, slopes[j] * scale
        for i in range(j, size):
            entry = factor[i, j]
            factor[i, j] = keep * entry - take * cross[i]
            cross[i] += entry * slopes[j]
    move = innovation / variance
    for i in range(size):
        mean[i] += cross[i] * move


@inline
def bound_first_state(factor: Floats, per_gamma: float) -> None:
    """Apply the H∞ bound P⁻¹ ← P⁻¹ − e₁·e₁ᵀ/γ, which scales only the factor's first column."""
    margin = max(1.0 - factor[0, 0] * factor[0, 0] * per_gamma, 1.0 / MAX_INFLATION)
    scale = 1.0 / math.sqrt(margin)
    for i in range(len(factor)):
        factor[i, 0] *= scale


@inline
def deviation(factor: Floats, state: int) -> float:
    """Return one state's standard deviation."""
    square = 0.0
    for j in range(state + 1):
        square += factor[state, j] * factor[state, j]
    return math.sqrt(square)
