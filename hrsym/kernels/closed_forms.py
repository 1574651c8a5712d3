"""Closed forms of integrals, where they come quickly. The rest stay Integrals, for quadrature."""

from functools import lru_cache

import sympy as sp

from hrsym.kernels.antiderivatives import antiderivative
from hrsym.kernels.nodes import NESTED, Forms, Integral, InverseFunction, erfc, integral_over, substituted
from hrsym.kernels.ramps import with_slope
from hrsym.kernels.switches import alternatives, factored, singular_bases
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import holds, inner, symbols_of

u = inner("primitive")
_NOT_SMOOTH = (sp.Piecewise, sp.Min, sp.Max, sp.Heaviside, sp.Abs, sp.sign, sp.floor, *NESTED)
_ANALYTIC = (sp.exp, sp.log, sp.atan, sp.asinh, sp.erf, sp.erfc, sp.tanh, sp.cosh, sp.sinh, sp.sin, sp.cos)
_LARGEST_INNER_NUMBER = 100  # SymPy takes exp(1000·u) for a polynomial of degree 1000 in exp(u)


@lru_cache(maxsize=4096)
def closed(expr: Expr) -> Expr:
    """Give each integral that has closed forms those forms, with itself as the last resort."""
    if not holds(expr, sp.Integral) or isinstance(expr, Forms | sp.Derivative):
        return expr
    if isinstance(expr, sp.Integral) and len(expr.limits) > 1:
        return closed(Integral(Integral(expr.function, *expr.limits[:-1]), expr.limits[-1]))
    rebuilt = expr.func(*map(closed, expr.args))
    if not isinstance(rebuilt, sp.Integral) or len(rebuilt.limits[0]) < 3:
        return rebuilt
    if (plain := _without_root(rebuilt)) is not None:
        return closed(plain)
    forms = closed_forms(rebuilt)
    diverges = _divergence(rebuilt)
    if diverges != sp.false:
        forms = tuple(sp.Piecewise((sp.nan, diverges), (form, True)) for form in forms if diverges != sp.true)
    elif len(forms) == 1 and not _may_cancel(forms[0]):
        return forms[0]
    ((_, lo, hi),) = rebuilt.limits
    if lo.has(sp.Min, sp.Max) or hi.has(sp.Min, sp.Max):  # an empty range is an exact zero, not a cancellation
        empty = sp.false if lo.is_infinite or hi.is_infinite else sp.Eq(lo, hi, evaluate=False)
        forms = tuple(sp.Piecewise((0, empty), (form, True), evaluate=empty == sp.false) for form in forms)
    return Forms(*forms, rebuilt) if forms else rebuilt


def _without_root(integral: Expr) -> Expr:
    """An integrand in the root of g(w) = αy + β, with w as the variable. Then no node needs a root. Or None."""
    ((y, *ends),) = integral.limits
    roots = [node for node in integral.function.atoms(InverseFunction) if node.has(y)]
    if len(roots) != 1 or any(node.has(roots[0]) for node in integral.function.atoms(sp.Integral)):
        return None
    function, target, *edges = roots[0].args
    slope, rest = target.diff(y), integral.function.xreplace({roots[0]: (w := sp.Dummy("y", real=True))})
    direction = sp.sign(slope)
    if slope.has(y) or function.has(y) or not direction.is_Integer:
        return None
    if any(
        base.has(y)
        and any(sp.expand(base.xreplace({y: e})) == 0 for end in ends for e in alternatives(end) if e.is_finite)
        for base in singular_bases(rest)
    ):
        return None  # a singular end must stay one that the formula shows
    if symbols_of(target) != {y} and any(base.has(y) and base.has(sp.exp) for base in singular_bases(rest)):
        return None  # an edge such as Fermi's may be very sharp, and has no enclosure if a parameter moves it
    limits = (edges[int(end * direction == sp.oo)] if end.is_infinite else roots[0].xreplace({y: end}) for end in ends)
    image, stretch = with_slope(function(w), w)
    old = (image - target.xreplace({y: sp.S.Zero})) / slope
    return integral_over(w, substituted(rest, y, old) * (stretch / slope), *limits)


def readable(expr: Expr, tail: int = 1) -> Expr:
    """Plain SymPy. Each integral takes the form that keeps its digits far above (1) or below (−1)."""
    return closed(expr).replace(Forms, lambda *forms: _unguarded(forms[0 if tail > 0 else -2]))


