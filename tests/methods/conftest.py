import pytest

from cellgauge.learning import train
from tests.methods.cells import TRAINED, training_log
from tests.support.cells import toy_model


@pytest.fixture(scope="session")
def trained():
    """The toy cell, trained for every estimator."""
    model, logs = toy_model(), [training_log()]
    for name in TRAINED:
        model = train(model, logs, name)
    return model
