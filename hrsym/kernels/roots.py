"""Roots of increasing functions, many at once."""

from collections.abc import Callable

import numpy as np

from hrsym.errors import ModelError
from hrsym.kernels.arithmetic import Arithmetic
from hrsym.kernels.types import Array
from hrsym.machine.progress import tick

Residual = Callable[[Array, Array], tuple[Array, Array]]  # value and slope at points, for these problems
_MOST_DOUBLINGS = 2100  # the range of the floats
_LEAST_PROGRESS = 0.75  # of the last step: a longer Newton step gives way to bisection
_BESIDE_ZERO = 1e-6  # of the rounding of the problem's extent: the tolerance for a root at zero


def solve_increasing(
    f: Residual, guess: Array, lo: Array, hi: Array, arithmetic: Arithmetic, enough: float = 0
) -> Array:
    """Newton's method inside a shrinking bracket, which may start infinite. `enough` is an absolute tolerance."""
    root, lo, hi = guess.copy(), lo + arithmetic.zeros(len(guess)), hi + arithmetic.zeros(len(guess))
    # Beside zero the last place is no measure, and the size of the problem takes its place.
    extent = np.where(arithmetic.finite(hi - lo), hi - lo, 0) + abs(guess)
    going, last_step = np.arange(len(guess)), arithmetic.zeros(len(guess)) + np.inf
    for _ in range(_MOST_DOUBLINGS + int(8 * arithmetic.depth)):
        if not going.size:
            return root
        tick()
        at = root[going]
        value, slope = f(at, going)
        left, right = np.where(value < 0, at, lo[going]), np.where(value < 0, hi[going], at)
        newton = at - value * arithmetic.fn.inverse(slope)
        closed = arithmetic.finite(right - left)
        trusted = (newton >= left) & (newton <= right) & arithmetic.finite(newton)
        trusted &= ~closed | (abs(newton - at) < last_step[going] * _LEAST_PROGRESS)
        outward = at + np.where(value < 0, 1, -1) * np.where(at == 0, abs(value), 3 * abs(at))
        moved = np.where(value == 0, at, np.where(trusted, newton, np.where(closed, (left + right) / 2, outward)))
        step = abs(moved - at)
        root[going], lo[going], hi[going], last_step[going] = moved, left, right, step
        going = going[step > abs(moved) * arithmetic.eps * 2 + enough + extent[going] * arithmetic.eps * _BESIDE_ZERO]
    raise ModelError(f"no root was found near {float(root[going[0]]):.6g}: is the function increasing and in range?")
