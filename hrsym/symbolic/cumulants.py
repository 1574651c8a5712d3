"""Moments and cumulants of a generating function in s, by truncated power series in θ = log s."""

from functools import cache, reduce
from typing import Any

import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.parts import Part, outermost
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import rebuilt, stand_in
from hrsym.symbolic.generating import Factor
from hrsym.symbolic.groups import ABOVE, BELOW
from hrsym.symbols import s

minus, stay, plus = sp.symbols("p_- p_0 p_+", nonnegative=True)


def euler_map(place: Any, mean: Any, length: Any) -> Any:
    """X = z + a·κ₁(z), for formulas or numbers."""
    return place + mean * length


def moments(expr: Expr, order: int) -> list[Expr]:
    """The θ-derivatives of expr at s = 1, from the zeroth to the given order."""
    if not expr.has(s):
        return [expr] + [sp.S.Zero] * order
    if expr.is_Add:
        return [sp.Add(*column) for column in zip(*(moments(term, order) for term in expr.args))]
    if isinstance(expr, sp.Integral | sp.Sum) and not sp.Tuple(*expr.limits).has(s):
        terms = moments(expr.function, order)
        return [rebuilt(expr, [term, *expr.limits]) if term != 0 else term for term in terms]
    if isinstance(expr, sp.log):
        return [expr.subs(s, 1), *cumulants(expr.args[0], order)]
    if expr.is_Mul:
        return reduce(_convolve, (moments(factor, order) for factor in expr.args))
    base, exponent = expr.as_base_exp()
    if base == s and not exponent.has(s):
        return [exponent**k for k in range(order + 1)]
    if expr.is_Pow and exponent.is_Integer and exponent > 0 and base.subs(s, 1) == 0:
        return reduce(_convolve, [moments(base, order)] * int(exponent))
    if expr.is_Pow or isinstance(expr, sp.exp):
        return [expr.subs(s, 1) * moment for moment in from_cumulants(cumulants(expr, order))]
    derivatives = [expr]
    for _ in range(order):
        derivatives.append(s * derivatives[-1].diff(s))
    return [derivative.subs(s, 1) for derivative in derivatives]


def cumulants(expr: Expr, order: int) -> list[Expr]:
    """The cumulants κ₁, κ₂, ... of a generating function in s."""
    if expr.is_Mul:
        return [sp.Add(*column) for column in zip(*(cumulants(factor, order) for factor in expr.args))]
    if isinstance(expr, sp.exp):
        return moments(expr.args[0], order)[1:]
    if expr.is_Pow and not expr.exp.has(s):
        return [expr.exp * kappa for kappa in cumulants(expr.base, order)]
    if expr.is_Pow:
        return moments(expr.exp * sp.log(expr.base), order)[1:]
    raw = moments(expr, order)
    if raw[0] == 0:
        raise ModelError(f"{expr} vanishes at s = 1, so it has no cumulants: give a generating function")
    return from_moments([moment / raw[0] for moment in raw])


def _convolve(left: list[Expr], right: list[Expr]) -> list[Expr]:
    return [sp.Add(*(sp.binomial(k, j) * left[j] * right[k - j] for j in range(k + 1))) for k in range(len(left))]


def _tidy(expr: Expr) -> Expr:
    """Collect polynomials in symbols and named parts, whose nesting would otherwise double at each order."""
    slots = {part: stand_in("part", k, real=True) for k, part in enumerate(outermost(expr, (Part,)))}
    if (plain := expr.xreplace(slots)).has(sp.Function, sp.Integral, sp.Sum):
        return expr
    return sp.expand(plain).xreplace({slot: part for part, slot in slots.items()})


def from_moments(raw: list[Expr]) -> list[Expr]:
    """κ_k = m_k − Σ_{j<k} C(k − 1, j − 1) κ_j m_(k−j), from m₀ = 1, m₁, ..."""
    kappas: list[Expr] = []
    for k in range(1, len(raw)):
        disconnected = sp.Add(*(sp.binomial(k - 1, j) * kappas[j] * raw[k - 1 - j] for j in range(k - 1)))
        kappas.append(_tidy(raw[k] - disconnected))
    return kappas


def from_cumulants(kappas: list[Expr]) -> list[Expr]:
    """m_k = Σ_{j≤k} C(k − 1, j − 1) κ_j m_(k−j), from κ₁, κ₂, ..."""
    raw = [sp.S.One]
    for k in range(len(kappas)):
        raw.append(_tidy(sp.Add(*(sp.binomial(k, j) * kappas[j] * raw[k - j] for j in range(k + 1)))))
    return raw


def _unit(poisson: bool, sides: tuple[int, ...], sources: dict[int, Expr]) -> Factor:
    zero = sp.S.Zero
    return Factor(
        0, None if poisson else sp.S.One, minus if BELOW in sides else zero, plus if ABOVE in sides else zero, sources
    )


@cache
def point_cumulants(poisson: bool, sides: tuple[int, ...], order: int) -> tuple[Expr, ...]:
    """What one point, or a Poisson population, adds to κ₁, κ₂, ...: polynomials in `minus` and `plus`."""
    return tuple(cumulants(_unit(poisson, sides, {}).expr, order))


@cache
def with_stay(polynomial: Expr, sides: tuple[int, ...]) -> Expr:
    """The polynomial with each 1 written as a sum of the three chances, so that 1 − p never has to be rounded."""
    unity = stay + (minus if BELOW in sides else 0) + (plus if ABOVE in sides else 0)
    homogeneous = sp.Poly(polynomial, minus, plus).homogenize(stay).as_expr()
    return sp.expand(homogeneous.xreplace({stay: unity}))


@cache
def point_weights(poisson: bool, sides: tuple[int, ...], side: int, shift: Expr, order: int) -> tuple[Expr, ...]:
    """What a unit source adds to the moments of W(s), with the offset as a shift of n."""
    return tuple(map(sp.expand, moments(_unit(poisson, sides, {side: sp.S.One}).observed * s**shift, order)))


theta = sp.Symbol("theta", real=True)


@cache
def tilted(poisson: bool) -> tuple[Expr, ...]:
    """One factor's log G at s = exp θ, and its first two θ-derivatives: what the Legendre transform needs."""
    factor = _unit(poisson, (BELOW, ABOVE), {}).expr
    log_g = factor.args[0] if poisson else sp.log(with_stay(factor.xreplace({s: theta}), (BELOW, ABOVE)))
    log_g = log_g.xreplace({s: theta}).xreplace({theta: sp.exp(theta)})
    return log_g, log_g.diff(theta), log_g.diff(theta, 2)
