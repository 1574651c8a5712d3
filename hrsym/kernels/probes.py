"""What enclosures cannot tell, read from a few values at high precision. None of it is a proof."""

import math
from collections.abc import Callable

import numpy as np

from hrsym.kernels.arithmetic import Arithmetic, Estimate
from hrsym.kernels.intervals import HI, LEAST, LO, MOST, rows
from hrsym.kernels.numbers import BALLS
from hrsym.kernels.panels import HORIZON
from hrsym.kernels.types import Array

_DIGITS_AT_HORIZON = 700  # terms of the order of its square may cancel, and leave a power of its inverse
_SLOWEST_DECAY = 1e-9  # of w·f, as an exponent


def finer(arithmetic: Arithmetic, closed: bool = True) -> Arithmetic:
    return Arithmetic((arithmetic.digits or 16) + (_DIGITS_AT_HORIZON if closed else 10), thorough=False)


def log_sizes(balls: Array) -> Array:
    return np.logaddexp(BALLS.log_abs(balls), BALLS.log_error(BALLS.estimate(balls)))


def without_cancellation(
    found: Array,
    a: Array,
    b: Array,
    eligible: Array,
    arithmetic: Arithmetic,
    enclose_at: Callable[[Array, Array], Array],
    probe: Callable[[Array, Array, Arithmetic], Array],
) -> Array:
    """Rows that hold only rounding, as far out on 1 − tanh w, take their size from precise values.

    A panel qualifies if its enclosure is hardly wider than that of a point, so no peak lies in it.
    """
    straddles = (found[:, LO] < 0) & (found[:, HI] > 0) & (abs(found[:, MOST]) < 700)
    if not (index := np.flatnonzero(eligible & straddles)).size:
        return found
    at_ends = enclose_at(np.tile(index, 2), np.r_[a[index], b[index]]).reshape(2, -1, 8)
    flat = (at_ends[..., LEAST] == -np.inf).all(axis=0) & (found[index, MOST] < at_ends[..., MOST].max(axis=0) + 1)
    if (index := index[flat]).size:
        with (fine := finer(arithmetic)).working():
            points = np.column_stack([a, np.maximum(a, np.floor(np.sqrt(a * b))), b])[index]
            most = np.fmin(log_sizes(probe(index, points, fine)).max(axis=1) + 2, found[index, MOST])
        found[index] = rows(
            most=most, mid=np.exp(most - 2), radius=0.0, farthest=np.where((b < 16 * a)[index], most, np.inf)
        )
    return found


def beyond_horizon(
    probe: Callable[[Array, Arithmetic], Array], outer: Array, closed: bool, arithmetic: Arithmetic
) -> Estimate:
    """∫ f beyond the horizon or within its inverse, for f a power of w there. A drifting exponent is the error."""
    w = HORIZON ** (np.where(outer, 1, -1)[:, None] * np.array([0.5, 0.75, 1]))
    with (fine := finer(arithmetic, closed)).working():
        weights = probe(w, fine) * BALLS.exactly(w)
        rates = BALLS.log(weights[:, :-1] / weights[:, 1:]) / BALLS.log(BALLS.exactly(HORIZON**0.25))
        remainder = weights[:, -1] / rates[:, -1]
        error = BALLS.log_abs(10 * remainder * (rates[:, 0] / rates[:, 1] - 1))
        decays = (BALLS.floats(rates) > _SLOWEST_DECAY).all(axis=1) & (error < np.inf)
        # With no steady exponent it must have died away, and its last value stands for the rest.
        sizes = log_sizes(weights)
        faded = ~decays & (sizes[:, -1] < np.minimum(sizes[:, 0] - arithmetic.depth, -2 * arithmetic.depth))
        faded |= ~decays & (sizes.max(axis=1) < -700)
        error = np.where(decays, error, np.where(faded, sizes[:, -1] + 5, math.inf))
        found = BALLS.widened(BALLS.estimate(np.where(decays, remainder, BALLS.exactly(0))), error)
        if arithmetic.digits:
            return found
        value, size = BALLS.as_floats(found)
        return Estimate(np.where(np.isfinite(size), value, 0), np.where(np.isfinite(size), size, np.inf))
