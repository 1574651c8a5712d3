"""The exact densities against plain mpmath, far tails included, and against their own symbolic forms."""

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
import sympy.stats

import hrsym as hr
from hrsym import (
    Annealed,
    Box,
    Fixed,
    Gas,
    Law,
    Line,
    Maxwell,
    Mixture,
    Normal,
    Poisson,
    Quenched,
    Tracer,
    Truncated,
    Uniform,
)
from hrsym.symbols import N, V, X, Y, a, t, v, x

import oracles
from oracles import relative

CLOUD = Gas(Annealed(6, Normal(0.4, 2), Maxwell(1.3, 0.2)), a=0.7)
BOX = Gas(Annealed(4, Uniform(0, 3), Maxwell(1.3, 0.4)), a=0.7, geometry=Box(9))
POINTS = Gas(Quenched([0, 0.5, 1.5, 4], Maxwell(1.3)), a=0.7)
WALL = Gas(
    Annealed(5, Uniform(-3, 0), Fixed(0.8), name="s"),
    Annealed(4, Uniform(0, 3), Maxwell(1.3), name="b"),
    a=0.7,
    geometry=Line(0),
)
A = sp.Rational(7, 10)


@pytest.fixture(autouse=True)
def precision():
    with mp.workdps(60):
        yield


@pytest.mark.parametrize("place", [-43, -12, 2.3, 20, 47])
@pytest.mark.parametrize("time", ["1.3", "1e-3", "1e5"])
def test_slab_keeps_its_digits_in_the_tails_and_at_extreme_times(place, time):
    place = 2 + (place - 2) * float(time) / 1.3 if abs(place) > 3 else place
    with mp.workdps(400):

        def primitive(y):
            return y * mp.ncdf(y) + mp.npdf(y)

        w = mp.mpf(time)
        expected = oracles.annealed(
            5,
            mp.mpf(7) / 10,
            mp.mpf(str(place)),
            lambda z: w * (primitive(z / w) - primitive((z - 3) / w)) / 3,
            lambda z: (mp.ncdf(z / w) - mp.ncdf((z - 3) / w)) / 3,
        )
    gas = Gas(Annealed(5, Uniform(0, 3), Maxwell(1)), a=0.7)
    assert relative(hr.density(gas, place, float(time)), expected) < 1e-11
    assert relative(hr.density(gas, place, float(time), digits=35), expected) < 1e-35


@pytest.mark.parametrize("place", [-40, 3.3, 19, 62])
def test_quenched_sum_is_exact(place):
    starts = [k * k / 20 for k in range(14)]
    expected = oracles.quenched([mp.mpf(str(s)) for s in starts], mp.mpf(7) / 10, mp.mpf(str(place)), mp.mpf("1.3"))
    gas = Gas(Quenched(starts, Maxwell(1)), a=0.7)
    assert relative(hr.density(gas, place, 1.3), expected) < 1e-11
    assert relative(hr.density(gas, place, 1.3, digits=40), expected) < 1e-40


def test_a_population_may_be_split():
    """The binomial weights and the contour sum are different machinery, and so are NumPy and numba."""
    whole, *parts = (Annealed(count, Normal(0, 300), Maxwell(1.3)) for count in (50_000, 20_000, 30_000))
    places = np.linspace(-9000, 44_000, 1500)
    joined, split = (hr.density(Gas(*populations, a=0.7), places, 40) for populations in ([whole], parts))
    assert joined.min() > 0
    assert split == pytest.approx(joined, rel=1e-11, abs=0)
    assert joined[::300] == pytest.approx(
        hr.density(Gas(whole, a=0.7), places[::300], 40, digits=15).astype(float), rel=1e-11, abs=0
    )


def test_windows_find_terms_across_a_gap():
    law = Mixture(Normal(-40, 1), Normal(40, 1))
    spread = mp.sqrt(1 + mp.mpf("0.25"))
    for place in (-5, 30, 90, 150):
        expected = oracles.annealed(
            200,
            mp.mpf(7) / 10,
            place,
            lambda z: (mp.ncdf(z, -40, spread) + mp.ncdf(z, 40, spread)) / 2,
            lambda z: (mp.npdf(z, -40, spread) + mp.npdf(z, 40, spread)) / 2,
        )
        assert relative(hr.density(Gas(Annealed(200, law, Maxwell(1)), a=0.7), place, 0.5), expected) < 1e-11


