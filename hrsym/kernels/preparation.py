"""A user's expression, rewritten in the operations that kernels know."""

from functools import lru_cache, reduce

import sympy as sp
from sympy.codegen.cfunctions import log1p

from hrsym.kernels.closed_forms import closed
from hrsym.kernels.nodes import At, InverseFunction, Sum, is_complex, re
from hrsym.kernels.parts import Part, Where, outermost, unfolded, without_wrappers
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import holds, rebound, rebuilt, replaced, stand_in, symbols_of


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


def _holds_complex_sum(node: Expr) -> bool:
    return any(one.has(sp.I) for one in node.atoms(sp.Sum, sp.Integral))


def _in_real_terms(expr: Expr) -> tuple[Expr, Expr]:
    """The real and the imaginary part, if I is the only thing that is not real."""
    if not expr.has(sp.I) or expr is sp.I:
        return (sp.S.Zero, sp.S.One) if expr is sp.I else (expr, sp.S.Zero)
    if isinstance(expr, re | sp.re) and not _holds_complex_sum(expr):
        return expr, sp.S.Zero
    if isinstance(expr, sp.Integral | sp.Sum):
        terms = _in_real_terms(expr.function)
        real, imaginary = (rebuilt(expr, [term, *expr.limits]) if term != 0 else term for term in terms)
        return real, imaginary
    if isinstance(expr, sp.Piecewise):
        arms = [(_in_real_terms(value), condition) for value, condition in expr.args]
        real, imaginary = (sp.Piecewise(*((parts[k], condition) for parts, condition in arms)) for k in (0, 1))
        return real, imaginary
    parts = [_in_real_terms(argument) for argument in expr.args]
    (p, q), size = parts[0], parts[0][0] ** 2 + parts[0][1] ** 2
    if expr.is_Add:
        return sp.Add(*(real for real, _ in parts)), sp.Add(*(imaginary for _, imaginary in parts))
    if expr.is_Mul:
        return reduce(lambda a, b: (a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]), parts)
    if isinstance(expr, re | sp.re | sp.im):
        return q if isinstance(expr, sp.im) else p, sp.S.Zero
    if isinstance(expr, sp.exp):
        return sp.exp(p) * sp.cos(q), sp.exp(p) * sp.sin(q)
    if isinstance(expr, sp.log):
        return sp.log(size) / 2, sp.atan2(q, p, evaluate=False)
    if expr.is_Pow and expr.exp == -1:
        return p / size, -q / size
    return re(expr), re(-sp.I * expr)


@lru_cache(maxsize=256)
def real_and_imaginary(expr: Expr) -> tuple[Expr, Expr]:
    """Kernels give real values, so a complex one takes two."""
    return _in_real_terms(rebound(unfolded(expr))) if is_complex(expr) else (expr, sp.S.Zero)


def _with_real_terms(expr: Expr) -> Expr:
    """A real part with a complex sum inside. Only real sums can be bounded."""
    return replaced(expr, (re, sp.re), lambda node: _in_real_terms(node)[0])


@lru_cache(maxsize=256)
def prepared(expr: Expr) -> Expr:
    """Derivatives, substitutions and limits are carried out, products become sums, and integrals get closed forms."""
    expr = _with_real_terms(_carried_out(_without_names(expr)))
    return closed(replaced(expr, (sp.Product,), _as_sums))
