"""State of charge, circuit parameters and health of battery cells.

The names below are the public library. Everything else may change between releases.
Units are in names, SOC is a fraction, and current is positive on discharge.
"""

from importlib.metadata import version

from cellgauge.errors import CellgaugeError
from cellgauge.estimation import Estimates, estimate
from cellgauge.logs import Log, read_log
from cellgauge.models import CellModel, load_model, save_model
from cellgauge.records import Quality

__version__ = version("cellgauge")

__all__ = [
    "CellModel",
    "CellgaugeError",
    "Estimates",
    "Log",
    "Quality",
    "estimate",
    "load_model",
    "read_log",
    "save_model",
]
