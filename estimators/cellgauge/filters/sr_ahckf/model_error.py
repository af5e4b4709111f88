"""How far the model's voltage is to be trusted, for this cell at this moment."""

import math
from typing import NamedTuple

from cellgauge.compiled import Record, inline
from cellgauge.filters.sr_ahckf.state import FADE
from cellgauge.identification.tracker import R0, R1

_HYSTERESIS_STD = 0.4
"""Of the width of the range in which h is known to lie."""


class ModelError(NamedTuple):
    """The volts that one unit of each error state stands for."""

    rest_v: float
    load_v: float


@inline
def model_error(state: Record, tuning: Record) -> ModelError:
    """Widen the model's recorded error for unknown hysteresis, and for a cell that has aged away from it."""
    hysteresis_v = _HYSTERESIS_STD * (state.hysteresis_high - state.hysteresis_low) * state.half_gap_v
    aged_v = tuning.aged_rest_error_v * max(state.mean[FADE] - 1.0, 0.0)
    rest_variance = (tuning.rest_error * state.rest_error_v) ** 2 + hysteresis_v**2 + aged_v**2
    load_variance = (tuning.load_error * state.load_error) ** 2 + (
        tuning.aged_load_error * state.strangeness
    ) ** 2
    drop_v = (state.r0_ohm + state.r1_ohm + state.r2_ohm) * state.slow_current_a
    return ModelError(math.sqrt(rest_variance), drop_v * math.sqrt(load_variance))


@inline
def doubted_drop_v(state: Record, tuning: Record) -> float:
    """Return the part of the tracked change in resistance that is not believed of a steady current.

    FFRLS sees the response to changes of current. A small departure from the tables is more often
    the circuit's own imperfection than the cell's, and the tables then give the better steady drop.
    """
    r0_change, r1_change = state.scale[R0] - 1.0, state.scale[R1] - 1.0
    doubted_ohm = state.r0_ohm * r0_change / (1.0 + (r0_change / tuning.r0_trust) ** 2)
    doubted_ohm += state.r1_ohm * r1_change / (1.0 + (r1_change / tuning.r1_trust) ** 2)
    return doubted_ohm * state.slow_current_a
