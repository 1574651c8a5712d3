"""Antiderivatives of functions that are analytic on the whole line, by fixed rules.

SymPy's general integrator would have to be stopped by a budget, and what it finds within one depends on its cache.
"""

from functools import lru_cache

import sympy as sp
from sympy.integrals.rationaltools import ratint

from hrsym.kernels.types import Expr

_HIGHEST_POWER = 8
_WAVES = (sp.sin, sp.cos, sp.sinh, sp.cosh, sp.exp)
_y = sp.Dummy("y", dummy_index=0, real=True)
_TABLE = {
    sp.tanh(_y): sp.log(sp.cosh(_y)),
    sp.tanh(_y) ** 2: _y - sp.tanh(_y),
    1 / sp.cosh(_y): 2 * sp.atan(sp.tanh(_y / 2)),
    1 / sp.cosh(_y) ** 2: sp.tanh(_y),
    1 / (1 + sp.exp(_y)): -sp.log(1 + sp.exp(-_y)),
    sp.erf(_y): _y * sp.erf(_y) + sp.exp(-(_y**2)) / sp.sqrt(sp.pi),
    _y * sp.erf(_y): (_y**2 / 2 - sp.Rational(1, 4)) * sp.erf(_y) + _y * sp.exp(-(_y**2)) / sp.sqrt(4 * sp.pi),
    sp.atan(_y): _y * sp.atan(_y) - sp.log(1 + _y**2) / 2,
    sp.exp(-_y - sp.exp(-_y)): sp.exp(-sp.exp(-_y)),
}


@lru_cache(maxsize=512)
def antiderivative(integrand: Expr, u: Expr) -> Expr:
    """∫ integrand du, or None if no rule applies. The integrand holds no other symbol."""
    total = sp.S.Zero
    for term in sp.Add.make_args(sp.expand_mul(integrand, deep=False)):
        scale, shape = term.as_independent(u, as_Add=False)
        rules = (_rational, _tabled, _waves, _by_chain_rule, _root_of_quadratic)
        primitives = (rule(shape, u) for rule in rules)
        primitive = next((primitive for primitive in primitives if primitive is not None), None)
        if primitive is None:
            return None
        total += scale * primitive
    return total


def _rational(shape: Expr, u: Expr) -> Expr:
    if not shape.is_rational_function(u):
        return None
    denominator = sp.Poly(sp.denom(sp.together(shape)), u)
    if denominator.domain not in (sp.ZZ, sp.QQ) or denominator.degree() > _HIGHEST_POWER:
        return None
    return ratint(shape, u, real=True) if all(f.degree() <= 2 for f, _ in denominator.factor_list()[1]) else None


def _is_linear(expr: Expr, u: Expr) -> bool:
    return expr.has(u) and not expr.diff(u).has(u)


def _tabled(shape: Expr, u: Expr) -> Expr:
    arguments = sorted((node.args[0] for node in shape.atoms(sp.Function)), key=sp.default_sort_key)
    for y in (sign * argument for argument in arguments if _is_linear(argument, u) for sign in (1, -1)):
        for function, primitive in _TABLE.items():
            if not (ratio := sp.powsimp(shape / function.xreplace({_y: y}), combine="exp")).has(u):
                return ratio * primitive.xreplace({_y: y}) / y.diff(u)
    return None


def _waves(shape: Expr, u: Expr) -> Expr:
    """A polynomial in u and in exponentials, real or complex."""
    waves = [node for node in shape.atoms(sp.Function) if node.has(u)]
    if not all(isinstance(node, _WAVES) and _is_linear(node.args[0], u) for node in waves):
        return None
    plain = shape.xreplace({node: sp.Dummy() for node in waves})
    if not plain.is_polynomial() or sp.total_degree(plain) > _HIGHEST_POWER:
        return None
    total = sp.S.Zero
    for term in sp.Add.make_args(sp.expand(shape.rewrite(sp.exp))):
        scale, power = term.as_independent(sp.exp, as_Add=False)[0].as_coeff_exponent(u)
        wave = term / (scale * u**power)
        if (rate := sp.expand(wave.diff(u) / wave)) == 0:
            total += term * u / (power + 1)
        else:
            total += scale * wave * sum((u**power).diff(u, k) / rate / (-rate) ** k for k in range(power + 1))
    return sp.expand_mul(sp.re(total))


def _by_chain_rule(shape: Expr, u: Expr) -> Expr:
    """g′·exp g or g′·gᵖ."""
    for factor in sp.Mul.make_args(shape):
        inside = factor.args[0] if isinstance(factor, sp.exp | sp.Pow) else sp.S.One
        if not inside.has(u) or (factor.is_Pow and factor.exp.has(u)):
            continue
        cofactor = sp.Mul(*(other for other in sp.Mul.make_args(shape) if other != factor))
        ratio = sp.factor_terms(cofactor) / sp.factor_terms(inside.diff(u))
        if not ratio.has(u):
            if isinstance(factor, sp.exp):
                return ratio * factor
            return ratio * (sp.log(inside) if factor.exp == -1 else factor * inside / (factor.exp + 1))
    return None


def _root_of_quadratic(shape: Expr, u: Expr) -> Expr:
    """(A + Bu²) to a half-integer power, stepped to the power −1/2."""
    base, power = shape.as_base_exp()
    if not (power.is_Rational and power.q == 2 and abs(power) < _HIGHEST_POWER):
        return None
    offset, square = base.as_independent(u, as_Add=True)
    if not (offset.is_positive and (curvature := square / u**2).is_number and curvature.is_positive):
        return None
    if power == -sp.S.Half:
        return sp.asinh(u * sp.sqrt(curvature / offset)) / sp.sqrt(curvature)
    if power > 0:
        return (u * shape + 2 * power * offset * _root_of_quadratic(shape / base, u)) / (2 * power + 1)
    above = (2 * power + 3) * _root_of_quadratic(shape * base, u)
    return (above - u * shape * base) / (2 * (power + 1) * offset)
