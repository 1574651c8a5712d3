"""Laws that a physicist might bring. The expected values are closed forms, or plain quadrature in mpmath."""

import itertools
import re

import flint
import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from scipy import integrate, special
from scipy.special import dawsn, jv, k1e
from sympy import Rational as Q, exp, oo, sqrt

import hrsym as hr
from hrsym import Annealed, Box, Fixed, Gas, Law, Line, Maxwell, Mixture, Normal, Poisson, Tracer, Uniform
from hrsym.symbols import X, t, v, x

import oracles

WARM = Maxwell(1)


@pytest.fixture(autouse=True)
def precision():
    with mp.workdps(30):
        yield


def rods(count, position, velocity=WARM, a=0.2, **options):
    return Gas(Annealed(count, position, velocity), a=a, **options)


def free_points(density, velocity):
    return Gas(Poisson(density, velocity), a=0, geometry=Line(0))


def exactly(expected, rel=1e-11):
    return pytest.approx(np.asarray(expected, complex if np.iscomplexobj(expected) else float), rel=rel, abs=0)


@pytest.mark.parametrize(
    ("law", "place", "expected"),
    [
        (lambda: Law(x ** Q(-5, 2), (x, 1, oo)), 2, 1.5 / 2**2.5),
        (lambda: Law(exp(-x - exp(-x))), 0.4, np.exp(-0.4 - np.exp(-0.4))),
        (lambda: Law(exp(-1000 * sqrt(1 + x**2))), 0, 0.5 / k1e(1000)),
        (lambda: Law(abs(sp.sin(x)) * exp(-x), (x, 0, oo)), 4, -np.sin(4) * np.exp(-4) * 2 * np.tanh(np.pi / 2)),
        (lambda: Law(sp.sin(x) ** 2 / x**2), 2, np.sin(2) ** 2 / 4 / np.pi),
        (lambda: Law(1 / (1 + x**2) + 1 / sp.cosh(1000 * (x - 777))), 0, 1 / (1.001 * np.pi)),
        (lambda: hr.Truncated(Normal(0, 1), 50, oo), 50.1, mp.npdf(mp.mpf("50.1")) / mp.ncdf(-50)),
    ],
)
def test_a_law_is_normalised(law, place, expected):
    assert hr.density(rods(1, law()), place, 0) == exactly(expected)


def test_a_normalisation_inside_a_formula():
    formula = hr.density(Gas(hr.Quenched([0], Law(exp(-(v**4)))), a=0.25), X, t)
    assert hr.kernel(formula, X, t)(0.5, 1) == exactly(mp.exp(-1 / 16) / 2 / mp.gamma(1.25))


@pytest.mark.parametrize(("place", "time"), [(1.5, 3), (0.5, 300)])
def test_a_cold_wave_after_it_breaks(place, time):
    n = np.arange(1, 2000)
    modes = jv(n, -time * n) * np.cos(place * n) * np.exp(-((time * n) ** 2) / 2e4)
    assert hr.density(free_points(1, Maxwell(1e-4, sp.sin(x))), place, time) == exactly(1 + 2 * modes.sum())


def test_a_law_in_metres():
    expected = mp.quad(lambda y: mp.exp(-(y**4)) * mp.npdf(0.5 - y), range(-4, 5)) / 2 / mp.gamma(1.25)
    assert hr.density(rods(1, Law(exp(-((x / 1e-9) ** 4))), a=2e-10), 0.5e-9, 1e-9) == exactly(1e9 * expected)


def test_a_distant_hot_spot():
    def excess(y):
        return mp.npdf(500 - y, 0, 1000 * mp.sqrt(1 + mp.exp(-y * y))) - mp.npdf(500 - y, 0, 1000)

    gas = free_points(1, Maxwell(1 + exp(-((x - 20) ** 2))))
    assert hr.density(gas, 520, 1000) == exactly(1 + mp.quad(excess, range(-8, 9, 2)))


def test_a_table_of_the_fields_sees_a_narrow_hot_spot():
    def excess(y):
        return mp.npdf(y, 0, mp.sqrt(1 + mp.exp(-1e4 * y * y)) / 100) - mp.npdf(y, 0, mp.mpf(1) / 100)

    gas = free_points(1, Maxwell(1 + exp(-(10**4) * (x - Q(203, 10)) ** 2)))
    found = hr.density(gas, np.r_[np.linspace(-100, 100, 401), 20.3], 0.01)
    assert found[[0, -1]] == exactly([1, 1 + mp.quad(excess, mp.linspace(-0.08, 0.08, 9))])


