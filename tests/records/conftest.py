import pytest

from cellgauge import save_model
from tests.support.cells import toy_model
from tests.support.kafka import app, broker  # noqa: F401


@pytest.fixture
def model_file(tmp_path):
    """Return a function that saves the toy model, with changes, and gives its path."""

    def save(**changes):
        path = tmp_path / f"model-{len(list(tmp_path.iterdir()))}.json"
        save_model(toy_model(**changes), path)
        return str(path)

    return save
