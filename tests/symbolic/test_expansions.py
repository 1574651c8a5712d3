from itertools import pairwise

import numpy as np
import pytest
import sympy as sp
from scipy import stats
from scipy.stats import norm

import hrsym as hr
from hrsym import Annealed, Box, Fixed, Gas, Line, Maxwell, Normal, Poisson, Quenched, Uniform
from hrsym.symbolic.series import z_star
from hrsym.symbols import N, X, a, s, x, z

from oracles import gauss_bins

PLACES = [0.4, 1.9]


def cloud(count):
    return Gas(Annealed(count, Normal(0, 0.6), Maxwell(1)), a=sp.Rational(2, count))


def lattice(count):
    return Gas(
        Quenched([sp.Rational(2 * k + 1, 2 * count) for k in range(count)], Maxwell(1.3)), a=sp.Rational(2, count)
    )


def two_kinds(count):
    cold = Poisson(count * sp.exp(-((x - 1) ** 2)) / 3, Maxwell(0.6, -0.3))
    return Gas(Annealed(count, Normal(0, 0.6), Maxwell(1)), cold, a=sp.Rational(3, 2 * count))


def anchored(count):
    sides = Annealed(count, Uniform(-1, 0), Maxwell(1.3)), Annealed(count, Uniform(0, 2), Maxwell(0.7))
    return Gas(*sides, a=sp.Rational(1, count), geometry=Line(0))


def boxed(count):
    return Gas(Annealed(count, Uniform(0, 1), Maxwell(1.3)), a=sp.Rational(1, count), geometry=Box(3))


@pytest.mark.long
@pytest.mark.parametrize(("family", "sizes", "moment", "order"), [
    *((cloud, (400, 800), 0, k) for k in range(5)),
    *((lattice, (40, 80), 0, k) for k in range(3)),
    *((two_kinds, (200, 400), 2, k) for k in range(3)),
    (anchored, (40, 80), 1, 2),
    (boxed, (30, 60), 1, 1),
])  # fmt: skip
def test_order_k_leaves_an_error_of_the_next_order(family, sizes, moment, order):
    digits = 24 if family is cloud else 14
    assert hr.convergence(family, PLACES, 0.8, sizes, order=order, moment=moment, digits=digits).slope == pytest.approx(
        -order - 1, abs=0.1
    )


def test_the_papers_gaussian_form_is_of_first_order_only():
    study = hr.convergence(
        cloud, 1.9, 0.8, (100, 1000), approximation=lambda n: hr.density(cloud(n), 1.9, 0.8, method="gaussian")
    )
    assert study.slope == pytest.approx(-1, abs=0.1)
    assert study.errors[0] * hr.density(cloud(100), 1.9, 0.8) / 100 == pytest.approx(3.4e-4, rel=0.02)


@pytest.mark.parametrize("place", [-7, -3.3, 1.9])
def test_the_gaussian_form_against_plain_quadrature(place):
    y = np.linspace(-9, 8, 2_000_001)
    y = np.sort(np.r_[y, place + np.linspace(-1e-4, 1e-4, 400_001)])
    width = 0.2 * np.sqrt(10 * norm.cdf(y) * norm.sf(y))
    expected = np.trapezoid(10 * norm.pdf(y) * norm.pdf(place - y - 2 * norm.cdf(y), 0, width), y)
    assert hr.density(cloud(10), place, 0.8, method="gaussian") == pytest.approx(expected, rel=1e-8)


def test_first_order_term_is_a_shift_and_a_variance():
    F, ell = sp.Function("F^0")(z_star), N * a
    q, euler = F / N, hr.series("annealed", 0).expr
    expected = (sp.diff(ell * q * euler, X) + sp.diff(ell**2 * q * (1 - q) * euler, X, 2) / 2) / N
    difference = hr.series("annealed", 1).term(1).doit() - expected
    assert sp.cancel(difference.xreplace({d: sp.Dummy() for d in difference.atoms(sp.Derivative)})) == 0


def test_abstract_series_reach_order_six():
    for kinds in ("annealed", "quenched", ["annealed", "poisson"]):
        assert max(hr.series(kinds, 6 if isinstance(kinds, str) else 3).brackets(3)) == 6
    assert r"\partial_X^{12}" in hr.series("annealed", 6).latex()


def test_the_steps_compose():
    gas = cloud(50)
    series = hr.Series(
        hr.cumulants(hr.generating_function(gas, 0.8), 3), hr.moments(hr.observed_weight(gas, 0.8), 2), gas.a
    )
    assert hr.kernel(series.at(X), X)(PLACES) == pytest.approx(
        hr.density(gas, PLACES, 0.8, method="series", order=2), rel=1e-11
    )
    others = hr.generating_function(gas, 0.8, observed="annealed")
    assert sp.degree(others.subs(z, 0), s) == 49


