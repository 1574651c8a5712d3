"""Inner integrals and sums whose jumps, kinks and phases move with the outer variable. The values are closed forms."""

import mpmath as mp
import pytest
import sympy as sp
from sympy import Heaviside as step, Integral, Max, Rational as Q, Sum, exp, oo, pi, sqrt

import hrsym as hr

from oracles import relative

y, u, w, q = sp.symbols("y u w q", real=True)
k = sp.Symbol("k", integer=True)
PLANE, QUADRANT = ((w, -oo, oo), (u, -oo, oo)), ((w, 0, oo), (u, 0, oo))
SIZE = Q(13, 100)
CASES = {
    "disc": (Integral(step(100 * y**2 - u**2 - w**2), (w, -2, 2), (u, -2, 2)), 100 * pi * y**2),
    "small distant disc": (Integral(step(y**2 - (u - 7) ** 2 - (w - 3) ** 2), *PLANE), pi * y**2),
    "paraboloid": (Integral(Max(0, y**2 - u**2 - w**2), (w, -2, 2), (u, -2, 2)), pi * y**4 / 2),
    "wave": (
        Integral(
            u * Integral(exp(-(w**2) / 2) * sp.cos(20 * y * u * w * (sp.erf(w) + sp.erfc(w))), (w, -oo, oo)), (u, 0, 8)
        ),
        sqrt(2 * pi) * (1 - exp(-12800 * y**2)) / (400 * y**2),
    ),
    "corner": (Integral(step(u + w - 3 + y), (w, 0, 1), (u, 0, 2)), y**2 / 2),
    "corner of a cube": (Integral(step(y - u - w - q), (w, 0, 1), (u, 0, 1), (q, 0, 1)), y**3 / 6),
    "pyramid": (Integral(Max(0, y - abs(u - 5) - abs(w - 3)), *PLANE), 2 * y**3 / 3),
    "lens": (Integral(step(w - u**2) * step(y - u**2 - w), *PLANE), 4 * y * sqrt(y / 2) / 3),
    "tail behind a jump": (Integral(step(w - u) * exp(-w / y), *QUADRANT), y**2),
    "tail behind a curved jump": (Integral(step(w**3 + w - u) * exp(-w / y), *QUADRANT), 6 * y**4 + y**2),
    "strip": (Integral(step(y - abs(u - 20)) * w * u, (w, 0, 1), (u, 0, oo)), 20 * y),
    "staircase": (Integral(sp.floor(u + w), (w, 0, Q(2, 5) + y), (u, 0, Q(3, 5))), y**2 / 2),
    "tents in a sum": (Integral(Sum(Max(0, y / 9 - abs(u - 9 * k * y)), (k, 1, 5)), (u, 0, 7)), 5 * y**2 / 81),
    "peak in an integral's value": (
        Integral(exp(-(10**8) * (Integral(step(w - u), (w, 0, 1)) - y) ** 2), (u, 0, 1)),
        sqrt(pi) / 10**4,
    ),
    "sum of integrals that end": (Sum(Integral(y * step(w - k), (w, 0, 300)), (k, 0, 10**6)), 45150 * y),
}


@pytest.mark.long
@pytest.mark.parametrize("name", CASES)
def test_value(name):
    expr, expected = CASES[name]
    assert relative(hr.kernel(expr, y)(SIZE), expected.subs(y, SIZE).n(20)) < 1e-11


@pytest.mark.parametrize("name", ["corner", "pyramid", "tail behind a jump", "lens"])
def test_digits(name):
    expr, expected = CASES[name]
    assert relative(hr.kernel(expr, y, digits=20)(SIZE), expected.subs(y, SIZE).n(30)) < 1e-20


def test_a_limit_that_runs_into_a_singular_place():
    expr = Integral(u * Integral(sqrt(1 - w**2), (w, 0, u)), (u, 0, y))
    assert relative(hr.kernel(expr, y, digits=25)(1), (3 * pi / 32).n(40)) < 1e-25


def test_an_inner_limit_that_overflows_is_not_its_base():
    """On the first panel the limit's centre is −∞, as the other limit is."""
    unit = Q(1, 10**15)
    inner = sp.Integral(1 / (1 + sp.exp(w**4)), (w, -sp.oo, 2 - sp.exp(y / unit)))
    with mp.workdps(20):
        right = mp.quad(lambda u: mp.log(2 - u) / (1 + mp.exp(u**4)), [-4, -2, -1, 0, 1])
    assert hr.kernel(sp.Integral(inner, (y, 0, sp.oo)))() == pytest.approx(float(right * unit), rel=1e-11, abs=0)


@pytest.mark.long
def test_a_threefold_endless_sum():
    """Three Poisson counts, each with a mean that is linear in the one before. One that underflows is not 0."""
    j, m = sp.symbols("j m", integer=True)

    def averaged(term, count, mean):
        return Sum(term * exp(-mean) * mean**count / sp.factorial(count), (count, 0, oo))

    mean = hr.kernel(averaged(averaged(averaged(j, j, (m + 1) / 7), m, k / (y + 3)), k, y), y)
    assert relative(mean(SIZE), (SIZE / (SIZE + 3) + 1) / 7) < 1e-11
    with pytest.raises(hr.ModelError, match="cannot be bounded"):
        mean(10**5)
