"""The filters on a learned voltage model, each against the thesis's equations with x = [z, v(k−1)]."""

from dataclasses import replace

import numpy as np
import pytest

from cellgauge import Quality
from cellgauge.learning import train
from tests.methods import textbook
from tests.methods.cells import LAG_FILTERS, drive, flagged, rmse, run, training_log
from tests.support.cells import toy_model

LOG = drive(300)


def weights(model, name):
    return {key: np.array(values) for key, values in model.trained[name].items()}


def samples(w):
    """Yield each sample's current and voltage, and what its charge does to the state."""
    for current_a, voltage_v in zip(LOG.current_a[1:], LOG.voltage_v[1:], strict=True):
        yield current_a, voltage_v, np.array([-w["efficiency"][0] * current_a / 7200, 0])


def fuzzy_regressor(x, current_a):
    rules = np.exp(-(((x[0] - np.arange(10) / 9) / 0.1) ** 2))
    return np.kron([x[1], x[0], current_a], rules / rules.sum())


def fuzzy_filter(w, rate):
    x, p, s, theta = np.array([0.5, LOG.voltage_v[0]]), np.eye(2), np.zeros((2, 30)), w["consequents"]
    for current_a, voltage_v, counted in samples(w):
        x = x + counted
        h = theta @ textbook.slopes(lambda x, i=current_a: fuzzy_regressor(x, i), x)
        h_theta = fuzzy_regressor(x, current_a) + h @ s
        error, variance = voltage_v - fuzzy_regressor(x, current_a) @ theta, 625 + h @ p @ h
        gain = p @ h / variance
        p = textbook.hinf_covariance(p, p @ h, variance, max(625, 20 * np.linalg.eigvalsh(p)[-1]))
        x, s = x + gain * error, s - np.outer(gain, h_theta)
        theta = theta + rate * h_theta * error / (625 + rate * h_theta @ h_theta)
        yield x[0]
        f = np.array([[1, 0], theta @ textbook.slopes(lambda x, i=current_a: fuzzy_regressor(x, i), x)])
        s = f @ s + [np.zeros(30), fuzzy_regressor(x, current_a)]
        x, p = np.array([x[0], fuzzy_regressor(x, current_a) @ theta]), f @ p @ f.T + 0.05 * np.eye(2)


def adaptive_hinf(w, sign):
    x, q, r = np.array([0.5, LOG.voltage_v[0]]), 1e-4 * np.eye(2), 1e-4
    moved, q_terms, r_terms = np.zeros((2, 2)), [], []
    for current_a, voltage_v, counted in samples(w):
        x, prior = x + counted, moved + q
        a, b, d = w["polynomials"].reshape(3, 5) @ x[0] ** np.arange(5)
        h = np.array([b, a])
        error, variance = voltage_v - h @ x - d * current_a, r + h @ prior @ h
        move = prior @ h / variance * error
        p = textbook.hinf_covariance(prior, prior @ h, variance, 20 * np.linalg.eigvalsh(prior)[-1])
        x = x + move
        r_terms.append((voltage_v - h @ x - d * current_a) ** 2 + sign * h @ p @ h)
        q_terms.append(np.outer(move, move) + p - moved)
        q, r = textbook.semidefinite(np.mean(q_terms[-2:], axis=0)), max(np.mean(r_terms[-2:]), 1e-8)
        yield x[0]
        a, b, d = w["polynomials"].reshape(3, 5) @ x[0] ** np.arange(5)
        f = np.array([[1, 0], [b, a]])
        x, moved = f @ x + [0, d * current_a], f @ p @ f.T


def rbf(w, current_a):
    low, high = np.array([w["soc"], w["voltage_v"], w["current_a"]]).T

    def g(x):
        away = (np.r_[x, current_a] - low) / (high - low) - w["centres"].reshape(30, 3)
        return w["weights"] @ np.r_[np.exp(-(away**2).sum(axis=1) / 0.7**2), 1]

    return g


