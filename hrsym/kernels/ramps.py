"""The primitives of smooth steps, in a form that holds far from the step.

SymPy integrates tanh w to w − log(1 + tanh w), which cancels to nothing on the left, and a Fermi step to
log(1 + exp w), which overflows on the right. Both are log cosh and a straight line.
"""

import sympy as sp
from sympy.codegen.cfunctions import log1p

from hrsym.kernels.types import Expr


class _LogCosh(sp.Function):
    def fdiff(self, argindex: int = 1) -> Expr:
        return sp.tanh(self.args[0])


def _logarithm(argument: Expr) -> Expr:
    level, rest = argument.as_coeff_Add()
    height, step = rest.as_coeff_Mul()
    if level > 0 and isinstance(step, sp.tanh) and abs(height) == level:
        return sp.log(level) + sp.sign(height) * step.args[0] - _LogCosh(step.args[0])
    if level > 0 and isinstance(step, sp.exp) and height > 0:
        half = (step.args[0] + sp.log(height / level)) / 2
        return sp.log(2 * level) + half + _LogCosh(half)
    return _LogCosh(argument.args[0]) if isinstance(argument, sp.cosh) else sp.log(argument)


def with_slope(expr: Expr, y: Expr) -> tuple[Expr, Expr]:
    """An expression and its derivative. Steps are respelled if it has a straight part, beside which they round well."""
    if any(term.as_coeff_Mul()[1] == y for term in sp.Add.make_args(expr)):
        expr = expr.replace(lambda e: isinstance(e, sp.log) and e.has(y), lambda e: _logarithm(e.args[0]))
    value, slope = (form.replace(_LogCosh, lambda w: sp.log(sp.cosh(w))) for form in (expr, expr.diff(y)))
    return value, slope


class Meet(sp.Function):
    """Two forms of one function, for an enclosure to keep the tighter."""


def from_both_sides(*terms: Expr) -> Expr:
    """A sum with log cosh w as ±w + log(1 + exp(∓2w)) − log 2, or None if it has none.

    Far out on its own side, each form has all its straight parts in one term. Intervals would add up their widths.
    """
    shapes = (term.as_coeff_Mul()[1] for term in terms)
    if not (ramps := [shape for shape in shapes if isinstance(shape, sp.log) and isinstance(shape.args[0], sp.cosh)]):
        return None

    def seen_from(side: int) -> Expr:
        arguments = {ramp: side * ramp.args[0].args[0] for ramp in ramps}
        forms = {ramp: w + sp.log(1 + sp.exp(-2 * w)) - sp.log(2) for ramp, w in arguments.items()}
        return sp.Add(*(term.xreplace(forms) for term in terms))

    return Meet(seen_from(1), seen_from(-1))


def spelled_logarithm(argument: Expr) -> Expr:
    """log cosh without overflow, or None for any other logarithm."""
    if not isinstance(argument, sp.cosh):
        return None
    magnitude = sp.Abs(argument.args[0], evaluate=False)
    return sp.Piecewise(
        (magnitude + log1p(sp.exp(-2 * magnitude)) - sp.log(2), magnitude > 1),
        (log1p(2 * sp.sinh(magnitude / 2) ** 2), True),
        evaluate=False,
    )
