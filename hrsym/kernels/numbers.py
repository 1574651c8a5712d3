"""What integrals and sums compute with: floats beside their error bounds, or Arb balls, which carry their own.

Magnitudes and errors are passed about as natural logarithms in float64, so that they neither overflow nor underflow.
"""

import math
from functools import cache
from typing import Any

import flint
import mpmath
import numpy as np
from flint import arb

from hrsym.kernels.arithmetic import EPS, FLOAT_DIGITS, HUGE, TINY, Arithmetic, Estimate, arb_bits, to_mpf
from hrsym.kernels.balls import NAN, each
from hrsym.kernels.types import Array

_PLAIN_BITS = 11  # the accuracy promise leaves room for these
_LOG_MARGIN = 0.01  # added to the log of an error, for its own rounding
_SHORT_BY = 16  # bits: a mantissa that leaves so many unused was not rounded
_SHORT_FLOAT_BITS = 36  # the same, as the length of a float's mantissa
_LEAST_NORMAL = 2.3e-308  # just above it: eps times this bounds the rounding of a subnormal float


class Floats:
    """The operations that `Balls` has too, so that one algorithm serves both."""

    def exactly(self, floats: Array) -> Array:
        return np.asarray(floats, float)

    def floats(self, values: Array) -> Array:
        return np.asarray(values, float)

    def exp(self, values: Array) -> Array:
        return np.exp(values)

    def log(self, values: Array) -> Array:
        return np.log(values)

    def log_abs(self, values: Array) -> Array:
        return np.log(abs(values))

    def log_error(self, estimate: Estimate) -> Array:
        return np.where(
            np.isfinite(estimate.value + estimate.error_scale),
            np.log(abs(estimate.error_scale)) + math.log(EPS),
            np.inf,
        )

    def widened(self, estimate: Estimate, log_error: Array) -> Estimate:
        return Estimate(estimate.value, abs(estimate.error_scale) + np.exp(log_error - math.log(EPS)))

    def weighted(self, estimate: Estimate, weights: Array) -> Estimate:
        return Estimate(estimate.value * weights, (abs(estimate.error_scale) + abs(estimate.value)) * abs(weights))

    def zeros(self, shape: Any) -> Estimate:
        return Estimate(self.exactly(np.zeros(shape)), np.zeros(shape))

    def blank(self, shape: Any) -> Estimate:
        return Estimate(np.empty(shape), np.empty(shape))

    def centres(self, values: Array) -> Array:
        """Numbers that can be ordered."""
        return values

    def as_balls(self, values: Array) -> Array:
        """The numbers, taken as exact."""
        return BALLS.exactly(values)

    def estimate_in(self, estimate: Estimate, arithmetic: Arithmetic) -> Estimate:
        return estimate

    def totals(self, estimate: Estimate, owner: Array, count: int) -> Estimate:
        """The sum for each owner. It is pairwise, so that many terms round no worse than a few."""
        total = self.zeros(count)
        if len(owner):
            order = np.argsort(owner, kind="stable")
            owners, firsts = np.unique(owner[order], return_index=True)
            total.value[owners] = np.add.reduceat(estimate.value[order], firsts)
            total.error_scale[owners] = np.add.reduceat(abs(estimate.error_scale[order]), firsts)
        return total

    def taken_in(self, values: Array) -> Array:
        """From the arithmetic's own numbers."""
        return values

    def given_out(self, estimate: Estimate, arithmetic: Arithmetic) -> Estimate:
        return estimate


def _log_abs(ball: Any) -> float:
    magnitude = abs(float(ball))
    if TINY < magnitude < HUGE:
        return math.log(magnitude)
    return -math.inf if ball.mid().is_zero() else float(abs(ball.mid()).log())


def _log_radius(ball: Any) -> float:
    return _log_abs(ball.rad()) if ball.is_finite() else math.inf


def _widened(ball: Any, log_error: float) -> Any:
    if log_error == -math.inf:
        return ball
    return ball + arb(0, arb(log_error + _LOG_MARGIN).exp().abs_upper()) if log_error < math.inf else NAN


def _from_mpf(value: Any) -> Any:
    """A number whose mantissa is short was not rounded."""
    value = value if isinstance(value, mpmath.mpf) else mpmath.mpmathify(value)
    _, mantissa, _, bits = value._mpf_
    if not mantissa:  # zero, infinite or NaN
        return arb(float(value))
    ball = arb(value)
    return ball if bits < mpmath.mp.prec - _SHORT_BY else ball * arb(1, (1, -mpmath.mp.prec))


def _to_mpf_or_infinity(ball: Any) -> Any:
    """Unlike `to_mpf`, it keeps an exact infinity, and gives NaN for a ball of infinite radius."""
    return to_mpf(ball) if ball.is_finite() else mpmath.mpf(float(ball) if ball.is_exact() else "nan")


