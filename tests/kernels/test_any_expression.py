"""`kernel` on hard expressions. The expected values are closed forms, evaluated by SymPy or mpmath."""

import pickle

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from sympy import Rational as Q, binomial, cos, exp, factorial, gamma, log, oo, pi, sin, sqrt

import hrsym as hr

from oracles import relative

y, w, q = sp.symbols("y w q", real=True)
k, j = sp.symbols("k j", integer=True)
QUARTIC = 2 * gamma(Q(5, 4))  # ∫ exp(−w⁴)
EDGE = 1 / (1 + exp(10**4 * ((w - y) ** 2 - Q(196, 100)) + 1))
THETA = sum(exp(-(n**2)) for n in range(-12, 13))  # Σ exp(−k²), to 70 digits


def integral(f, lo=-oo, hi=oo):
    return sp.Integral(f, (w, lo, hi))


def series(f, lo=0, hi=oo):
    return sp.Sum(f, (k, lo, hi))


PLAIN = {
    "overflow in a ratio": (exp(y) / sp.cosh(y + 20), 700),
    "overflow in a factorial": (y**100 / factorial(y), 180),
    "large binomial": (binomial(y, 700) / 2**y, 1400),
    "underflow in a product": (y**200 * 10**500, Q(1, 1000)),
    "logarithm near one": (log(1 + exp(-y)), 40),
    "cosine near one": (1 - cos(y), Q(1, 10**9)),
    "large angle": (sin(y), 10**15),
    "Heaviside's own value": (sp.Heaviside(y, 1), 0),
    "factorial below zero": (factorial(y), Q(-1, 2)),
    "decimals on jumps": (sp.Mod(y, Q(1, 10)) + sp.floor(10 * y), Q(3, 10)),
    "values at zero": (sp.sinc(y) + sp.sign(y) + sp.Max(y, 2, -3) + sp.atan2(y, -1), 0),
    "polylogarithm": (sp.polylog(Q(3, 2), y), Q(3, 10)),
    "exponential integral": (sp.expint(2, y), Q(3, 10)),
    "elliptic integral": (sp.elliptic_k(y), Q(3, 10)),
    "hypergeometric": (sp.hyper([1, 2], [Q(7, 2)], y), Q(3, 10)),
    "Meijer G": (sp.meijerg([[1], []], [[Q(1, 2)], [0]], y), 2),
    "Bessel near its zero": (sp.besselj(0, y), Q(24048255577, 10**10)),
    "complex on the way": (abs(sqrt(y)) + sp.re(y * exp(sp.I * y)), -4),
}
NESTED = {
    "tiny by cancellation": (log(1 + exp(-y)), 400, exp(-400)),
    "a root that is imaginary": (sp.re(integral(sp.I * sqrt(w - y), 0, 1), evaluate=False), 2, (2 - 4 * sqrt(2)) / 3),
    "a complex power": (
        sp.re(integral((1 + sp.I * w) ** 5, 0, y), evaluate=False),
        Q(3, 10),
        Q(3, 10) - Q(9, 100) + Q(243, 10**5),
    ),
    "a high complex power": (sp.im(integral((1 + sp.I * w) ** 21, 0, y), evaluate=False), 1, Q(1, 22)),
    "far tail": (integral(exp(-(w**4)), y), 3, sp.uppergamma(Q(1, 4), 81) / 4),
    "narrow distant peak": (integral(exp(-(10**8) * (w - y) ** 4)), 500, QUARTIC / 100),
    "peak on a background": (integral(exp(-w / 900) + exp(-(10**8) * (w - y) ** 4), 0), 500, 900 + QUARTIC / 100),
    "small scale": (integral(exp(-((w / y) ** 4))), Q(1, 10**15), QUARTIC / 10**15),
    "large scale": (integral(exp(-((w / y) ** 4))), 10**15, QUARTIC * 10**15),
    "power tail": (integral((y**2 + w**2) ** Q(-3, 4)), 1, sqrt(pi) * gamma(Q(1, 4)) / gamma(Q(3, 4))),
    "barely convergent tail": (integral(w**-y, 1), Q(101, 100), 100),
    "barely integrable end": (integral(w**y, 0, 1), Q(-99, 100), 100),
    "moving singular ends": (integral(1 / sqrt(y**2 - w**2), -y, y), Q(3, 10), pi),
    "limit on a singularity": (integral(1 / sqrt(1 - w**2), 0, y), 1, pi / 2),
    "pendulum": (integral(1 / sqrt(cos(w) - cos(y)), 0, y), 1, sqrt(2) * sp.elliptic_k(sin(Q(1, 2)) ** 2)),
    "Planck": (integral(w**3 / (exp(w / y) - 1), 0), 2, 16 * pi**4 / 15),
    "logistic": (integral(exp(w * y) / (1 + exp(w * y)) ** 2), 3, Q(1, 3)),
    "double exponential": (integral(exp(-y * w - exp(-w))), Q(3, 2), sqrt(pi) / 2),
    "logarithmic end": (integral(y * log(w) / sqrt(w), 0, 1), 3, -12),
    "tail that cancels": (integral(1 - sp.tanh(y * w), 0), 2, log(2) / 2),
    "powers that cancel": (integral(y / w - y / (w + 1), 1), 3, 3 * log(2)),
    "endless kinks": (integral(abs(sin(w)) * exp(-y * w), 0), 1, sp.coth(pi / 2) / 2),
    "endless jumps": (integral(sp.floor(w) * exp(-y * w), 0), 2, 1 / (exp(2) - 1) / 2),
    "inner singularities": (integral(y * log(abs(cos(w))), 0, 3 * pi), 2, -6 * pi * log(2)),
    "Bessel transform": (integral(sp.besselj(0, w) * exp(-y * w), 0), 2, 1 / sqrt(5)),
    "tiny transform": (integral(cos(y * w) * exp(-(w**2))), 30, sqrt(pi) * exp(-225)),
    "oscillating tail": (integral(cos(y * w) / (1 + w**4), 0), sqrt(2), pi / sqrt(8) * exp(-1) * (cos(1) + sin(1))),
    "Dirichlet": (integral(sin(y * w) / w, 0), 3, pi / 2),
    "oscillating tail with a mean": (integral(sin(y * w) ** 2 / w**2), 3, 3 * pi),
    "derivatives of a sharp edge": (integral(EDGE.diff(y, 3), 0), Q(7, 5), EDGE.diff(y, 2).subs({w: 0, y: Q(7, 5)})),
    "inner primitive": (sp.Integral(exp(-(q**4) - (w * y) ** 4), (q, -oo, w), (w, -oo, oo)), 2, QUARTIC**2 / 4),
    "primitive from a root": (integral(w * sp.Integral(sqrt(q), (q, w, y)), 0, y), 1, Q(1, 7)),
    "primitive from a pole": (integral(sp.Integral(exp(-q) / sqrt(q), (q, y * w, oo)), 0), 2, sqrt(pi) / 4),
    "powers of a vanishing base": (
        integral(series(sp.erfc(w) ** k * (2 - sp.erfc(w)) ** (2 - k), 0, 2) * exp(-y * w**2)),
        1,
        10 * sqrt(pi) / 3,
    ),
    "endless product": (sp.Product(1 - y**2 / k**2, (k, 1, oo)), Q(3, 10), sin(3 * pi / 10) / (3 * pi / 10)),
    "harmonic numbers": (series(sp.harmonic(k) / k**y, 1), 2, 2 * sp.zeta(3)),
    "distant terms": (series(exp(-((k - y) ** 2))), 5000, THETA),
    "backward sum": (series(k * y, 5, 1), 2, -18),
    "Poisson weights": (series(y**k * exp(-y) / factorial(k)), 10**5, 1),
    "terms that cancel": (series(y**k / factorial(k)), -30, exp(-30)),
    "power terms": (series(k**-y, 1), 2, pi**2 / 6),
    "two endless sides": (series(1 / (k**2 + y**2), -oo), 2, pi * sp.coth(2 * pi) / 2),
    "alternating": (series((-1) ** k * y / k, 1), 3, -3 * log(2)),
    "long finite sum": (series(y / k / (k + 1), 1, 10**9), 3, Q(3 * 10**9, 10**9 + 1)),
    "binomial weights": (series(k * binomial(10**5, k) * y**k * (1 - y) ** (10**5 - k), 0, 10**5), Q(3, 10), 30_000),
    "central binomials": (series(binomial(2 * k, k) * y**k), Q(1, 5), sqrt(5)),
    "Bessel orders": (series(sp.besseli(k, y), -oo), 50, exp(50)),
    "double sum": (sp.Sum(y ** (j + k) / factorial(j) / factorial(k), (j, 0, oo), (k, 0, oo)), 3, exp(6)),
    "product": (sp.Product(1 - y / k**2, (k, 1, 20)), Q(5, 2), sp.prod(1 - Q(5, 2) / n**2 for n in range(1, 21))),
    "sum in an integral": (integral(series(exp(-y * (w - k) ** 2 - k**2), -oo)), 4, sqrt(pi) / 2 * THETA),
}
CASES = {name: (expr, at, expr.subs(y, at)) for name, (expr, at) in PLAIN.items()} | NESTED
REFUSED = {
    "branch cut": (sp.LambertW(y), -1),
    "root of a negative": (sqrt(y), -1),
    "pole": (1 / y, 0),
    "logarithmic divergence": (integral(y / (1 + w + exp(-w)), 0), 1),
    "slower divergence": (integral(y / w / log(w), 2), 1),
    "pole inside": (integral(y / w**2, -1, 1), 1),
    "hidden pole": (integral(y / cos(w), 0, 3), 1),
    "growing exponential": (integral(exp(y * w), 0), 1),
    "growing Gaussian": (integral(w * exp(y * w**2), 0), 1),
    "undamped wave": (integral(sin(y * w), 0), 1),
    "barely damped special function": (integral(sp.besselj(0, y * w), 0), 2),
    "complex integrand": (integral(sqrt(w - y), 0, 3), 1),
    "harmonic series": (series(y / k, 1), 1),
    "growing terms": (series(y**k), 2),
    "terms that stay": (series((-1) ** k * y), 1),
}