@pytest.mark.parametrize("time", [0.9, 3.4, 3.5, 14])
def test_box_agrees_with_brute_images_on_both_sides_of_the_switch_to_modes(time):
    room, spread, drift = mp.mpf("6.2"), mp.sqrt(mp.mpf("1.3")) * mp.mpf(str(time)), mp.mpf("0.4") * mp.mpf(str(time))

    def primitive(y):
        return y * mp.ncdf(y, 0, spread) + spread**2 * mp.npdf(y, 0, spread)

    def line(y):
        return (primitive(y - drift) - primitive(y - drift - 3)) / 3

    def below(z):
        return (
            mp.fsum(line(2 * k * room + z) - line(2 * k * room - z) for k in range(-22, 23))
            if 0 < z < room
            else mp.mpf(z > 0)
        )

    expected = oracles.annealed(4, mp.mpf(7) / 10, mp.mpf("1.9"), below, lambda z: mp.diff(below, z), mp.mpf("0.35"))
    assert relative(hr.density(BOX, 1.9, time), expected) < 1e-11
    assert relative(hr.density(BOX, 1.9, time, digits=30), expected) < 1e-30


def test_cauchy_velocities_in_a_box_follow_the_poisson_kernel():
    gas, r = Gas(Quenched([1.1], Law(1 / (1 + v**2))), a=0.7, geometry=Box(5.7)), np.exp(-np.pi * 1.3 / 5)
    expected = sum((1 - r**2) / (1 - 2 * r * np.cos(np.pi * (2.05 + start) / 5) + r**2) for start in (1.1, -1.1)) / 10
    assert hr.density(gas, 2.4, 1.3) == pytest.approx(expected, rel=1e-11)


def test_laws_without_closed_forms_go_to_quadrature():
    gas, shape = (
        Gas(Annealed(2, Uniform(0, 1), Law(sp.exp(-(v**4)))), a=0.7),
        lambda u: mp.exp(-(u**4)) / (2 * mp.gamma(1.25)),
    )
    with mp.workdps(25):
        w = mp.mpf("1.3")

        def below(z):
            return mp.quad(shape, [-4, (z - 1) / w]) + mp.quad(lambda u: (z - w * u) * shape(u), [(z - 1) / w, z / w])

        expected = oracles.annealed(
            2, mp.mpf(7) / 10, mp.mpf("1.1"), below, lambda z: mp.quad(shape, [(z - 1) / w, z / w])
        )
    assert relative(hr.density(gas, 1.1, 1.3), expected) < 1e-11
    assert relative(hr.density(gas, 1.1, 1.3, digits=20), expected) < 1e-20


@pytest.mark.parametrize(
    "same",
    [
        sympy.stats.Normal("n", 0.2, sp.sqrt(sp.Rational(13, 10))),
        Law(7 * sp.exp(-((v - 0.2) ** 2) / 2.6)),
        Mixture(Maxwell(1.3, 0.2), Truncated(Maxwell(1.3, 0.2), -sp.oo, sp.oo), weights=[1, 4]),
        Mixture(Truncated(Maxwell(1.3, 0.2), -sp.oo, 0.2), Truncated(Maxwell(1.3, 0.2), 0.2, sp.oo)),
    ],
)
def test_one_law_in_other_spellings(same):
    places = [-14, 1.3, 25]
    other = hr.density(Gas(Annealed(6, Normal(0.4, 2), same), a=0.7), places, 1.3, moment=3)
    assert other == pytest.approx(hr.density(CLOUD, places, 1.3, moment=3), rel=1e-11, abs=0)