class Balls(Floats):
    """An estimate's error scale stays zero."""

    def exactly(self, floats: Array) -> Array:
        return np.asarray(each(arb, np.asarray(floats, float)), object)

    def around(self, floats: Array) -> Array:
        """Balls that hold whatever was rounded to these floats. A short mantissa was not rounded."""
        floats = np.asarray(floats, float)
        short = (np.frexp(floats)[0] * 2.0**_SHORT_FLOAT_BITS % 1 == 0) | np.isinf(floats)
        return np.asarray(each(arb, floats, np.where(short, 0.0, np.nan_to_num(abs(floats)) * (EPS / 2))), object)

    def floats(self, values: Array) -> Array:
        return np.asarray(values, object).astype(float)

    def exp(self, values: Array) -> Array:
        return each(arb.exp, values)

    def log(self, values: Array) -> Array:
        return each(arb.log, values)

    def log_abs(self, values: Array) -> Array:
        return np.asarray(each(_log_abs, values), float)

    def log_error(self, estimate: Estimate) -> Array:
        return np.asarray(each(_log_radius, estimate.value), float)

    def widened(self, estimate: Estimate, log_error: Array) -> Estimate:
        return Estimate(np.asarray(each(_widened, estimate.value, log_error), object), estimate.error_scale)

    def weighted(self, estimate: Estimate, weights: Array) -> Estimate:
        return self.estimate(estimate.value * weights)

    def blank(self, shape: Any) -> Estimate:
        return Estimate(np.empty(shape, object), np.zeros(shape))

    def centres(self, values: Array) -> Array:
        return np.asarray(each(arb.mid, values), object)

    def as_balls(self, values: Array) -> Array:
        return self.centres(values)

    def estimate_in(self, estimate: Estimate, arithmetic: Arithmetic) -> Estimate:
        errors = self.log_abs(self.taken_in(estimate.error_scale)) - (arithmetic.digits or 0) * math.log(10)
        return self.widened(self.estimate(self.taken_in(estimate.value)), errors)

    def estimate(self, balls: Array) -> Estimate:
        return Estimate(np.asarray(balls, object), np.zeros(np.shape(balls)))

    def taken_in(self, values: Array) -> Array:
        return np.asarray(each(_from_mpf, values), object)

    def given_out(self, estimate: Estimate, arithmetic: Arithmetic) -> Estimate:
        """The error scale is the value itself, unless more than a few bits were lost."""
        value, per_eps = np.asarray(each(_to_mpf_or_infinity, estimate.value), object), arb(10) ** arithmetic.digits
        lost = np.asarray(each(arb.rel_accuracy_bits, estimate.value), float) < mpmath.mp.prec - _PLAIN_BITS
        if estimate.error_scale is None or not lost.any():
            return Estimate(value, value)
        error_scale = np.array(value)
        error_scale[lost] = each(
            lambda ball: _to_mpf_or_infinity(ball.rad() * per_eps + abs(ball.mid())), np.asarray(estimate.value)[lost]
        )
        return Estimate(value, error_scale)

    def as_floats(self, estimate: Estimate) -> Estimate:
        value = self.floats(estimate.value)
        return FLOATS.widened(Estimate(value, abs(value) + _LEAST_NORMAL), self.log_error(estimate))


FLOATS, BALLS = Floats(), Balls()


def numbers_of(arithmetic: Arithmetic) -> Floats:
    return BALLS if arithmetic.digits else FLOATS


def has_cancelled(estimate: Estimate, arithmetic: Arithmetic, share: float = 1) -> Array:
    """Whether the error is far above the rounding of `share` times the value."""
    if not arithmetic.digits:
        allowed = abs(estimate.value) * (arithmetic.slack * share) + arithmetic.tiny
        return ~(abs(estimate.error_scale) <= allowed) | np.isinf(estimate.value)
    allowed = BALLS.log_abs(estimate.value) + math.log(arithmetic.slack * share) - arithmetic.digits * math.log(10)
    return ~(BALLS.log_error(estimate) <= allowed)


def log_sums(logs: Array, owner: Array, count: int) -> Array:
    """log Σ exp, for each owner."""
    top = np.full(count, -np.inf)
    np.maximum.at(top, owner, logs)
    finite = np.where(np.isfinite(top), top, 0.0)
    return np.where(np.isfinite(top), finite + np.log(np.bincount(owner, np.exp(logs - finite[owner]), count)), top)


def bits_for_rules(digits: int | None) -> int:
    """The precision in which nodes and weights are made, with room to spare."""
    return 4 * (digits or FLOAT_DIGITS) + 32


@cache
def gauss_rule(count: int, digits: int | None) -> tuple[Array, Array]:
    """Gauss–Legendre nodes and weights on [0, 1], as floats or as balls."""
    with arb_bits(bits_for_rules(digits)):
        roots = [arb.legendre_p_root(count, count - 1 - k, weight=True) for k in range(count)]
        return _rule([((1 + y) / 2, weight / 2) for y, weight in roots], digits)


@cache
def lobatto_rule(count: int, digits: int | None) -> tuple[Array, Array]:
    """The same for Gauss–Lobatto, whose nodes include the ends."""
    degree, pairs = count - 1, []
    inner = np.polynomial.legendre.Legendre.basis(degree).deriv().roots().real
    with arb_bits(bits_for_rules(digits)):
        for y in map(arb, [-1.0, *inner, 1.0]):
            for _ in range(flint.ctx.prec.bit_length()):  # Newton's method on (1 − y²) P′
                top = y.legendre_p(degree)
                y = (y - (y * top - y.legendre_p(degree - 1)) / (count * top)).mid()
            pairs.append(((1 + y) / 2, (1 / (degree * count * y.legendre_p(degree) ** 2)).mid()))
        return _rule(pairs, digits)


def _rule(pairs: list[tuple[Any, Any]], digits: int | None) -> tuple[Array, Array]:
    nodes, weights = np.array(pairs, object).T
    return (nodes, weights) if digits else (nodes.astype(float), weights.astype(float))