def _unguarded(form: Expr) -> Expr:
    if not isinstance(form, sp.Piecewise):
        return form
    value, condition = form.args[0]
    return _unguarded(form.args[-1].expr) if value is sp.nan or (value == 0 and isinstance(condition, sp.Eq)) else form


def _divergence(integral: Expr) -> Expr:
    """The condition under which a polynomial times an exponential or a Gaussian grows towards an infinite limit."""
    ((y, *ends),) = integral.limits
    exponent = sp.Add(*(factor.args[0] for factor in sp.Mul.make_args(integral.function) if isinstance(factor, sp.exp)))
    if not exponent.has(y) or not exponent.is_polynomial(y) or exponent.diff(y, 3) != 0:
        return sp.false
    curvature = exponent.diff(y, 2)
    growth = [curvature if curvature != 0 else exponent.diff(y) * sp.sign(end) for end in ends if end.is_infinite]
    return sp.Or(*(sp.false if rate.is_negative or factored(rate).is_negative else rate >= 0 for rate in growth))


def _may_cancel(form: Expr) -> bool:
    factors = sp.Mul.make_args(form)
    growing = any(isinstance(f, sp.exp) and not f.args[0].is_nonpositive for f in factors)
    sums = [f for f in factors if f.is_Add and (f is form or f.has(sp.Function) or not f.is_polynomial())]
    return bool(sums) or (growing and form.has(sp.erfc))


def closed_forms(integral: Expr) -> tuple[Expr, ...]:
    """Closed forms of the integral, one for each tail in which it keeps its digits."""
    ((y, lo, hi),) = integral.limits
    factors = sp.Mul.make_args(integral.function)
    polynomial = sp.Mul(*(factor for factor in factors if not factor.has(y) or factor.is_polynomial(y)))
    rest = [factor for factor in factors if factor.has(y) and not factor.is_polynomial(y)]
    if any(node.has(y) for factor in rest for node in factor.atoms(*_NOT_SMOOTH, Forms)):
        return ()
    if not rest:
        if lo.is_infinite or hi.is_infinite:
            return ()
        return _of_polynomial(polynomial, y, lo, hi), -_of_polynomial(polynomial, y, hi, lo)
    if all(isinstance(factor, sp.exp) and factor.args[0].is_polynomial(y) for factor in rest):
        exponent = sp.Add(*(factor.args[0] for factor in rest))
        curvature = exponent.diff(y, 2)
        if curvature == 0:
            return (_of_exponential(polynomial, exponent, y, lo, hi),)
        if not curvature.has(y) and not curvature.is_positive:
            return _of_gaussian(polynomial, exponent, y, lo, hi)
    if len(rest) == 1 and isinstance(rest[0], sp.erfc) and rest[0].args[0].diff(y, 2) == 0:
        return _of_step(polynomial, rest[0], y, lo, hi)
    return _by_antiderivative(polynomial, sp.Mul(*rest), y, lo, hi)


def _derivatives(polynomial: Expr, y: Expr) -> list[Expr]:
    derivatives = [polynomial]
    while derivatives[-1].has(y):
        derivatives.append(derivatives[-1].diff(y))
    return derivatives


def _of_polynomial(polynomial: Expr, y: Expr, lo: Expr, hi: Expr) -> Expr:
    """∫ p dy = Σₖ p⁽ᵏ⁻¹⁾(lo) (hi − lo)ᵏ / k!"""
    terms = enumerate(_derivatives(polynomial, y), 1)
    return sp.Add(*(term.xreplace({y: lo}) * (hi - lo) ** k / sp.factorial(k) for k, term in terms))


def _of_exponential(polynomial: Expr, exponent: Expr, y: Expr, lo: Expr, hi: Expr) -> Expr:
    """∫ p exp(ry + c) dy = exp(ry + c) Σₖ (−1)ᵏ p⁽ᵏ⁾ / rᵏ⁺¹, unless the rate r vanishes."""
    rate = exponent.diff(y)
    primitive = sp.exp(exponent) * sp.Add(*(p / rate / (-rate) ** k for k, p in enumerate(_derivatives(polynomial, y))))
    form = sp.Add(*(sign * primitive.xreplace({y: end}) for sign, end in ((1, hi), (-1, lo)) if not end.is_infinite))
    if lo.is_infinite or hi.is_infinite:
        return form
    level = sp.exp(exponent.xreplace({y: lo})) * _of_polynomial(polynomial, y, lo, hi)
    return sp.Piecewise((level, sp.Eq(sp.numer(sp.together(rate)), 0)), (form, True))


