from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from benchmarks.health_trials.batches import watch_log
from benchmarks.health_trials.closed_loop import CASES, obey_limits
from benchmarks.health_trials.faults import inject
from benchmarks.health_trials.measured import charge_forecasts
from cellgauge import Fault, HealthOptions, estimate, load_model
from cellgauge.models import builtin_models
from cellgauge.simulation import IDEAL_SENSOR, Plant, drive_profile, record
from tests.health.cells import MODEL, cycles, drive, run
from tests.support.cells import toy_model

_COLD_AND_WARM = {"temperature_c": [0.0, 25.0], "r0_ohm": [[0.11] * 21, [0.05] * 21]}


def resting(soc, temperature_c=25.0, **options):
    log = record(Plant(MODEL, soc=soc), np.zeros(300))
    return run(replace(log, temperature_c=temperature_c), options=HealthOptions(**options))


@pytest.mark.parametrize("horizon_s", [10, 60])
@pytest.mark.parametrize("case", CASES)
def test_obeying_the_limits_never_crosses_a_voltage_limit_and_wastes_little(case, horizon_s):
    outcome = obey_limits(toy_model(**_COLD_AND_WARM), CASES[case], horizon_s, duration_s=2400)
    assert outcome.closest_v > 0
    assert outcome.used > 0.65
    assert outcome.soc_range[0] < 0.05


@pytest.mark.parametrize("name", builtin_models())
@pytest.mark.parametrize("case", ["aged", "all three"])
def test_a_worn_cell_of_each_built_in_model_stays_within_its_voltage_limits(name, case):
    assert obey_limits(load_model(name), CASES[case], 60, seed=2).closest_v > 0


def test_the_voltage_forecast_matches_an_exact_plant():
    plant = Plant(MODEL, soc=0.7)
    log = record(plant, drive_profile(900, MODEL.capacity_ah))
    report = watch_log(MODEL, log)
    for current_a in (-3.0, 0.0, 6.0):
        true_v = plant.copy().run(np.full(10, current_a)).voltage_v[-1]
        assert report.voltage_after([899], current_a, 10) == pytest.approx(true_v, abs=0.005)


def test_c_rates_cap_the_limits_and_there_is_a_column_for_each_horizon():
    outlook = resting(0.5, limit_horizons_s=[1, 2, 5], max_charge_c_rate=0.5, max_discharge_c_rate=2).outlook
    assert outlook.charge_limit_a[-1].tolist() == [1.0] * 3
    assert outlook.discharge_limit_a[-1].tolist() == [4.0] * 3


def test_a_long_horizon_stops_short_of_the_soc_window_by_the_uncertainty():
    out = resting(0.5, limit_horizons_s=[3600], min_soc=0.3, max_soc=0.6)
    margin = 2 * out.soc_std[-1]
    assert out.outlook.discharge_limit_a[-1, 0] == pytest.approx((out.soc[-1] - 0.3 - margin) * 2, rel=0.01)
    assert out.outlook.charge_limit_a[-1, 0] == pytest.approx((0.6 - out.soc[-1] - margin) * 2, rel=0.01)


@pytest.mark.parametrize(
    ("temperature_c", "may_charge", "may_discharge"),
    [(-35, False, False), (-5, False, True), (25, True, True), (55, False, True), (65, False, False)],
)
def test_temperature_windows_stop_charge_and_discharge(temperature_c, may_charge, may_discharge):
    outlook = resting(0.5, temperature_c).outlook
    assert (outlook.charge_limit_w[-1, 0] > 0, outlook.discharge_limit_w[-1, 0] > 0) == (
        may_charge,
        may_discharge,
    )


def test_limits_are_cautious_until_the_cell_has_shown_its_resistance():
    log = record(Plant(MODEL, soc=0.5), np.repeat([0.0, 3.0, -3.0, 0.0], [100, 5, 5, 100]))
    limit_a = run(log, options=HealthOptions(max_discharge_c_rate=50)).outlook.discharge_limit_a[:, 0]
    assert limit_a[99] < 0.7 * limit_a[-1]


