"""Tumbling, Langevin rods, a uniform force, and a user's own flight."""

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from scipy import integrate, linalg, special, stats
from sympy import Rational as Q

import hrsym as hr
from hrsym import Annealed, Below, Fixed, Gas, Langevin, Leg, Maxwell, Normal, Position, Tumbling, Uniform
from hrsym.symbolic import kinetics
from hrsym.symbols import V, X, t, x

from oracles import annealed, gauss_bins, relative

A, START, SPEED, RATE, FRICTION, HEAT = 0.4, (0.3, 1.4), 1.2, 0.8, 0.6, 1.3


class Stopping(hr.Flight):
    rate: float
    positives = ("rate",)

    def propagator(self, v, t):
        w = sp.Symbol("w")
        return [
            Leg(v * t, v, sp.exp(-self.rate * t)),
            Leg(v * w, 0, self.rate * sp.exp(-self.rate * w), {w: (0, t)}),
        ]

    def step(self, v, t, random):
        w = random.exponential(1 / self.rate, len(v))
        return v * np.minimum(w, t), np.where(w < t, 0, v)


class Reset(hr.Flight):
    """Once, to a thermal velocity. Its displacement holds a product of two noises."""

    def propagator(self, v, t):
        w, u = sp.symbols("w u")
        return [Leg(v * t, v, sp.exp(-t)), Leg(v * w + u * (t - w), u, sp.exp(-w), {w: (0, t), u: Maxwell(1.7)})]

    def step(self, v, t, random):
        w = random.exponential(size=len(v)).clip(0, t)
        u = np.where(w < t, random.normal(0, 1.7**0.5, len(v)), v)
        return v * w + u * (t - w), u


def cloud(flight, velocity=None, count=5, a=A):
    return Gas(Annealed(count, Normal(*START), velocity or Fixed(SPEED)), a=a, flight=flight)


def telegraph(time, sign=1):
    """A tumbling point's chance to be below z, and its source, from the two-state master equation in Fourier space."""
    nodes, weights = np.polynomial.legendre.leggauss(300)
    reach = 9 / (START[1] ** 2 + SPEED**2 * time / RATE * (time > 100)) ** 0.5
    waves, weights = reach * (nodes + 1) / 2, weights * reach / 2 / np.pi
    states = np.array(
        [
            linalg.expm(time * (np.diag([1j, -1j]) * k * SPEED + RATE * np.array([[-1, 1], [1, -1]])))[:, 0]
            for k in waves
        ]
    )

    def transform(z, of_states):
        return states @ of_states * np.exp(1j * waves * (START[0] - float(z)) - (waves * START[1]) ** 2 / 2)

    return (
        lambda z: 0.5 - weights @ (transform(z, [1, 1]).imag / waves),
        lambda z: weights @ transform(z, [1, sign]).real,
    )


@pytest.mark.long
@pytest.mark.parametrize(("time", "moment"), [(0.01, 0), (1.7, 0), (1.7, 1), (1.7, 2), (3000, 0)])
def test_tumbling_rods_follow_the_telegraph_equation(time, moment):
    expected = annealed(5, A, 1.3, *telegraph(time, (-1) ** moment)) * SPEED**moment
    assert relative(hr.density(cloud(Tumbling(RATE)), 1.3, time, moment), expected) < 1e-10


def over_runs(function):
    """The mean over the time that a point has run forwards, less the rest, with Goldstein's weights."""

    def weighted(run):
        root = np.sqrt(1.7**2 - run**2)
        return RATE / 2 * (special.i0(RATE * root) + (1.7 + run) / root * special.i1(RATE * root)) * function(run)

    spread = integrate.quad(weighted, -1.7, 1.7, points=[0], epsabs=0, epsrel=1e-12)[0]
    return np.exp(-RATE * 1.7) * (function(1.7) + spread)


def test_tumbling_with_a_range_of_speeds():
    speeds, weights = gauss_bins([-1, 2], 30)

    def mixed(law):
        return lambda z: over_runs(lambda run: law(z - speeds[0] * run, *START) @ weights)

    expected = annealed(5, A, 1.3, mixed(stats.norm.cdf), mixed(stats.norm.pdf))
    assert relative(hr.density(cloud(Tumbling(RATE), Uniform(-1, 2)), 1.3, 1.7), expected) < 1e-10


