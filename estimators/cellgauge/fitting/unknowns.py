"""What the fit solves for, and what it believes before it sees the logs.

Resistances and time constants are solved as logarithms. That keeps them positive, and where the
logs say nothing, they stay level in SOC and continue as an exponential in temperature.
"""

from collections.abc import Iterator

import numpy as np

from cellgauge.compiled import Floats
from cellgauge.fitting.evidence import Evidence
from cellgauge.fitting.surface import Surface

FINE_SOC: Floats = np.r_[
    0, 0.005, 0.01:0.055:0.01, 0.06:0.945:0.02, 0.95, 0.96, 0.97, 0.98, 0.985, 0.99, 0.995, 1
].round(3)
COARSE_SOC = np.array(
    [0, 0.03, 0.06, 0.1, 0.14, 0.2, 0.26, 0.32, 0.4, 0.5, 0.6, 0.7, 0.8, 0.88, 0.94, 0.98, 1]
)
TEMPERATURE_STEP_C = 10.0
LOG_RESISTANCE_PER_STEP = -0.25
"""How the logarithm of a typical lithium cell's resistance changes from one temperature knot to the next."""

LEAST_OCV_RISE_V = np.diff(FINE_SOC) * np.where((FINE_SOC[1:] <= 0.03) | (FINE_SOC[1:] > 0.98), 0.6, 0.004)
"""From each knot to the next. The ends are steep in every cell, and are extrapolated."""
SWEEP_SHIFT_V = 0.01

_ONE = np.zeros(1)
_TYPICAL_TAU_S = {1: (40.0,), 2: (15.0, 300.0)}
_TYPICAL_SPAN = 0.1
_LONGEST_TAU_S = 600.0
"""A slower branch could stand in for part of the OCV, and would make every start ambiguous."""