def test_a_tracer_in_a_modulated_gas():
    law = hr.tracer(Gas(Poisson(1 + sp.cos(x) / 2, WARM), Tracer(0), a=1), 10**4)
    assert law.cumulant(2) == exactly(2e4 / np.sqrt(2 * np.pi) + dawsn(1e4 / np.sqrt(2)) / np.sqrt(np.pi))


def test_a_periodic_density_with_power_law_velocities():
    """The law's characteristic function is (1 + |k|) exp(−|k|)."""
    gas = free_points(2 + sp.cos(x), Law((1 + v**2) ** -2))
    assert hr.density(gas, 0.4, 1.3) == exactly(2 + np.cos(0.4) * 2.3 * np.exp(-1.3))


@pytest.mark.long
@pytest.mark.parametrize(("method", "length", "time"), [("exact", Q(1, 10**12), 1), ("series", 10**15, 10**15)])
def test_a_periodic_density_and_a_sharp_law_in_other_units(method, length, time):
    def density(length, time):
        sea = Law(1 / (1 + exp(10**4 * ((v * time / length) ** 2 - 2))))
        gas = Gas(Poisson((2 + sp.cos(x / length)) / length, sea), a=Q(length, 5), geometry=Line(0))
        return length * hr.density(gas, length, time, method=method)

    assert density(length, time) == exactly(density(1, 1))


def test_a_cold_fermi_sea():
    def sea(y):
        return 1 / (1 + mp.exp(10**4 * (y * y - 1)))

    cuts = [0, 0.99, 0.999, 1, 1.001, 1.01]
    expected = mp.quad(lambda y: sea(y) * (mp.npdf(0.5 - y) + mp.npdf(0.5 + y)), cuts) / 2 / mp.quad(sea, cuts)
    assert hr.density(rods(1, Normal(0, 1), Law(1 / (1 + exp(10**4 * (v**2 - 1))))), 0.5, 1) == exactly(expected)


@pytest.mark.long
@pytest.mark.parametrize("distance", [1e3, 1e9, 1e40])
def test_an_algebraic_primitive_keeps_its_far_tail(distance):
    gas, root = Gas(Annealed(2, Law(1 / sqrt(2 + x**2) ** 3), Maxwell(1)), a=0.3), np.hypot(distance, 2**0.5)
    below = 1 / (root * (root + distance))
    assert hr.rod_density(gas, 2, sp.Rational(3, 10) - distance, 0) == pytest.approx(2 * below / root**3, 1e-11, 0)
    assert hr.distribution(gas, hr.Position(1, 0)).cdf(-distance) == pytest.approx(below * (2 - below), 1e-11, 0)


def test_arcsine_velocities():
    gas = Gas(Poisson(1, Law(1 / sqrt(1 - v**2), (v, -1, 1))), Tracer(0.5), a=1)
    assert hr.tracer_covariance(gas, 1, 2) == exactly(2 / np.pi * (np.sqrt(0.75) + np.pi / 12))


def test_two_laws_without_closed_forms_against_a_trapezoid_rule():
    speeds = [mp.mpf(k) / 32 for k in range(-150, 151)]
    weights = [1 / (1 + mp.exp(4 * (speed**2 - 1))) for speed in speeds]

    def mean(f, z):
        return mp.fdot(weights, [f(z - speed * 4 / 5) for speed in speeds]) / mp.fsum(weights)

    expected = oracles.annealed(
        4,
        mp.mpf(3) / 10,
        mp.mpf(13) / 10,
        lambda z: mean(lambda y: (1 + mp.sign(y) * mp.gammainc(0.25, 0, y**4, regularized=True)) / 2, z),
        lambda z: mean(lambda y: mp.exp(-(y**4)) / 2 / mp.gamma(1.25), z),
    )
    gas = rods(4, Law(exp(-(x**4))), Law(1 / (1 + exp(4 * (v**2 - 1)))), a=0.3)
    assert hr.density(gas, np.linspace(-1, 1.3, 100), 0.8)[-1] == exactly(expected)
    assert oracles.relative(hr.density(gas, 1.3, 0.8, digits=22), expected) < 1e-22
    assert hr.density(gas, 1.3, 0.8, certified=True).overlaps(flint.arb(str(expected)))


