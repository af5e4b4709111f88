"""An unknown table over SOC and temperature, and beliefs about its shape."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellgauge.compiled import Floats


class Basis(NamedTuple):
    """For each row, the four knots around it, as indices into the flat table, and their shares."""

    knots: NDArray[np.intp]
    shares: Floats

    def at(self, values: Floats) -> Floats:
        """Interpolate the table at each row."""
        return np.einsum("ij,ij->i", values[self.knots], self.shares)

    def dense(self, rows: NDArray[np.intp], size: int) -> Floats:
        """Return the interpolation at these rows as a matrix."""
        matrix = np.zeros((len(rows), size))
        for corner in range(self.knots.shape[1]):
            matrix[np.arange(len(rows)), self.knots[rows, corner]] += self.shares[rows, corner]
        return matrix


@dataclass(frozen=True)
class Surface:
    """Knots of a table that is stored flat, a temperature after another. One knot means constant."""

    soc: Floats
    temperature_c: Floats

    @property
    def size(self) -> int:
        return len(self.soc) * len(self.temperature_c)

    def basis(self, soc: Floats, temperature_c: Floats) -> Basis:
        """Return bilinear interpolation at these points. Beyond the knots, the edge holds."""
        columns, across = _neighbours(self.soc, soc)
        rows, along = _neighbours(self.temperature_c, temperature_c)
        knots = rows[:, :, None] * len(self.soc) + columns[:, None, :]
        return Basis(knots.reshape(-1, 4), (along[:, :, None] * across[:, None, :]).reshape(-1, 4))

    def resample(self, values: Floats, soc: Floats, temperature_c: Floats) -> Floats:
        """Return the table on other knots, with a row for each temperature."""
        soc_grid, temperature_grid = np.meshgrid(soc, temperature_c)
        return self.basis(soc_grid.ravel(), temperature_grid.ravel()).at(values).reshape(soc_grid.shape)

    def roughness(self, soc_order: int, temperature_order: int) -> Floats:
        """Return the operator that takes differences of these orders between neighbouring knots."""
        in_temperature = np.diff(np.eye(len(self.temperature_c)), temperature_order, axis=0)
        in_soc = np.diff(np.eye(len(self.soc)), soc_order, axis=0)
        return np.kron(in_temperature, in_soc).astype(np.float64)


def _neighbours(knots: Floats, points: Floats) -> tuple[NDArray[np.intp], Floats]:
    position = np.interp(points, knots, np.arange(len(knots)))
    below = position.astype(np.intp)
    share = position - below
    return np.stack([below, np.minimum(below + 1, len(knots) - 1)], 1), np.stack([1 - share, share], 1)