def test_a_value_that_cancels_is_mended_and_a_symmetric_zero_is_zero():
    gas = Gas(Annealed(5, Normal(0, 2), Maxwell(1.3)), a=0.7)
    beside, centre = hr.density(gas, [1.4 + 1e-9, 1.4], 1.3, moment=1)
    assert centre == 0
    assert relative(beside, hr.density(gas, 1.4 + 1e-9, 1.3, moment=1, digits=30)) < 1e-11


def test_edge_inputs_and_shapes():
    assert hr.density(CLOUD, [], 1).shape == (0,)
    assert hr.density(CLOUD, np.zeros((2, 3)), [1, 2, 3]).shape == (2, 3)
    assert isinstance(hr.density(CLOUD, 0, 0), np.float64)
    assert hr.density(Gas(Annealed(1, Normal(0, 2), Maxwell(1)), a=0.7), 1, 0) == pytest.approx(
        float(mp.npdf(1, 0, 2)), rel=1e-13
    )
    assert hr.density(BOX, [-1, 0.3, 8.7, 1e9], 2).tolist() == [0, 0, 0, 0]


def test_the_callers_precision_is_left_alone():
    with mp.workdps(17):
        hr.density(POINTS, 1, 1, digits=80)
        assert mp.mp.dps == 17


def test_point_masses_are_not_dropped_in_silence():
    with pytest.warns(hr.AccuracyWarning, match="'tracer' are left out"):
        hr.density(Gas(Tracer(1), *CLOUD.populations, a=0.7), 1, 1)


def test_the_front_is_a_sawtooth():
    gas = Gas(
        Annealed(150, Uniform(-100, 0), Fixed(1), name="s"),
        Annealed(150, Uniform(0, 100), Maxwell(1)),
        a=1,
        geometry=Line(0),
    )
    assert hr.density(gas, [24.99, 25.01], 10, species="s") == pytest.approx([0.288, 0.133], abs=6e-4)
    nodes, weights = oracles.gauss_bins([24.3, 25, 26, 26.4], 12)
    split = hr.density(gas, nodes, 10, species="s") @ weights @ [0.7, 1, 0.4] / 2.1
    assert hr.bin_average(gas, [24.3, 26.4], 10, species="s") == pytest.approx(split, abs=1e-9)


@pytest.mark.parametrize(
    "gas",
    [
        CLOUD,
        BOX,
        POINTS,
        WALL,
        Gas(Poisson(1.2, Maxwell(1.3)), a=0.7, geometry=Line(0)),
        Gas(*CLOUD.populations, a=0.7, geometry=Line(0.5)),
    ],
)
def test_the_formula_has_the_kernels_value(gas):
    formula = hr.density(gas, X, t, moment=1)
    assert formula.free_symbols == {X, t}
    assert hr.kernel(formula, X, t)(2.2, 1.3) == pytest.approx(hr.density(gas, 2.2, 1.3, moment=1), rel=1e-10)


def test_every_parameter_may_be_a_symbol():
    width, T = sp.symbols("sigma T", positive=True)
    formula = hr.density(Gas(Annealed(N, Normal(0.4, width), Maxwell(T, 0.2)), a=a), X, t)
    value = formula.subs({N: 6, width: 2, T: sp.Rational(13, 10), a: A, X: 2, t: 3}).doit().n(30)
    assert relative(value, hr.density(CLOUD, 2, 3, digits=30)) < 1e-28


@pytest.mark.parametrize("gas", [CLOUD, BOX, Gas(*CLOUD.populations, a=0.7, flight=hr.Brownian(0.6))])
def test_phase_space_integrates_to_the_moments(gas):
    def integrand(speed):
        return speed * hr.phase_space(gas, 2.2, speed, 0.4)

    ends = np.linspace(-9, 9, 7)
    if gas.in_box:  # f jumps where an image of the slab begins or ends
        ends = np.unique(
            np.r_[ends, [(2.2 - 0.35 - 0.7 * n - edge) / 0.4 for n in range(4) for edge in (-3, 0, 3)]].clip(-9, 9)
        )
    nodes, weights = oracles.gauss_bins(ends, 24)
    assert integrand(nodes) @ weights @ np.diff(ends) == pytest.approx(hr.density(gas, 2.2, 0.4, moment=1), rel=1e-9)
    assert hr.kernel(hr.phase_space(gas, X, V, t), X, V, t)(2.2, 0.3, 0.4) == pytest.approx(
        integrand(0.3) / 0.3, rel=1e-10
    )


