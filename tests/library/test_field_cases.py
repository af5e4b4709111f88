"""Failures that are reported against other gauges, as inputs for ours."""

from dataclasses import replace

import numpy as np
import pytest

import cellgauge
from benchmarks.tuned import tuned_bank
from cellgauge import Quality
from cellgauge.records import SAMPLE
from cellgauge.simulation import (
    REALISTIC,
    Plant,
    Sensor,
    cc_cv_profile,
    drive_profile,
    join,
    pulse_profile,
    record,
)
from tests.library.runs import LFP, MILLIVOLT, NCA, NMC, coverage, cycles, rmse, run
from tests.support.cells import toy_model


def test_r0_is_right_again_within_minutes_of_a_day_at_rest_and_hours_of_constant_current():
    plant = Plant(toy_model(), soc=0.95, r0_scale=1.3)
    idle = np.r_[np.zeros(86_400), np.full(7200, 0.5)]
    log = record(plant, np.r_[idle, pulse_profile(2.0, 10, 10, 15)], sensor=MILLIVOLT)
    out = run(toy_model(), log)
    assert np.isfinite([out.soc, out.soc_std, out.r0_ohm, out.r1_ohm, out.c1_f]).all()
    assert out.soc_std.max() < 0.03
    assert out.r0_ohm[len(idle) + 180 :] == pytest.approx(0.065, rel=0.05)


def test_the_factor_stays_valid_over_a_million_quiet_steps_at_the_tightest_bound():
    currents = np.tile(np.r_[pulse_profile(1.0, 50, 50, 5), pulse_profile(-1.0, 50, 50, 5)], 1000)
    log = record(Plant(toy_model(), soc=0.6), currents, sensor=Sensor(noise_v=1e-9))
    bank = tuned_bank(toy_model(), gamma=1e-300, period_s=0.0)
    samples = np.zeros(len(log), SAMPLE)
    samples["row"] = row = bank.add()
    for name in ("time_s", "current_a", "voltage_v", "temperature_c"):
        samples[name] = getattr(log, name)
    out = bank.advance(samples)
    factor = bank.export(row)["filter"]["factor"][0]
    assert len(log) >= 1_000_000
    assert not (out["flags"].astype(int) & Quality.RESET).any()
    assert np.array_equal(factor, np.tril(factor))
    assert (np.diag(factor) > 0).all()
    assert np.isfinite(factor).all()
    assert np.abs(out["soc"] - log.soc_ref).max() < 0.02


def test_steps_of_current_lost_in_noise_leave_the_parameters_near_the_models():
    log = record(Plant(toy_model(), soc=0.8), pulse_profile(0.04, 30, 30, 600), sensor=Sensor(noise_v=0.005))
    out = run(toy_model(), log)
    assert out.r0_ohm == pytest.approx(0.05, rel=0.1)
    assert out.r1_ohm == pytest.approx(0.02, rel=0.1)
    assert out.tau1_s == pytest.approx(20.0, rel=0.1)


@pytest.mark.parametrize("name", [NMC, LFP])
def test_a_small_current_offset_causes_no_drift_in_two_weeks(name):
    model = cellgauge.load_model(name)
    sensor = Sensor(noise_v=1e-3, offset_a=model.capacity_ah / 1000)
    log = cycles(Plant(model, mismatch=REALISTIC), 90, sensor)
    out = run(model, log)
    assert log.time_s[-1] > 14 * 86_400
    assert rmse(out, log, after_s=13 * 86_400) < 0.01
    assert coverage(out, log) > 0.95


def test_on_the_lfp_plateau_doubt_grows_and_a_full_charge_removes_it():
    model = cellgauge.load_model(LFP)
    plant, one_c = Plant(model, mismatch=REALISTIC), model.capacity_ah
    sensor = Sensor(noise_v=1e-3, offset_a=0.005 * one_c)
    down = record(plant, np.r_[np.zeros(6), np.full(288, 0.5 * one_c)], 10.0, sensor)
    plateau = record(plant, np.tile(np.repeat([0.5 * one_c, -0.5 * one_c], 144), 10), 10.0, sensor, 1)
    log = join([down, plateau, record(plant, cc_cv_profile(plant, step_s=10.0), 10.0, sensor, 2)])
    out = run(model, log)
    entering, leaving = out.soc_std[len(down)], out.soc_std[len(down) + len(plateau)]
    assert leaving > 1.2 * entering
    assert out.soc_std[-1] < 0.3 * leaving
    assert out.soc[-1] == pytest.approx(log.soc_ref[-1], abs=0.01)
    assert coverage(out, log) > 0.85


