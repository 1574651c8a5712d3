"""Thermal clouds, curved potentials, and entropy on cells."""

import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from scipy import integrate, optimize, special, stats
from sympy import Rational as Q

import hrsym as hr
from hrsym import Annealed, Ballistic, Gas, Gibbs, Maxwell, Normal, Uniform
from hrsym.checks.trapped import distance
from hrsym.hydro import solver
from hrsym.symbolic.thermal import thermal_residuals
from hrsym.symbols import V, X

from oracles import annealed, gauss_bins, relative

A, T = 0.6, 1.3
WELLS, WEDGE, SPRING = X**4 / 5 - X**2 + X / 3, 1.7 * abs(X - 0.2), 0.65 * X**2


@pytest.mark.parametrize("potential", [WELLS, WEDGE], ids=str)
def test_three_thermal_rods_by_quadrature(potential):
    energy = sp.lambdify(X, potential, "math")

    def over(function, lo, hi):
        kinks = [k for k in 0.2 + A * np.arange(-2, 3) if lo < k < hi]
        return integrate.quad(
            lambda y: math.exp(-energy(y) / T) * function(y), lo, hi, points=kinks, epsrel=1e-12, epsabs=0, limit=200
        )[0]

    def left(count, y):
        return over(lambda own: left(count - 1, own), -32, y - A) if count else 1

    def right(count, y):
        return over(lambda own: right(count - 1, own), y + A, 32) if count else 1

    whole, gas = over(lambda y: left(1, y) * right(1, y), -30, 30), Gibbs(3, potential, T, a=A)
    rods = [math.exp(-energy(0.45) / T) * left(k, 0.45) * right(2 - k, 0.45) / whole for k in range(3)]
    assert [hr.rod_density(gas, i, 0.45, 0) for i in (1, 2, 3)] == pytest.approx(rods, rel=1e-10)
    assert hr.density(gas, 0.45, 0, moment=2) == pytest.approx(T * sum(rods), rel=1e-10)


def test_reference_profiles():
    assert hr.density(Gibbs(8, X**2 / 2, 1.5, a=0.8), 0.4, 0) == pytest.approx(1.0442921648545, rel=1e-12)
    assert hr.density(Gibbs(20, X**4 / 200, 2, a=0.5), 4.25, 0) == pytest.approx(1.5075390771820, rel=1e-12)


def test_two_thermal_rods_to_thirty_digits():
    with mp.workdps(40):
        place, a, width = mp.mpf("0.45"), mp.mpf("0.6"), mp.sqrt(mp.mpf("1.3") / 2)
        others = mp.ncdf(place - a, 0, width) + mp.ncdf(-place - a, 0, width)
        expected = mp.npdf(place, 0, width) * others / mp.ncdf(-a, 0, width * mp.sqrt(2))
    assert relative(hr.density(Gibbs(2, X**2, T, a=A), 0.45, 0, digits=30), expected) < 1e-29


@pytest.mark.long
def test_digits_between_walls_and_beside_a_kink():
    with mp.workdps(40):
        place, a, pull = mp.mpf("1.1"), mp.mpf("0.6"), mp.mpf("1.7") / mp.mpf("1.3")
        falling = pull * mp.exp(-pull * place) / (mp.exp(-pull * a / 2) - mp.exp(-pull * (5 - a / 2)))
        own = mp.exp(-pull * (place - mp.mpf("0.2")))
        others = 2 - own * (mp.exp(pull * a) - mp.exp(-pull * a))
        wedged = pull * own * others / (mp.exp(-pull * a) * (2 + pull * a))
    assert relative(hr.density(Gibbs(1, 1.7 * X, T, a=A, geometry=hr.Box(5)), 1.1, 0, digits=25), falling) < 1e-24
    assert relative(hr.density(Gibbs(2, WEDGE, T, a=A), 1.1, 0, digits=25), wedged) < 1e-24


