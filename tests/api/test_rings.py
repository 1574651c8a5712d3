"""Rods on a ring."""

from itertools import product

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from scipy import integrate, optimize, special, stats

import hrsym as hr
from hrsym import Annealed, Below, Equilibrium, Gas, Maxwell, Position, Quenched, Ring, Uniform, Velocity
from hrsym.kernels.accuracy import good_to
from hrsym.simulation.cutoff import Window
from hrsym.simulation.initial import source
from hrsym.simulation.rods import rods_in_time
from hrsym.simulation.streams import Stream
from hrsym.symbols import s, t, v, x, z

import oracles

CLOUD = Gas(Annealed(3, Uniform(1, 2.5), Maxwell(1, drift=0.6)), a=0.8, geometry=Ring(7))
POINTS = Gas(Quenched([0.3, 1, 2.9], Maxwell(1.3, 0.4)), a=0.8, geometry=Ring(7))
MIXED = Gas(hr.Tracer(0.9, 0.4), Annealed(3, Uniform(0, 2), Uniform(-1, 2)), a=0.6, geometry=Ring(7))
EVEN = Equilibrium(5 / 7, Maxwell(1.2, drift=0.3), a=0.8, geometry=Ring(7))


@pytest.mark.parametrize("count", [1, 2, 7])
@pytest.mark.parametrize("time", [0.3, 25])
def test_the_fast_map_is_that_of_real_collisions(count, time):
    gas = Gas(Annealed(count, Uniform(0, (90 - 7 * count) / 10), Maxwell(1.3, 0.5)), a=0.7, geometry=Ring(9))
    (batch,) = (drawn := source(gas, Window())).batches(Stream(1, 0), 20)

    def by_rank(rods):
        tags, positions = zip(*(rods.of_rank(rank + 1) for rank in range(count)))
        return np.transpose(positions), rods.velocities[np.transpose(tags)]

    start, end = (by_rank(rods) for _, rods in rods_in_time(drawn, None, batch, np.array([0, time])))
    collided = [hr.collide(*one, time, a=0.7, geometry=Ring(9)) for one in zip(*start)]
    assert np.transpose(collided, (1, 0, 2)) == pytest.approx(np.array(end), abs=1e-9)
    images = oracles.ring_rods(batch.x.reshape(20, -1), batch.v.reshape(20, -1), 0.7, 9, time)
    assert np.array(images) == pytest.approx(np.array(end), abs=1e-9)


def enumerated(place, time, weight=lambda speed: 1):
    """The density of POINTS: each point at each of its images, beside every winding of the other two."""
    starts, law, turns, total = np.array([0.3, 1, 2.9]), stats.norm(0.4, 1.3**0.5), np.arange(-12, 13), 0
    for own in range(3):
        for first, second in product(turns, turns):
            at = place - 0.4 - 0.8 * (first + second) + np.arange(-8, 9) * 7
            chances = 1
            for start, winding in zip(np.delete(starts, own), (first, second)):
                edges = (at - start - 4.6 * winding + np.array([[0], [4.6]])) / time
                chances = chances * np.diff(law.cdf(edges), axis=0)[0]
            speeds = (at - starts[own]) / time
            total += chances @ (law.pdf(speeds) * weight(speeds)) / time
    return total


def test_densities_are_sums_over_all_windings():
    assert hr.density(POINTS, [0.5, 7.5, -69.5], 2.5) == pytest.approx(enumerated(0.5, 2.5), rel=1e-11)
    assert hr.density(POINTS, 5, 2.5, moment=1) == pytest.approx(enumerated(5, 2.5, lambda v: v), rel=1e-11)
    assert float(hr.density(POINTS, 5, 0.4, digits=20)) == pytest.approx(enumerated(5, 0.4), rel=1e-11)


