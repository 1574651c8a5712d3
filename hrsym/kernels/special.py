"""Special functions: by SciPy in float64 where it is reliable, by Arb where it has them, and else by SymPy."""

from collections.abc import Callable
from functools import partial
from typing import Any

import flint
import mpmath
import numpy as np
import scipy.special as sc
import sympy as sp
from flint import acb, arb

from hrsym.kernels.arithmetic import EPS, UNDERFLOW, arb_bits, to_mpf
from hrsym.kernels.circuit import Call
from hrsym.kernels.types import Array, Expr

_SCIPY: dict[str, Callable[..., Array]] = {
    "gamma": sc.gamma, "erfi": sc.erfi, "erfinv": sc.erfinv, "Ei": sc.expi, "asin": np.arcsin, "acos": np.arccos,
    "asinh": np.arcsinh, "acosh": np.arccosh, "atan2": np.arctan2, "besselj": sc.jv, "bessely": sc.yv,
    "besseli": sc.iv, "besselk": sc.kv, "elliptic_k": sc.ellipk, "Si": lambda y: sc.sici(y)[0],
    "airyai": lambda y: sc.airy(y)[0], "airybi": lambda y: sc.airy(y)[2],
    "binomial": lambda n, k: np.where((n >= k) & (k >= 0), sc.binom(n, k), np.nan),
}  # fmt: skip
_SCIPY_ERROR = 500.0  # in eps: its Bessel functions and binomials reach a few hundred
_I0_I1_ERROR = 10  # in eps, of SciPy's routines for these two orders
_SPARE_BITS = 20  # that a function of Arb's may lose before it is done again
_LONGEST_PRODUCT = 50  # factors, of a binomial that could also be three gamma functions
_NUDGE = 2.0**10  # errors are magnified by this, so that their effect shows above rounding
_MOST_BITS = 4000  # beyond them, any finite value is taken


def _binomial(n: Any, k: Any) -> Any:
    if k.real.is_integer() and k.imag.is_zero():
        if k.real < 0:
            return acb(0)
        if k.real < _LONGEST_PRODUCT or not n.real > k.real:
            return (n - k + 1).rising(k) * (k + 1).rgamma()
    return (n + 1).gamma() * (k + 1).rgamma() * (n - k + 1).rgamma()


_SAME_IN_ARB = {
    name: name.lower()
    for name in ["gamma", "erfi", "Ei", "Si", "Ci", "Shi", "Chi", "asin", "acos", "asinh", "acosh", "elliptic_k"]
}
_SAME_IN_ARB |= {"loggamma": "lgamma", "airyai": "airy_ai", "airybi": "airy_bi", "conjugate": "conjugate", "arg": "arg"}
_SAME_IN_ARB |= {"fresnels": "fresnel_s", "fresnelc": "fresnel_c", "zeta": "zeta", "RisingFactorial": "rising"}
_ARGUMENT_LAST = {f"bessel{kind}": f"bessel_{kind}" for kind in "jyik"}
_ARGUMENT_LAST |= {"lowergamma": "gamma_lower", "uppergamma": "gamma_upper", "expint": "expint", "polylog": "polylog"}
_ARGUMENT_LAST |= {"polygamma": "polygamma", "hermite": "hermite_h", "legendre": "legendre_p", "laguerre": "laguerre_l"}
_ARGUMENT_LAST |= {"chebyshevt": "chebyshev_t", "chebyshevu": "chebyshev_u"}
_OTHERS: dict[tuple[str, int], Callable[..., Any]] = {
    ("re", 1): lambda y: acb(y.real),
    ("im", 1): lambda y: acb(y.imag),
    ("binomial", 2): _binomial,
    ("erfinv", 1): lambda y: y.real.erfinv() if y.imag.is_zero() else "nan",
    ("erfcinv", 1): lambda y: y.real.erfcinv() if y.imag.is_zero() else "nan",
    ("harmonic", 1): lambda n: (n + 1).digamma() + arb.const_euler(),
    ("harmonic", 2): lambda n, power: power.zeta() - power.zeta(n + 1),
    ("LambertW", 1): acb.lambertw,
    ("elliptic_e", 1): acb.elliptic_e,
    ("atan2", 2): lambda y, x: acb(arb.atan2(y.real, x.real)),
}


