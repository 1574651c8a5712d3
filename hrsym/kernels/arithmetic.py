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
import scipy.special

from hrsym.kernels.decimals import as_typed
from hrsym.kernels.types import Array, Expr


class Estimate(NamedTuple):
    """A sum, and the sum of its terms' sizes. Their ratio tells how many digits cancelled. Read |size|."""

    value: Array
    size: Array


def to_mpf(ball: Any) -> Any:
    mantissa, exponent = ball.mid().man_exp()
    return mpmath.mpf((int(mantissa), int(exponent)))


def _erfc(y: Any) -> Any:
    """Arb's erfc, which is many times faster than mpmath's and bounds its own error."""
    ball = flint.arb(y).erfc()
    return to_mpf(ball) if ball.rel_accuracy_bits() > mpmath.mp.prec - 8 else mpmath.erfc(y)


def _exp(y: Any) -> Any:
    """mpmath would run out of memory on the exponent of a Gaussian that has lost all its width."""
    return mpmath.exp(y) if not abs(y) > 1e18 else mpmath.mpf(0) if y < 0 else mpmath.inf


def elementwise(function: Callable[..., Any], arguments: int = 1) -> Callable[..., Array]:
    """An mpmath function on arrays. Like a float it gives NaN, not an error or a complex number, off its domain."""

    def real(*values: Any) -> Any:
        try:
            result = function(*values)
        except (ZeroDivisionError, ValueError):
            return mpmath.nan
        return result if not isinstance(result, mpmath.mpc) else result.real if not result.imag else mpmath.nan

    return np.frompyfunc(real, arguments, 1)


_SHARED = {"where": np.where, "minimum": np.minimum, "maximum": np.maximum, "mod": np.mod}
_PLAIN = ("log", "sqrt", "sin", "cos", "tanh", "cosh", "sinh", "atan", "power")
_FLOAT_FUNCTIONS = SimpleNamespace(
    **_SHARED,
    **{name: getattr(np, name) for name in _PLAIN},
    exp=np.exp,
    erfc=scipy.special.erfc,
    inverse=lambda y: np.divide(1, y),
)
_PRECISE_FUNCTIONS = SimpleNamespace(
    **_SHARED,
    **{name: elementwise(getattr(mpmath, name), 2 if name == "power" else 1) for name in _PLAIN},
    exp=elementwise(_exp),
    erfc=elementwise(_erfc),
    inverse=elementwise(lambda y: mpmath.mpf(1) / y if y else mpmath.inf),
)


@dataclass(frozen=True)
class Arithmetic:
    digits: int | None = None  # the working digits, or None for float64
    thorough: bool = True  # whether a closed form that has cancelled is done again by a slower route
    compiled: bool = True  # whether large arrays go through numba
    noise: float = 500.0  # the error allowed to a quadrature, in units of eps

    def has_cancelled(self, estimate: Estimate) -> Array:
        slack = 1e4 if self.digits else 200
        return ~(abs(estimate.size) <= abs(estimate.value) * slack + self.tiny) | ~self.finite(estimate.size)

    @property
    def eps(self) -> Any:
        return mpmath.mpf(10) ** -self.digits if self.digits else 2.0**-52

    @property
    def depth(self) -> float:
        """A term below exp(−depth) of its sum is left out."""
        return (self.digits - 4 if self.digits else 14.5) * math.log(10)

    @property
    def tiny(self) -> Any:
        """Below this a float has lost digits to underflow."""
        return 0 if self.digits else 1e-300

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
            before = flint.ctx.prec
            with mpmath.workdps(self.digits):
                flint.ctx.prec = mpmath.mp.prec + 16
                try:
                    yield
                finally:
                    flint.ctx.prec = before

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


@lru_cache(maxsize=1 << 16)
def _number(value: Expr, digits: int | None) -> Any:
    if not digits:
        return np.float64(value.evalf(20))
    with mpmath.workdps(digits):
        if value.is_Rational:
            return mpmath.mp.make_mpf(mpmath.libmp.from_rational(int(value.p), int(value.q), mpmath.mp.prec, "n"))
        return mpmath.mpf(float(value)) if value.is_infinite else mpmath.mpf(value.evalf(digits + 5, maxn=10 * digits))


FLOAT = Arithmetic()
ABSOLUTE = Arithmetic(thorough=False, noise=1e6)  # for results that are held against their largest value, not their own