def test_two_singular_laws():
    """Two variables of the law Γ(1/2) add up to an exponential one."""
    gas = rods(2, *(Law(exp(-y) / sqrt(y), (y, 0, oo)) for y in (x, v)), a=0.25)
    expected = 2 * (np.exp(-1.2) + (1 - np.exp(-0.35)) * np.exp(-0.35))
    assert [hr.density(gas, 0.6, 1), float(hr.density(gas, 0.6, 1, certified=True))] == exactly([expected] * 2)


def test_where_two_singular_ends_meet():
    """The chance to end below z = 1, the end of the starts, is a double integral of two roots."""
    gas = rods(2, Law(sqrt(x * (1 - x)), (x, 0, 1)), Law(exp(-v) / sqrt(v), (v, 0, oo)))
    chance = mp.quad(lambda y: 8 / mp.pi * mp.sqrt(y * (1 - y)) * mp.erf(mp.sqrt((1 - y) / 0.75)), [0, 1])
    tracer = hr.tracer(Gas(*gas.populations, Tracer(0, x0=1), a=0.2), 0.75)
    assert tracer.pmf([-2, 0]) == exactly([(1 - chance) ** 2, chance**2])
    with pytest.raises(hr.ModelError, match="singular at a moving end"):
        hr.density(rods(60, gas.populations[0].position, gas.populations[0].velocity, a=0.01), 0.8, 1, method="series")


def test_counts_that_need_a_huge_tilt():
    """The chance to cross the anchor against a Fermi edge is 1e-146, and the sum asks for ten such points."""
    gas = Gas(Poisson(1.7, Law(1 / (1 + exp(6.8 * (v**2 - 1))))), a=0.143, geometry=Line(0))
    places = np.linspace(0.5, 3, 26)
    assert hr.density(gas, places, 0.5)[::12] == exactly(hr.density(gas, places[::12], 0.5, digits=12))


def test_the_formula_of_two_exponentials_holds_where_their_rates_meet():
    gas = rods(1, *(Law(exp(-y), (y, 0, oo)) for y in (x, v)))
    found = hr.kernel(hr.density(gas, X, t), X, t)(0.7, 1), hr.kernel(hr.density(gas, X, 1), X)(0.7)
    assert found == exactly([0.7 * np.exp(-0.7)] * 2)


def test_a_temperature_that_vanishes_at_one_place():
    expected = mp.quad(lambda y: mp.npdf(0.3 - y, 0, 0.7 * abs(y)) / 2, [-1, 0, 0.3, 1])
    assert hr.density(rods(1, Uniform(-1, 1), Maxwell(x**2)), 0.3, 0.7) == exactly(expected)


def test_a_bin_beside_a_singular_end():
    found = hr.bin_average(rods(1, Law(1 / sqrt(1 - x**2), (x, -1, 1)), a=0.37), [0.5, 0.9], 0)
    assert found == exactly([(np.arcsin(0.9) - np.arcsin(0.5)) / np.pi / 0.4], 1e-9)


def test_the_tail_of_a_focused_cloud():
    assert hr.density(rods(1, Normal(0, 1), Maxwell(1e-8, -x)), [1e-4, 2e-3], 1)[1] == exactly(1e4 * mp.npdf(20))


def test_the_series_of_a_semicircle():
    gas = rods(10**6, Law(sqrt(1 - x**2), (x, -1, 1)), a=1e-6)
    assert hr.density(gas, 0.25, 0.5, method="series", order=2) == exactly(hr.density(gas, 0.25, 0.5))


@pytest.mark.parametrize("velocity", [lambda: Law(exp(-abs(v))), lambda: Uniform(-1, 1)])
def test_the_symbolic_series_of_a_law_with_a_kink(velocity):
    gas = rods(10**4, Normal(0, 1), velocity(), a=2e-4)
    formula = hr.density(gas, X, t, method="series")
    assert hr.kernel(formula, X, t)(0.5, 1) == exactly(hr.density(gas, 0.5, 1), 1e-8)


@pytest.mark.parametrize("method", ["euler", "series", "small-a"])
def test_the_formula_of_a_series_vanishes_beyond_the_walls(method):
    gas = rods(20, Uniform(0, 1.5), a=0.05, geometry=Box(4))
    assert hr.kernel(hr.density(gas, X, 1, method=method), X)([-0.3, 4.2]).tolist() == [0, 0]