def _bessel_in_floats(b: int, _: Any, argument: tuple[Array, Array]) -> tuple[Array, Array]:
    """₀F₁(; b; y) for y ≥ 0, whose logarithm has a slope below 1/√y and 1/b."""
    y, error = argument
    root = np.sqrt(y)
    if b <= 2:
        value = sc.i0(2 * root) if b == 1 else np.where(y > 1e-20, sc.i1(2 * root) / root, 1 + y)
    else:
        value = sc.hyp0f1(b, y) + 0 * root
    return value, value * ((_I0_I1_ERROR if b <= 2 else _SCIPY_ERROR) + 3 * root + error / np.maximum(root, b))


def in_floats(call: Call) -> Callable[..., tuple[Array, Array]]:
    """A function of (value, error) pairs that gives such a pair. NaN leaves the work to the balls."""
    function = _SCIPY.get(call.name)
    if call.bessel:
        return partial(_bessel_in_floats, call.bessel)

    def evaluate(*arguments: tuple[Array, Array]) -> tuple[Array, Array]:
        if function is None:
            return np.float64(np.nan), np.float64(np.nan)
        values = [value for value, _ in arguments]
        result = function(*values)
        error = np.where(abs(result) > UNDERFLOW, _SCIPY_ERROR * abs(result), np.nan)  # SciPy gives up before underflow
        for k, (value, argument_error) in enumerate(arguments):
            if np.any(argument_error):
                moved = function(*values[:k], value + argument_error * (_NUDGE * EPS), *values[k + 1 :])
                error = error + abs(moved - result) * (4 / EPS / _NUDGE)
        return result, error

    return evaluate


def in_arb(call: Call) -> Callable[..., Any] | None:
    """The function on complex balls, if Arb has it."""
    if call.name in _SAME_IN_ARB:
        return getattr(acb, _SAME_IN_ARB[call.name])  # type: ignore[no-any-return]
    if call.name in _ARGUMENT_LAST:
        return lambda order, y: getattr(y, _ARGUMENT_LAST[call.name])(order)
    if call.name == "hyper":
        upper = len(call.template.args[0])
        return lambda *values: values[-1].hypgeom(list(values[:upper]), list(values[upper:-1]))
    return _OTHERS.get((call.name, len(call.slots)))


def on_balls(call: Call, arguments: tuple[Any, ...], proving: bool) -> Any:
    """The value as a complex ball. Arb's is proved. If it has none, or a poor one, the error is an estimate."""
    balls, function = [acb(argument) for argument in arguments], in_arb(call)
    if not all(ball.is_finite() for ball in balls):
        return acb("nan")
    value = acb(function(*balls)) if function else acb("nan")
    if (
        proving
        or value.rel_accuracy_bits() > min(ball.rel_accuracy_bits() for ball in [*balls, acb.pi()]) - _SPARE_BITS
    ):
        return value
    value = _at_point(call, [ball.mid() for ball in balls])
    for k, ball in enumerate(balls):
        if not ball.is_exact():
            moved = [(other + other.rad() * (j == k)).mid() for j, other in enumerate(balls)]
            value += arb(0, 1) * (2 * abs(_at_point(call, moved) - value))
    return value


def _at_point(call: Call, point: list[Any]) -> Any:
    """Arb's series cancel, which more bits mend."""
    function, bits = in_arb(call), flint.ctx.prec
    for working in (2 * bits, 4 * bits + 500, 8 * bits + _MOST_BITS) if function else ():
        with arb_bits(working):
            value = acb(function(*point))  # type: ignore[misc]
        if value.rel_accuracy_bits() >= bits or (value.is_finite() and working > _MOST_BITS):
            return value
    return _by_sympy(call, point)


def _by_sympy(call: Call, point: list[Any]) -> Any:
    digits = flint.ctx.dps + 5

    def number(part: Any) -> Expr:
        return sp.Integer(int(part.unique_fmpz())) if part.is_integer() else sp.Float(to_mpf(part), digits)

    try:
        with mpmath.workdps(digits):
            filled = call.template.xreplace(
                {s: number(p.real) + sp.I * number(p.imag) for s, p in zip(call.slots, point)}
            )
        parts = filled.evalf(digits).as_real_imag()
    except (ArithmeticError, ValueError, TypeError, NotImplementedError, mpmath.libmp.NoConvergence):
        return acb("nan")
    if not all(part.is_Number and part.is_finite for part in parts):
        return acb("nan")
    return acb(*(arb(str(part)) for part in parts)) * arb(1, f"1e{4 - digits}")
