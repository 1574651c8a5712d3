import numpy as np
import pytest
import sympy as sp
from scipy.special import gammaln

import hrsym as hr
from hrsym import Annealed, Box, Gas, Line, Maxwell, Normal, Poisson, Quenched, Uniform
from hrsym.simulation.cutoff import Window
from hrsym.simulation.initial import source
from hrsym.simulation.rods import rods_in_time
from hrsym.simulation.streams import Stream
from hrsym.symbols import x

import oracles

CLOUD = Gas(Annealed(6, Normal(0, 1.5), Maxwell(1.3)), a=0.7)
POINTS = Gas(Quenched([0, 0.5, 1.5, 2.2], Maxwell(1.3)), a=0.7)
ANCHORED = Gas(
    Annealed(3, Uniform(-2, 2), Maxwell(1.3)), Poisson(sp.exp(-(x**2)), Maxwell(1)), a=0.7, geometry=Line(0.3)
)


# The anchored gas has no closed form, and its correlation is a fortieth of its terms.
@pytest.mark.filterwarnings("ignore:.* good only to .*e-13 absolute")
@pytest.mark.parametrize(("gas", "moments"), [(CLOUD, (0, 0)), (CLOUD, (1, 2)), (POINTS, (0, 1)), (ANCHORED, (0, 0))])
def test_pairs_and_correlations_meet_simulation(gas, moments):
    edges = [-0.4, -0.1, 2.75, 3.05]  # the outer bins' distances lie between kinks, which are at multiples of a
    run = hr.simulate_pairs(gas, edges, 1.3, samples=10**6, seed=1, moments=moments).isel(t=0, X=0, Y=2)
    (first, _, second), weights = oracles.gauss_bins(edges, 2)
    for name, theory in (("pair", hr.pair_density), ("covariance", hr.correlation)):
        exact = weights @ theory(gas, first[:, None], second, 1.3, moments=moments) @ weights
        assert abs(exact - run[name]) < 4 * run[f"{name}_err"] < abs(exact)


@pytest.mark.parametrize("moments", [(0, 0), (2, 1)])
def test_the_long_range_part_is_the_limit_of_the_exact_correlation(moments):
    gaps = []
    for count in (200, 800):
        gas = Gas(Annealed(count, Normal(0, 0.6), Maxwell(1)), a=sp.Rational(2, count))
        exact, limit = (
            hr.correlation(gas, 1.9, 0.3, 0.8, moments=moments, method=method) for method in ("exact", "euler")
        )
        gaps.append(abs(exact / limit - 1))
    assert gaps[0] / gaps[1] == pytest.approx(4, rel=0.1)
    assert gaps[1] < 0.02


@pytest.mark.long
def test_the_long_range_part_of_an_anchored_quenched_mixture_meets_simulation():
    gas = Gas(
        Quenched(np.linspace(-15, 15, 50), Maxwell(1.3)),
        Poisson(2 * sp.exp(-(x**2) / 200), Maxwell(0.6)),
        a=0.6,
        geometry=Line(1),
    )
    run = hr.simulate_pairs(gas, [-45, -15, 0, 15], 9, samples=10**6, seed=1).isel(t=0, X=0, Y=2)
    (first, _, second), weights = oracles.gauss_bins([-45, -15, 0, 15], 5)
    limit = weights @ hr.correlation(gas, first[:, None], second, 9, method="euler") @ weights
    assert abs(limit - run.covariance) < 4 * run.covariance_err < 0.2 * abs(limit)


@pytest.mark.parametrize(("gas", "moment"), [(CLOUD, 0), (CLOUD, 1), (POINTS, 2)])
def test_the_exact_current_moves_the_charge(gas, moment):
    times, weights = oracles.gauss_bins([0.6, 1.4], 6)
    passed = 0.8 * hr.current(gas, 2.9, times[0], moment=moment) @ weights
    exact = [hr.bin_average(gas, np.linspace(2.9, 32.9, 31), time, moment=moment).sum() for time in (0.6, 1.4)]
    assert passed == pytest.approx(exact[1] - exact[0], rel=1e-5)
    run = hr.simulate(gas, [2.9, 32.9], [0.6, 1.4], samples=10**6, seed=1).sel(moment=moment).squeeze()
    assert abs(30 * run.q.diff("t").item() - passed) < 4 * 30 * run.q_err.sum() < 0.2 * passed


def test_the_euler_current_is_the_limit_of_the_exact_one():
    gas = Gas(Annealed(400, Normal(0, 0.6), Maxwell(1)), a=0.005)
    assert hr.current(gas, 1.3, 0.8, moment=1, method="euler") == pytest.approx(
        hr.current(gas, 1.3, 0.8, moment=1), rel=2e-3
    )


HOMOGENEOUS = Gas(Poisson(1.1, Maxwell(1.3, 0.4)), a=0.7)


