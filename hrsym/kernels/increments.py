"""An expression beside a point, written in the distance from it, so that what vanishes there keeps its digits.

At y = 1 − w the factor 1 − y² becomes w(2 − w), and at y = w the factor exp(y) − 1 becomes expm1(w).
"""

from functools import cache

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from hrsym.kernels.nodes import NESTED
from hrsym.kernels.switches import linear_branches
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import symbols_of

# f(a + d) − f(a)
_INCREMENTS = {
    sp.exp: lambda a, d: sp.exp(a) * expm1(d),
    sp.log: lambda a, d: log1p(d / a),
    sp.sin: lambda a, d: 2 * (sp.cos(a) * sp.cos(d / 2) - sp.sin(a) * sp.sin(d / 2)) * sp.sin(d / 2),
    sp.cos: lambda a, d: -2 * (sp.sin(a) * sp.cos(d / 2) + sp.cos(a) * sp.sin(d / 2)) * sp.sin(d / 2),
    sp.sinh: lambda a, d: 2 * sp.cosh(a + d / 2) * sp.sinh(d / 2),
    sp.cosh: lambda a, d: 2 * sp.sinh(a + d / 2) * sp.sinh(d / 2),
}


def beside(expr: Expr, y: Expr, point: Expr, step: Expr) -> Expr:
    """The expression at y = point + step."""

    @cache
    def at_point(e: Expr) -> Expr:
        value = e.xreplace({y: point})
        return value if value.has(*NESTED) or sp.count_ops(value) > 60 else sp.expand(value, power_exp=False)

    @cache
    def moved(e: Expr) -> Expr:
        if y not in symbols_of(e):
            return e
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
            if e.exp.is_Integer and 0 < e.exp < 12:
                return change * sp.Add(*(moved(e.base) ** k * start ** (e.exp - 1 - k) for k in range(e.exp)))
            return start**e.exp * expm1(e.exp * log1p(change / start))
        if type(e) in _INCREMENTS:
            return _INCREMENTS[type(e)](at_point(e.args[0]), increment(e.args[0]))
        return e.func(*map(moved, e.args)) - at_point(e)

    found = moved(expr)
    return expr.xreplace({y: point + step}) if found.has(sp.zoo, sp.nan) else found
