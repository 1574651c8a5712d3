"""Rods on a ring."""

from itertools import product

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from scipy import integrate, stats

import hrsym as hr
from hrsym import Annealed, Below, Equilibrium, Gas, Maxwell, Position, Quenched, Ring, Uniform, Velocity
from hrsym.kernels.accuracy import good_to
from hrsym.simulation.cutoff import Window
from hrsym.simulation.initial import source
from hrsym.simulation.rods import rods_at
from hrsym.simulation.streams import Stream
from hrsym.symbols import s, t, z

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

    start, end = (by_rank(rods_at(drawn, batch, batch.v, own)) for own in (0, time))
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
        (lambda: hr.density(CLOUD, 1, 1, method="euler"), "Ring"),
        (lambda: hr.density(CLOUD, 1, 1, certified=True), "Ring"),
        (lambda: hr.bin_average(CLOUD, [0, 1], 1, method="series"), "Ring"),
        (lambda: hr.correlation(CLOUD, 1, 3, 1, method="euler"), "Ring"),
        (lambda: hr.current(CLOUD, 1, 1, method="euler"), "Ring"),
        (lambda: hr.cumulant(CLOUD, Below(1, 1), method="series"), "Ring"),
        (lambda: hr.cumulant(CLOUD, Below(1, t)), "Ring"),
        (lambda: hr.crossings(CLOUD, 1, 1).rate(2), "Ring"),
        (lambda: hr.series(CLOUD, 1), "Ring"),
        (lambda: hr.observed_weight(CLOUD), "Ring"),
        (lambda: hr.tracer(MIXED, 1), "Ring"),
        (lambda: hr.tracer_covariance(MIXED, 1), "Ring"),
        (lambda: hr.simulate_tracer(MIXED, 1, samples=10, seed=1), "Ring"),
        (lambda: hr.navier_stokes(CLOUD, 1), "periodic"),
        (lambda: hr.entropy(CLOUD, 1), "Ring"),
    ],
)
def test_what_is_not_derived_is_refused(call, message):
    with pytest.raises(hr.ModelError, match=message):
        call()
