"""The compiled routes of generated kernels, which large arrays take, against SciPy and mpmath."""

import mpmath as mp
import numba
import numpy as np
import pytest
import sympy as sp
from scipy import special

import hrsym as hr
from hrsym.kernels.arithmetic import FLOAT
from hrsym.kernels.evaluation import kernel_of
from hrsym.kernels.nodes import InverseFunction, erfc
from hrsym.machine import elementary
from hrsym.symbols import V, X, v, x

from oracles import relative


def test_vectorised_elementary_functions():
    compiled = numba.njit(lambda y: (elementary.erfc(y), elementary.exp(-26 * y), elementary.log(np.exp(-y) / 7)))
    for y in np.linspace(-6, 26, 321):
        erfc, exp, log = compiled(y)
        assert relative(erfc, mp.erfc(y)) < 1e-15 * (1 + y * y)
        assert relative(exp, mp.exp(mp.mpf(-26 * y))) < 5e-16
        assert log == pytest.approx(np.log(np.exp(-y) / 7), rel=1e-15, abs=3e-16)


@pytest.mark.parametrize(
    "shapes",
    [
        [(40_000,), ()],
        [(300, 1), (200,)],
        [(4000, 9), (4000, 1)],
        [(4000, 1), (1, 9)],
        [(7, 1, 1), (90, 60)],
        [(40_000, 1), (1,)],
    ],
)
def test_a_program_broadcasts_as_numpy_does(shapes):
    first, second = (np.random.default_rng(1).uniform(0, 2, shape[::-1]).T for shape in shapes)
    computed = [
        estimate.value for estimate in kernel_of(sp.exp(-(X**4)) * sp.erfc(X - V), V)({X: first, V: second}, FLOAT)
    ]
    np.testing.assert_allclose(computed[0], np.exp(-(first**4)) * special.erfc(first - second), rtol=1e-13)
    assert (computed[1] == second).all()


def test_many_integrals_at_once():
    places = np.linspace(-7, 9, 2500)
    computed = hr.kernel(sp.Integral(sp.exp(-(v**4) + X * v), (v, -sp.oo, sp.oo)), X)(places)
    for k in (0, 1111, 2499):
        assert relative(computed[k], mp.quad(lambda y, k=k: mp.exp(-(y**4) + places[k] * y), range(-6, 7))) < 1e-13


def test_a_sum_with_limits_that_vary():
    k, ends = sp.Symbol("k", integer=True), np.array([[0], [3], [7]])
    computed = hr.kernel(sp.Sum(x**k, (k, -2, X)), X, x)(ends, rates := np.array([0.3, 1.7]))
    assert computed == pytest.approx((rates ** (ends + 1) - rates**-2) / (rates - 1), rel=1e-13)


@pytest.mark.parametrize("time", [40, 300, 430])
def test_images_that_cancel_beside_a_wall(time):
    """The second rod sees the chance of a thin stretch at the wall, which is a difference of large closed forms."""
    gas = hr.Gas(hr.Annealed(30, hr.Uniform(200, 400), hr.Maxwell(1.3)), a=0.7, geometry=hr.Box(821))
    with mp.workdps(30):
        width = time * mp.sqrt(mp.mpf(13) / 10)

        def free(z):
            images = (1600 * k + side * z for k in range(-4, 5) for side in (1, -1))
            return sum(mp.ncdf(y - 200, 0, width) - mp.ncdf(y - 400, 0, width) for y in images) / 200

        below = mp.quad(free, [0, z := mp.mpf(1) / 100])
        expected = 30 * 29 * below * (1 - below) ** 28 * free(z)
    assert relative(hr.rod_density(gas, 2, 1.06, time), expected) < 1e-11


def test_a_root_is_not_an_end_of_its_range_because_the_function_cancelled_there():
    w, share = sp.symbols("w share", real=True)
    cdf = (sp.erf(w) - sp.erf(9)) / sp.erfc(9)
    root = hr.kernel(InverseFunction(sp.Lambda(w, cdf), share, 9, sp.oo), share)(0.5)
    assert float(sp.erfc(root) / sp.erfc(9)) == pytest.approx(0.5, rel=1e-10)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_tail_that_is_written_as_a_difference(sign):
    with mp.workdps(30):
        expected = mp.quad(lambda y: mp.erfc(y) ** 2, mp.linspace(5, 9, 17))
    ends = (5, sp.oo) if sign > 0 else (-sp.oo, -5)
    for tail in (3 - 3 * sign * sp.erf(x), 6 - 3 * erfc(-sign * x)):
        assert hr.kernel(sp.Integral(tail**2, (x, *ends)))() == pytest.approx(9 * float(expected), rel=1e-11, abs=0)
