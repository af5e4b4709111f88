import numpy as np
import pytest
from pydantic import ValidationError

import cellgauge
from cellgauge.models import Branch, builtin_models
from cellgauge.models.tables import circuit_at, ocv_at, pack_tables, place_temperature, soc_at
from tests.support.cells import toy_model


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"soc": list(range(0, 101, 5))}, "fraction, not a percentage"),
        ({"ocv_v": [3.7] * 21}, "ocv_v must rise"),
        ({"r0_ohm": [0.05] * 3}, "r0_ohm must be one number, 21 numbers"),
        ({"r0_ohm": -0.05}, "r0_ohm must be positive"),
        ({"r0_ohm": float("nan")}, "finite"),
        ({"hysteresis_v": -0.01}, "must not be negative"),
        ({"temperature_c": [25, 0]}, "temperature_c must rise"),
        ({"voltage_min_v": 4.3}, "below voltage_max_v"),
        ({"branches": [Branch(r_ohm=0.01, tau_s=0)]}, "branches.0.tau_s must be positive"),
        ({"capacity": 2.0}, "Extra inputs"),
    ],
)
def test_an_impossible_model_is_refused_with_its_cause(change, complaint):
    with pytest.raises(ValidationError, match=complaint):
        toy_model(**change)


def test_identity_follows_the_numbers_and_not_the_name():
    assert toy_model(name="other", credit="someone").identity() == toy_model().identity()
    assert toy_model(r0_ohm=0.051).identity() != toy_model().identity()


@pytest.mark.parametrize("name", builtin_models())
def test_a_built_in_model_carries_its_credit_and_survives_saving(name, tmp_path):
    model = cellgauge.load_model(name)
    cellgauge.save_model(model, tmp_path / "model.json")
    assert cellgauge.load_model(tmp_path / "model.json") == model
    assert model.name == name
    assert "measured by" in model.credit


@pytest.mark.parametrize("name", builtin_models())
def test_compiled_look_ups_equal_bilinear_interpolation(name):
    model = cellgauge.load_model(name)
    table, random = pack_tables([model])[0], np.random.default_rng(0)
    for soc, celsius in zip([0, 1, *random.random(60)], random.uniform(-40, 70, 62), strict=True):

        def expected(values, soc=soc, celsius=celsius):
            return np.interp(
                celsius, model.temperature_c, [np.interp(soc, model.soc, row) for row in model.grid(values)]
            )

        place = place_temperature(table, celsius)
        circuit = circuit_at(table, float(soc), place)
        wanted = (model.ocv_v, model.r0_ohm, model.branches[1].tau_s, model.load_error)
        assert (circuit.ocv_v, circuit.r0_ohm, circuit.tau2_s, circuit.load_error) == pytest.approx(
            [*map(expected, wanted)]
        )
        assert soc_at(table, circuit.ocv_v, place) == pytest.approx(soc, abs=1e-9)


def test_the_ocv_keeps_rising_beyond_empty_and_full():
    table = pack_tables([toy_model()])[0]
    voltages = [
        ocv_at(table, soc, place_temperature(table, 25.0)) for soc in (-0.2, -0.1, 0.0, 1.0, 1.1, 1.2)
    ]
    assert (np.diff(voltages) > 0.05).all()


def test_a_table_changed_in_place_is_packed_afresh():
    model = toy_model()
    before = pack_tables([model])
    model.ocv_v[-1] += 0.01
    assert pack_tables([model]).tobytes() != before.tobytes()
    assert pack_tables([toy_model()]).tobytes() == before.tobytes()
