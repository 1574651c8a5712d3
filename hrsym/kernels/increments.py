"""An expression beside a point, written in the distance from it, so that what vanishes there keeps its digits.

At y = 1 − w the factor 1 − y² becomes w(2 − w), and at y = w the factor exp(y) − 1 becomes expm1(w).
Conditions need it too: |1 − w| < 1 fails for a tiny w, and under a root that sliver holds half the digits.
"""

from functools import cache

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from hrsym.kernels.nodes import NESTED
from hrsym.kernels.switches import cases_of_a_clip, linear_branches, linear_root, unclipped
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import symbols_of

_LONGEST_EXPANDED = 60  # operations
# f(a + d) − f(a)
_INCREMENTS = {
    sp.exp: lambda a, d: sp.exp(a) * expm1(d),
    sp.log: lambda a, d: log1p(d / a),
    sp.sin: lambda a, d: 2 * (sp.cos(a) * sp.cos(d / 2) - sp.sin(a) * sp.sin(d / 2)) * sp.sin(d / 2),
    sp.cos: lambda a, d: -2 * (sp.sin(a) * sp.cos(d / 2) + sp.cos(a) * sp.sin(d / 2)) * sp.sin(d / 2),
    sp.sinh: lambda a, d: 2 * sp.cosh(a + d / 2) * sp.sinh(d / 2),
    sp.cosh: lambda a, d: 2 * sp.sinh(a + d / 2) * sp.sinh(d / 2),
}
_HIGHEST_SUMMED_POWER = 12  # below it, bⁿ − aⁿ is written as (b − a) Σ bᵏ aⁿ⁻¹⁻ᵏ


def _cancels_over_a_denominator(total: Expr) -> bool:
    has_denominator = any(power.base.is_Add and power.exp.is_negative for power in total.atoms(sp.Pow))
    return has_denominator and sp.expand(sp.numer(sp.together(total)), power_exp=False) == 0


def beside(expr: Expr, y: Expr, point: Expr, step: Expr) -> Expr:
    """The expression at y = point + step."""

    @cache
    def at_point(e: Expr) -> Expr:
        value = e.xreplace({y: point})
        if e.is_Add and linear_branches(e, y) == {e} and linear_root(e, y) == point:
            return sp.S.Zero
        if value.has(*NESTED) or sp.count_ops(value) > _LONGEST_EXPANDED:
            return value
        value = sp.expand(value, power_exp=False)
        return sp.S.Zero if value.is_Add and _cancels_over_a_denominator(value) else value

    @cache
    def hides_a_zero(e: Expr) -> bool:
        """Whether it vanishes at the point for some choice of its Min, Max and Abs."""
        choices = unclipped(e, y) if e.is_Add and not e.has(*NESTED) else {e}
        return choices != {e} and any(y in symbols_of(choice) and at_point(choice) == 0 for choice in choices)

    def compared(relation: type, gap: Expr) -> Expr:
        if hides_a_zero(gap):
            return sp.Or(*(moved(when) & compared(relation, case) for case, when in cases_of_a_clip(gap, y)))
        return relation(moved(gap), 0)

    @cache
    def moved(e: Expr) -> Expr:
        if y not in symbols_of(e):
            return e
        if e.is_Relational:
            return compared(e.func, e.lhs - e.rhs)
        if hides_a_zero(e):
            (first, when), (second, _) = cases_of_a_clip(e, y)
            return sp.Piecewise((moved(first), moved(when)), (moved(second), True))
        if e == y or (e.is_Add and not e.has(sp.Min, sp.Max, sp.Abs) and linear_branches(e, y)):
            return at_point(e) + increment(e)
        if (e.is_Add or type(e) in _INCREMENTS) and not e.has(*NESTED) and at_point(e) == 0:
            return increment(e)
        return e.func(*map(moved, e.args))

    @cache
    def increment(e: Expr) -> Expr:
        if e == y or y not in symbols_of(e):
            return step if e == y else sp.S.Zero
        if e.is_Add:
            return sp.Add(*map(increment, e.args))
        if e.is_Mul and all(at_point(factor).is_finite is not False for factor in e.args):
            first, rest = e.as_two_terms()
            return increment(first) * moved(rest) + at_point(first) * increment(rest)
        if e.is_Pow and y not in symbols_of(e.exp) and at_point(e.base) != 0:
            start, change = at_point(e.base), increment(e.base)
            if e.exp.is_Integer and 0 < e.exp < _HIGHEST_SUMMED_POWER:
                return change * sp.Add(*(moved(e.base) ** k * start ** (e.exp - 1 - k) for k in range(e.exp)))
            return start**e.exp * expm1(e.exp * log1p(change / start))
        if type(e) in _INCREMENTS:
            return _INCREMENTS[type(e)](at_point(e.args[0]), increment(e.args[0]))
        return e.func(*map(moved, e.args)) - at_point(e)

    rewritten = moved(expr)
    return expr.xreplace({y: point + step}) if rewritten.has(sp.zoo, sp.nan) else rewritten
