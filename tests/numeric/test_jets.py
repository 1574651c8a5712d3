"""Jets carry the errors of the derivatives that they are made from."""

import itertools

import numpy as np

from hrsym.kernels.arithmetic import Estimate
from hrsym.numeric.jets import Jet

DERIVATIVES, ERRORS = np.array([1.7, -0.6, 2.3, -4.1]), np.array([0, 1e-7, 3e-6, 2e-5])


def formula(derivatives, errors):
    f = Jet.of_derivatives(list(map(Estimate, derivatives, errors)))
    return ((f * f + f.primitive().scaled(-3)) / f.slope().scaled(-0.4, 1)).slope().slope()


def test_the_error_bounds_every_move_of_the_inputs_and_is_not_far_above():
    jet = formula(DERIVATIVES, ERRORS)
    corners = (DERIVATIVES + ERRORS * signs for signs in itertools.product((-1, 1), repeat=4))
    moved = max(abs(formula(corner, ERRORS).value - jet.value) for corner in corners)
    assert moved <= jet.error * 1.001 < 3 * moved


def test_a_derivative_without_a_bound_spoils_the_result():
    assert not np.isfinite(formula(DERIVATIVES, np.array([0, 0, 0, np.inf])).error)