@pytest.mark.long
def test_the_other_densities_add_up_to_it():
    density, speeds = hr.density(CLOUD, 0.5, 1.25), np.linspace(-5, 6, 2001)
    assert sum(hr.rod_density(CLOUD, rank, 0.5, 1.25) for rank in (1, 2, 3)) == pytest.approx(density, rel=1e-11)
    with good_to(1e-12):
        assert integrate.trapezoid(hr.phase_space(CLOUD, 0.5, speeds, 1.25), speeds) == pytest.approx(density, rel=1e-2)
    assert hr.bin_average(CLOUD, [0.4999, 0.5001], 1.25) == pytest.approx(density, rel=1e-7)
    crossed = hr.cumulant(CLOUD, Below(0.5, 1.2499, moment=1) - Below(0.5, 1.2501, moment=1))
    assert hr.current(CLOUD, 0.5, 1.25, moment=1) == pytest.approx(crossed / 2e-4, rel=1e-6)


def test_before_any_rod_has_gone_round_it_is_the_line():
    cloud = Annealed(400, Uniform(300, 420), Maxwell(1.3))
    ring, line = Gas(cloud, a=0.7, geometry=Ring(1200)), Gas(cloud, a=0.7)
    assert hr.density(ring, [310.35, 600.35], 9) == pytest.approx(hr.density(line, [310, 600], 9), rel=1e-11)
    expected = hr.cumulant(line, Below(500, 9), Below(504, 12))
    assert hr.cumulant(ring, Below(500.35, 9), Below(504.35, 12)) == pytest.approx(expected, rel=1e-10)


def test_whole_turns():
    assert hr.cumulant(CLOUD, Position(8, 2) - Position(2, 2)) == 14
    assert hr.cumulant(CLOUD, Below(71, 2) - Below(1, 2)) == pytest.approx(30)
    assert hr.density(CLOUD, 7e12 + 0.5, 2) == pytest.approx(hr.density(CLOUD, 0.5, 2), rel=1e-12)
    total = Below(71, 2, moment=1) - Below(1, 2, moment=1)
    assert hr.cumulant(CLOUD, total) == pytest.approx(18)
    assert hr.cumulant(CLOUD, sum(Position(i, 6) for i in (1, 2, 3))) == pytest.approx(3 * (1.75 + 3.6) + 3.6)


@pytest.mark.long
@pytest.mark.parametrize(
    "gas", [CLOUD, MIXED, Gas(*CLOUD.populations, a=0.8, geometry=Ring(7), flight=hr.Brownian(0.2))]
)
def test_profiles_meet_simulation_and_not_at_another_rod_length(gas):
    run = hr.simulate(gas, np.linspace(-2, 5, 8), [0, 2.5], moments=[0, 1], samples=10**5, seed=1)
    assert hr.compare(gas, run)
    assert not hr.compare(Gas(*gas.populations, a=0.5, geometry=Ring(7), flight=gas.flight), run.isel(t=1, moment=0))


@pytest.mark.parametrize(
    ("gas", "observables", "order"),
    [
        (CLOUD, [Below(1, 2), Below(19, 1)], 4),
        (CLOUD, [Position(5, 2)], 4),
        (EVEN, [Below(1, 2), Below(9, 1)], 2),
        (EVEN, [Position(0, 1)], 2),
        (EVEN.tagged, [Position(1, 1), Position(7, 2), Velocity(1, 0)], 2),
        (EVEN.quenched(), [Position(1, 3)], 3),
        pytest.param(CLOUD, [Below(1, 2, moment=1), Velocity(2, 2)], 2, marks=pytest.mark.long),
        pytest.param(CLOUD, [Position(1, 2), Position(2, 1)], 2, marks=pytest.mark.long),
    ],
)
def test_observables_meet_simulation(gas, observables, order):
    assert hr.compare(gas, hr.measure(gas, observables, samples=10**5, seed=1, order=order))


def test_pairs_and_crossings_meet_simulation():
    assert hr.compare(CLOUD, hr.simulate_pairs(CLOUD, [0, 1, 3, 7], 2, samples=10**5, seed=1))
    assert hr.compare(CLOUD, hr.simulate_crossings(CLOUD, 3, [2, 8], samples=10**6, seed=1))


def test_equilibrium_has_one_rod_fewer_to_touch():
    assert hr.pressure(EVEN) == pytest.approx(5 / 7 * 1.2 * (1 + 0.8 * 4 / 3))
    assert hr.pair_correlation(EVEN, [0.5, 1, -1, 8]) == pytest.approx([0, *[4 / 3 * (1 - 0.2 / 3) ** 3 * 7 / 5] * 3])
    assert hr.pair_correlation(EVEN, [0.8, -0.8]) == pytest.approx(4 / 3 * 7 / 5)