def test_thermal_points_that_tumble_from_given_places():
    def field(law, z, start):
        return over_runs(lambda run: law(z, start + 0.3 * run, abs(run) * HEAT**0.5))

    expected, places = 0, np.linspace(0.57, 0.9, 40)  # enough of them for a table
    for one, other in ((-0.6, 0.3), (0.3, -0.6)):
        expected += field(stats.norm.pdf, 0.9, one) * field(stats.norm.sf, 0.9, other)
        expected += field(stats.norm.pdf, 0.9 - A, one) * field(stats.norm.cdf, 0.9 - A, other)
    gas = Gas(hr.Quenched([-0.6, 0.3], Maxwell(HEAT, 0.3)), a=A, flight=Tumbling(RATE))
    assert relative(hr.density(gas, places, 1.7)[-1], expected) < 1e-10


def kramers(time):
    """The mean and the covariance of a Langevin point's place and velocity, by van Loan's matrix exponential."""
    drift, noise = np.array([[0, 1], [0, -FRICTION]]), np.diag([0, 2 * FRICTION * HEAT])
    whole = linalg.expm(time * np.block([[-drift, noise], [0 * drift, drift.T]]))
    carry = whole[2:, 2:].T
    return carry @ [START[0], 0.5], carry @ np.diag([START[1] ** 2, 0.7]) @ carry.T + carry @ whole[:2, 2:]


@pytest.mark.parametrize("time", [1e-4, 1.7, 9])
def test_langevin_rods_follow_kramers_equation(time):
    gas, law = cloud(Langevin(FRICTION, HEAT), Maxwell(0.7, 0.5)), stats.multivariate_normal(*kramers(time))
    place = stats.norm(law.mean[0], law.cov[0, 0] ** 0.5)
    assert relative(hr.density(gas, 1.3, time), annealed(5, A, 1.3, place.cdf, place.pdf)) < 1e-11
    expected = annealed(5, A, 1.3, place.cdf, lambda z: law.pdf([z, -0.4]))
    assert relative(hr.phase_space(gas, 1.3, -0.4, time), expected) < 1e-11


def test_a_uniform_force_carries_the_free_profile_along():
    free, pushed = (cloud(hr.Ballistic(potential), Uniform(-1, 2)) for potential in (None, -0.7 * X))
    q = [hr.density(free, 1.3 - 0.35 * 1.7**2, 1.7, moment) for moment in range(2)]
    assert hr.density(pushed, 1.3, 1.7) == pytest.approx(q[0], rel=1e-11)
    assert hr.density(pushed, 1.3, 1.7, 1) == pytest.approx(q[1] + 0.7 * 1.7 * q[0], rel=1e-11)


def test_a_users_flight_gets_digits_a_certificate_and_a_formula():
    with mp.workdps(30):
        rate, speed, time, (mean, std) = mp.mpf("0.8"), mp.mpf("1.2"), mp.mpf("1.7"), map(mp.mpf, ("0.3", "1.4"))

        def mixed(law):
            stopped = lambda z: mp.quad(lambda w: rate * mp.exp(-rate * w) * law(z - speed * w, mean, std), [0, time])  # noqa: E731
            return lambda z: mp.exp(-rate * time) * law(z - speed * time, mean, std) + stopped(z)

        expected = annealed(5, mp.mpf("0.4"), mp.mpf("1.3"), mixed(mp.ncdf), mixed(mp.npdf))
    assert relative(hr.density(cloud(Stopping(RATE)), 1.3, 1.7, digits=25), expected) < 1e-24
    assert (
        relative(
            hr.density(cloud(Stopping(RATE)), 1.3, 1.7, digits=15, certified=True).mid().str(20, radius=False), expected
        )
        < 1e-14
    )
    formula = hr.density(cloud(Stopping(rate := sp.Symbol("r", positive=True))), X, t)
    assert relative(hr.kernel(formula, X, t, rate)(1.3, 1.7, RATE), expected) < 1e-11


