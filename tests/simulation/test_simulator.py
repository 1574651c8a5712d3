from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
import sympy as sp
import sympy.stats
from scipy import stats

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
from hrsym.simulation import flight, ranking, streams
from hrsym.simulation.sampling import sampler
from hrsym.symbols import v, x

CLOUD = Gas(Annealed(10, Normal(0, 5), Maxwell(1.3)), a=0.7)


def test_each_lane_is_numpys_sfc64():
    stream, words = streams.Stream(5, 2), np.empty(8 * streams.LANES, np.uint64)
    start = stream.lanes.state.reshape(4, -1).copy()
    streams.fill_bits(stream.lanes.state, words)
    for lane in (0, 17, 63):
        reference = np.random.SFC64()
        reference.state = reference.state | {"state": {"state": start[:, lane]}}
        assert (reference.random_raw(8) == words[lane :: streams.LANES]).all()


@pytest.mark.parametrize(
    ("law", "cdf"),
    [
        (Normal(0.3, 1.7), stats.norm(0.3, 1.7).cdf),
        (Truncated(Normal(0, 1), 7, sp.oo), stats.truncnorm(7, np.inf).cdf),
        (Truncated(Normal(0, 1), -1, 2), stats.truncnorm(-1, 2).cdf),
        (Law(1 / (1 + v**2)), stats.cauchy.cdf),
        (Law(sp.exp(-abs(v - 1))), stats.laplace(1).cdf),
        (Law(v**-0.5 * sp.exp(-v), (v, 0, sp.oo)), stats.gamma(0.5).cdf),
        (Law(sp.exp(-1e9 * v - sp.exp(-1e9 * v))), stats.gumbel_r(0, 1e-9).cdf),
        (Law(1 / sp.sqrt(v * (1 - v)), (v, 0, 1)), stats.arcsine.cdf),
        (
            Law(sp.exp(-2000 - abs(v)) + sp.exp(-2000 - abs(v - 1e6))),
            lambda y: (stats.laplace.cdf(y) + stats.laplace.cdf(y - 1e6)) / 2,
        ),
        (
            Law(1 / (1 + v**2) + 1000 / (1 + (1000 * v - 777e3) ** 2)),
            lambda y: (stats.cauchy.cdf(y) + stats.cauchy.cdf(y, 777, 1e-3)) / 2,
        ),
        (Law(sp.exp(-abs(v) / x)), stats.laplace(0, 2.5).cdf),
        (
            Truncated(Mixture((1, Uniform(0, 1)), (3, Uniform(1, 3))), 0.5, 2),
            lambda y: np.interp(y, [0.5, 1, 2], [0, 0.25, 1]),
        ),
    ],
)
def test_draws_follow_their_law(law, cdf):
    out = np.empty(20_001 if law.depends_on_x else 400_001)
    sampler(law).draw(streams.Stream(1, 0), out, np.full(len(out), 2.5))
    assert stats.kstest(out, cdf).pvalue > 1e-3


def test_normal_draws_have_their_tails_and_no_pairing():
    streams.Stream(1, 0).fill_normal(out := np.empty(2**24), 0, 1)
    assert stats.binomtest(int((abs(out) > 4).sum()), len(out), 2 * stats.norm.sf(4)).pvalue > 1e-3
    first, second = out.reshape(-1, 2, 256).transpose(1, 0, 2)
    assert abs(np.mean((first**2 - 1) * (second**2 - 1))) < 4 * 2 / first.size**0.5


@pytest.mark.parametrize("geometry", [Line(), Line(3.0), Box(70)])
@pytest.mark.parametrize("clumped", [False, True])
def test_the_map_gives_the_rods_of_real_collisions(geometry, clumped):
    rng, count = np.random.default_rng(3), 80
    starts, speeds = np.sort(rng.random(count)) * 14, rng.normal(size=count)
    if clumped:  # all in one cell
        starts, speeds = np.r_[starts[:-1] / 1000, 14], speeds / 1e4
    frame = flight.Frame.of(Gas(Quenched(starts, Maxwell(1)), a=0.7, geometry=geometry))
    before, after = (ranking.rods_of(starts, speeds, speeds, t, np.array([[0, count]]), frame) for t in (0.0, 23.0))
    positions, velocities = hr.collide(*before[:2], 23, a=0.7, geometry=geometry)
    order = np.argsort(after[0])
    assert after[0][order] == pytest.approx(positions, abs=1e-9)
    assert (after[1][order] == velocities).all()