@pytest.mark.filterwarnings("ignore:.*good only to")
def test_the_static_structure_factor_of_many_rods():
    """The j-th neighbour is ja away, and a share of the free length that has a beta law."""
    gas, waves = Equilibrium(0.4, Maxwell(1), a=0.9, geometry=Ring(500)), 2 * mp.pi / 10
    terms = (mp.expj(waves * j * 0.9) * mp.hyp1f1(j, 200, 320j * waves) for j in range(1, 200))
    assert hr.structure_factor(gas, float(waves)) == pytest.approx(float(1 + sum(terms).real), abs=1e-10)


@pytest.mark.parametrize("moments", [(0, 0), (1, 2)])
def test_the_structure_factor_meets_an_independent_simulation(moments):
    rng, waves = np.random.default_rng(1), 2 * np.pi / 7 * np.array([1, -3])
    starts, speeds = rng.uniform(0, 3, (10**5, 5)), rng.normal(0.3, 1.2**0.5, (10**5, 5))
    states = [oracles.ring_rods(starts, speeds, 0.8, 7, time) for time in (0.4, 0)]
    now, then = ((V**m * np.exp(-1j * waves[:, None, None] * X)).sum(axis=2) for (X, V), m in zip(states, moments))
    products = now * then.conj() / 5
    gaps = hr.structure_factor(EVEN, waves, 0.4, moments) - products.mean(axis=1)
    assert (abs(gaps) < 4 * products.std(axis=1) / 10**2.5).all()
    assert hr.structure_factor(EVEN, 0, 0.4, (1, 1)) == pytest.approx(1.2)


def test_the_generating_function_sums_over_windings():
    found = hr.kernel(hr.generating_function(POINTS), s, z, t)(0.8, 1.7, 2.5)
    turns = np.arange(-20, 21)
    below = stats.norm.cdf(1.7 - np.array([[0.3], [1], [2.9]]) - 4.6 * np.r_[-21, turns], 1, 2.5 * 1.3**0.5)
    assert found == pytest.approx(np.prod(-np.diff(below) @ 0.8**turns), rel=1e-11)


def _outcomes(starts, speeds, length, time):
    """Each equally likely way in which beams can fly: the rods 1 to N, with their velocities and owners."""
    count, a = len(starts), sp.Rational(3, 5)
    room = length - count * a
    for chosen in product(speeds, repeat=count):
        images = [
            (x + v * time + k * room, v, j) for j, (x, v) in enumerate(zip(starts, chosen)) for k in range(-9, 10)
        ]
        yield [(z + a * rank, v, j) for rank, (z, v, j) in enumerate(sorted(images)[9 * count : 10 * count])]


@pytest.mark.long
@pytest.mark.parametrize("time", ["0", "1.3", "2"])
def test_a_rod_that_is_exactly_on_an_edge_counts_above_it_in_any_turn(time):
    starts, speeds, time = [sp.Rational(k, 10) for k in (0, 13, 29)], (-1, 2), sp.Rational(time)
    beams = hr.Mixture(*map(hr.Fixed, speeds))
    points = Quenched(starts[:1], beams, name="first"), Quenched(starts[1:], beams)
    gas, outcomes = Gas(*points, a=0.6, geometry=Ring(6)), list(_outcomes(starts, speeds, 6, time))
    rods = [(X + sp.Rational(3, 10), V, owner) for outcome in outcomes for X, V, owner in outcome]
    for first in (-47, -15, 0, 32):
        edges = (first + np.arange(61)) / 10
        bins = [int((10 * X - first) % 60) for X, _, _ in rods]
        for options, weights in (
            ({"moment": 1}, [V for _, V, _ in rods]),
            ({"species": "first"}, [owner == 0 for *_, owner in rods]),
        ):
            expected = np.bincount(bins, weights, 60) * 10 / len(outcomes)
            assert hr.bin_average(gas, edges, time, **options) == pytest.approx(expected, abs=1e-9)
    for rank in range(3):
        places = np.array([X for X, _, _ in rods[rank::3]])
        expected = [np.mean([bool(other <= place) for other in places]) for place in places]
        assert hr.distribution(gas, Position(rank + 1, time)).cdf(places) == pytest.approx(expected)
        assert hr.distribution(gas, -Position(rank + 4, time)).cdf(-places - 6) == pytest.approx(
            [np.mean([bool(other >= place) for other in places]) for place in places]
        )


