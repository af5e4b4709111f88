"""Thinning a long series for a plot, without losing its spikes."""

import numpy as np

from cellgauge.compiled import Floats

_SLICES = 1000


class Trace:
    """Columns over time that stay bounded in size: each slice of time keeps its rows with extreme values."""

    def __init__(self) -> None:
        self.columns: dict[str, Floats] = {}

    def add(self, **columns: Floats) -> None:
        """Append rows. One of the columns is `time_s`."""
        joined = {name: np.concatenate([self.columns.get(name, []), new]) for name, new in columns.items()}
        time_s = joined["time_s"]
        if len(time_s) > 2 * _SLICES * len(joined):
            starts = np.unique(np.searchsorted(time_s, np.linspace(time_s[0], time_s[-1], _SLICES)))
            kept = np.unique(np.concatenate([_extreme_rows(values, starts) for values in joined.values()]))
            joined = {name: values[kept] for name, values in joined.items()}
        self.columns = joined


def _extreme_rows(values: Floats, starts: np.ndarray) -> np.ndarray:
    slices = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(values)))
    rows = []
    for extreme in (np.fmin, np.fmax):
        matches = np.flatnonzero(values == extreme.reduceat(values, starts)[slices])
        rows.append(matches[np.diff(slices[matches], prepend=-1) > 0])
    return np.concatenate(rows)