@pytest.mark.parametrize("digits", [None, 25])
@pytest.mark.parametrize("name", CASES)
def test_value(name, digits):
    expr, at, expected = CASES[name]
    with mp.workdps(50):
        expected = mp.mpf(sp.re(sp.N(expected, 50)))
    assert relative(hr.kernel(expr, y, digits=digits)(at), expected) < (1e-25 if digits else 1e-11)


@pytest.mark.parametrize("name", REFUSED)
def test_what_has_no_real_finite_value_is_refused(name):
    expr, at = REFUSED[name]
    with pytest.raises(hr.ModelError):
        hr.kernel(expr, y)(at)


def test_a_peak_that_only_an_inner_integral_shows():
    double = sp.Integral(exp(-((w - y - q) ** 4) - q**4), (q, -oo, oo), (w, -oo, oo))
    assert relative(hr.kernel(double, y)(500), (QUARTIC**2).n(20)) < 1e-11


def test_a_table_does_not_miss_a_narrow_bump():
    """The bump is far narrower than the nodes of a panel that spans the request."""
    places = np.r_[np.linspace(-40, 40, 3000), 17.3]
    bump = sp.Integral((1 + exp(-(10**6) * (y - Q(173, 10)) ** 2 * (1 + w**2))) * exp(-(w**4)), (w, -oo, oo))
    computed = hr.kernel(bump, y)(places)
    assert computed[[0, -1]] == pytest.approx(np.array([1, 2]) * float(QUARTIC), rel=1e-11)