class Unknowns:
    """Named surfaces laid end to end in one vector."""

    def __init__(self, evidence: Evidence, branches: int) -> None:
        loaded = (evidence.weight > 0) & ~evidence.low_rate
        coldest, hottest = np.percentile(evidence.temperature_c[loaded], [0.5, 99.5]) / TEMPERATURE_STEP_C
        first = np.floor(coldest + 0.2)
        self.temperature_c = TEMPERATURE_STEP_C * np.arange(first, max(np.ceil(hottest - 0.2), first + 1) + 1)
        self.branches = [(f"r{j}", f"tau{j}") for j in range(1, branches + 1)]
        soc = evidence.soc[loaded]
        untested = (COARSE_SOC[1:] <= soc.min()) | (COARSE_SOC[:-1] >= soc.max())
        self._untested_segments = np.tile(untested, len(self.temperature_c))
        coarse = Surface(COARSE_SOC, self.temperature_c)
        self.surfaces = {
            "ocv": Surface(FINE_SOC, _ONE),
            "ocv_shift": coarse,  # with temperature
            "sweep_shift": Surface(COARSE_SOC, _ONE),  # of a low-rate test, perhaps of a sister cell
            "hysteresis": Surface(FINE_SOC, _ONE),
            "span": Surface(_ONE, _ONE),
            "r0": coarse,
        }
        for resistance, tau in self.branches:
            self.surfaces |= {resistance: coarse, tau: Surface(_ONE, self.temperature_c)}
        ends = np.cumsum([surface.size for surface in self.surfaces.values()])
        self.size = int(ends[-1])
        self.where = {
            name: slice(end - s.size, end) for (name, s), end in zip(self.surfaces.items(), ends, strict=True)
        }

    def first_guess(self, evidence: Evidence, r0_ohm: float) -> Floats:
        """Return a flat circuit around the measured voltages."""
        vector = np.zeros(self.size)
        rest_v = evidence.voltage_v + 2 * r0_ohm * evidence.current_a
        vector[self.where["ocv"]] = np.polyval(np.polyfit(evidence.soc, rest_v, 1), FINE_SOC)
        vector[self.where["hysteresis"]] = 0.002
        vector[self.where["span"]] = np.log(_TYPICAL_SPAN)
        vector[self.where["r0"]] = np.log(r0_ohm)
        for (resistance, tau), tau_s in zip(self.branches, _TYPICAL_TAU_S[len(self.branches)], strict=True):
            vector[self.where[resistance]] = np.log(0.5 * r0_ohm)
            vector[self.where[tau]] = np.log(tau_s)
        return vector

    def beliefs(self, guess: Floats) -> tuple[Floats, Floats]:
        """Return A and b such that each entry of A·vector − b should be about one or less."""
        matrices, targets = [], []
        for name, operator, expected, spread in self._beliefs(guess):
            matrix = np.zeros((len(operator), self.size))
            matrix[:, self.where[name]] = operator / spread
            matrices.append(matrix)
            targets.append(np.broadcast_to(expected / spread, len(operator)))
        return np.concatenate(matrices), np.concatenate(targets)

    def floors(self) -> tuple[Floats, Floats]:
        """Return A and b such that A·vector ≥ b: both hysteresis legs rise, and no branch is too slow."""
        count = len(FINE_SOC)
        rise = np.diff(np.eye(count), axis=0)
        legs = np.zeros((3 * count - 2, self.size))
        legs[: 2 * count - 2, self.where["ocv"]] = np.vstack([rise, rise])
        legs[:, self.where["hysteresis"]] = np.vstack([rise, -rise, np.eye(count)])
        # Scaled so that a logarithm's floor is about as stiff as a voltage's.
        taus = -1e-3 * np.eye(self.size)[self.where[self.branches[-1][1]]]
        lowest = [
            LEAST_OCV_RISE_V,
            LEAST_OCV_RISE_V,
            np.zeros(count),
            taus.sum(axis=1) * np.log(_LONGEST_TAU_S),
        ]
        return np.vstack([legs, taus]), np.concatenate(lowest)

    def _beliefs(self, guess: Floats) -> Iterator[tuple[str, Floats, Floats | float, float]]:
        """Yield a surface, an operator on it, the result expected, and by how much it may differ."""
        surfaces = self.surfaces
        # A change of slope, which may be far sharper at the knees near empty and full.
        bend = np.diff(np.diff(np.eye(len(FINE_SOC)), axis=0) / np.diff(FINE_SOC)[:, None], axis=0)
        from_end = np.minimum(FINE_SOC, 1 - FINE_SOC)[1:-1, None]
        bend /= 1 + (0.1 / from_end) ** 2
        yield "ocv", bend, 0.0, 0.15
        yield "hysteresis", bend, 0.0, 0.05
        yield "hysteresis", surfaces["hysteresis"].roughness(0, 0), 0.0, 0.05
        yield "hysteresis", surfaces["hysteresis"].roughness(1, 0), 0.0, 0.003
        yield "span", np.eye(1), np.log(_TYPICAL_SPAN), 0.3
        yield "ocv_shift", surfaces["ocv_shift"].roughness(0, 0), 0.0, 0.01
        yield "ocv_shift", surfaces["ocv_shift"].roughness(1, 0), 0.0, 0.003
        yield "ocv_shift", surfaces["ocv_shift"].roughness(0, 2), 0.0, 0.002
        yield "sweep_shift", surfaces["sweep_shift"].roughness(0, 0), 0.0, SWEEP_SHIFT_V
        yield "sweep_shift", surfaces["sweep_shift"].roughness(1, 0), 0.0, 0.004
        for name in ["r0", *(resistance for resistance, _ in self.branches)]:
            surface = surfaces[name]
            yield name, surface.roughness(0, 0), guess[self.where[name]], 5.0
            yield name, surface.roughness(1, 0), 0.0, 0.4
            # Left free, a resistance would grow without limit to explain the knee of a low-rate test.
            yield name, surface.roughness(1, 0)[self._untested_segments], 0.0, 0.03
            yield name, surface.roughness(2, 0), 0.0, 0.2
            yield name, surface.roughness(0, 1), LOG_RESISTANCE_PER_STEP, 0.6
            yield name, surface.roughness(0, 2), 0.0, 0.15
            yield name, surface.roughness(1, 1), 0.0, 0.1
        for _, name in self.branches:
            yield name, surfaces[name].roughness(0, 0), guess[self.where[name]], 0.7
            yield name, surfaces[name].roughness(0, 1), 0.0, 0.1
