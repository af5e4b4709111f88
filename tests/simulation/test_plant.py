import numpy as np
import pytest
from scipy.integrate import solve_ivp

import cellgauge
from cellgauge.models import Branch
from cellgauge.simulation import (
    REALISTIC,
    Mismatch,
    Plant,
    Sensor,
    cc_cv_profile,
    chen_rincon_mora,
    drive_profile,
    join,
    pulse_profile,
    record,
    record_cells,
)
from tests.support.cells import toy_model


def open_loop_residual(model, log):
    columns = log.time_s, log.current_a, log.voltage_v, log.temperature_c
    return cellgauge.estimate(model, *columns, estimator="coulomb", initial_soc=log.soc_ref[0]).residual_v


def drive_after_rest(seconds=2000):
    return np.r_[0.0, drive_profile(seconds, 2.0)]


def test_a_step_response_follows_the_closed_form_with_scaled_parts():
    model = toy_model(soc=[0, 1], ocv_v=[3.0, 4.0], branches=[Branch(r_ohm=0.02, tau_s=20.0)])
    plant = Plant(model, soc=0.8, capacity_scale=0.9, r0_scale=1.5, rp_scale=2.0, cp_scale=0.25)
    log = record(plant, np.full(40, 3.0), step_s=np.linspace(0.1, 5, 40))
    soc = 0.8 - 3.0 * log.time_s / (3600 * 1.8)
    assert log.soc_ref == pytest.approx(soc, abs=1e-12)
    expected_v = 3 + soc - 3.0 * (0.075 + 0.04 * (1 - np.exp(-log.time_s / 10)))
    assert log.voltage_v == pytest.approx(expected_v, abs=1e-12)


def test_the_exact_plant_and_the_estimators_circuit_agree():
    r0_ohm = [np.linspace(0.12, 0.09, 21).tolist(), np.linspace(0.06, 0.04, 21).tolist()]
    model = toy_model(temperature_c=[0, 40], r0_ohm=r0_ohm, hysteresis_v=0.01)
    log = record(Plant(model, soc=0.9, temperature_c=12), drive_after_rest())
    assert np.abs(open_loop_residual(model, log)).max() < 1e-9


def test_the_realistic_plant_departs_from_its_model_by_millivolts_and_warms():
    log = record(Plant(toy_model(), soc=0.9, mismatch=REALISTIC), drive_after_rest())
    assert 0.002 < np.abs(open_loop_residual(toy_model(), log)).max() < 0.03
    assert 26 < log.temperature_c[-1] < 30


def test_heating_settles_at_the_stated_rise_at_1c():
    plant = Plant(toy_model(), mismatch=Mismatch(heating_c=4.0), capacity_scale=100)
    plant.run(np.full(600, 2.0), 10.0)
    assert plant.temperature_c == pytest.approx(29.0, abs=0.01)


def test_self_discharge_drains_only_its_cell_and_shows_no_current():
    logs = record_cells(Plant(toy_model(), 2, soc=0.8, self_discharge_a=[0, 0.02]), np.zeros(10), 3600.0)
    assert [log.soc_ref[-1] for log in logs] == pytest.approx([0.8, 0.7])
    assert not logs[1].current_a.any()


def test_spread_is_seeded_and_has_the_stated_size():
    first, again, other = (Plant(toy_model(), 2000, spread=0.02, seed=seed).cells for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    assert first["capacity_ah"].std() / 2.0 == pytest.approx(0.02, rel=0.1)


def test_a_sensor_adds_noise_offset_and_gain_error_and_quantises():
    sensor = Sensor(noise_v=0.002, offset_a=0.1, gain_error=0.01, resolution_v=0.0005)
    random = np.random.default_rng(0)
    voltage_v = sensor.voltage(np.full(5000, 3.7), random)
    assert voltage_v.std() == pytest.approx(0.002, rel=0.05)
    assert voltage_v / 0.0005 == pytest.approx(np.round(voltage_v / 0.0005))
    assert sensor.current([2.0, -2.0], random) == pytest.approx([2.12, -1.92])


def test_a_drive_has_its_mean_rate_brakes_and_spends_the_same_charge_at_any_step():
    fine, coarse = (drive_profile(60_000, 2.0, mean_c=0.5, step_s=step_s) for step_s in (0.5, 60))
    assert fine.mean() == pytest.approx(1.0, rel=0.05)
    assert fine.min() < -1
    assert coarse == pytest.approx(fine.reshape(-1, 120).mean(axis=1))


def test_cc_cv_holds_the_highest_cell_at_the_limit_until_the_current_tapers():
    plant = Plant(toy_model(), 3, soc=[0.7, 0.75, 0.72], mismatch=REALISTIC)
    currents = cc_cv_profile(plant, rate_c=1.0, end_c=0.05, step_s=5.0)
    highest_v = plant.run(currents, 5.0).voltage_v.max(axis=1)
    holding = currents > -2.0
    assert currents[0] == -2.0 and currents[-1] == pytest.approx(-0.1, rel=0.05)
    assert highest_v[holding] == pytest.approx(4.2, abs=1e-5)
    assert highest_v[~holding].max() < 4.2


def test_successive_recordings_join_into_the_log_of_one():
    currents, plant = drive_profile(100, 2.0), Plant(toy_model())
    whole = record(plant.copy(), currents)
    joined = join([record(plant, currents[:30]), record(plant, currents[30:])])
    assert np.array_equal(joined.time_s, whole.time_s) and np.array_equal(joined.voltage_v, whole.voltage_v)


def test_the_chen_cell_has_its_published_rest_voltages():
    plant = Plant(chen_rincon_mora(), 3, soc=[0, 0.5, 1])
    assert plant.voltage_v == pytest.approx([2.654, 3.8034, 4.1029], abs=1e-4)


def test_the_chen_cell_follows_its_differential_equations():
    def slopes(_, state, current_a):
        z, short_v, long_v = state
        short_ohm, short_f = 0.3208 * np.exp(-29.14 * z) + 0.04669, 703.6 - 752.9 * np.exp(-13.51 * z)
        long_ohm, long_f = 6.603 * np.exp(-155.2 * z) + 0.04984, 4475 - 6056 * np.exp(-27.12 * z)
        return (
            -current_a / 3060,
            (current_a - short_v / short_ohm) / short_f,
            (current_a - long_v / long_ohm) / long_f,
        )

    log = record(Plant(chen_rincon_mora()), pulse_profile(0.64, 450, 450, 10))
    state = [1.0, 0.0, 0.0]
    for current_a, voltage_v in zip(log.current_a[449::450], log.voltage_v[449::450], strict=True):
        state = z, short_v, long_v = solve_ivp(slopes, (0, 450), state, args=(current_a,), rtol=1e-8).y[:, -1]
        ocv_v = np.polyval([0.3201, -0.1178, 0.2156, 3.685], z) - 1.031 * np.exp(-35 * z)
        drop_v = (0.1562 * np.exp(-24.37 * z) + 0.07446) * current_a + short_v + long_v
        assert voltage_v == pytest.approx(ocv_v - drop_v, abs=5e-4)
    assert state[0] < 0.06
