import pytest
from hypothesis import HealthCheck, settings

from tests.support.needs import measured_data

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of measured logs."""
    return measured_data()
