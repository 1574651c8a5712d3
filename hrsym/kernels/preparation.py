"""A user's expression, rewritten in the operations that kernels know."""

from functools import lru_cache

import sympy as sp
from sympy.codegen.cfunctions import log1p

from hrsym.kernels.closed_forms import closed
from hrsym.kernels.complex_parts import with_real_terms
from hrsym.kernels.nodes import At, InverseFunction, Sum, erfc
from hrsym.kernels.parts import Part, Where, outermost, unfolded, without_wrappers
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import holds, rebound, replaced, stand_in, symbols_of


def _as_sums(product: Expr) -> Expr:
    factor, limits = product.function, product.limits
    zeros, negatives = (Sum(sp.Piecewise((1, test), (0, True)), *limits) for test in (sp.Eq(factor, 0), factor < 0))
    log = log1p(factor - 1) if 1 in sp.Add.make_args(factor) else sp.log(factor)  # an endless product's factors near 1
    logs = Sum(sp.Piecewise((log, factor > 0), (sp.log(-factor), factor < 0), (0, True)), *limits)
    return sp.Mul(
        *(sp.Pow(*pair, evaluate=False) for pair in ((0, zeros), (-1, negatives), (sp.E, logs))), evaluate=False
    )


def _carried_out(expr: Expr) -> Expr:
    expr = replaced(expr, (sp.Derivative,), lambda node: sp.diff(*node.args))
    return replaced(expr, (sp.Subs, sp.Limit), lambda node: node.doit(deep=False))


def _without_names(expr: Expr) -> Expr:
    """Parts are unfolded. A root that they are taken at is found once, and is a plain symbol to them."""
    if not holds(expr, Where, Part):
        return rebound(expr) if holds(expr, InverseFunction) else expr
    expr = rebound(_carried_out(without_wrappers(expr)))
    everywhere = outermost(expr, (InverseFunction,))
    places = {root: stand_in("root", k, real=True) for k, root in enumerate(everywhere) if _is_free_in(root, expr)}
    expr = unfolded(expr.xreplace(places))
    for root, place in places.items():
        expr = At(sp.Lambda(place, expr), unfolded(root))
    return rebound(expr)


def _is_free_in(root: Expr, expr: Expr) -> bool:
    return symbols_of(root) <= symbols_of(expr) and root.args[2:] == (-sp.oo, sp.oo)


def _as_tail(total: Expr) -> Expr:
    """1 − erf(y) and 2 − erfc(−y) cancel in their tails, at the cost of hundreds of digits. Both are erfc(y)."""
    constant, rest = total.as_coeff_Add()
    factor, function = rest.as_coeff_Mul()
    if isinstance(function, sp.erf) and abs(factor) == abs(constant):
        return constant * erfc(-factor / constant * function.args[0])
    if isinstance(function, sp.erfc) and constant == -2 * factor:
        return -factor * erfc(-function.args[0])
    return total


@lru_cache(maxsize=256)
def prepared(expr: Expr) -> Expr:
    """Derivatives, substitutions and limits are carried out, products become sums, and integrals get closed forms."""
    expr = with_real_terms(_carried_out(_without_names(expr)))
    if holds(expr, sp.erf, sp.erfc) and holds(expr, sp.Integral):
        expr = expr.replace(lambda node: node.is_Add and len(node.args) == 2, _as_tail)
    return closed(replaced(expr, (sp.Product,), _as_sums))