def test_a_series_whose_jump_moves_inside_an_integral_is_refused():
    with pytest.raises(hr.ModelError, match="cannot differentiate"):
        hr.density(rods(100, Normal(0, 1), Uniform(sp.tanh(x) - 1, 2), a=0.01), 0.5, 1, method="series")


def test_the_euler_entropy_is_that_of_the_free_points():
    expected = 5 * (2 + np.log(2 * np.pi / 5))
    assert hr.entropy(rods(5, Normal(0, 1)), 10**6, method="euler") == exactly(expected, 1e-5)


@pytest.mark.parametrize(
    ("start", "own"),
    [(Law(1 / (4 + x**2)), np.log(8 * np.pi)), (Law((1 + x) ** Q(-5, 2), (x, 0, oo)), 5 / 3 - np.log(1.5))],
    ids=["cauchy", "pareto"],
)
def test_the_entropy_of_power_law_tails(start, own):
    expected = 5 * (own + np.log(2 * np.pi * np.e * 1.3) / 2 + 1 - np.log(5))
    assert hr.entropy(rods(5, start, Maxwell(1.3)), 2, method="euler") == exactly(expected, 1e-6)


def test_an_exact_entropy_that_no_grid_resolves_is_refused():
    with pytest.raises(hr.ModelError, match="too fine"):
        hr.entropy(rods(2, Normal(0, 1)), 10**6)


@pytest.mark.parametrize("method", ["gaussian", "exact", "series"])
def test_a_gas_far_from_the_origin(method):
    near, far = (hr.density(rods(6, Normal(at, 1)), at + 4.0625, 0.75, method=method) for at in (0, 10**6))
    assert far == exactly(near)


def test_near_the_edge_of_the_support():
    assert hr.density(rods(3, Uniform(0, 1), Uniform(-1, 1), a=0.1), 2.1999999, 1) == exactly(1.5e-7)


def test_the_characteristic_function_at_long_times():
    time, alpha = 10**10, mp.mpf(10) ** -5
    up, turn = 2 * time * (mp.ncdf(1) + mp.npdf(1)), mp.expj(-alpha / 2)
    expected = mp.exp(-1j * alpha * time + up * (turn - 1) + (up - 2 * time) * (1 / turn - 1))
    assert hr.tracer(Gas(Poisson(2, WARM), Tracer(1), a=0.5), time).characteristic(1e-5) == exactly(complex(expected))


def test_rods_on_bin_edges():
    assert hr.bin_average(hr.gas_from_rods(range(10), WARM, a=0.7), range(11), 0) == exactly(np.ones(10), 1e-9)


def test_two_bins_of_many_rods():
    found = hr.bin_average(rods(10**8, Normal(0, 1), a=2e-8), [-20, 1 - 1e-8, 22 - 2e-8], 1)
    assert found == exactly([5e7 / (21 - 1e-8)] * 2, 1e-8)


@pytest.mark.parametrize(
    ("gas", "places"),
    [
        (rods(5, Uniform(0, 1), Mixture(Fixed(-1), Fixed(1)), a=0.25, geometry=Box(4)), [0.3125]),
        (rods(10**4, Normal(0, 1), a=2e-4), np.linspace(-1, 3, 20)),
    ],
)
def test_the_kernel_of_a_long_sum(gas, places):
    assert hr.kernel(hr.density(gas, X, t), X, t)(places, 1) == exactly(hr.density(gas, places, 1), 2e-11)


@pytest.mark.parametrize(
    ("profile", "geometry"),
    [(exp(-(X**4)) / 2, Line()), (1 / (3 + sp.cos(X)), Line(0)), (exp(sp.sin(3 * X)) / 4, Line(0))],
)
def test_a_profile_needs_no_closed_integral(profile, geometry):
    gas, places = hr.gas_from_profile(profile, Maxwell(1.3), a=0.7, geometry=geometry), [-1.2, 0.3, 1.9]
    assert hr.density(gas, places, 0, method="euler") == exactly([profile.subs(X, at) for at in places], 1e-10)


@pytest.mark.long
def test_a_warning_states_a_true_bound():
    gas = Gas(hr.Quenched(np.arange(2001) / 4, WARM), a=0.5)
    with pytest.warns(hr.AccuracyWarning, match="good only to") as caught:
        found = hr.density(gas, 750, 3, moment=1)  # zero, by symmetry
    assert abs(found) <= float(re.search(r"good only to (\S+)", str(caught[0].message))[1]) < 1e-11


