"""The 1/N series of observables, against the exact sums and against published expansions."""

from itertools import pairwise

import numpy as np
import pytest
import sympy as sp
from scipy import integrate, optimize
from sympy import Rational as Q

import hrsym as hr
from hrsym import (
    Annealed,
    Below,
    Box,
    Brownian,
    Gas,
    Line,
    Maxwell,
    Normal,
    Poisson,
    Position,
    Quenched,
    Uniform,
    Velocity,
)
from hrsym.kernels.parts import unfolded
from hrsym.symbolic import transfer
from hrsym.symbolic.cells import place
from hrsym.symbolic.fluctuation_formulas import local_terms
from hrsym.symbolic.fluctuations import Charge, Expansion, Sight
from hrsym.symbols import N, t, x

EARLY, LATE, WARM = Below(0.3, 0.8), Below(1.5, 1.3), Maxwell(1, 0.2)


def cloud(count, **options):
    return Gas(Annealed(count, Normal(0, 0.6), WARM), a=Q(2) / count, **options)


def boxed(count):
    return Gas(Annealed(count, Uniform(0, 1), WARM), a=Q(1, count), geometry=Box(3))


def points(count, **options):
    return Gas(Quenched(np.linspace(-1, 1, count), WARM), a=Q(2, count), **options)


def wall(count):
    return Gas(Poisson(count * (1 + sp.Heaviside(x)) / 3, WARM), a=Q(2, count), geometry=Line(0.1))


def of(*observables):
    return lambda gas, **options: hr.cumulant(gas, *observables, **options)


def of_rod(kind, times):
    return lambda gas, **options: hr.cumulant(gas, *[kind(gas.count * Q(3, 10), 0.8)] * times, **options)


def at_two_times(gas, **options):
    return hr.correlation(gas, 0.3, 1.5, 0.8, 1.3, **options)


# The family, the call, and the highest order.
SLOPES = {
    "two-time correlation": (cloud, at_two_times, 2),
    "covariance": (cloud, of(EARLY, LATE), 2),
    "third cumulant": (cloud, of(EARLY, EARLY, EARLY), 2),
    "weighted correlation": (
        cloud,
        lambda gas, **options: hr.correlation(gas, 0.3, 1.5, 0.8, moments=(1, 2), **options),
        1,
    ),
    "current": (cloud, lambda gas, **options: hr.current(gas, 0.3, 0.8, 1, **options), 2),
    "momentum": (cloud, of(Below(0.3, 0.8, moment=1)), 2),
    "position": (cloud, of_rod(Position, 3), 2),
    "velocity": (cloud, of_rod(Velocity, 2), 2),
    "anchored and Brownian": (lambda count: cloud(count, geometry=Line(0.1), flight=Brownian(0.4)), of(EARLY, LATE), 1),
    "quenched": (points, of(EARLY, Below(1.5, 0.8)), 1),
    "quenched at two times": (points, of(EARLY, LATE), 0),
    "Poisson": (wall, of(EARLY, LATE), 1),
    "box": (boxed, of(EARLY, EARLY), 2),
    "momentum in a box": (boxed, lambda gas, **options: hr.correlation(gas, 0.7, 2, 0.8, moments=(1, 0), **options), 0),
}
QUICK = ("two-time correlation", "covariance", "third cumulant", "current", "position", "velocity", "box")


@pytest.mark.filterwarnings("ignore:.* good only to .*e-11 absolute")  # 200 rods in a box; the slopes need three digits
@pytest.mark.parametrize(
    "name", [name if name in QUICK else pytest.param(name, marks=pytest.mark.long) for name in SLOPES]
)
@pytest.mark.long
def test_each_order_gains_a_power_of_the_size(name):
    family, call, highest = SLOPES[name]
    gases = [family(count) for count in (200, 400)]
    exact = [call(gas) for gas in gases]
    for order in range(highest + 1):
        errors = [abs(call(gas, method="series", order=order) / right - 1) for gas, right in zip(gases, exact)]
        assert np.log2(errors[1] / errors[0]) == pytest.approx(-order - 1, abs=0.1)


def test_a_position_has_the_series_of_david_and_johnson():
    """David and Johnson, Biometrika 41 (1954) 228, expand in 1/(N + 2) at p = i/(N + 1), in the quantile function."""
    small, p, chance = sp.symbols("epsilon p c")
    slopes, own_slopes, mu = sp.symbols("Q0:8"), sp.symbols("q0:6"), sp.Function("mu")(place(0))
    gas = Gas(Annealed(N, hr.Law(mu.func(x), normalised=True), hr.Fixed(0)), a=sp.Symbol("a", positive=True))
    sources = [1 / own_slopes[1]]  # the density's derivatives in z, by those of the quantile at the series' own centre
    for _ in range(4):
        sources.append(sum(sources[-1].diff(one) * higher for one, higher in pairwise(own_slopes)) * sources[0])
    inverse_size = small + 2 * small**2
    shift = (p - Q(1, 2)) * inverse_size  # from p to (i − ½)/N
    moved = {own: slopes[k] + slopes[k + 1] * shift + slopes[k + 2] * shift**2 / 2 for k, own in enumerate(own_slopes)}

    def in_quantiles(term):
        term = unfolded(sp.S(term)).replace(lambda e: isinstance(e, sp.Integral), lambda e: chance).doit()
        return sp.expand(term.xreplace({mu.diff(place(0), k) if k else mu: one for k, one in enumerate(sources)}))

    def series(times, order):
        expansion = Expansion((Sight((Charge(1, (0,), 0),), True, times),), order)
        total = sum(map(in_quantiles, local_terms(gas, expansion, (sp.S.Zero,))[0])) + own_slopes[0] * int(times == 1)
        total = total.xreplace(moved | {chance: p + shift, N: 1 / inverse_size})
        return [total.diff(small, k).subs(small, 0) / sp.factorial(k) for k in range(3)]

    q, (Q0, Q1, Q2, Q3, Q4, *_) = 1 - p, slopes
    mean = [Q0, p * q * Q2 / 2, p * q * ((q - p) * Q3 / 3 + p * q * Q4 / 8)]
    variance = [0, p * q * Q1**2, p * q * (2 * (q - p) * Q1 * Q2 + p * q * (Q1 * Q3 + Q2**2 / 2))]
    for found, right in zip(series(1, 2) + series(2, 1), mean + variance):
        assert sp.expand(found - right) == 0


