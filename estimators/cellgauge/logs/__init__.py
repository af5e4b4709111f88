"""Reading cycler logs."""

from os import PathLike
from pathlib import Path
from typing import Unpack

import numpy as np

from cellgauge.logs.log import Log
from cellgauge.logs.options import LogOptions

__all__ = ["Log", "LogOptions", "read_log"]


def read_log(path: str | PathLike[str], **options: Unpack[LogOptions]) -> Log:
    """Read a log with the columns time_s, current_a, voltage_v, temperature_c and soc_ref."""
    return Log(*np.loadtxt(path, delimiter=",", skiprows=1).T.copy(), name=Path(path).name)
