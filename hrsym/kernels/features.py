"""Where an integrand has its peaks, steps and kinks, read from its formula."""

import sympy as sp

from hrsym.kernels.nodes import Hint, Kink, without_hints
from hrsym.kernels.quadrature import LEVELS
from hrsym.kernels.types import Expr


def _features(integrand: Expr, y: Expr, free: frozenset[Expr]) -> list[tuple[Expr, bool]]:
    """The arguments that vanish at a feature, and whether that is a kink."""
    found = {(hint.args[0], isinstance(hint, Kink)) for hint in integrand.atoms(Hint)}
    if not found:  # a user's own integral
        plain = without_hints(integrand)
        found = {(node.lhs - node.rhs, True) for node in plain.atoms(sp.core.relational.Relational)}
        found |= {(node.args[0], True) for node in plain.atoms(sp.Abs, sp.Heaviside)}
        found |= {(node.args[0] - node.args[1], True) for node in plain.atoms(sp.Min, sp.Max)}
        found |= {(node.args[0], False) for node in plain.atoms(sp.erf, sp.erfc)}
        bells = [node.args[0] for node in plain.atoms(sp.exp) if node.args[0].is_polynomial(y)]
        found |= {(e.diff(y) / sp.sqrt(sp.Abs(e.diff(y, 2))), False) for e in bells if e.diff(y, 2) != 0}
    usable = (item for item in found if item[0].has(y) and item[0].free_symbols <= free)
    return sorted(usable, key=sp.default_sort_key)


def marks_of(integrand: Expr, y: Expr, free: frozenset[Expr]) -> tuple[list[Expr], list[tuple[Expr, bool]]]:
    """Marks that are known as formulas, and the features whose roots must be searched for."""
    marks, hard = [], []
    for argument, kink in _features(integrand, y, free):
        top = sp.Mul(*(factor for factor in sp.Mul.make_args(argument) if not (factor.is_Pow and factor.exp < 0)))
        slope = top.diff(y)
        if slope.has(y) or slope == 0:
            hard.append((argument, kink))
            continue
        root = -top.xreplace({y: 0}) / slope
        width = ((top / argument) / slope).xreplace({y: root})
        marks += [root] if kink or width.has(sp.zoo, sp.nan, sp.I) else [root + level * width for level in LEVELS]
    return marks, hard