@pytest.mark.parametrize(
    "call",
    [
        lambda: hr.density(rods(3, Normal(0, 1)), 1, 1, method="euler", certified=True),
        lambda: hr.density(rods(3, Normal(0, 1)), X, 1, certified=True),
        lambda: hr.density(rods(3, Law(sp.besselk(0, sqrt(1 + x**2)))), 1, 1, certified=True),
        lambda: hr.density(rods(1, Uniform(0, 0.3)), 0.3, 0, certified=True),
        lambda: hr.tracer(Gas(Tracer(1), Poisson(2, WARM), a=0.5), 1, certified=True).cumulant(2),
    ],
)
def test_what_has_no_proof_gets_no_certificate(call):
    with pytest.raises(hr.ModelError, match="certifi"):
        call()


def test_a_certificate_bounds_the_counts_that_it_leaves_out():
    """A homogeneous gas, seen far from its anchor, has the density φ / (1 + aφ)."""
    gas = Gas(Poisson(0.01, WARM), a=0.7, geometry=Line(0))
    with flint.ctx.workdps(40):
        assert hr.density(gas, 300, 1, digits=25, certified=True).contains(flint.arb(10) / 1007)


def test_a_certificate_for_a_double_exponential_tail():
    gas = Gas(Annealed(1, Law(exp(-Q(3, 2) * x - exp(-x))), Maxwell(Q(7, 10))), a=Q(1, 3))
    with mp.workdps(25):
        weight = mp.quad(
            lambda y: mp.exp(-1.5 * y - mp.exp(-y)) * mp.npdf(0.5, y, mp.sqrt("2.8")), mp.linspace(-5, 20, 26)
        )
        assert hr.density(gas, 0.5, 2, digits=14, certified=True).overlaps(
            flint.arb(str(weight / mp.gamma(1.5)), 1e-20)
        )


def test_a_tracer_that_ends_where_two_singular_ends_meet():
    start = Law(x ** Q(-2, 5) * sqrt(1 - x), (x, 0, 1))
    velocity = Law((v + Q(1, 2)) ** Q(-3, 10) * (Q(3, 2) - v) ** Q(-1, 5), (v, -Q(1, 2), Q(3, 2)))

    def slower(s):  # the start is s⁵, which smooths its singular end
        return 5 * s**2 * mp.sqrt(1 - s**5) * mp.betainc(mp.mpf("0.7"), mp.mpf("0.8"), 0, 1 - s**5, regularized=True)

    chance = mp.quad(slower, [0, 1]) / mp.beta("0.6", "1.5")
    assert hr.tracer(Gas(Tracer(1.5), Annealed(6, start, velocity), a=0.125), 0.5).pmf(6) == exactly(chance**6)


@pytest.mark.long
@pytest.mark.parametrize("side", [1, -1])
def test_starts_from_either_far_tail_of_a_gaussian(side):
    """A range of starts that lies wholly below z has a weight whose closed form cancels in one of the two tails."""
    starts = hr.Truncated(Normal(-side * 48, 4), *sorted([0, side * 0.4]))
    gas = rods(2, starts, Law(exp(-side * v) / sqrt(side * v), (v, *sorted([0, side * oo]))), a=0.3)

    def mean(f):  # over the starts, in the frame in which they are positive
        weight = lambda y: mp.exp(-y * (y + 96) / 32)  # noqa: E731
        return mp.quad(lambda y: weight(y) * f(y), [0, 0.4]) / mp.quad(weight, [0, 0.4])

    def below(z):
        return mean(lambda y: mp.erf(mp.sqrt((z - y) / mp.mpf("0.9"))))

    def rods_below(place):
        return 1 - (1 - below(place)) ** 2 + below(place - mp.mpf("0.3")) ** 2

    edges = np.array([0.8, 1.5]) if side > 0 else 0.3 - np.array([1.5, 0.8])
    right = (rods_below(mp.mpf("1.5")) - rods_below(mp.mpf("0.8"))) / mp.mpf("0.7")
    assert hr.bin_average(gas, edges, 0.9) == exactly([right], 1e-9)