@pytest.mark.parametrize("flight", [Tumbling, lambda rate: Langevin(rate, HEAT)], ids=["tumbling", "langevin"])
def test_a_formula_holds_the_flights_symbols(flight):
    formula = hr.density(cloud(flight(rate := sp.Symbol("w"))), X, t)
    expected = hr.density(cloud(flight(RATE)), 1.3, 1.7)
    assert hr.kernel(formula, X, t, rate)(1.3, 1.7, RATE) == pytest.approx(expected, rel=1e-11)
    exec(hr.export(formula, "numpy", X, t, rate), names := {})
    assert names["f"](1.3, 1.7, RATE) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("flight", [Tumbling(RATE), Langevin(FRICTION, HEAT)], ids=str)
def test_the_series_gains_an_order_each(flight):
    errors = [
        abs(hr.density(gas, 2.3, 1.7, method="series", order=1) / hr.density(gas, 2.3, 1.7) - 1)
        for gas in (cloud(flight, count=count, a=2 / count) for count in (100, 200))
    ]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.03)


def test_eulers_profile_solves_the_hydrodynamic_equation_of_tumbling():
    gas, steps = cloud(Tumbling(RATE), count=50, a=0.05), np.array([-1e-4, 0, 1e-4])
    q = [hr.density(gas, 2.3 + steps, 1.7, moment, method="euler") for moment in range(3)]
    change = np.diff(hr.density(gas, 2.3, 1.7 + steps[::2], 1, method="euler"))
    flux = (q[2] - 0.05 * q[1] ** 2) / (1 - 0.05 * q[0])
    assert (change[0] + flux[2] - flux[0]) / 2e-4 == pytest.approx(-2 * RATE * q[1][1], rel=1e-6)
    f = sp.Function("f")
    assert sp.expand(kinetics.tumbling_source(Tumbling(Q(4, 5))) - Q(4, 5) * (f(X, -V, t) - f(X, V, t))) == 0


@pytest.mark.parametrize("flight", [Tumbling(RATE), Langevin(FRICTION, SPEED**2)], ids=str)
def test_the_derived_crossover_is_the_variance_of_a_point(flight):
    velocity = hr.Mixture(Fixed(SPEED), Fixed(-SPEED)) if isinstance(flight, Tumbling) else Maxwell(SPEED**2)
    square = kinetics.square_displacement(Q(36, 25), kinetics.forgetting_rate(flight))
    found = hr.cumulant(cloud(flight, velocity, 1), Position(1, 1.7), Position(1, 1.7))
    assert found == pytest.approx(START[1] ** 2 + float(square.subs(t, 1.7)), rel=1e-10)


BEAMS = hr.Mixture((2, Fixed(SPEED)), (1, Fixed(-0.5)))
SIMULATED = {
    "tumbling in a box": Gas(Annealed(4, Uniform(0, 1), BEAMS), a=A, geometry=hr.Box(3.5), flight=Tumbling(RATE)),
    "tumbling from points": Gas(hr.Quenched([-1, 0.2, 0.9], [1.1, -0.3, 0.7]), a=A, flight=Tumbling(RATE)),
    "langevin on a ring": Gas(Annealed(4, Uniform(0, 1), BEAMS), a=A, geometry=hr.Ring(3.5), flight=Langevin(0.6, 1.3)),
    "langevin in equilibrium": hr.Equilibrium(0.8, Maxwell(HEAT), a=A, flight=Langevin(FRICTION, HEAT)).tagged,
    "stopping in a box": Gas(Annealed(4, Uniform(0, 1), BEAMS), a=A, geometry=hr.Box(3.5), flight=Stopping(RATE)),
    "endless and pushed": Gas(hr.Poisson(1.3, BEAMS), a=A, geometry=hr.Line(0), flight=hr.Ballistic(-0.7 * X)),
    "heated unevenly": cloud(Langevin(FRICTION, HEAT), Maxwell(1 + x**2 / 4)),
    "tumbling at all speeds": cloud(Tumbling(RATE), Maxwell(1.5, 0.3)),
}


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.long] * (k not in (1, 2, 3))) for k, n in enumerate(SIMULATED)]
)
def test_the_propagator_agrees_with_the_step(name):
    run = hr.simulate(SIMULATED[name], np.linspace(0.03, 3.47, 9), [0.6, 1.7], samples=50_000, seed=1, moments=[0, 1])
    assert hr.compare(SIMULATED[name], run).passed


