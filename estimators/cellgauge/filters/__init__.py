"""The SOC estimators, one a file, and the registry that finds them by name."""

from importlib import import_module

from cellgauge.errors import CellgaugeError
from cellgauge.filters.base import Estimator

DEFAULT_ESTIMATOR = "sr-ahckf"

ESTIMATOR_NAMES = (
    "sr-ahckf",
    "sr-ahckf-paper",
    "ekf",
    "ukf",
    "ckf",
    "coulomb",
    "ocv",
    "fuzzy-dual-hinf",
    "fuzzy-hinf",
    "adaptive-hinf",
    "rbf-aekf",
    "rbf-srukf",
    "neural",
    "anfis",
    "bulk-kf",
)
"""Each name, with `_` for `-`, is a module of this package that defines `ESTIMATOR`."""


def find_estimator(name: str) -> Estimator:
    """Return an estimator by name. Only the chosen one is imported and compiled."""
    if name not in ESTIMATOR_NAMES:
        raise CellgaugeError(f"unknown estimator {name!r}: choose from {', '.join(ESTIMATOR_NAMES)}")
    return import_module(f"{__name__}.{name.replace('-', '_')}").ESTIMATOR
