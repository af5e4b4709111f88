"""The filters on the circuit, each against a plain covariance form."""

from dataclasses import replace

import numpy as np
import pytest

from cellgauge import Quality
from cellgauge.bank import Bank
from cellgauge.models import Branch
from cellgauge.records import SAMPLE
from cellgauge.simulation import Plant, drive_profile, record
from tests.methods import textbook
from tests.methods.cells import CIRCUIT_FILTERS, drive, flagged, rmse, rows, run
from tests.support.cells import toy_model

MODEL = toy_model()
START = np.array([0.5, 0.0]), np.diag([0.25**2, 0.01**2])
VECTOR_CELL = toy_model(r0_ohm=0.07, branches=[Branch(r_ohm=0.02, tau_s=0.02 * 1000)])
VECTOR = [-0.9512195122, 0.0704878049, -0.0660975610]


def ocv(soc):
    return np.interp(soc, MODEL.soc, MODEL.ocv_v)


def advance(x, p, current_a, step_s, r1_ohm, tau_s):
    decay = np.exp(-step_s / tau_s)
    f = np.diag([1, decay])
    return f @ x + current_a * np.array([-step_s / 7200, r1_ohm * (1 - decay)]), f @ p @ f.T


def baseline(log, forecast):
    (x, p), slow_v, socs = START, 0.0, []
    steps_s = np.diff(log.time_s, prepend=log.time_s[0])
    for step_s, current_a, voltage_v in zip(steps_s, log.current_a, log.voltage_v, strict=True):
        x, p = advance(x, p, current_a, step_s, 0.02, 20.0)
        p = p + step_s * np.diag([1e-9, 1e-7])
        slow_v += (0.015 * current_a - slow_v) * (1 - np.exp(-step_s / 300))
        drop_v = 0.05 * current_a + slow_v
        mean, spread, cross = forecast(lambda x, drop_v=drop_v: ocv(x[0]) - x[1] - drop_v, x, p)
        variance = spread + 0.02**2 + 0.005**2 + (0.1 * (drop_v + x[1])) ** 2
        x, p = x + cross / variance * (voltage_v - mean), p - np.outer(cross, cross) / variance
        socs.append(x[0])
    return socs


def linearised(function, x, p):
    row = textbook.slopes(function, x, 0.005)
    return function(x), row @ p @ row, p @ row


def paper(log):
    (x, p), q, r = START, None, 1e-3
    r0, rp, cp = 0.05, 0.02, 1000.0
    theta, w = np.array([1 - 40, 0.07 + 2, 0.07 - 2]) / 41, 1e-2 * np.eye(3)
    squares, drops, results = [], [], []
    for k, (current_a, voltage_v) in enumerate(zip(log.current_a, log.voltage_v, strict=True)):
        if k:
            x, p = advance(x, p, current_a, 1.0, rp, rp * cp)
            p = p + q
        mean, spread, cross = textbook.transform(lambda x, v=r0 * current_a: ocv(x[0]) - x[1] - v, x, p)
        gain = cross / (spread + r)
        x, p = x + gain * (voltage_v - mean), textbook.hinf_covariance(p, cross, spread + r, 10.0)
        squares.append((voltage_v - mean) ** 2)
        r, q = max(np.mean(squares[-50:]) - spread, 1e-6), np.outer(gain, gain) * np.mean(squares[-50:])
        drops.append(ocv(x[0]) - voltage_v)
        if k > 1:
            phi = np.array([-drops[-2], current_a, log.current_a[k - 1]])
            g = w @ phi / (0.999 + phi @ w @ phi)
            theta, w = theta + g * (drops[-1] - phi @ theta), (w - np.outer(g, phi @ w)) / 0.999
            k1, k2, k3 = theta
            r0, rp = (k2 - k3) / (1 - k1), 2 * (k3 - k1 * k2) / (1 - k1**2)
            cp = (1 - k1) ** 2 / (4 * (k3 - k1 * k2))
        results.append((x[0], r0, rp, cp))
    return np.array(results).T


@pytest.mark.parametrize(
    ("name", "forecast"),
    [
        ("ekf", linearised),
        ("ckf", textbook.transform),
        ("ukf", lambda *arguments: textbook.transform(*arguments, beta=2.0, kappa=1.0)),
    ],
)
def test_a_baseline_equals_its_covariance_form_on_uneven_steps(name, forecast):
    log = drive(500)
    log = rows(log, np.r_[True, np.random.default_rng(0).random(len(log) - 1) > 0.3])
    np.testing.assert_allclose(run(MODEL, log, name).soc, baseline(log, forecast), atol=1e-10)


def test_the_paper_filter_equals_the_printed_equations():
    log = drive(400)
    out = run(MODEL, log, "sr-ahckf-paper")
    np.testing.assert_allclose([out.soc, out.r0_ohm, out.r1_ohm, out.c1_f], paper(log), rtol=1e-7)


def test_the_paper_filter_starts_ffrls_at_the_test_vector():
    bank, samples = Bank([VECTOR_CELL], "sr-ahckf-paper"), np.zeros(2, SAMPLE)
    samples["row"], samples["time_s"], samples["voltage_v"] = bank.add(), [1, 2], 3.7
    bank.advance(samples)
    np.testing.assert_allclose(bank.export(samples["row"])["filter"]["theta"][0], VECTOR, atol=1e-10)


def test_the_paper_filter_flags_a_change_of_period_and_keeps_its_circuit():
    plant = Plant(VECTOR_CELL, soc=0.7)
    steps_s = np.repeat([1.0, 5.0], 300)
    log = record(plant, np.r_[0, drive_profile(599, 2.0, mean_c=0.3)], steps_s)
    out = run(VECTOR_CELL, log, "sr-ahckf-paper")
    assert np.flatnonzero(flagged(out, Quality.OFF_PERIOD)).tolist() == [300]
    assert out.tau1_s[302] == pytest.approx(out.tau1_s[299], rel=0.1)


def test_ocv_recovers_the_soc_of_an_exact_cell_under_load_whatever_the_guess():
    log = record(Plant(MODEL, soc=0.7), np.r_[0, drive_profile(900, 2.0)])
    np.testing.assert_allclose(run(MODEL, log, "ocv", initial_soc=0.1).soc, log.soc_ref, atol=1e-3)


@pytest.mark.parametrize("step_s", [0.1, 1.0, 10.0, 60.0])
@pytest.mark.parametrize("name", ["ekf", "ukf", "ckf", "ocv"])
def test_a_baseline_works_at_any_period(name, step_s):
    log = drive(1800, step_s)
    assert rmse(run(MODEL, log, name), log) < 0.005


@pytest.mark.parametrize("name", [*CIRCUIT_FILTERS, "ocv"])
def test_soc_std_covers_a_voltage_error_that_never_averages_out(name):
    log = drive(3000)
    out = run(MODEL, replace(log, voltage_v=log.voltage_v + 0.005), name)
    assert np.mean(np.abs(out.soc - log.soc_ref) <= 2 * out.soc_std) > 0.85
    assert np.median(out.soc_std) < 0.03


def test_when_spikes_throw_the_paper_filter_off_soc_std_says_so():
    log, random = drive(3000), np.random.default_rng(0)
    spikes_v = (random.random(len(log)) < 0.02) * random.normal(0, 0.3, len(log))
    out = run(MODEL, replace(log, voltage_v=log.voltage_v + spikes_v), "sr-ahckf-paper")
    assert rmse(out, log) > 0.02
    assert np.mean(np.abs(out.soc - log.soc_ref) <= 2 * out.soc_std) > 0.85
