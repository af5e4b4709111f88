import math

import numpy as np
import pytest

from cellgauge import CellgaugeError
from cellgauge.evaluation.metrics import score, time_to_converge

TIME_S = np.arange(5000.0, 6000.0)


def test_the_settling_time_and_missing_references_are_not_scored():
    error = np.r_[np.full(300, 0.5), np.full(300, 0.03), np.full(300, -0.01), np.full(100, 0.4)]
    reference = np.r_[np.full(900, 0.4), np.full(100, np.nan)]
    found = score(TIME_S, 0.4 + error, np.full(1000, 0.01), reference)
    assert (found.rmse, found.worst) == pytest.approx((math.sqrt(5e-4), 0.03))
    assert (found.coverage, found.sigma) == pytest.approx((0.5, 0.01))


def test_a_log_that_ends_within_the_settling_time_is_refused():
    with pytest.raises(CellgaugeError, match="after the first 2000 s"):
        score(TIME_S, TIME_S * 0, TIME_S * 0, TIME_S * 0, settling_s=2000)


@pytest.mark.parametrize(
    ("inside", "expected_s"),
    [([(0, 1000)], 0), ([(10, 200), (400, 800)], 400), ([(900, 1000)], math.inf), ([], math.inf)],
)
def test_passing_through_the_truth_is_not_convergence(inside, expected_s):
    error = np.full(1000, -0.1)
    for first, last in inside:
        error[first:last] = 0.01
    assert time_to_converge(TIME_S, error) == expected_s