@pytest.mark.parametrize("a", ["0", "0.6"])
def test_a_certain_rod_is_not_below_its_own_place(a):
    """In floats, 2.3 − 0.6 is less than 1.7."""
    gas, place = Gas(Quenched([2.3], [-0.6]), a=sp.Rational(a), geometry=Ring(3.7)), round(1.7 + float(a) / 2, 1)
    assert hr.cumulant(gas, Below(place, 1)) == 0
    assert hr.distribution(gas, Below(place, 1)).pmf([0, 1]).tolist() == [1, 0]
    assert hr.distribution(gas, Position(1, 1)).cdf([place - 1e-9, place]) == pytest.approx([0, 1], rel=1e-11)
    assert hr.bin_average(gas, [1, place, place + 1], 1) == pytest.approx([0, 1])


def test_paths_that_meet_after_whole_turns_are_one_place():
    beams = hr.Mixture(hr.Fixed(-0.6), hr.Fixed(0.6))
    row, edges = Equilibrium(2, beams, a=0.1, geometry=Ring(3)).quenched(), 0.013 + np.arange(6) / 10
    assert hr.bin_average(row, edges, 2, moment=1) == pytest.approx(hr.bin_average(row, edges, 2.001, moment=1))
    with pytest.raises(hr.ModelError, match="two points may both be"):
        hr.bin_average(row, edges, 3, moment=1)
    alone = Gas(Quenched([0.7], beams), a=0.1, geometry=Ring(2.5))
    assert hr.bin_average(alone, [1.9, 2, 2.1], 2, moment=2) == pytest.approx(0.36 / 2 / 0.1)


def test_bins_may_span_the_ring_many_turns_away():
    run = hr.simulate(CLOUD, [70000.1, 70007.1], 1, samples=10, seed=1, moments=[0])
    assert run.q.item() == pytest.approx(3 / 7)
    certain = Gas(Quenched([2.3], [-0.6]), a=0.6, geometry=Ring(3.7))
    run = hr.simulate(certain, [-3699998.1, -3699998, -3699997.9], 1, samples=10, seed=1, moments=[0])
    assert run.q.values.ravel() == pytest.approx([0, 10])


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*good only to .*e-")
def test_many_rods_spread_evenly_after_many_windings():
    assert hr.density(cloud(1000), 1, 10) == pytest.approx(200, rel=1e-11)


def cloud(count):
    return Gas(Annealed(count, Uniform(0.5, 2), Maxwell(1.3, 0.9)), a=sp.Rational(2, count), geometry=Ring(5))


@pytest.mark.long
@pytest.mark.parametrize(
    "call",
    [
        lambda gas, **options: hr.density(gas, 1.3, 0.6, moment=1, **options),
        lambda gas, **options: hr.current(gas, -3.7, 0.6, moment=1, **options),
        lambda gas, **options: hr.cumulant(gas, *[Below(8.3, 0.6)] * 3, **options),
        lambda gas, **options: hr.cumulant(gas, Velocity(gas.count / 4, 0.6), **options),
        lambda gas, **options: hr.cumulant(gas, Below(1.3, 0.6), Below(8.1, 0.6), **options),
    ],
    ids=["density", "current", "third cumulant", "velocity", "two places"],
)
def test_each_order_of_the_series_gains_a_power_of_N(call):
    exact = np.array([call(cloud(count)) for count in (60, 120)])
    for order in range(3):
        early, late = [call(cloud(count), method="series", order=order) for count in (60, 120)] - exact
        assert np.log2(early / late * exact[1] / exact[0]) == pytest.approx(order + 1, abs=0.15)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*good only to .*e-(9|1)")
