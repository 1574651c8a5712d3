"""What enclosures cannot tell, read from a few values at high precision. None of it is a proof."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from flint import arb

from hrsym.kernels.arithmetic import FLOAT_DIGITS, LOG_UNDERFLOW, Arithmetic, Estimate, arb_bits
from hrsym.kernels.balls import FLOAT_BALL_BITS, each
from hrsym.kernels.circuit import Call
from hrsym.kernels.intervals import COLUMNS, HI, LEAST, LO, MID, MOST, RADIUS, rows
from hrsym.kernels.numbers import BALLS
from hrsym.kernels.panels import HORIZON
from hrsym.kernels.special import in_arb, on_balls
from hrsym.kernels.types import Array

_DIGITS_AT_HORIZON = 700  # terms of the order of its square may cancel, and leave a power of its inverse
_SLOWEST_DECAY = 1e-9  # of w·f, as an exponent
_SPARE_DIGITS = 10  # in their place, if each value takes a quadrature
_LOG_MARGIN, _LOG_FADED_MARGIN = 2, 5  # e-folds above the samples: on a panel, and for a tail that has died away
_DRIFT_MARGIN = 10  # times the drift of the exponent
_WIDEST_ANALYTIC = 16  # the ratio of a panel's ends up to which its samples stand for its disc too
_LARGEST_ORDER = 1e4  # beyond it a special function can take minutes


def finer(arithmetic: Arithmetic, closed: bool = True) -> Arithmetic:
    more = _DIGITS_AT_HORIZON if closed else _SPARE_DIGITS
    return Arithmetic((arithmetic.digits or FLOAT_DIGITS) + more, thorough=False)


def log_upper_bounds(balls: Array) -> Array:
    return np.logaddexp(BALLS.log_abs(balls), BALLS.log_error(BALLS.estimate(balls)))


def without_cancellation(
    f: Array,
    a: Array,
    b: Array,
    eligible: Array,
    arithmetic: Arithmetic,
    enclose_at: Callable[[Array, Array], Array],
    probe: Callable[[Array, Array, Arithmetic], Array],
) -> Array:
    """Rows that hold only rounding, as far out on 1 − tanh w, take their magnitude from precise values.

    A panel qualifies if its enclosure is hardly wider than that of a point, so no peak lies in it.
    """
    straddles = (f[:, LO] < 0) & (f[:, HI] > 0) & (abs(f[:, MOST]) < -LOG_UNDERFLOW)
    if not (index := np.flatnonzero(eligible & straddles)).size:
        return f
    at_ends = enclose_at(np.tile(index, 2), np.r_[a[index], b[index]]).reshape(2, -1, COLUMNS)
    flat = (at_ends[..., LEAST] == -np.inf).all(axis=0) & (f[index, MOST] < at_ends[..., MOST].max(axis=0) + 1)
    if (index := index[flat]).size:
        with (fine := finer(arithmetic)).working():
            points = np.column_stack([a, np.maximum(a, np.floor(np.sqrt(a * b))), b])[index]
            most = np.fmin(log_upper_bounds(probe(index, points, fine)).max(axis=1) + _LOG_MARGIN, f[index, MOST])
        f[index] = rows(
            most=most,
            mid=np.exp(most - _LOG_MARGIN),
            radius=0.0,
            farthest=np.where((b < _WIDEST_ANALYTIC * a)[index], most, np.inf),
        )
    return f


def beyond_horizon(
    probe: Callable[[Array, Arithmetic], Array], outer: Array, closed: bool, arithmetic: Arithmetic
) -> Estimate:
    """∫ f beyond the horizon or within its inverse, for f a power of w there. A drifting exponent is the error.

    If w·f falls like exp(−p·|log w|), what is left beyond w is w·f / p. Three values give p twice.
    """
    w = HORIZON ** (np.where(outer, 1, -1)[:, None] * np.array([0.5, 0.75, 1]))
    with (fine := finer(arithmetic, closed)).working():
        weights = probe(w, fine) * BALLS.exactly(w)
        rates = BALLS.log(weights[:, :-1] / weights[:, 1:]) / BALLS.log(BALLS.exactly(HORIZON**0.25))
        remainder = weights[:, -1] / rates[:, -1]
        error = BALLS.log_abs(_DRIFT_MARGIN * remainder * (rates[:, 0] / rates[:, 1] - 1))
        decays = (BALLS.floats(rates) > _SLOWEST_DECAY).all(axis=1) & (error < np.inf)
        # With no steady exponent it must have died away, and its last value stands for the rest.
        log_heights = log_upper_bounds(weights)
        faded = ~decays & (log_heights[:, -1] < np.minimum(log_heights[:, 0] - arithmetic.depth, -2 * arithmetic.depth))
        faded |= ~decays & (log_heights.max(axis=1) < LOG_UNDERFLOW)
        error = np.where(decays, error, np.where(faded, log_heights[:, -1] + _LOG_FADED_MARGIN, math.inf))
        estimate = BALLS.widened(BALLS.estimate(np.where(decays, remainder, BALLS.exactly(0))), error)
        if arithmetic.digits:
            return estimate
        value, error_scale = BALLS.as_floats(estimate)
        is_bounded = np.isfinite(error_scale)
        return Estimate(np.where(is_bounded, value, 0), np.where(is_bounded, error_scale, np.inf))


def sampled_special(call: Call, arguments: list[Array]) -> Array:
    """The rows of a special function, judged by its values at its arguments' ends and centres."""
    boxes = np.broadcast_arrays(*arguments)
    points = [
        np.rint(box[:, [LO, MID, HI]]) if whole else box[:, [LO, MID, HI]] for box, whole in zip(boxes, call.whole)
    ]
    # Beyond a limit the value there stands for all, which serves a tail that has died away.
    limits = [_LARGEST_ORDER] * (len(points) - 1) + [np.inf if in_arb(call) else _LARGEST_ORDER]
    clipped = np.any([(abs(point) > limit).any(axis=1) for point, limit in zip(points, limits)], axis=0)
    points = [point.clip(-limit, limit) for point, limit in zip(points, limits)]

    def value_at(*point: float) -> Any:
        ball = on_balls(call, point, abs(point[-1]) > _LARGEST_ORDER)
        return ball.real.mid() if ball.is_finite() and ball.imag.contains(0) else arb("nan")

    with arb_bits(FLOAT_BALL_BITS):
        balls = each(value_at, *points)
        values, logs = BALLS.floats(balls), BALLS.log_abs(balls)
    centre, (log_lo, log_mid, log_hi) = values[:, 1], logs.T
    modest = np.all([box[:, RADIUS] <= np.maximum(2, abs(box[:, MID]) / 2) for box in boxes], axis=0) & ~clipped
    steady = (log_lo - log_mid) * (log_mid - log_hi) >= 0
    one_sign = (values >= 0).all(axis=1) | (values <= 0).all(axis=1)
    spread, known = np.ptp(values, axis=1), modest | steady
    lo, hi = values.min(axis=1) - spread, values.max(axis=1) + spread
    lo = np.where(one_sign & (centre > 0), np.maximum(lo, 0), lo)
    hi = np.where(one_sign & (centre < 0), np.minimum(hi, 0), hi)
    least, most = np.where(one_sign & steady, logs.min(axis=1), -np.inf), logs.max(axis=1) + 1
    # An end that is singular, or just outside the domain, is left to the sampled quadrature.
    top = np.fmax.reduce(logs, axis=1) + 1
    radius = 2 * (np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1))
    nearest, farthest = np.where(modest, least - 1, -np.inf), np.where(modest, top, np.inf)
    lo, hi, least, most = (np.where(known, column, np.nan) for column in (lo, hi, least, most))
    return rows(lo, hi, least, most, centre, radius, nearest, farthest)
