"""Forgetting-factor RLS that tracks R0, R1 and τ1 as factors on a model's tables.

The regression runs on high-passed signals, so that an error in SOC is not taken for resistance,
and on the circuit's own responses, so that it holds for any step length:

    HP[voltage drop] = θ₀·HP[R0·I] + θ₁·HP[x] + θ₁·δ·HP[∂x/∂ln τ]

x is the first branch's voltage with the tabled R1, and δ is the correction to ln τ.
"""

import math

import numpy as np

from cellgauge.compiled import Record, inline
from cellgauge.models.tables import clip

R0, R1, TAU1 = range(3)
_SIZE = 3
_SMALLEST, _LARGEST = 0.25, 5.0
_OUTLIER_SIGMAS = 3.0

TRACKER_FIELDS = [
    ("scale", "<f8", _SIZE),  # θ: the cell's R0, R1 and τ1 over the model's
    ("spread", "<f8", (_SIZE, _SIZE)),  # W: the covariance of their relative errors
    ("regressor", "<f8", _SIZE),  # φ, high-passed
    ("drop_v", "<f8"),  # the voltage drop, high-passed
    ("excitation_a", "<f8"),  # the current, high-passed
    ("misfit", "<f8"),  # running mean of the squared residual
]
TRACKER = np.dtype(TRACKER_FIELDS, align=True)


@inline
def start_tracker(tracker: Record, tuning: Record) -> None:
    """Forget the signals and become unsure again. The factors of a cell that had some are kept."""
    for i in range(_SIZE):
        if tracker.scale[i] == 0.0:
            tracker.scale[i] = 1.0
        tracker.regressor[i] = 0.0
        for j in range(_SIZE):
            tracker.spread[i, j] = tuning.scale_std[i] ** 2 if i == j else 0.0
    tracker.drop_v = tracker.excitation_a = 0.0
    tracker.misfit = tuning.start_noise_v**2


@inline
def high_pass(
    tracker: Record, keep: float, current_a: float, drop_v: float, changes: tuple[float, float, float]
) -> None:
    """Take in one step's changes of current, of voltage drop, and of the three regressors."""
    tracker.excitation_a = keep * tracker.excitation_a + current_a
    tracker.drop_v = keep * tracker.drop_v + drop_v
    for i in range(_SIZE):
        tracker.regressor[i] = keep * tracker.regressor[i] + changes[i]


@inline
def track(tracker: Record, tuning: Record, step_s: float) -> None:
    """Make one RLS update. Call it only while the current varies, or W would wind up."""
    scale, spread = tracker.scale, tracker.spread
    phi = (tracker.regressor[R0], tracker.regressor[R1], tracker.regressor[TAU1] * scale[R1])
    error = tracker.drop_v - scale[R0] * phi[R0] - scale[R1] * phi[R1]
    pull = (_dot(spread, 0, phi), _dot(spread, 1, phi), _dot(spread, 2, phi))
    doubt = phi[0] * pull[0] + phi[1] * pull[1] + phi[2] * pull[2]

    noise = tracker.misfit + tuning.noise_floor_v**2
    limit = _OUTLIER_SIGMAS * math.sqrt(noise + doubt)
    error = clip(error, -limit, limit)
    per_variance = 1.0 / (noise * max(1.0, tuning.tracker_colour_s / step_s) + doubt)
    unexplained = error * error * noise / (noise + doubt)
    tracker.misfit += (unexplained - tracker.misfit) * tuning.noise_weight

    move = error * per_variance
    scale[R0] = clip(scale[R0] + pull[R0] * move, _SMALLEST, _LARGEST)
    scale[R1] = clip(scale[R1] + pull[R1] * move, _SMALLEST, _LARGEST)
    scale[TAU1] = clip(scale[TAU1] * (1.0 + clip(pull[TAU1] * move, -0.2, 0.2)), _SMALLEST, _LARGEST)

    # Forgetting stops once any variance is back at its starting value, which bounds W.
    room = True
    for i in range(_SIZE):
        room &= spread[i, i] <= tuning.scale_std[i] ** 2
    per_lambda = 1.0 + min(step_s, 10.0) / tuning.memory_s if room else 1.0
    for i in range(_SIZE):
        for j in range(i + 1):
            spread[i, j] = spread[j, i] = (spread[i, j] - pull[i] * pull[j] * per_variance) * per_lambda


@inline
def _dot(matrix: Record, row: int, vector: tuple[float, float, float]) -> float:
    return matrix[row, 0] * vector[0] + matrix[row, 1] * vector[1] + matrix[row, 2] * vector[2]