def test_the_series_of_a_correlation_at_two_times():
    """At this place the term of the second order is nearly zero, so the first order shows no slope of its own."""
    exact = np.array([hr.correlation(cloud(count), 1.3, 3.6, 0.6, 0.9) for count in (160, 320)])
    for order in (0, 2, 3):
        found = [hr.correlation(cloud(count), 1.3, 3.6, 0.6, 0.9, method="series", order=order) for count in (160, 320)]
        early, late = found / exact - 1
        assert np.log2(early / late) == pytest.approx(order + 1, abs=0.1)


def test_the_series_has_digits_and_bins():
    series = hr.density(cloud(40), 1.3, 0.6, method="series", order=2)
    assert float(hr.density(cloud(40), 1.3, 0.6, method="series", order=2, digits=20)) == pytest.approx(series, 1e-11)
    near, far = (hr.cumulant(cloud(4000), Below(place, 1, moment=1), method="series") for place in (2, 52))
    assert far - near == pytest.approx(10 * 4000 * 0.9, rel=1e-11)
    assert hr.bin_average(cloud(40), [-1, 4], 0.6, moment=1, method="euler") == pytest.approx(40 * 0.9 / 5)


def test_the_series_keeps_its_digits_where_an_image_lies_far_out_in_a_laws_tail():
    fermi = hr.Law(1 / (1 + sp.exp(7 * (v**2 - 1))))
    gas = Gas(Quenched([0], fermi), Annealed(200, Uniform(0, 3), fermi), a=0.01, geometry=Ring(5.01))
    series, euler, exact = (
        hr.density(gas, 0.4, 0.5, **own) for own in ({"method": "series", "order": 2}, {"method": "euler"}, {})
    )
    assert abs(series - exact) < abs(euler - exact) / 30


def test_a_wave_in_a_large_gas_follows_the_periodic_flow():
    wave = hr.Law(2 + sp.cos(2 * sp.pi * x / 3 + 1), (x, 0, 3))
    gas, places = Gas(Annealed(4000, wave, Maxwell(1.3, 0.9)), a=0.0005, geometry=Ring(5)), [0.1, 1.3, 9.9]
    exact = hr.density(gas, places, 0.3)
    assert np.ptp(exact) > 200
    assert hr.density(gas, places, 0.3, method="navier-stokes") == pytest.approx(exact, rel=3e-4)


@pytest.mark.long
def test_entropy_is_that_of_the_exact_phase_space_density_and_in_equilibrium_that_of_tonks():
    assert hr.entropy(EVEN, 3) == pytest.approx(5 * (1 - np.log(5 / 3) + np.log(2 * np.pi * np.e * 1.2) / 2), abs=1e-5)
    law = hr.Truncated(hr.Normal(1.5, 0.2), 0, 3)
    gas = Gas(Annealed(3, law, Maxwell(1.3, 0.9)), Annealed(1, law, Maxwell(0.7)), a=0.2, geometry=Ring(3.8))
    places, speeds = np.arange(60) * 3.8 / 60, np.arange(-50, 68) / 10
    with good_to(1e-9):
        f = hr.phase_space(gas, places[:, None], speeds, 0.7)
    free = 1 - 0.2 * f.sum(axis=1, keepdims=True) / 10
    expected = -special.xlogy(f, f / (np.e * free)).sum() * 3.8 / 600
    assert hr.entropy(gas, 0.7, tolerance=1e-5) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("place", "count"), [(8, 1), (20, 1), (-40, 2), (150, 1)])
def test_a_rods_rate_function_is_the_legendre_transform_over_all_windings(place, count):
    """The last value needs windings that are too rare for a float."""
    turns = np.arange(-60, 61)
    edges = (place - 2.2 - np.array([[0.3], [1], [2.9]]) - 4.6 * np.r_[-61, turns]) / (2.5 * 1.3**0.5)
    near, far = (special.log_ndtr(-own) for own in np.sort([abs(edges[:, 1:]), abs(edges[:, :-1])], axis=0))
    across = np.log(-np.diff(special.ndtr(edges)), where=(spans := edges[:, 1:] * edges[:, :-1] < 0), out=0 * near)
    logs = np.where(spans, across, near + np.log1p(-np.exp(far - near)))
    best = optimize.minimize_scalar(lambda tilt: special.logsumexp(logs + tilt * turns, axis=1).sum() - tilt * count)
    assert hr.distribution(POINTS, Position(2, 2.5)).rate(place) == pytest.approx(-best.fun, rel=1e-11)