def currents(gas, time, samples, seed):
    """Σ V^α ΔX over the tags of a simulated ring, for α = 0, 1, 2: one column a sample."""
    drawn, columns = source(gas, Window()), []
    for batch in drawn.batches(Stream(seed, 0), samples):
        before, after = (rods.positions for _, rods in rods_in_time(drawn, None, batch, np.array([0, time])))
        columns.append([np.bincount(batch.owner, (after - before) * batch.v**k) for k in range(3)])
    return np.hstack(columns)


def test_drude_weights_are_the_variance_of_the_currents_on_a_ring():
    """Rods in equilibrium on a ring of fixed length: N has the weight (L − Na)^N z^N / N!, with z = φ exp(aφ)."""
    length, counts, time = 600, np.arange(1, 800), 1e5
    logs = counts * np.log((length - 0.7 * counts) * 1.1 * np.exp(0.77)) - gammaln(counts + 1)
    chances = np.exp(logs - logs.max())
    shares = np.random.default_rng(1).multinomial(40_000, chances / chances.sum())
    rings = [
        (hr.Equilibrium(count / length, Maxwell(1.3, 0.4), a=0.7, geometry=hr.Ring(length)), time, samples, count)
        for count, samples in zip(counts[shares > 0].tolist(), shares[shares > 0].tolist())
    ]
    seen = np.cov(np.hstack([currents(*ring) for ring in rings])) / length / time**2
    assert seen == pytest.approx(hr.drude_weights(HOMOGENEOUS), rel=0.05)
    assert hr.drude_weights(hr.Equilibrium(sp.Rational(110, 177), Maxwell(1.3, 0.4), a=0.7)) == pytest.approx(
        seen, rel=0.05
    )


def test_the_onsager_matrix_is_the_spread_of_the_currents_at_fixed_velocities():
    speeds, room = [-1.2, 0.3, 0.3, 1.9], sp.Rational(1200, 11)
    beams = Gas(Poisson(1.1, hr.Mixture(*map(hr.Fixed, speeds))), a=0.7)
    ring = Gas(*(Annealed(30, Uniform(0, room), hr.Fixed(one)) for one in speeds), a=0.7, geometry=hr.Ring(room + 84))
    seen = np.cov(currents(ring, 0.3, 12_000, 1)) / float(room + 84) / 0.3
    assert seen == pytest.approx(hr.onsager_matrix(beams), rel=0.05, abs=1e-9)


def test_transport_coefficients_in_symbols():
    phi, T, a = sp.symbols("phi T a", positive=True)
    onsager = hr.onsager_matrix(Gas(Poisson(phi, Maxwell(T)), a=a))
    mean_cubed_gap = (2 * T) ** sp.Rational(3, 2) * 2 * sp.sqrt(2 / sp.pi)
    assert sp.simplify(onsager[1, 1] - a**2 * phi**2 / (2 * (1 + a * phi)) * mean_cubed_gap) == 0


def test_entropy_is_constant_for_euler_and_grows_for_navier_stokes():
    gas = Gas(Annealed(60, Normal(0, 20), Maxwell(1.3)), a=0.7)
    free = 60 * (2 + np.log(2 * np.pi * 20 * 1.3**0.5 / 60))
    assert hr.entropy(gas, [0, 25], method="euler") == pytest.approx([free, free], abs=1e-4)
    start, middle, end = hr.entropy(gas, [0, 10, 25], method="navier-stokes")
    assert free == pytest.approx(start, abs=1e-3)
    assert start + 0.02 < middle < end


def test_exact_entropy_meets_simulation():
    """At t = 0 the velocities are Maxwell everywhere, so the simulated mass density gives the entropy."""
    run = hr.simulate(CLOUD, np.linspace(-9, 13, 441), 0, samples=10**6, seed=1)
    rho = run.q.sel(moment=0).values.ravel()
    rho = rho[rho > 0]
    expected = 0.05 * rho @ (1 - np.log(rho / (1 - 0.7 * rho)) + np.log(2 * np.pi * np.e * 1.3) / 2)
    assert hr.entropy(CLOUD, 0) == pytest.approx(expected, abs=0.01)


def test_the_tonks_profile_is_the_limit_of_long_times():
    gas, places = (
        Gas(Annealed(6, Uniform(0, 2), Maxwell(1.3)), a=0.7, geometry=Box(10)),
        np.array([0.35, 0.9, 4.4, 9.3]),
    )
    tonks = hr.stationary_density(gas, places)
    assert tonks[0] == pytest.approx(6 / 5.8)  # the contact theorem
    assert hr.density(gas, places, 60) == pytest.approx(tonks, rel=1e-11)
    assert hr.compare(gas, hr.simulate(gas, np.linspace(0, 10, 41), 60, samples=100_000, seed=1))
