"""Reading cycler logs."""

from os import PathLike
from pathlib import Path

import numpy as np

from cellgauge.logs.log import Log

__all__ = ["Log", "read_log"]


def read_log(path: str | PathLike[str]) -> Log:
    """Read a log with the columns time_s, current_a, voltage_v, temperature_c and soc_ref."""
    return Log(*np.loadtxt(path, delimiter=",", skiprows=1).T.copy(), name=Path(path).name)
