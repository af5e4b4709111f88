"""The compiled steps against plain covariance-form filters."""

import numpy as np
import pytest

from cellgauge.filters import square_root

SIZE = 6


def problem(seed):
    random = np.random.default_rng(seed)
    transition = 0.9 * np.eye(SIZE) + 0.03 * random.normal(size=(SIZE, SIZE))
    return transition, random.uniform(1e-4, 1e-2, SIZE), random.normal(size=SIZE), random.normal(size=200)


def square_root_filter(transition, noise, row, measurements, curve, gamma):
    mean, factor = np.zeros(SIZE), 0.5 * np.eye(SIZE)
    for measured in measurements:
        mean = transition @ mean
        square_root.predict_factor(transition @ factor, noise, factor)
        reach = np.sqrt(SIZE) * factor[0, 0]
        expected, slope, unexplained = square_root.cubature(
            *curve(mean[0] + np.array([0, reach, -reach])), SIZE
        )
        slopes = row @ factor
        slopes[0] += slope
        square_root.correct(mean, factor, slopes, 0.1 + unexplained, measured - expected - row @ mean)
        square_root.bound_first_state(factor, 1 / gamma)
    assert np.array_equal(factor, np.tril(factor))
    return mean, factor @ factor.T


def kalman_filter(transition, noise, row, measurements):
    mean, covariance = np.zeros(SIZE), 0.25 * np.eye(SIZE)
    for measured in measurements:
        mean, covariance = transition @ mean, transition @ covariance @ transition.T + np.diag(noise)
        gain = covariance @ row / (row @ covariance @ row + 0.1)
        mean, covariance = (
            mean + gain * (measured - row @ mean),
            covariance - np.outer(gain, row @ covariance),
        )
    return mean, covariance


def covariance_h_infinity_filter(transition, noise, row, measurements, curve, gamma):
    """The published form, with all 2n points in both stages and the bound on the first state."""

    def points(mean, covariance):
        columns = np.sqrt(SIZE) * np.linalg.cholesky(covariance).T
        return np.vstack([mean + columns, mean - columns])

    mean, covariance = np.zeros(SIZE), 0.25 * np.eye(SIZE)
    for measured in measurements:
        moved = points(mean, covariance) @ transition.T
        mean, covariance = moved.mean(axis=0), np.cov(moved.T, bias=True) + np.diag(noise)
        drawn = points(mean, covariance)
        outputs = curve(drawn[:, 0]) + drawn @ row
        pyy, pxy = outputs.var() + 0.1, (drawn - mean).T @ (outputs - outputs.mean()) / (2 * SIZE)
        both = np.column_stack([pxy, covariance[:, 0]])
        re = np.array([[pyy, pxy[0]], [pxy[0], covariance[0, 0] - gamma]])
        mean = mean + pxy / pyy * (measured - outputs.mean())
        covariance = covariance - both @ np.linalg.solve(re, both.T)
    return mean, covariance


def distance(ours, theirs):
    return max(np.abs(a - b).max() for a, b in zip(ours, theirs, strict=True))


@pytest.mark.parametrize("seed", range(3))
def test_on_a_linear_model_it_becomes_the_kalman_filter_as_gamma_grows(seed):
    transition, noise, row, measurements = problem(seed)
    kalman = kalman_filter(transition, noise, row + 2 * np.eye(SIZE)[0], measurements)
    gaps = [
        distance(square_root_filter(transition, noise, row, measurements, lambda z: 2 * z, gamma), kalman)
        for gamma in (1e1, 1e4, 1e7, np.inf)
    ]
    assert gaps == sorted(gaps, reverse=True)
    assert gaps[0] > 1e-5
    assert gaps[-1] < 1e-12


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("gamma", [2.0, 50.0])
def test_on_a_curved_model_it_equals_the_covariance_form(seed, gamma):
    arguments = (*problem(seed), lambda z: np.tanh(2 * z) + 0.3 * z**2, gamma)
    assert distance(square_root_filter(*arguments), covariance_h_infinity_filter(*arguments)) < 1e-10


def test_a_bound_that_cannot_be_met_is_raised():
    factor = np.array([[3.0, 0.0], [1.0, 2.0]])
    square_root.bound_first_state(factor, 1 / 0.5)
    assert factor[0, 0] ** 2 == pytest.approx(9 * square_root.MAX_INFLATION)
    assert factor[1, 1] == 2.0
