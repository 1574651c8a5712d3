"""Enclosures hold the values that mpmath finds, on the real panel and on the complex disc."""

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

import hrsym as hr
from hrsym.kernels import panels
from hrsym.kernels.arithmetic import FLOAT
from hrsym.kernels.enclosures import Scope
from hrsym.kernels.evaluation import evaluate, kernel_of
from hrsym.kernels.intervals import FARTHEST, HI, LEAST, LO, MID, MOST, NEAREST, RADIUS

y = sp.Symbol("y", real=True)
EXPRESSIONS = [
    sp.exp(-((y - 3) ** 4)) * y**3,
    1 / (1 + sp.exp(40 * (y**2 - 1))),
    sp.erfc(y - 2) * sp.erf(y / 3) + sp.erfc(-y) / 7,
    sp.sin(3 * y) * sp.cos(y / 2 - 1) - sp.Rational(1, 3),
    sp.log(1 + y**2) / sp.sqrt(y) - log1p(y),
    sp.tanh(y - 1) * sp.sinh(y / 9) / sp.cosh(y / 5),
    sp.atan(y - 2) * expm1(-y),
    sp.gamma(y / 3 + 1) * y ** (-y / 4),
    (y - 2) ** -3 + (y + 1) ** sp.Rational(-7, 3),
]


def random_panels():
    rng = np.random.default_rng(1)
    a = 10 ** rng.uniform(-6, 2.5, 150)
    return a, a * (1 + 10 ** rng.uniform(-4, 1.3, 150)), rng


@pytest.mark.parametrize("expr", EXPRESSIONS, ids=range(len(EXPRESSIONS)))
def test_an_enclosure_holds_the_function(expr):
    (a, b, rng), f = random_panels(), sp.lambdify(y, expr, "mpmath")
    with FLOAT.working():
        variable = panels.variable_on(a, b)
        rows = kernel_of(expr).enclose({y: variable}, Scope(y, FLOAT))[0]
    assert (rows[:, FARTHEST] < np.inf).mean() > 0.5
    with mp.workdps(40):
        for lo, hi, disc, row in zip(a, b, variable, rows.tolist()):
            for value in (f(mp.mpf(at)) for at in (lo, hi, *rng.uniform(lo, hi, 3))):
                assert row[LO] - 1e-299 <= value <= row[HI] + 1e-299
                assert row[LEAST] <= mp.log(abs(value)) <= row[MOST]
            # A wide panel's disc is in log y. Where a term was dropped as negligible, the disc is that of the rest.
            if row[RADIUS] < np.inf and not panels.is_wide(lo, hi) and hi < 2:
                for angle in rng.uniform(0, 2 * np.pi, 4):
                    value = f(mp.mpf(disc[MID]) + disc[RADIUS] * 0.999 * mp.expj(angle))
                    assert abs(value - row[MID]) <= row[RADIUS] + 1e-299
                    assert row[NEAREST] <= mp.log(abs(value)) <= row[FARTHEST]


@pytest.mark.parametrize("expr", EXPRESSIONS, ids=range(len(EXPRESSIONS)))
def test_a_float_lies_within_its_error_bound(expr):
    places, f = random_panels()[0], sp.lambdify(y, expr, "mpmath")
    value, error_scale = evaluate(expr, {y: places}, FLOAT)
    with mp.workdps(60):
        assert all(
            abs(f(mp.mpf(repr(at))) - v) <= s * FLOAT.eps for at, v, s in zip(places.tolist(), value, abs(error_scale))
        )
    assert np.median(abs(error_scale[value != 0] / value[value != 0])) < 1000


def test_a_branch_is_chosen_by_the_value_at_the_centre():
    """The logarithm has no bound on the first panel's disc, and the clipped ramp once passed for zero there."""
    y = sp.Symbol("y", real=True)
    ramp = sp.Max(sp.log(1 + sp.exp(-4 * y)), y / 25) - y / 25

    def plain(at):
        return mp.log(1 + mp.exp(-4 * at)) - at / 25

    for start in (0.01, 0.05, 0.13):
        right = mp.quad(plain, [start, mp.findroot(plain, 0.6)])
        assert hr.kernel(sp.Integral(ramp, (y, start, sp.oo)))() == pytest.approx(float(right), rel=1e-12)