def test_the_spelling_of_a_potential_changes_nothing():
    plain, far = X**4 / 5 - X**2, sp.expand((X - 300) ** 4 / 5 - (X - 300) ** 2) + 10**12
    assert hr.density(Gibbs(4, far, T, a=A), 300.5, 0) == pytest.approx(
        hr.density(Gibbs(4, plain, T, a=A), 0.5, 0), 1e-11
    )
    here, there = (
        hr.collide(np.array([-2, 0.1]) + k, [1, -0.5], 1, a=A, potential=U) for k, U in ((0, plain), (300, far))
    )
    assert there[0] - 300 == pytest.approx(here[0], abs=1e-9)


@pytest.mark.parametrize(
    ("length", "speed", "shift"), [(Q(1, 10**15), Q(1, 10**9), 0), (10**15, 10**6, 0), (1, 1, 10**6)], ids=str
)
@pytest.mark.parametrize("flight", [Ballistic, pytest.param(lambda U: Ballistic(), marks=pytest.mark.long)])
def test_units_and_the_origin_change_nothing(length, speed, shift, flight):
    def values(length, speed, shift):
        potential, time = speed**2 * WELLS.subs(X, (X - shift) / length), Q(17, 10) * length / speed
        gas = Gibbs(3, potential, Q(13, 10) * speed**2, a=Q(3, 5) * length, flight=flight(potential))
        places = [shift + Q(k, 10) * length for k in (-3, 13)]
        return np.r_[hr.density(gas, places, time), hr.bin_average(gas, places, time)] * float(length)

    assert values(length, speed, shift) == pytest.approx(values(1, 1, 0), rel=1e-11)


def tonks(count, length, place):
    """The profile between walls, whose points are uniform."""
    room = length - A * count
    return annealed(count, A, place, lambda z: min(max(z / room, 0), 1), lambda z: (0 < z < room) / room, A / 2)


def test_a_box_has_tonks_profile_and_percus_mixes_its_counts():
    gas, counts = Gibbs(4, 0, T, a=A, geometry=hr.Box(5.1)), np.arange(9)
    assert relative(hr.density(gas, 1.13, 0), tonks(4, 5.1, 1.13)) < 1e-12

    def chances(fugacity):
        weights = (fugacity * (5.1 - A * counts)) ** counts / special.factorial(counts)
        return weights / weights.sum()

    mixed = chances(optimize.brentq(lambda fugacity: chances(fugacity) @ counts - 4, 0.1, 100, xtol=1e-14))
    expected = sum(mixed[count] * tonks(int(count), 5.1, 1.13) for count in counts[1:])
    assert relative(hr.density(gas, 1.13, 0, method="percus"), expected) < 1e-8


def test_the_local_density_is_lamberts():
    def rho(place, level):
        points = special.lambertw(A * np.exp((level - 0.65 * place**2) / T)).real / A
        return points / (1 + A * points)

    level = optimize.brentq(lambda level: integrate.quad(rho, -15, 15, level, epsrel=1e-12)[0] - 7, 0, 30, xtol=1e-13)
    assert hr.density(Gibbs(7, SPRING, T, a=A), [0.3, 3], 0, method="lda") == pytest.approx(
        rho(np.array([0.3, 3]), level), rel=1e-9
    )


def test_the_approximations_close_in_as_one_over_n():
    def errors(count):
        found = [hr.density(Gibbs(count, SPRING, T, a=2 / count), 0.9, 0, method=m) for m in ("exact", "percus", "lda")]
        return np.array(found[1:]) / found[0] - 1

    assert errors(60) / errors(120) == pytest.approx([2, 2], rel=0.05)


@pytest.mark.long
def test_a_thousand_thermal_rods_agree_with_their_own_sampler():
    gas = Gibbs(1000, WELLS, T, a=0.003)
    assert hr.compare(gas, hr.simulate(gas, np.linspace(-3.5, 3.5, 41), 0, samples=20_000, seed=1)).passed