@pytest.mark.parametrize("name", [NMC, LFP])
def test_a_start_too_high_never_passes_full_and_is_right_on_the_next_discharge(name):
    model = cellgauge.load_model(name)
    plant = Plant(model, soc=0.5, mismatch=REALISTIC)
    charge = record(plant, cc_cv_profile(plant), sensor=MILLIVOLT)
    log = join([charge, record(plant, drive_profile(3000, model.capacity_ah), sensor=MILLIVOLT)])
    out = run(model, log, initial_soc=0.6)
    assert out.soc.max() <= 1
    assert rmse(out, log, after_s=charge.time_s[-1]) < 0.015


def test_a_reversed_current_is_flagged_and_the_setting_named():
    log = record(Plant(toy_model(), soc=0.8), drive_profile(1200, 2.0), sensor=MILLIVOLT)
    out = run(toy_model(), replace(log, current_a=-log.current_a))
    assert out.flags[-1] & Quality.CHECK_CURRENT_SIGN
    assert any("current_sign" in warning for warning in out.warnings)


@pytest.mark.parametrize("name", [NMC, NCA])
@pytest.mark.parametrize(("away_s", "back_at"), [(4 * 3600, 0.3), (1500, 0.65)])
def test_a_vehicle_that_returns_emptier_is_found_again_and_its_health_kept(name, away_s, back_at):
    model = cellgauge.load_model(name)
    plant = Plant(model, capacity_scale=0.85, r0_scale=1.3)
    one_c = 0.85 * model.capacity_ah
    before = join([cycles(plant, 4), record(plant, np.r_[np.full(72, 0.5 * one_c), np.zeros(60)], 10.0)])
    plant.run(
        np.r_[np.full(100, 3 * (0.9 - back_at) * one_c), np.zeros(100)],
        np.r_[[12.0] * 100, [(away_s - 1200) / 100] * 100],
    )
    after = record(plant, np.r_[np.zeros(120), np.full(900, -0.5 * one_c)], sensor=MILLIVOLT)
    out, back = run(model, join([before, after])), len(before)
    assert (before.soc_ref[-1], after.soc_ref[0]) == pytest.approx((0.9, back_at), abs=0.02)
    assert bool(out.flags[back] & Quality.GAP) == (away_s > 1800)
    assert np.abs(out.soc[back:] - after.soc_ref)[120:].max() < 0.04
    assert out.soh[back - 1] < 0.9
    assert out.capacity_ah[-1] == pytest.approx(out.capacity_ah[back - 1], rel=0.01)
    assert out.resistance_growth[-1] == pytest.approx(1.3, rel=0.1)


@pytest.mark.parametrize("name", [NMC, NCA])
def test_a_vehicle_that_plugs_in_straight_from_a_drive_does_not_read_low(name):
    model = cellgauge.load_model(name)
    plant = Plant(model, soc=0.9)
    before = record(plant, np.zeros(120), sensor=MILLIVOLT)
    plant.run(np.full(360, 0.6 * model.capacity_ah), 10.0)
    after = record(plant, np.r_[np.zeros(10), np.full(900, -0.8 * model.capacity_ah)], sensor=MILLIVOLT)
    out = run(model, join([before, after]))
    assert np.abs(out.soc[len(before) :] - after.soc_ref).max() < 0.03


@pytest.mark.parametrize("step_s", [0.1, 1.0, 10.0, 60.0])
def test_any_sample_period_works_with_the_one_tuning(step_s):
    model = cellgauge.load_model(NMC)
    currents = drive_profile(5400, model.capacity_ah, step_s=step_s)
    log = record(Plant(model, soc=0.9, mismatch=REALISTIC), currents, step_s, Sensor(noise_v=0.002))
    out = run(model, log, initial_soc=0.7)
    assert rmse(out, log) < 0.015
    assert coverage(out, log) > 0.85