@pytest.mark.parametrize("gas", [CLOUD, BOX, POINTS, WALL, Gas(*CLOUD.populations, a=0.7, geometry=Line(0.5))])
def test_the_rods_add_up_to_the_density(gas):
    rods = sum(hr.rod_density(gas, i, 2.2, 1.3) for i in range(1, gas.count + 1))
    assert rods == pytest.approx(hr.density(gas, 2.2, 1.3), rel=1e-11)


def test_pair_formula_and_both_pair_routes_agree():
    split = Gas(*(Annealed(count, Normal(0.4, 2), Maxwell(1.3, 0.2)) for count in (2, 4)), a=0.7)
    expected = hr.kernel(hr.pair_density(CLOUD, X, Y, t, moments=(1, 2)), X, Y, t)(4.3, 1.1, 1.3)
    for gas in (CLOUD, split):
        assert hr.pair_density(gas, 4.3, 1.1, 1.3, moments=(1, 2)) == pytest.approx(expected, rel=1e-11)
    assert (
        relative(hr.pair_density(split, 4.3, 1.1, 1.3, digits=25), hr.pair_density(CLOUD, 4.3, 1.1, 1.3, digits=25))
        < 1e-24
    )


def test_a_velocity_that_depends_on_position():
    gas = Gas(Annealed(3, Normal(0, 2), Fixed(0.3 - x / 2)), a=0.7)
    overturned = Gas(Annealed(3, Normal(0.9, 1), Fixed(0)), a=0.7)
    assert hr.density(gas, 1.2, 3) == pytest.approx(hr.density(overturned, 1.2, 0), rel=1e-12)


@pytest.mark.parametrize("counts", [(6,), (2, 4)])
def test_a_grid_of_pairs_has_the_formulas_values(counts):
    gas = Gas(*(Annealed(count, Normal(0.4, 2), Maxwell(1.3, 0.2)) for count in counts), a=0.7)
    first, second = np.array([[-1.2], [1.1], [4.3]]), np.array([-3, 1.3, 4.3, 6])
    expected = hr.kernel(hr.pair_density(CLOUD, X, Y, t, moments=(1, 2)), X, Y, t)(first, second, 1.3)
    assert hr.pair_density(gas, first, second, 1.3, moments=(1, 2)) == pytest.approx(expected, rel=1e-11)


def test_a_grid_in_phase_space_has_the_formulas_values():
    places, speeds = np.array([[-1.2], [4.3]]), np.array([-2, 0.1, 0.9])
    expected = hr.kernel(hr.phase_space(CLOUD, X, V, t), X, V, t)(places, speeds, 1.3)
    assert hr.phase_space(CLOUD, places, speeds, 1.3) == pytest.approx(expected, rel=1e-11)


def test_pairs_of_free_points():
    free = Gas(*CLOUD.populations, a=0)
    assert hr.pair_density(free, 1, 2, 1.3) == pytest.approx(np.prod(hr.density(free, [1, 2], 1.3)) * 5 / 6, rel=1e-12)


def test_clouds_that_are_far_apart_need_no_digits(monkeypatch):
    from hrsym.kernels import accuracy

    clouds = [hr.Annealed(5, hr.Normal(-50 * way, 0.3), hr.Maxwell(0.01, drift=3 * way)) for way in (1, -1)]
    places = np.linspace(-48, -25, 47)
    alone = hr.density(hr.Gas(clouds[0], a=0.3), places, 3)
    monkeypatch.setattr(accuracy, "_to_digits", lambda *_: pytest.fail("floats were not enough"))
    with accuracy.good_to(1e-12):
        assert hr.density(hr.Gas(*clouds, a=0.3), places, 3) == pytest.approx(alone, rel=1e-10, abs=1e-200)
