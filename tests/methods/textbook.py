"""The filters' steps as their sources print them, with full matrices and none of the library's code."""

import numpy as np


def hinf_covariance(prior, cross, variance, gamma_squared):
    """P − [Pxy, P]·Re⁻¹·[Pxy, P]ᵀ, where `variance` is that of the innovation."""
    stacked = np.column_stack([cross, prior])
    re = np.block(
        [[np.array([[variance]]), cross[None]], [cross[:, None], prior - gamma_squared * np.eye(2)]]
    )
    return prior - stacked @ np.linalg.solve(re, stacked.T)


def transform(function, mean, covariance, beta=0.0, kappa=0.0):
    """The unscented transform with α = 1, or by default the cubature rule: mean, covariance, cross."""
    columns = np.sqrt(2 + kappa) * np.linalg.cholesky(covariance).T
    points = np.vstack([mean, mean + columns, mean - columns])
    weights = np.r_[kappa, [0.5] * 4] / (2 + kappa)
    outputs = np.array([function(point) for point in points])
    centre = weights @ outputs
    weighted = (outputs - centre).T * (weights + np.r_[beta, [0] * 4])
    return centre, weighted @ (outputs - centre), weighted @ (points - mean)


def slopes(function, point, step=1e-6):
    """Central differences, a column for each element of the point."""
    nudges = step * np.eye(len(point))
    return np.array([function(point + d) - function(point - d) for d in nudges]).T / (2 * step)


def semidefinite(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 0) @ vectors.T