@pytest.mark.parametrize(
    ("potential", "geometry"),
    [(SPRING, hr.Line()), (0.8 * X, hr.Box(5)), pytest.param(WELLS, hr.Line(), marks=pytest.mark.long)],
    ids=str,
)
def test_a_gibbs_state_stays_put_in_its_own_trap(potential, geometry):
    gas = Gibbs(5, potential, T, a=A, geometry=geometry, flight=Ballistic(potential))
    run = hr.simulate(gas, np.linspace(-4, 5, 19), [0, 1.9, 7], samples=20_000, seed=1)
    assert hr.compare(gas, run).passed
    assert not hr.compare(Gibbs(5, potential, 1.1 * T, a=A, geometry=geometry, flight=gas.flight), run).passed
    assert run.attrs["energy_drift"] < (1e-3 if potential == WELLS else 1e-10)


def test_a_released_cloud_of_points_is_gaussian_and_rods_match_their_simulation():
    expected = 3 * stats.norm.pdf(0.9, 0, (T / 1.3 + T * 1.7**2) ** 0.5)
    assert hr.density(Gibbs(3, SPRING, T, a=0), 0.9, 1.7) == pytest.approx(expected, rel=1e-11)
    gas = Gibbs(6, WELLS, T, a=A)
    assert hr.compare(gas, hr.simulate(gas, range(-7, 8), [0.4, 1.7], samples=10**5, seed=1)).passed


def test_the_centre_of_mass_of_every_sample_oscillates_freely():
    gas, omega = Gas(Annealed(4, Uniform(0, 2), Maxwell(T)), a=A, flight=Ballistic(SPRING)), 1.3**0.5
    now, before, speed = (
        sum(kind(i, t) for i in range(1, 5)) for kind, t in ((hr.Position, 9), (hr.Position, 0), (hr.Velocity, 0))
    )
    run = hr.measure(
        gas, [now - math.cos(9 * omega) * before - math.sin(9 * omega) / omega * speed], samples=500, seed=1, order=2
    )
    assert abs(run["mean"].item()) < 1e-12 and run["covariance"].item() < 1e-24


@pytest.mark.parametrize("geometry", [hr.Line(0.3), hr.Box(7), hr.Ring(7)], ids=str)
def test_real_collisions_in_a_faint_potential_give_the_free_profiles(geometry):
    """So the tags, the ranks and the turns of a ring are kept right."""
    both = Annealed(3, Uniform(0, 2), Maxwell(T), name="hot"), Annealed(2, Uniform(1, 3), Maxwell(0.1, 1), name="beam")
    faint = Ballistic(sp.cos(2 * sp.pi * X / 7) / 10**9)
    runs = [
        hr.simulate(Gas(*both, a=A, geometry=geometry, flight=flight), range(8), [1.1, 4], samples=300, seed=1)
        for flight in (Ballistic(), faint)
    ]
    assert runs[1]["q"].values == pytest.approx(runs[0]["q"].values, abs=1e-6)


@pytest.mark.long
def test_a_trapped_run_is_the_same_in_processes_and_from_its_checkpoint(tmp_path):
    gas = Gibbs(20, WELLS, T, a=0.1, flight=Ballistic(SPRING))

    def run(**options):
        return hr.simulate(gas, range(-4, 5), [0, 3], samples=30_000, seed=1, **options)

    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        pooled = run(executor=executor, checkpoint=tmp_path / "run.npz")
    assert pooled.identical(run()) and pooled.identical(run(checkpoint=tmp_path / "run.npz"))
    hr.save(pooled, tmp_path / "run.nc")
    assert hr.gas_of(hr.load(tmp_path / "run.nc")) == gas