@pytest.mark.parametrize("method", ["euler", "gaussian", "edgeworth", "small-a"])
def test_each_method_has_a_formula_with_its_value(method):
    formula = hr.density(cloud(10), X, 0.8, method=method)
    assert hr.kernel(formula, X)(1.9) == pytest.approx(hr.density(cloud(10), 1.9, 0.8, method=method), rel=1e-10)


@pytest.mark.parametrize("order", [1, 3])
def test_small_a(order):
    def family(scale):
        return Gas(Annealed(4, Normal(0, 1.5), Maxwell(1.3)), Quenched([0.3], Maxwell(1)), a=sp.Rational(1, scale))

    assert hr.convergence(family, PLACES, 0.8, (200, 400), method="small-a", order=order).slope == pytest.approx(
        -order - 1, abs=0.1
    )


WALL = Gas(
    Annealed(600, Uniform(-400, 0), Fixed(0.8), name="s"),
    Annealed(600, Uniform(0, 400), Maxwell(1.3), name="b"),
    a=0.7,
    geometry=Line(0),
)


@pytest.mark.parametrize("species", ["s", "b"])
def test_edgeworth_improves_at_the_front(species):
    """Both profiles are smoothed by one Gaussian, three rod lengths wide, which removes the sawtooth."""
    place, width = hr.front(WALL, 20, species="s")
    teeth, weights = gauss_bins(16 + 0.7 * (round((place - 16) / 0.7) + np.arange(-40, 41)))
    centres, coarse = place + width * np.linspace(-2, 2, 9)[:, None], place + np.arange(-28.0, 28.1)
    exact = (
        0.7
        * norm.pdf(centres - teeth.ravel(), 0, 2.1)
        @ (hr.density(WALL, teeth, 20, species=species) * weights).ravel()
    )
    smooth = (hr.density(WALL, coarse, 20, species=species, method="edgeworth", order=order) for order in range(4))
    errors = [abs(norm.pdf(centres - coarse, 0, 2.1) @ values - exact).max() for values in smooth]
    assert all(later < earlier / 2 for earlier, later in pairwise(errors))


def test_the_series_warns_at_a_front_and_only_there():
    place, _ = hr.front(WALL, 20, species="s")
    with pytest.warns(hr.AccuracyWarning, match="front"):
        hr.density(WALL, place + 1, 20, method="series")
    assert hr.density(WALL, -30, 20, method="series", order=2) == pytest.approx(hr.density(WALL, -30, 20), rel=1e-5)
    smooth = Gas(
        Poisson(2 * sp.erfc(4 * x), Fixed(1)), Poisson(2 * sp.erfc(-4 * x), Maxwell(1)), a=0.7, geometry=Line(0)
    )
    with pytest.warns(hr.AccuracyWarning, match="front"):
        hr.density(smooth, 10 + 0.7 * 4 * 10.833, 10, method="series")


def test_euler_jumps_at_the_front():
    place, _ = hr.front(WALL, 20, species="s")
    before, after = hr.density(WALL, place + np.array([-1e-6, 1e-6]), 20, species="s", method="euler")
    assert before == pytest.approx(1.5 / (1 + 0.7 * 1.5 * (1 + norm.cdf(0.8 / 1.3**0.5))), rel=1e-6)
    assert after == 0


@pytest.mark.parametrize("method", ["euler", "gaussian", "series", "edgeworth", "navier-stokes"])
def test_bins_wider_than_the_gas_hold_all_its_mass(method):
    gas, edges = Gas(Annealed(40, Normal(0, 9), Maxwell(1.3)), a=0.7), np.array([-400, 14, 300])
    masses = hr.bin_average(gas, edges, 3, method=method) * np.diff(edges)
    assert masses.sum() == pytest.approx(40, rel=1e-6)


def test_an_euler_bin_holds_the_points_between_its_roots():
    """The points are Gaussian, and the rods below X = z + a·F(z) are the F(z) points below z."""
    gas, roots = Gas(Annealed(500, Normal(0, 0.6), Maxwell(1)), a=0.7), np.array([-30, -0.3, 2.5])
    below = 500 * stats.norm.cdf(roots)
    edges = roots + 0.7 * below
    assert hr.bin_average(gas, edges, 0.8, method="euler") == pytest.approx(np.diff(below) / np.diff(edges), abs=1e-6)