@pytest.mark.parametrize("fault", [Fault.VOLTAGE_MISSING, Fault.VOLTAGE_STUCK])
def test_limits_are_zero_while_the_voltage_is_unseen(fault):
    outlook = run(inject(MODEL, drive(900, soc=0.6), fault, slice(300, 600))).outlook
    for limit_a in (outlook.charge_limit_a, outlook.discharge_limit_a):
        assert limit_a[299].all() and not limit_a[450:600].any() and limit_a[-1].all()


@pytest.mark.parametrize("min_soc", [0.0, 0.2])
def test_energy_is_what_a_slow_discharge_delivers(min_soc):
    hours = (0.8 - min_soc) * MODEL.capacity_ah / 0.01
    delivered_wh = Plant(MODEL, soc=0.8).run(np.full(500, 0.01), hours * 7.2).voltage_v.mean() * 0.01 * hours
    assert resting(0.8, min_soc=min_soc).outlook.energy_wh[-1] == pytest.approx(delivered_wh, rel=0.01)


@pytest.mark.parametrize("current_a", [2.0, 8.0])
def test_energy_allows_for_the_losses_and_the_early_cut_off_of_the_last_load(current_a):
    log = record(Plant(MODEL, soc=0.9), np.repeat([0, current_a, 0, current_a], [10, 200, 900, 3600]))
    rest_of_it_v = log.voltage_v[1110 : np.argmax((log.voltage_v < MODEL.voltage_min_v) | (log.soc_ref < 0))]
    assert run(log).outlook.energy_wh[1109] == pytest.approx(current_a * rest_of_it_v.sum() / 3600, rel=0.03)


def test_there_is_no_time_to_full_unless_the_cell_is_charging():
    log = drive()
    time_s = run(log).outlook.time_to_full_s
    assert np.isnan(time_s[log.current_a > -0.01]).all()
    assert (time_s[log.current_a < -0.2] > 0).all()


@pytest.mark.parametrize("step_s", [1, 10, 60])
@pytest.mark.parametrize("rate_c", [0.5, 1.5])
def test_time_to_full_includes_the_taper(rate_c, step_s):
    (charge,) = charge_forecasts(MODEL, cycles(1, step_s, IDEAL_SENSOR, rate_c))
    assert np.abs(charge.error_s).max() < 0.1 * charge.length_s


def test_a_worn_cell_learns_its_own_taper():
    log = cycles(3, 5.0, IDEAL_SENSOR, capacity_scale=0.8, r0_scale=1.8, rp_scale=1.8)
    last = charge_forecasts(MODEL, log)[-1]
    assert (np.abs(last.error_s) < np.maximum(0.1 * last.left_s, 60)).all()


def test_time_to_full_follows_a_charger_that_holds_a_lower_voltage():
    log = cycles(voltage_v=4.1)
    charging = np.flatnonzero(log.current_a < -0.1)
    halfway = np.flatnonzero(log.current_a < -0.5)[-1]
    assert run(log).outlook.time_to_full_s[halfway] == pytest.approx(charging[-1] - halfway, rel=0.2)


@pytest.mark.parametrize("max_soc", [0.6, 0.95])
def test_time_to_full_ends_at_the_top_of_the_soc_window(max_soc):
    log = cycles()
    there = np.argmax(log.soc_ref >= max_soc)
    time_s = run(log, options=HealthOptions(max_soc=max_soc)).outlook.time_to_full_s
    assert time_s[1000] == pytest.approx(there - 1000, rel=0.1)
    assert time_s[there + 400] == 0


def test_a_late_sample_gets_the_outlook_of_the_one_before():
    out = estimate(MODEL, [1, 2, 3, 1.5], [-1, -1, -1, 30], [4.0, 4.0, 4.0, 2.6])
    for column in vars(out.outlook).values():
        assert np.array_equal(column[3], column[2])


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"min_soc": 0.8, "max_soc": 0.2}, "min_soc must be below max_soc"),
        ({"max_soc": 80}, "max_soc"),
        ({"limit_horizons_s": []}, "limit_horizons_s"),
        ({"limit_horizons_s": [0]}, "limit_horizons_s"),
        ({"max_temperature_c": float("nan")}, "finite"),
        ({"max_charge_rate": 1}, "max_charge_rate"),
    ],
)
def test_bad_options_are_refused_by_name(options, complaint):
    with pytest.raises(ValidationError, match=complaint):
        HealthOptions(**options)