def rbf_aekf(w):
    x, q, r = np.array([0.5, LOG.voltage_v[0]]), np.diag([1e-6, 1e-4]), 1e-3
    moved, q_terms, r_terms = np.diag([1e-1, 1e-2]) - q, [], []
    for current_a, voltage_v, counted in samples(w):
        g, x, prior = rbf(w, current_a), x + counted, moved + q
        h = textbook.slopes(g, x)
        gain = prior @ h / (r + h @ prior @ h)
        move, p = gain * (voltage_v - g(x)), prior - np.outer(gain, h @ prior)
        x = x + move
        r_terms.append((voltage_v - g(x)) ** 2 + h @ p @ h)
        q_terms.append(np.outer(move, move) + p - moved)
        q, r = textbook.semidefinite(np.mean(q_terms[-20:], axis=0)), max(np.mean(r_terms[-20:]), 1e-6)
        yield x[0]
        f = np.array([[1, 0], textbook.slopes(g, x)])
        x, moved = np.array([x[0], g(x)]), f @ p @ f.T


def rbf_ukf(w):
    x, p = np.array([0.5, LOG.voltage_v[0]]), np.diag([1e-1, 1e-2])
    for current_a, voltage_v, counted in samples(w):
        g, x = rbf(w, current_a), x + counted
        mean, spread, cross = textbook.transform(g, x, p, beta=2.0)
        x, p = x + cross / (spread + 1e-3) * (voltage_v - mean), p - np.outer(cross, cross) / (spread + 1e-3)
        yield x[0]
        x, p, _ = textbook.transform(lambda x, g=g: [x[0], g(x)], x, p, beta=2.0)
        p = p + np.diag([1e-6, 1e-4])


@pytest.mark.parametrize(
    ("name", "reference", "tolerance"),
    [
        ("fuzzy-hinf", lambda w: fuzzy_filter(w, 0.0), 1e-8),
        ("fuzzy-dual-hinf", lambda w: fuzzy_filter(w, 0.00091), 1e-8),
        ("rbf-aekf", rbf_aekf, 1e-5),  # its window is in single precision
        ("rbf-srukf", rbf_ukf, 1e-10),
    ],
)
def test_a_filter_equals_its_equations(trained, name, reference, tolerance):
    expected = list(reference(weights(trained, name)))
    np.testing.assert_allclose(run(trained, LOG, name).soc[1:], expected, rtol=0, atol=tolerance)


def test_the_dual_filter_differs_from_the_fixed_one_by_far_more_than_that_tolerance(trained):
    assert np.abs(run(trained, LOG, "fuzzy-dual-hinf").soc - run(trained, LOG, "fuzzy-hinf").soc).max() > 1e-5


@pytest.mark.parametrize("sign", [-1, 1])
def test_the_adaptive_hinf_filter_equals_its_equations_with_either_sign(sign):
    model = train(toy_model(), [training_log()], "adaptive-hinf", residual_sign=sign)
    expected = list(adaptive_hinf(weights(model, "adaptive-hinf"), sign))
    # Adapting over two samples amplifies rounding, so the two part company in time.
    np.testing.assert_allclose(run(model, LOG, "adaptive-hinf").soc[1:41], expected[:40], atol=1e-5)


@pytest.mark.parametrize("name", LAG_FILTERS)
def test_at_the_training_period_a_wrong_start_is_put_right_unflagged(trained, name):
    log = drive()
    out = run(trained, log, name)
    assert rmse(out, log) < 0.04
    assert not out.flags[1:].any()


@pytest.mark.parametrize("step_s", [0.1, 5.0])
@pytest.mark.parametrize("name", LAG_FILTERS)
def test_another_period_is_flagged_and_still_followed(trained, name, step_s):
    log = drive(4000, step_s)
    out = run(trained, log, name)
    assert flagged(out, Quality.OFF_PERIOD)[1:].all()
    assert rmse(out, log, settling_s=2000) < 0.06


def test_training_at_another_period_makes_that_period_the_unflagged_one():
    model, log = train(toy_model(), [training_log()], "fuzzy-hinf", period_s=5.0), drive(3000, 5.0)
    out = run(model, log, "fuzzy-hinf")
    assert not flagged(out, Quality.OFF_PERIOD).any()
    assert rmse(out, log, settling_s=1500) < 0.04


def test_soc_std_widens_when_the_learned_model_holds_the_filter_at_a_false_soc():
    honest = training_log()
    model = train(toy_model(), [replace(honest, voltage_v=honest.voltage_v + 0.08)], "fuzzy-hinf")
    log = drive()
    out = run(model, log, "fuzzy-hinf")
    assert 0.08 < abs(out.soc[-1] - log.soc_ref[-1]) < 2 * out.soc_std[-1]
