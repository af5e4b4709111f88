import numpy as np
import pytest

import cellgauge
from cellgauge.simulation import REALISTIC, Plant, Sensor, pulse_profile, record
from tests.library.runs import LFP, MILLIVOLT, NCA, NMC, cycles, run
from tests.support.cells import toy_model


@pytest.mark.parametrize("soh", [0.7, 0.85, 1.05])
def test_capacity_offset_and_resistance_growth_are_learned_together(soh):
    plant = Plant(toy_model(), mismatch=REALISTIC, capacity_scale=soh, r0_scale=1.4)
    out = run(toy_model(), cycles(plant, 8, Sensor(noise_v=1e-3, offset_a=0.015)))
    assert out.soh[-1] == pytest.approx(soh, abs=0.015)
    assert abs(out.soh[-1] - soh) < 2 * out.soh_std[-1] < 0.05
    assert out.current_offset_a[-1] == pytest.approx(0.015, abs=0.004)
    assert out.resistance_growth[-1] == pytest.approx(1.4, rel=0.07)


@pytest.mark.parametrize("celsius", [0.0, 40.0])
def test_a_new_cell_shows_no_resistance_growth_in_the_cold_or_the_heat(celsius):
    model = cellgauge.load_model(NCA)
    out = run(model, cycles(Plant(model, temperature_c=celsius), 2, step_s=2.0))
    assert out.resistance_growth[-1] == pytest.approx(1.0, abs=0.02)
    assert out.resistance_growth == pytest.approx(1.0, abs=0.1)


@pytest.mark.parametrize("name", [NMC, NCA, LFP])
def test_with_little_swing_capacity_stays_put_and_uncertain(name):
    """Six hours of 2-point swings on a cell at 85% move it by less than its stated deviation."""
    model = cellgauge.load_model(name)
    one_c = model.capacity_ah
    swing = np.r_[pulse_profile(0.5 * one_c, 120, 60, 1), pulse_profile(-0.5 * one_c, 120, 60, 1)]
    plant = Plant(model, soc=0.6, capacity_scale=0.85, mismatch=REALISTIC)
    out = run(model, record(plant, np.r_[np.zeros(60), np.tile(swing, 60)], sensor=MILLIVOLT))
    assert np.abs(out.soh - 1).max() < out.soh_std[-1]
    assert out.soh_std[-1] > 0.85 * out.soh_std[0]