def test_a_seed_gives_the_same_bits_on_any_threads():
    def run(seed=1, **options):
        return hr.simulate(CLOUD, np.linspace(-20, 25, 31), [1, 3], samples=400_000, seed=seed, **options)

    first, threads = run(), numba.get_num_threads()
    try:
        numba.set_num_threads(1)
        assert run().identical(first)
    finally:
        numba.set_num_threads(threads)
    with ThreadPoolExecutor(5) as pool:
        assert run(executor=pool).identical(first)
    assert not run(2).q.equals(first.q)


GASES = {
    "box": Gas(Annealed(5, Uniform(0, 4), Maxwell(1.3, 0.4)), Quenched([1, 5], Maxwell(0.6)), a=0.7, geometry=Box(12)),
    "every kind": Gas(
        Annealed(4, Normal(0, 2), Maxwell(1)),
        Tracer(0.7),
        Quenched([-1, 2], Uniform(-1, 2)),
        Poisson(0.8, Maxwell(2, 0.3)),
        a=0.8,
        geometry=Line(0),
    ),
    "local laws": Gas(Annealed(6, Uniform(0, 4), Maxwell(1 + x, drift=sp.sin(x))), a=0.5),
    "heavy tails": Gas(Annealed(7, Law(1 / (1 + x**2)), Law(1 / (1 + v**2))), a=0.5),
    "cradle": Gas(
        Annealed(4, Uniform(0, 3), Fixed(1.3)), Annealed(4, Uniform(3.5, 6), Fixed(-0.9)), a=0.5, geometry=Box(10)
    ),
    "certain paths": Gas(Quenched([0.3, 1, 2.2, 5], Mixture(Fixed(1.1), Fixed(-0.73))), a=0.5, geometry=Box(9)),
    "brownian box": Gas(
        Annealed(4, Uniform(1, 3), Mixture((1, Maxwell(0.2, 1)), (2, Fixed(-1)))),
        a=0.5,
        geometry=Box(10),
        flight=hr.Brownian(0.4),
    ),
    "brownian sea": Gas(Poisson(1 + sp.Heaviside(x), Maxwell(1)), a=0.6, geometry=Line(0), flight=hr.Brownian(1.7)),
    "sympy.stats": Gas(Annealed(5, sympy.stats.Exponential("e", 0.5), sympy.stats.Laplace("l", 0, 1)), a=0.5),
}


@pytest.mark.parametrize("name", GASES)
def test_theory_meets_simulation(name):
    run = hr.simulate(GASES[name], np.linspace(-6.05, 14, 41), [0, 2.3], samples=100_000, seed=1)
    assert run.attrs["cutoff_error"] <= 1e-9
    assert hr.compare(GASES[name], run)


def test_high_moments_and_selections():
    run = hr.simulate(CLOUD, np.linspace(-20, 25, 31), [1, 3], samples=100_000, seed=1, moments=[0, 5])
    assert hr.compare(CLOUD, run.sel(t=3, moment=5).isel(X=slice(4, 20))).tests == 16
    comparison = hr.compare(CLOUD, run)
    assert comparison.verdict == "pass"
    assert len(comparison.plot().axes) == 4


def test_a_wrong_theory_fails():
    run = hr.simulate(CLOUD, np.linspace(-25, 30, 56), 3, samples=10**6, seed=1)
    assert hr.compare(CLOUD, run)
    assert not hr.compare(Gas(*CLOUD.populations, a=0.714), run)
    assert not hr.compare(CLOUD, run, method="euler")


def test_false_alarms_keep_their_rate_with_correlated_and_empty_bins():
    """Most of these bins see a few rods or none, and the packed ones see nearly the same number every time."""
    gas, edges = Gas(Annealed(30, Normal(0, 0.5), Maxwell(1.3)), a=0.7), np.linspace(-6, 26, 33)
    alarms = sum(
        not hr.compare(gas, hr.simulate(gas, edges, 0.8, samples=500, seed=seed), false_alarm=0.2) for seed in range(80)
    )
    assert 0 < alarms <= 0.2 * 80