@pytest.mark.parametrize("asked", [[EARLY + 3], [hr.Position(70, 0.8) - 2], [EARLY, LATE]], ids=str)
def test_the_terms_add_up_to_the_series(asked):
    terms = [hr.cumulant(cloud(100), *asked, method="term", order=order) for order in (0, 1)]
    assert sum(terms) == pytest.approx(hr.cumulant(cloud(100), *asked, method="series"), rel=1e-11)
    assert terms[0] == pytest.approx(hr.cumulant(cloud(100), *asked, method="euler"), rel=1e-11)
    formula = hr.cumulant(cloud(N), *asked, method="term")
    assert hr.kernel(formula, N)(100) == pytest.approx(terms[1], rel=1e-10)


def test_points_at_quantiles_have_a_formula_in_their_number():
    def lattice(count):
        return Gas(Quenched.from_density(count, Uniform(-1, 1), WARM), a=2 / sp.sympify(count))

    formula = hr.kernel(hr.cumulant(lattice(N), EARLY, method="series", order=2), N)
    errors = [abs(formula(count) / hr.cumulant(lattice(count), EARLY) - 1) for count in (50, 100)]
    assert np.log2(errors[1] / errors[0]) == pytest.approx(-3, abs=0.1)


def test_the_series_has_its_digits():
    rough, fine = (hr.cumulant(cloud(100), EARLY, LATE, method="series", digits=digits) for digits in (None, 25))
    formula = hr.cumulant(cloud(100), EARLY, Below(1.5, Q(4, 5) + t), method="series")
    assert abs(hr.kernel(formula, t, digits=25)(0.5) / fine - 1) < 1e-24
    assert rough == pytest.approx(float(fine), rel=1e-11)


SPEEDS = np.linspace(-9, 9, 36_001)
DRIFTING = Gas(Poisson(1.2, Maxwell(1.3, 0.4)), a=0.7, geometry=Line(0))


def scaled_cumulants(function):
    """The first four derivatives at zero."""
    tilts = np.linspace(-0.12, 0.12, 9)
    return np.polynomial.polynomial.polyfit(tilts, list(map(function, tilts)), 8)[1:5] * [1, 2, 6, 24]


def from_the_saddle(moment):
    density = Q(6, 5) * sp.exp(-((transfer.speed - Q(2, 5)) ** 2) / Q(13, 5)) / sp.sqrt(Q(13, 5) * sp.pi)
    exponent, variables = transfer.exponent(density, transfer.speed**moment, Q(7, 10)), (transfer.theta, transfer.ray)
    value, *slopes = (hr.kernel(one, transfer.tilt, *variables) for one in (exponent, *map(exponent.diff, variables)))
    return scaled_cumulants(
        lambda tilt: value(tilt, *optimize.root(lambda at: [one(tilt, *at) for one in slopes], [0.01, 0.2]).x)
    )


@pytest.mark.parametrize("moment", [0, pytest.param(2, marks=pytest.mark.long)])
def test_the_transfer_of_a_charge_tends_to_its_saddle_point(moment):
    crossed, right = -Below(0, 1, moment), from_the_saddle(moment)
    limits = [hr.cumulant(DRIFTING, *[crossed] * k, method="euler") for k in (1, 2, 3, 4)]
    assert limits == pytest.approx(right, rel=3e-3 if moment else 1e-5)
    for k in (1, 2) if moment else (1, 2, 3, 4):
        times, digits = ((10, 20), None) if moment else ((100, 200), 8)
        early, late = (
            float(hr.cumulant(DRIFTING, *[-Below(0, time, moment)] * k, digits=digits)) / time for time in times
        )
        assert 2 * late - early == pytest.approx(right[k - 1], rel=2e-3)


def test_the_flow_of_states_agrees_up_to_the_third_cumulant():
    """The flow of arXiv:1812.02082, in its commonly quoted form."""
    step, start = SPEEDS[1] - SPEEDS[0], np.log(1.2 / np.sqrt(2.6 * np.pi)) - (SPEEDS - 0.4) ** 2 / 2.6

    def flow(_, state):
        points = np.exp(state[:-1]) * step
        stretch = 1 + 0.7 * points.sum()
        ray = 0.7 * points @ SPEEDS / stretch
        return np.r_[np.sign(SPEEDS - ray) / stretch, points @ (SPEEDS - ray)]

    def by_flow(tilt):
        return integrate.solve_ivp(flow, [0, tilt], np.r_[start, 0], max_step=0.004).y[-1, -1]

    flown, right = scaled_cumulants(by_flow), from_the_saddle(0)
    assert flown[:3] == pytest.approx(right[:3], rel=1e-3)
    assert flown[3] != pytest.approx(right[3], rel=0.1)
