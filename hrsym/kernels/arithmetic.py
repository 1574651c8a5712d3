"""The two arithmetics, float64 and mpmath, behind one interface on NumPy arrays."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from types import SimpleNamespace
from typing import Any, NamedTuple

import flint
import mpmath
import numpy as np

from hrsym.kernels.decimals import as_typed
from hrsym.kernels.types import Array, Expr
from hrsym.machine.turns import exclusive

EPS = 2.0**-52  # the spacing of float64 at 1
FLOAT_DIGITS = 16  # that float64 holds
UNDERFLOW = 1e-280  # below this a float may have lost digits to underflow
TINY, HUGE = 1e-300, 1e300  # magnitudes just inside the range of the normal floats
LOG_UNDERFLOW = -700.0  # the log of a value that floats may lose altogether
LOG_DEEP = -600.0  # the log of a bound that tells only that a primitive has underflowed
MOST_CANCELLED_DIGITS = 400  # an exact number whose terms cancel to more places is taken for zero
_EVALF_DIGITS = 20  # of an exact number, before it is rounded to a float
_SPARE_DIGITS = 5  # the same, beyond the working digits
_SPARE_ARB_BITS = 16  # beyond mpmath's precision
_LARGEST_EXPONENT = 1e18  # beyond it, exp gives zero or infinity
_FLOAT_SLACK, _PRECISE_SLACK = 2e3, 1e4  # eps
_FLOAT_SUM_DIGITS, _UNSUMMED_DIGITS = 14.5, 4  # to which a sum is taken: in floats, and short of the working digits


class Estimate(NamedTuple):
    """A value whose error is below |error_scale|·eps. For a plain sum, the scale is Σ |terms|."""

    value: Array
    error_scale: Array

    def at(self, index: Array) -> "Estimate":
        return Estimate(self.value[index], self.error_scale[index])

    def reshaped(self, shape: tuple[int, ...]) -> "Estimate":
        return Estimate(self.value.reshape(shape), self.error_scale.reshape(shape))

    def broadcast(self, shape: int | tuple[int, ...]) -> "Estimate":
        return Estimate(np.broadcast_to(self.value, shape), np.broadcast_to(self.error_scale, shape))


@contextmanager
def arb_bits(bits: int) -> Iterator[None]:
    with exclusive():
        before, flint.ctx.prec = flint.ctx.prec, bits
        try:
            yield
        finally:
            flint.ctx.prec = before


def to_mpf(ball: Any) -> Any:
    """The ball's centre, rounded to mpmath's precision. NaN if that is not finite."""
    if not ball.mid().is_finite():
        return mpmath.nan
    mantissa, exponent = ball.mid().man_exp()
    return mpmath.mp.make_mpf(mpmath.libmp.from_man_exp(int(mantissa), int(exponent), mpmath.mp.prec, "n"))


def _exp(y: Any) -> Any:
    """mpmath would run out of memory on the exponent of a Gaussian that has lost all its width."""
    return mpmath.exp(y) if not abs(y) > _LARGEST_EXPONENT else mpmath.mpf(0) if y < 0 else mpmath.inf


def _elementwise(function: Callable[..., Any]) -> Callable[..., Array]:
    """An mpmath function on arrays. Like a float it gives NaN, not an error or a complex number, off its domain."""

    def real(*values: Any) -> Any:
        try:
            result = function(*values)
        except (ZeroDivisionError, ValueError):
            return mpmath.nan
        return result if not isinstance(result, mpmath.mpc) else result.real if not result.imag else mpmath.nan

    return np.frompyfunc(real, 1, 1)


_FLOAT_FUNCTIONS = SimpleNamespace(
    exp=np.exp, log=np.log, sqrt=np.sqrt, sin=np.sin, cos=np.cos, inverse=lambda y: np.divide(1, y)
)
_PRECISE_FUNCTIONS = SimpleNamespace(
    exp=_elementwise(_exp),
    log=_elementwise(mpmath.log),
    sqrt=_elementwise(mpmath.sqrt),
    sin=_elementwise(mpmath.sin),
    cos=_elementwise(mpmath.cos),
    inverse=_elementwise(lambda y: mpmath.mpf(1) / y if y else mpmath.inf),
)


@dataclass(frozen=True)
class Arithmetic:
    digits: int | None = None  # the working digits, or None for float64
    thorough: bool = True  # whether a closed form that has cancelled is done again by a slower route
    compiled: bool = True  # whether large arrays go through numba
    noise: float = 500.0  # the error allowed to a sampled quadrature, in units of eps
    bounding: bool = True  # whether a plain float formula computes its error bound
    tabulating: bool = True  # whether a costly part that is asked for many values may be interpolated
    cautious: bool = False  # whether a comparison that the precision cannot decide takes both sides, or is a tie
    proving: bool = False  # whether every step must be proved, so that a ball holds the true value

    @property
    def slack(self) -> float:
        """An error above this many eps of a value shows that its terms have cancelled."""
        return _PRECISE_SLACK if self.digits else _FLOAT_SLACK

    @property
    def eps(self) -> Any:
        return mpmath.mpf(10) ** -self.digits if self.digits else EPS

    @property
    def depth(self) -> float:
        """A term below exp(−depth) of its sum is left out."""
        return (self.digits - _UNSUMMED_DIGITS if self.digits else _FLOAT_SUM_DIGITS) * math.log(10)

    @property
    def tiny(self) -> Any:
        """Below this a float has lost digits to underflow."""
        return 0 if self.digits else UNDERFLOW

    @property
    def fn(self) -> SimpleNamespace:
        return _PRECISE_FUNCTIONS if self.digits else _FLOAT_FUNCTIONS

    @contextmanager
    def working(self) -> Iterator[None]:
        """Set the precision of mpmath and Arb, which is global, and give the caller's back afterwards."""
        with np.errstate(all="ignore"):
            if not self.digits:
                yield
                return
            with exclusive(), mpmath.workdps(self.digits), arb_bits(mpmath.mp.prec + _SPARE_ARB_BITS):
                yield

    def number(self, value: Expr) -> Any:
        return _number(value, self.digits)

    def array(self, values: Any) -> Array:
        """Numbers as they are, or exact values rounded to this arithmetic."""
        if not self.digits:
            return np.asarray(values, float)
        given = np.asarray(values, object)
        converted = [self.number(value) if hasattr(value, "evalf") else mpmath.mpf(value) for value in given.flat]
        return np.array(converted, object).reshape(given.shape)

    def typed(self, values: Array) -> Array:
        """The user's numbers: a float means its decimal."""
        if not self.digits:
            return np.asarray(values, float)
        return self.array(np.frompyfunc(as_typed, 1, 1)(values))

    def zeros(self, shape: Any) -> Array:
        return np.full(shape, mpmath.mpf(0), object) if self.digits else np.zeros(shape)

    def finite(self, values: Array) -> Array:
        return np.asarray(np.frompyfunc(mpmath.isfinite, 1, 1)(values), bool) if self.digits else np.isfinite(values)


