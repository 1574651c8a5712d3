"""Complex expressions in real terms, since kernels give real values and can bound only real sums and integrals."""

from functools import lru_cache, reduce

import sympy as sp

from hrsym.kernels.nodes import is_complex, re
from hrsym.kernels.parts import unfolded
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import rebound, rebuilt, replaced

Parts = tuple[Expr, Expr]  # real and imaginary
_MOST_MULTIPLIED_OUT = 16
_ALWAYS_REAL = (
    *(sp.exp, sp.sin, sp.cos, sp.tan, sp.sinh, sp.cosh, sp.tanh, sp.atan, sp.erf, sp.erfc),
    *(sp.gamma, sp.factorial, sp.binomial, sp.Abs, sp.floor, sp.Heaviside, sp.Piecewise, sp.re, sp.im, re),
)


def _holds_complex_sum(node: Expr) -> bool:
    return any(inner.has(sp.I) for inner in node.atoms(sp.Sum, sp.Integral))


def _times(left: Parts, right: Parts) -> Parts:
    (p, q), (r, s) = left, right
    return p * r - q * s, p * s + q * r


def _power(base: Parts, exponent: Expr) -> Parts:
    """A small whole power is multiplied out, since the polar form has a cut."""
    p, q = base
    modulus_squared = p**2 + q**2
    if not (exponent.is_Integer and abs(exponent) <= _MOST_MULTIPLIED_OUT):
        length, angle = modulus_squared ** (exponent / 2), 2 * exponent * sp.atan(q / (sp.sqrt(modulus_squared) + p))
        return length * sp.cos(angle), length * sp.sin(angle)
    if exponent < 0:
        return _power((p / modulus_squared, -q / modulus_squared), -exponent)
    if exponent == 1:
        return base
    even = _power((p**2 - q**2, 2 * p * q), exponent // 2)
    return _times(even, base) if exponent % 2 else even


def _in_real_terms(expr: Expr, integrated: bool = False) -> Parts:
    """The real and the imaginary part, if I is the only thing that is not real.

    What is `integrated` must be enclosed, and so is written out in real functions as far as can be.
    """
    if not expr.has(sp.I) or expr is sp.I:
        return (sp.S.Zero, sp.S.One) if expr is sp.I else (expr, sp.S.Zero)
    if isinstance(expr, re | sp.re) and not (integrated or _holds_complex_sum(expr)):
        return expr, sp.S.Zero
    if isinstance(expr, sp.Integral | sp.Sum):
        terms = _in_real_terms(expr.function, integrated or isinstance(expr, sp.Integral))
        real, imaginary = (rebuilt(expr, [term, *expr.limits]) if term != 0 else term for term in terms)
        return real, imaginary
    if isinstance(expr, sp.Piecewise):
        arms = [(_in_real_terms(value, integrated), condition) for value, condition in expr.args]
        real, imaginary = (sp.Piecewise(*((parts[k], condition) for parts, condition in arms)) for k in (0, 1))
        return real, imaginary
    parts = [_in_real_terms(argument, integrated) for argument in expr.args]
    p, q = parts[0]
    modulus_squared = p**2 + q**2
    if expr.is_Add:
        return sp.Add(*(real for real, _ in parts)), sp.Add(*(imaginary for _, imaginary in parts))
    if expr.is_Mul:
        return reduce(_times, parts)
    if isinstance(expr, re | sp.re | sp.im):
        return q if isinstance(expr, sp.im) else p, sp.S.Zero
    if isinstance(expr, sp.exp):
        return sp.exp(p) * sp.cos(q), sp.exp(p) * sp.sin(q)
    if isinstance(expr, sp.log):
        return sp.log(modulus_squared) / 2, sp.atan2(q, p, evaluate=False)
    if expr.is_Pow and (expr.exp == -1 or (integrated and not expr.exp.has(sp.I))):
        return _power(parts[0], expr.exp)
    return re(expr), re(-sp.I * expr)


@lru_cache(maxsize=256)
def real_and_imaginary(expr: Expr) -> Parts:
    """Kernels give real values, so a complex one takes two."""
    return _in_real_terms(rebound(unfolded(expr))) if is_complex(expr) else (expr, sp.S.Zero)


def _split(node: Expr) -> Expr:
    """A root or a logarithm may be complex with no I in sight."""
    is_real = node.exp.is_integer or node.base.is_nonnegative if node.is_Pow else isinstance(node, _ALWAYS_REAL)
    return node if is_real or node.has(sp.I) else sp.re(node, evaluate=False) + sp.I * sp.im(node, evaluate=False)


def with_real_terms(expr: Expr) -> Expr:
    """Writes out a real part around a complex sum, and those of hrsym's own formulas inside an integral."""

    def inside(integral: Expr) -> Expr:
        return replaced(integral, (re,), lambda node: _in_real_terms(node, integrated=True)[0])

    def around(node: Expr) -> Expr:
        if not _holds_complex_sum(node):
            return node
        term = node.args[0] if isinstance(node, re) else replaced(node.args[0], (sp.Pow, sp.Function), _split)
        return _in_real_terms(term)[isinstance(node, sp.im)]

    return replaced(replaced(expr, (sp.Integral,), inside), (re, sp.re, sp.im), around)
