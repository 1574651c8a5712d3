"""A user's expression, rewritten in the operations that kernels know."""

from functools import lru_cache

import sympy as sp
from sympy.codegen.cfunctions import log1p

from hrsym.kernels.closed_forms import closed
from hrsym.kernels.nodes import Sum
from hrsym.kernels.types import Expr


def _as_sums(product: Expr) -> Expr:
    factor, limits = product.function, product.limits
    zeros, negatives = (Sum(sp.Piecewise((1, test), (0, True)), *limits) for test in (sp.Eq(factor, 0), factor < 0))
    log = log1p(factor - 1) if 1 in sp.Add.make_args(factor) else sp.log(factor)  # an endless product's factors near 1
    logs = Sum(sp.Piecewise((log, factor > 0), (sp.log(-factor), factor < 0), (0, True)), *limits)
    return sp.Mul(
        *(sp.Pow(*pair, evaluate=False) for pair in ((0, zeros), (-1, negatives), (sp.E, logs))), evaluate=False
    )


@lru_cache(maxsize=256)
def prepared(expr: Expr) -> Expr:
    """Derivatives, substitutions and limits are carried out, products become sums, and integrals get closed forms."""
    expr = expr.replace(sp.Derivative, lambda *parts: sp.diff(*parts))
    expr = expr.replace(lambda node: isinstance(node, sp.Subs | sp.Limit), lambda node: node.doit(deep=False))
    return closed(expr.replace(lambda node: isinstance(node, sp.Product), _as_sums))