def test_a_kernel_is_pickled():
    assert pickle.loads(pickle.dumps(hr.kernel(integral(y**2 * w, 0, 2), y)))(3) == pytest.approx(18, rel=1e-14)


@pytest.mark.parametrize("digits", [None, 20])
def test_a_logarithm_that_meets_a_singular_end(digits):
    """The potential of the arcsine law is constant on its support."""
    y, w = sp.symbols("y w", real=True)
    computed = hr.kernel(sp.Integral(sp.log(abs(w - y)) / sp.sqrt(9 - w**2), (w, -3, 3)), y, digits=digits)(
        [-3, 0.7, 3]
    )
    with mp.workdps(30):
        assert max(abs(value / (mp.pi * mp.log(1.5)) - 1) for value in computed) < 10.0 ** -(digits or 11)


@pytest.mark.long
def test_an_endless_sum_of_integrals_that_cannot_be_bounded_is_given_up():
    """Over a wide block of counts, exp(z − y) has no bound. The call on numbers needs none."""
    X, t, v = hr.symbols.X, hr.symbols.t, hr.symbols.v
    gas = hr.gas_from_profile(1.5 / (2 + X**2) ** Q(3, 2), hr.Law(exp(-1.5 * abs(v))), a=0.23, ensemble="poisson")
    with pytest.raises(hr.ModelError, match="cannot be bounded"):
        hr.kernel(hr.density(gas, X, t), X, t)(0.4, 0.8)


def test_the_error_of_an_inner_integral_that_has_cancelled_is_carried():
    """The inner one is 3e-13, from halves of 0.3. Floats know it to three digits, which would show in the outer one."""
    inner = integral(sin(w) * exp(-(w**4)), -1, q)
    computed = hr.kernel(sp.Integral(exp(-((y + 10**12 * inner) ** 4)), (y, 0, 1)), q)(1.000000000001)
    with mp.workdps(30):
        shift = 10**12 * mp.quad(lambda w: mp.sin(w) * mp.exp(-(w**4)), [1, mp.mpf("1.000000000001")])
        assert computed == pytest.approx(float(mp.quad(lambda y: mp.exp(-(y**4)), [shift, shift + 1])), rel=1e-12)


def test_an_inner_integral_that_floats_take_for_zero_is_not_dropped():
    inner = integral(sin(w) * exp(-(w**4)), -q, q + Q(1, 10**20))
    computed = hr.kernel(sp.Integral(sp.atan(inner * y), (y, 0, 2)), q)(1.3)
    assert computed == pytest.approx(2e-20 * np.sin(1.3) * np.exp(-(1.3**4)), rel=1e-12, abs=0)