@pytest.mark.parametrize(
    ("flight", "first"),
    [(Langevin(FRICTION, HEAT), 0.6), (Tumbling(RATE), 0), pytest.param(Stopping(RATE), 0.6, marks=pytest.mark.long)],
    ids=str,
)
def test_observables_at_two_times_agree_with_the_simulation(flight, first):
    run = hr.measure(cloud(flight), [Below(1.2, first), Below(1.9, 1.7)], samples=10**5, seed=1, order=2)
    assert hr.compare(cloud(flight), run).passed


@pytest.mark.long
def test_a_product_of_noises_has_bin_averages():
    gas = cloud(Reset(), Maxwell(0.6, 0.4))
    assert hr.compare(gas, hr.simulate(gas, range(-4, 7), 2, samples=50_000, seed=1, moments=[0])).passed


def test_a_step_that_contradicts_its_propagator_fails():
    class Hasty(Stopping):
        def step(self, v, t, random):
            return super().step(v, 1.1 * t, random)

    gas = cloud(Hasty(RATE))
    assert not hr.compare(gas, hr.simulate(gas, range(-3, 8), 1.7, samples=10**5, seed=1)).passed


def test_a_result_keeps_its_flight(tmp_path):
    for flight in (Tumbling(RATE), Langevin(FRICTION, HEAT), hr.Ballistic(X**4 / 7), Stopping(RATE)):
        hr.save(hr.simulate(cloud(flight), [0, 1], 0.1, samples=2, seed=1), tmp_path / "run.nc")
        assert hr.gas_of(hr.load(tmp_path / "run.nc")) == cloud(flight)


class Leaking(hr.Flight):
    def propagator(self, v, t):
        return [Leg(v * t, v, sp.exp(-t))]


class Borrowing(hr.Flight):
    def propagator(self, v, t):
        return [Leg(v * t, v, 2), Leg(0, v, -1)]


class Muddled(hr.Flight):
    def propagator(self, v, t):
        return [Leg(v * np.exp(-t), v)]

    def step(self, v, t):
        return v * t, v


class Drifting(hr.Flight):
    def propagator(self, v, t):
        return [Leg((v + 1) * t, v)]


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        (lambda: Tumbling(-1), "rate"),
        (lambda: Langevin(0.6, 0), "T"),
        (lambda: hr.density(cloud(Borrowing()), 0, 1), "make it positive"),
        (lambda: hr.density(cloud(Muddled()), 0, 1), "SymPy's functions"),
        (lambda: hr.simulate(cloud(Muddled()), [0, 1], 1, samples=2, seed=1), "fails on arrays"),
        (lambda: hr.Equilibrium(0.8, Maxwell(1), a=A, flight=Drifting()), "define keeps"),
        (lambda: hr.density(cloud(Leaking()), 0, 1), "add up to 1"),
        (lambda: hr.simulate(cloud(Leaking()), [0, 1], 1, samples=2, seed=1), "no step"),
        (
            lambda: hr.density(
                Gas(Annealed(2, Uniform(0, 1), BEAMS), a=A, geometry=hr.Box(3), flight=Drifting()), 1, 1
            ),
            "left from right",
        ),
        (lambda: hr.Equilibrium(0.8, Maxwell(1), a=A, flight=Langevin(0.6, 1.3)), "no equilibrium"),
        (lambda: hr.Equilibrium(0.8, Maxwell(1, 0.3), a=A, flight=Tumbling(RATE)), "no equilibrium"),
        (lambda: hr.density(cloud(Tumbling(RATE)), 0, 1, method="navier-stokes"), "ballistic rods"),
        (lambda: hr.current(cloud(Stopping(RATE)), 0, 1), "move at their velocity"),
        pytest.param(
            lambda: hr.cumulant(cloud(Tumbling(RATE), Maxwell(1)), Below(0, 1), Below(1, 2)),
            "3-fold",
            marks=pytest.mark.long,
        ),
    ],
)
def test_what_has_no_meaning_or_no_theory_is_refused(request_, message):
    with pytest.raises(hr.ModelError, match=message):
        request_()