@pytest.mark.long
def test_rate_functions_bound_the_tails_and_end_with_the_velocities():
    law = hr.distribution(Equilibrium(5 / 7, Uniform(-1, 2), a=0.8, geometry=Ring(7)).tagged, Position(1, 2.5))
    assert 0.2 < law.cdf(-2.4) * np.exp(law.rate(-2.4)) < 1
    assert law.rate([-2.6, 5.1]).tolist() == [np.inf] * 2
    for crossed in (hr.crossings(CLOUD, 3, 2.5), hr.crossings(EVEN, 3, 2.5)):
        assert 1e-3 < crossed.pmf(8) * np.exp(crossed.rate(8)) < 1


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*good only to .*e-1")
@pytest.mark.parametrize(("drift", "moments"), [(0, (0, 1)), (0.3, (0, 0))])
def test_the_spectrum_is_the_transform_in_time(drift, moments):
    gas, wave = Equilibrium(5 / 7, Maxwell(1.2, drift), a=0.8, geometry=Ring(7)), 2 * np.pi / 7
    (nodes, weights), omega = np.polynomial.legendre.leggauss(40), np.array([-1.5, 0.4])
    with good_to(1e-10):
        in_time = weights * hr.structure_factor(gas, wave, times := 2 * (1 + nodes), moments)
    expected = 4 * (in_time @ np.exp(1j * np.outer(times, omega))).real
    assert hr.spectrum(gas, wave, omega, moments) == pytest.approx(expected, rel=1e-9)


def test_rods_are_placed_as_given():
    gas = hr.gas_from_rods([0.4, 3, 6.6], Maxwell(1), a=0.8, geometry=Ring(7))
    assert [hr.cumulant(gas, Position(i, 0)) for i in range(4)] == pytest.approx([-0.4, 0.4, 3, 6.6])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Gas(hr.Poisson(1, Maxwell(1)), a=0.5, geometry=Ring(7)), "overfill"),
        (lambda: Gas(Annealed(3, Uniform(0, 6), Maxwell(1)), a=0.5, geometry=Ring(7)), "outside"),
        (lambda: hr.gas_from_rods([0.1, 3], Maxwell(1), a=0.8, geometry=Ring(7)), "covers X = 0"),
        (lambda: hr.collide([0, 6.5], [1, 0], 1, a=0.8, geometry=Ring(7)), "meet around"),
        (lambda: hr.simulate(CLOUD, [0, 8], 1, samples=10, seed=1), "more than once around"),
        (lambda: hr.structure_factor(EVEN, 1.3), "multiple of 2π/7"),
        (lambda: hr.density(CLOUD, 1, 1e5), "windings"),
        (lambda: hr.density(CLOUD, sp.Symbol("X"), 1), "Ring"),
        (lambda: hr.density(CLOUD, 1, 1, method="edgeworth"), "Ring"),
        (lambda: hr.density(CLOUD, 1, 1, certified=True), "Ring"),
        (lambda: hr.cumulant(CLOUD, Below(1, 1), Below(8, 1), method="series"), "whole turns"),
        (lambda: hr.cumulant(CLOUD, Below(1, t)), "Ring"),
        (lambda: hr.spectrum(Equilibrium(1, Uniform(0, 1), a=0.5, geometry=Ring(4)), np.pi, 1), "Gaussian"),
        (lambda: hr.series(CLOUD, 1), "Ring"),
        (lambda: hr.observed_weight(CLOUD), "Ring"),
        (lambda: hr.tracer(MIXED, 1), "Ring"),
        (lambda: hr.tracer_covariance(MIXED, 1), "Ring"),
        (lambda: hr.simulate_tracer(MIXED, 1, samples=10, seed=1), "Ring"),
        (lambda: hr.navier_stokes(EVEN.anchored, 1, start="exact"), "hole"),
        (lambda: hr.navier_stokes(CLOUD, 1, boundary="open"), "its own"),
    ],
)
def test_what_is_not_derived_is_refused(call, message):
    with pytest.raises(hr.ModelError, match=message):
        call()