def _of_gaussian(polynomial: Expr, exponent: Expr, y: Expr, lo: Expr, hi: Expr) -> tuple[Expr, ...]:
    """Complete the square, then lower each power by parts until only the error function is left."""
    variance = factored(-1 / exponent.diff(y, 2))
    centre = factored(exponent.diff(y).xreplace({y: 0}) * variance)
    peak = factored(exponent.xreplace({y: centre}))
    taylor = [p.xreplace({y: centre}) / sp.factorial(k) for k, p in enumerate(_derivatives(polynomial, y))]
    edge = sp.S.Zero
    for k in range(len(taylor) - 1, 0, -1):
        edge += taylor[k] * variance * (y - centre) ** (k - 1)
        if k > 1:
            taylor[k - 2] += taylor[k] * variance * (k - 1)
    half = taylor[0] * sp.sqrt(sp.pi / 2) * sp.sqrt(variance)

    def tail(end: Expr, side: int) -> Expr:
        if end.is_infinite:
            return sp.S.Zero if end == side * sp.oo else 2 * half
        step = erfc(side * (end - centre) / sp.sqrt(2) / sp.sqrt(variance))
        return half * step + side * edge.xreplace({y: end}) * sp.exp(-((end - centre) ** 2) / (2 * variance))

    upper, lower = (
        sp.exp(peak) * (tail(near, side) - tail(far, side)) for near, far, side in ((lo, hi, 1), (hi, lo, -1))
    )
    return (upper,) if hi.is_infinite else (lower,) if lo.is_infinite else (upper, lower)


def _of_step(polynomial: Expr, step: Expr, y: Expr, lo: Expr, hi: Expr) -> tuple[Expr, ...]:
    """By parts, which leaves a Gaussian."""
    argument = step.args[0]
    if any(end.is_infinite and not (argument.diff(y) * sp.sign(end)).is_positive for end in (lo, hi)):
        return ()
    primitive = _of_polynomial(polynomial, y, -argument.xreplace({y: 0}) / argument.diff(y), y)
    ends = sp.Add(
        *(sign * (primitive * step).xreplace({y: end}) for sign, end in ((1, hi), (-1, lo)) if not end.is_infinite)
    )
    return tuple(ends - rest for rest in closed_forms(Integral(primitive * step.diff(y), (y, lo, hi))))


def _by_antiderivative(polynomial: Expr, shape: Expr, y: Expr, lo: Expr, hi: Expr) -> tuple[Expr, ...]:
    if isinstance(shape, sp.sin | sp.cos) and not polynomial.has(y) and shape.args[0].diff(y, 2) == 0:
        if lo.is_infinite or hi.is_infinite:
            return ()
        primitive = -polynomial * shape.diff(y) / shape.args[0].diff(y) ** 2
        return (primitive.xreplace({y: hi}) - primitive.xreplace({y: lo}),)
    if shape.free_symbols != {y}:
        return ()
    total = sp.S.Zero
    for k, term in enumerate(_derivatives(polynomial, y)):
        if coefficient := term.xreplace({y: 0}) / sp.factorial(k):
            ends = [_primitive_at(u**k * shape.xreplace({y: u}), end) for end in (lo, hi)]
            if None in ends:
                return ()
            total += coefficient * (ends[1] - ends[0])
    return (total,)


@lru_cache(maxsize=512)
def _primitive_at(integrand: Expr, end: Expr) -> Expr:
    primitive = _primitive(integrand)
    if primitive is None:
        return None
    value = sp.limit(primitive, u, end) if end.is_infinite else primitive.xreplace({u: end})
    return None if value.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I, sp.AccumBounds, sp.Limit) else value


def _primitive(integrand: Expr) -> Expr:
    inside = [
        *(node.args[0] for node in integrand.atoms(sp.Function)),
        *(power.exp for power in integrand.atoms(sp.Pow)),
    ]
    if any(
        max(abs(number.p), number.q) > _LARGEST_INNER_NUMBER
        for argument in inside
        for number in argument.atoms(sp.Rational)
    ):
        return None
    return antiderivative(integrand, u) if _is_analytic(integrand) else None


def _is_analytic(expr: Expr) -> bool:
    """On the whole real line, as far as the formula shows it."""

    def has_no_zero(base: Expr) -> bool:
        if base.is_positive or not base.has(u):
            return True
        return bool(
            base.is_polynomial(u) and sp.Poly(base, u).domain in (sp.ZZ, sp.QQ) and not sp.Poly(base, u).count_roots()
        )

    return all(isinstance(node, _ANALYTIC) for node in expr.atoms(sp.Function)) and all(
        map(has_no_zero, singular_bases(expr))
    )
