"""The rate function I(n) = n log s − log G(s), at the saddle where s ∂_s log G = n."""

from dataclasses import replace

import sympy as sp

from hrsym.kernels.nodes import InverseFunction
from hrsym.kernels.parts import named
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import fresh, inner
from hrsym.symbolic.generating import Factor
from hrsym.symbols import s


def _merged(factors: list[Factor]) -> list[Factor]:
    """Poisson populations act as one. Points that cannot step do not count."""
    poisson = [factor for factor in factors if factor.count is None]
    means = {side: sp.Add(*(getattr(factor, side) for factor in poisson)) for side in ("minus", "plus")}
    merged = [factor for factor in factors if factor.count is not None] + [
        replace(factor, **means) for factor in poisson[:1]
    ]
    return [factor for factor in merged if (factor.minus, factor.plus) != (0, 0)]


def _closed_saddle(factors: list[Factor], count: Expr) -> Expr:
    """If the saddle solves a quadratic, and else None. The mean rises with s, which picks the root."""
    if len(factors) > 2 or any(factor.spread for factor in factors):
        return None
    slots, numerator, denominator = {inner("n"): count}, -inner("n"), sp.S.One
    for k, factor in enumerate(factors):
        fields = {name: inner(name, k) for name in ("count", "minus", "plus") if getattr(factor, name) not in (0, None)}
        slots |= {slot: getattr(factor, name) for name, slot in fields.items()}
        top, bottom = sp.fraction(sp.cancel(s * replace(factor, **fields).log.diff(s)))
        sign = sp.sign(bottom.subs(dict.fromkeys([s, *slots], sp.Rational(1, 3))))  # the same for all s > 0
        numerator, denominator = sign * (numerator * bottom + top * denominator), sign * denominator * bottom
    *higher, linear, constant = (sp.factor(c) for c in sp.Poly(numerator, s).all_coeffs())
    if len(higher) > 1:
        return None
    saddle = (
        (sp.sqrt(linear**2 - 4 * higher[0] * constant) - linear) / (2 * higher[0]) if higher else -constant / linear
    )
    return saddle.xreplace(slots)


def rate(factors: list[Factor], count: Expr) -> Expr:
    """For a count strictly inside the range that it can take."""
    factors = _merged(factors)
    log_g = sp.Add(*(factor.log for factor in factors))
    if (saddle := _closed_saddle(factors, count)) is None:
        theta = fresh("theta", log_g)
        tilted = log_g.xreplace({s: sp.exp(theta)})
        tilt = InverseFunction(sp.Lambda(theta, tilted.diff(theta)), count, -sp.oo, sp.oo)
        return count * tilt - tilted.xreplace({theta: tilt})
    if len(factors) == 1 and factors[0].count is None and factors[0].plus != 0:
        log_g += s * log_g.diff(s) - count  # zero at the saddle, and it cancels the term in 1/s
        return count * sp.log(saddle) - sp.Add(*(term.xreplace({s: saddle}) for term in _in_s(log_g)))
    saddle = named("s_star", saddle)
    return count * sp.log(saddle) - log_g.xreplace({s: saddle})


def _in_s(expr: Expr) -> list[Expr]:
    return [c * power for power, c in sp.collect(sp.expand_mul(expr, deep=False), s, evaluate=False).items()]