def _vanishes(value: Expr) -> bool:
    """Whether its terms cancel entirely. SymPy then returns their rounding, with one significant bit."""
    return not value.is_Atom and getattr(value.evalf(_EVALF_DIGITS, maxn=MOST_CANCELLED_DIGITS), "_prec", 2) < 2


@lru_cache(maxsize=1 << 16)
def _number(value: Expr, digits: int | None) -> Any:
    if not digits:
        with exclusive():
            return np.float64(value.evalf(_EVALF_DIGITS, maxn=MOST_CANCELLED_DIGITS) if not _vanishes(value) else 0)
    with exclusive(), mpmath.workdps(digits):
        if value.is_Rational:
            return mpmath.mp.make_mpf(mpmath.libmp.from_rational(int(value.p), int(value.q), mpmath.mp.prec, "n"))
        if _vanishes(value):
            return mpmath.mpf(0)
        if value.is_infinite:
            return mpmath.mpf(float(value))
        return mpmath.mpf(value.evalf(digits + _SPARE_DIGITS, maxn=10 * digits))


FLOAT = Arithmetic()
ABSOLUTE = Arithmetic(thorough=False, noise=1e6)  # for results that are held against their largest value, not their own
QUICK_FLOAT = Arithmetic(thorough=False, noise=1e6, bounding=False)  # for decisions that need no digits