@pytest.mark.long
def test_a_steep_power_law_is_no_exponential():
    student = Law((1.4 + v**2) ** Q(-13, 4))
    assert (student.has_moment(5), student.has_moment(6)) == (True, False)
    # By modes: the characteristic function of (c + v²)^−(ν + ½) is 2 (y/2)^ν K_ν(y) / Γ(ν) at y = k√c.
    waves = np.arange(1, 80) * np.pi / 3
    damping = 2 * ((y := waves * 1.5 * 1.4**0.5) / 2) ** 2.75 * special.kv(2.75, y) / special.gamma(2.75)
    right = (1 + 2 * damping @ (np.cos(0.8 * waves) * np.cos(1.9 * waves))) / 3
    gas = hr.Gas(hr.Quenched([0.8], student), a=0.7, geometry=hr.Box(3.7))
    assert [float(hr.density(gas, 2.25, 1.5, digits=d)) for d in (None, 30)] == pytest.approx([right] * 2, rel=1e-11)


@pytest.mark.long
@pytest.mark.parametrize(
    ("density", "lo", "hi"),
    [
        (v**2 / (exp(3 * v) - 1), 0, oo),
        pytest.param(exp(-1.3 * v) / sqrt(v), 0, oo, marks=pytest.mark.long),
        pytest.param(1 / sqrt(4 - v**2), -2, 2, marks=pytest.mark.long),
    ],
)
def test_an_anchored_profile_with_a_singular_end_of_velocities(density, lo, hi):
    """The tracer's variance is a² times the mean number that cross it. Those with speed u start within t|u − 0.3|."""
    gas = hr.gas_from_profile((2 + sp.tanh(X)) / 3, Law(density, (v, lo, hi)), a=0.7, geometry=Line(0))

    def rods(end):
        return (2 * end + mp.log(mp.cosh(end))) / 3

    def crossing(u):
        return abs(rods(mp.findroot(lambda end: end - 0.7 * rods(end) - 1.9 * (0.3 - u), 0.3 - u)))

    weight, cuts = sp.lambdify(v, density, "mpmath"), [lo, 0.3, 2, *([8, 60] if hi == oo else [])]
    with mp.workdps(30):
        crossed = mp.quad(lambda u: weight(u) * crossing(u), cuts) / mp.quad(weight, cuts)
    law = hr.tracer(Gas(*gas.populations, Tracer(0.3), a=0.7, geometry=Line(0)), 1.9)
    assert law.cumulant(2) == pytest.approx(float(0.49 * crossed), rel=1e-11)


def test_a_density_at_its_singular_front_is_refused():
    arcsine = Law(1 / sqrt(1 - v**2), (v, -1, 1))
    with pytest.raises(hr.ModelError, match="is it singular"):
        hr.density(Gas(hr.Quenched([0, 0.25, 0.5], arcsine), a=0.25), -0.5, 0.5)
    with pytest.raises(hr.ModelError, match="is it singular"):
        hr.correlation(Gas(Annealed(3, Normal(0, 1), arcsine), a=0.3), 0.7, 1.1, 0.9, 0.5, digits=20)


@pytest.mark.long
def test_two_times_of_an_anchored_profile_with_planck_velocities():
    """With a = 0 the two counts share the Poisson points that pass both probes on the same side."""
    planck = v**2 / (exp(3 * v) - 1)
    gas = hr.gas_from_profile((2 + sp.tanh(X)) / 3, Law(planck, (v, 0, oo)), a=0.7, geometry=Line(0))
    points = Gas(*gas.populations, a=0, geometry=Line(0))

    def rods(start):
        end = mp.findroot(lambda end: end - 0.7 * (2 * end + mp.log(mp.cosh(end))) / 3 - start, start)
        return (end - start) / 0.7

    def shared(u):
        first, second = rods(0.7 - 0.9 * u), rods(1.1 - 0.5 * u)
        return min(abs(first), abs(second)) * (first * second > 0)

    weight, cuts = sp.lambdify(v, planck, "mpmath"), [0, 0.7 / 0.9, 1.1 / 0.5, 8, 60]
    right = mp.quad(lambda u: weight(u) * shared(u), cuts) / mp.quad(weight, cuts)
    assert hr.cumulant(points, hr.Below(0.7, 0.9), hr.Below(1.1, 0.5)) == pytest.approx(float(right), rel=1e-11)