def test_the_thermal_profile_is_stationary():
    assert thermal_residuals() == (0, 0)
    gas = Gibbs(40, WELLS, T, a=0.05, flight=Ballistic(WELLS))
    for flow in (solve(gas, 0.7, tolerance=1e-3) for solve in (hr.euler, hr.navier_stokes)):
        assert abs(flow.density() - hr.density(gas, flow.X, 0, method="lda")).max() < 1e-3 * flow.density().max()


@pytest.mark.parametrize(("potential", "geometry"), [(WEDGE, hr.Line()), (0.8 * X, hr.Box(5))], ids=str)
def test_at_a_kink_or_a_wall_the_solver_soon_stops_and_says_how_good_it_is(potential, geometry, monkeypatch):
    monkeypatch.setattr(solver, "_FIRST_ORDER_UPDATES", 10**7)
    gas = Gibbs(30, potential, T, a=0.06, geometry=geometry, flight=Ballistic(potential))
    with pytest.warns(hr.AccuracyWarning, match="kink"):
        flow = hr.euler(gas, 1, tolerance=1e-3)
    assert abs(flow.density() - hr.density(gas, flow.X, 0, method="lda")).max() < flow.error < flow.density().max() / 10


def test_points_turn_rigidly_in_phase_space_within_the_solvers_error():
    f, omega = sp.exp(-((X - 1) ** 2) - V**2 / 3), 1.3**0.5
    flow = hr.euler(f, 1.9, a=0, domain=(-6, 6), velocities=(-8, 8), potential=SPRING)
    cos, sin = math.cos(1.9 * omega), math.sin(1.9 * omega) / omega
    expected = math.pi * 3**0.5 * stats.norm.pdf(flow.X, cos, (cos**2 / 2 + 1.5 * sin**2) ** 0.5)
    assert abs(flow.density() - expected).max() < 2 * flow.error < 1e-3


def test_the_solver_under_a_uniform_force_finds_the_mapped_euler_profile():
    gas = Gas(Annealed(30, Normal(0.3, 1.4), Maxwell(T)), a=0.1, flight=Ballistic(-0.7 * X))
    flow, edges = hr.euler(gas, 1.2), np.linspace(-2, 6, 9)
    assert abs(flow.density() - hr.density(gas, flow.X, 1.2, method="euler")).max() < 2 * flow.error < 3e-3
    assert flow.bin_average(edges) == pytest.approx(hr.bin_average(gas, edges, 1.2, method="euler"), abs=2 * flow.error)