@pytest.mark.long
@pytest.mark.parametrize(
    "step",
    [sp.tanh(X), -sp.tanh(X / 3), 2 / (1 + exp(2 * X)) - 1],
)
def test_a_profile_with_a_smooth_step(step):
    """The tracer's variance is a² times the mean number that cross it, here summed over the rods' positions."""
    rho, places = sp.lambdify(X, (3 + step) / 5), np.linspace(0, 150, 30_001)
    gas = hr.gas_from_profile((3 + step) / 5, hr.Maxwell(1.3), a=0.7, geometry=hr.Line(0))
    crossed = 0
    for side in (-1, 1):
        distances = places - 0.7 * integrate.cumulative_simpson(rho(side * places), x=places, initial=0)
        chances = special.ndtr((side * 0.3 - distances / 5) / 1.3**0.5)
        crossed += integrate.simpson(rho(side * places) * chances, x=places)
    law = hr.tracer(hr.Gas(*gas.populations, hr.Tracer(0.3), a=0.7, geometry=hr.Line(0)), 5)
    assert law.cumulant(2) == pytest.approx(0.49 * crossed, rel=1e-9)


def test_the_long_time_series_of_a_profile():
    gas = hr.gas_from_profile(exp(-(X**4)) / 2, hr.Maxwell(1.3), a=0.7, ensemble="poisson")
    gas = hr.Gas(*gas.populations, hr.Tracer(0.3, 0.2), a=0.7)
    limit = hr.kernel(hr.tracer(gas, t).asymptotic(2, t, 0), t)(1)
    assert hr.tracer(gas, 10**8).cumulant(2) == pytest.approx(limit, rel=1e-7)


@pytest.mark.parametrize("method", ["exact", "euler"])
def test_the_entropy_of_brownian_points_that_carry_a_sheared_velocity(method):
    """Position and velocity are jointly Gaussian."""
    gas = hr.Gas(hr.Annealed(5, Normal(0, 2), hr.Maxwell(0.3, 0.8 * x)), a=0, flight=hr.Brownian(0.6))
    determinant = (4 + 2 * 0.6 * 1.5) * (0.64 * 4 + 0.3) - (0.8 * 4) ** 2
    right = 5 * (2 + np.log(2 * np.pi * determinant**0.5 / 5))
    assert hr.entropy(gas, 1.5, method) == pytest.approx(right, abs=5e-6)


@pytest.mark.parametrize("moment", [0, 1])
def test_euler_bins_hold_the_integral_of_the_euler_density(moment):
    gas = hr.Gas(hr.Poisson(2 + sp.erf(x), hr.Maxwell(1.3, 0.4)), a=0.7, geometry=hr.Line(0.5))
    for edges in (np.array([-2, 0.3, 1.7]), 1 + np.array([0, 2.0**-40])):
        right = [
            integrate.fixed_quad(lambda at: hr.density(gas, at, 0.8, moment, method="euler"), lo, hi, n=20)[0]
            for lo, hi in itertools.pairwise(edges)
        ]
        assert hr.bin_average(gas, edges, 0.8, moment, method="euler") == pytest.approx(right / np.diff(edges))


@pytest.mark.long
@pytest.mark.parametrize("shape", [sp.tanh, lambda y: exp(-(y**4))])
def test_an_endless_profile_far_from_the_origin(shape):
    near, far = (
        hr.gas_from_profile((3 + shape(X - centre)) / 5, WARM, a=0.7, geometry=Line(centre)) for centre in (0, 10**6)
    )
    assert hr.density(far, 10**6 + 0.5, 0.8) == pytest.approx(hr.density(near, 0.5, 0.8), rel=2e-11)
    assert hr.density(near, 0.9, 0, method="euler") == pytest.approx(float(3 + shape(Q(9, 10))) / 5, rel=1e-11)


@pytest.mark.long
def test_a_sheared_step_profile_moves_with_its_origin():
    def variance(centre):
        shear = sp.tanh(x - centre) / 3
        profile = (2 + sp.tanh(Q(17, 10) * (X - centre))) / 3
        rods = hr.gas_from_profile(profile, Uniform(shear - 1, shear + 1.7), a=0.36, geometry=Line(centre + Q(2, 5)))
        gas = Gas(*rods.populations, Tracer(0.3, centre + Q(5, 9)), a=rods.a, geometry=rods.geometry)
        return hr.tracer(gas, 0.465).cumulant(2)

    assert variance(-Q(1, 2)) == pytest.approx(variance(0), rel=2e-11)