@pytest.mark.long
def test_after_a_change_of_trap_euler_closes_in_on_the_rods():
    def distances(count):
        gas, edges = Gibbs(count, X**2 / 2, 1, a=3 / count, flight=Ballistic(X**2)), np.linspace(-5, 5, 41)
        run = hr.simulate(gas, edges, [1.1, 4.4], samples=400_000 // count, seed=1, moments=[0]).squeeze()
        return np.array([distance(hr.bin_average(gas, edges, t, method="euler"), run.sel(t=t))[0] for t in (1.1, 4.4)])

    few, some, many = map(distances, (10, 30, 150))
    assert (few > some).all() and (some > many).all() and (many < 0.01).all()


def boltzmann(counts, edges, bands, a):
    f, rho = counts / np.outer(np.diff(bands), np.diff(edges)), counts.sum(axis=0) / np.diff(edges)
    return -(counts * np.log(f / (np.e * (1 - a * rho)))).sum()


def test_entropy_on_cells_is_that_of_the_averaged_phase_space():
    gas = Gas(Annealed(6, Normal(0.3, 1.4), Maxwell(T, 0.2)), a=0.3)
    edges, bands = np.array([-11, -3, 0, 1, 2.5, 6, 13]), np.array([-6, -1, 0.5, 2, 6])
    (places, weights), (speeds, _) = gauss_bins(edges, 30), gauss_bins(bands, 30)
    f = hr.phase_space(gas, places, speeds[..., None, None], 1.7)
    counts = np.einsum("jkil,k,l->ji", f, weights, weights) * np.outer(np.diff(bands), np.diff(edges))
    assert hr.entropy(gas, 1.7, cells=(edges, bands)) == pytest.approx(boltzmann(counts, edges, bands, 0.3), rel=1e-8)


@pytest.mark.long
def test_entropy_on_cells_grows_while_the_fine_one_stays():
    gas = Gas(Annealed(40, Normal(0, 0.5), Maxwell(T)), a=0.02)
    cells = np.linspace(-40, 40, 161), np.linspace(-6, 6, 25)
    coarse, fine = (hr.entropy(gas, [0, 2, 6], "euler", **options) for options in ({"cells": cells}, {}))
    assert np.ptp(fine) == 0 and fine[0] < coarse[0] and (np.diff(coarse) > 5).all()
    assert hr.euler(gas, 2).entropy(cells=cells) == pytest.approx(coarse[1], rel=1e-3)


def test_the_entropy_of_thermal_points_is_sackur_and_tetrodes():
    expected = 7 * (2 + mp.log(2 * mp.pi * T / 1.3**0.5 / 7))
    assert relative(hr.entropy(Gibbs(7, SPRING, T, a=0), 0), expected) < 1e-6


TRAPPED, THERMAL = Gas(Annealed(5, Normal(0, 1), Maxwell(T)), a=A, flight=Ballistic(SPRING)), Gibbs(5, SPRING, T, a=A)


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        (lambda: hr.density(TRAPPED, 0, 1), "no exact theory.*'euler' or 'navier-stokes'.*simulate"),
        (lambda: hr.cumulant(TRAPPED, hr.Position(1, 1)), "no exact theory"),
        (lambda: hr.compare(TRAPPED, hr.measure(TRAPPED, [hr.Position(1, 1)], samples=9, seed=1)), "no exact theory"),
        (lambda: hr.compare(THERMAL, hr.measure(THERMAL, [hr.Position(1, 0)], samples=9, seed=1)), "no independent"),
        (lambda: hr.density(TRAPPED, 0, 0, method="percus"), "thermal state"),
        (lambda: hr.density(THERMAL, 0, 1, method="lda"), "not derived"),
        (lambda: hr.density(Gibbs(101, SPRING, T, a=A), 0, 1), "released rods"),
        (lambda: Gibbs(5, -SPRING, T, a=A), "does not confine"),
        (lambda: Gibbs(5, sp.log(1 + X**2) / 2, T, a=A), "does not confine"),
        (lambda: Gibbs(5, sp.sqrt(X), T, a=A), "not real"),
        (lambda: Gibbs(5, SPRING, T, a=A, geometry=hr.Ring(9)), "Equilibrium"),
        (lambda: Gibbs(9, 0, T, a=A, geometry=hr.Box(5)), "overfill"),
        (lambda: hr.entropy(THERMAL, 0, cells=(4, 5)), "pair of lists"),
    ],
)
def test_what_has_no_meaning_or_no_theory_is_refused(request_, message):
    with pytest.raises(hr.ModelError, match=message):
        request_()


def test_a_periodic_flow_needs_a_force_that_meets_itself():
    def flow(potential):
        def thermal(X, V):
            return 0.6 * np.exp(-(V**2) / 1.4) / np.sqrt(1.4 * np.pi) + 0 * X

        ring = {"domain": (0, 5), "boundary": "periodic", "velocities": (-5, 5), "cells": 64}
        return hr.euler(thermal, 0.1, a=0.31, potential=potential, **ring)

    with pytest.raises(hr.ModelError, match="is 0 at X = 0 and -5 at X = 5"):
        flow(X**2 / 2)
    for potential in (sp.exp(-3 * (X - 2.4) ** 2) / 3, 3 * X / 10):
        assert flow(potential).density().mean() == pytest.approx(0.6, rel=1e-4)
